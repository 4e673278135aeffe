"""What every family of blur provides."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._notes import Note
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._progress import Progress

_HINT = 0.05  # the evidence that a real blur leaves even under the wrong gamma


class Variation(Protocol):
    """How a blur changes over a photo. Kernels are in the photo's own pixels."""

    def kernel(self, place: np.ndarray) -> np.ndarray:
        """At (y, x) from the middle of the frame, in units of the distance to its corner."""

    def blur(self) -> Blur: ...

    def notes(self) -> list[Note]: ...


@dataclass(frozen=True)
class Proposal:
    """`evidence`, from 0 to 1, is what the family saw apart from the score, such as dark bands in the spectrum."""

    estimate: BlurEstimate
    evidence: float | None = None
    variation: Variation | None = None

    def kernel(self, place: np.ndarray) -> np.ndarray:
        return self.variation.kernel(place) if self.variation else self.estimate.psf


@dataclass(frozen=True)
class Search:
    """`size` is the most pixels that a free path may span. `pulse` is called often, and may raise.

    If the user has `asked` for a family, even those proposals count in which it sees nothing. `best_score` is that
    of the `earlier` ones.
    """

    picture: Picture
    size: int | None
    pulse: Callable[[], None]
    earlier: Sequence[Proposal] = ()
    asked: bool = False
    best_score: float = 0.0


@dataclass(frozen=True)
class Family:
    """One model of a photo's blur.

    Attributes
    ----------
    kind
        That of its estimates.
    propose
        Its best blurs for a picture. It does not decide whether they are real.
    chance_evidence
        What a scene's own patterns, or a blur of another family, can give it.
    price
        What it takes to describe one of them, in the units of the score.
    skipped_above
        The score of an earlier family's blur that its own hardly ever beat, so that its search is spared.
    worth
        For a blur that is too smooth to save any code: its score at full evidence.
    varies
        Whether they change over the frame. Such a family takes its words from the one of its `kind` that does not.
    noun, label, described
        Its name within a sentence and in a menu, and one estimate in words.
    shape, parameters
        The shape of PSF that a user can correct by hand, and the estimate's attributes that are its arguments.
    dark_bands
        From frequencies ``x + iy`` in cycles per pixel and such arguments: a number that is 1 on the first dark band
        of the spectrum, 2 on the second, and so on.
    """

    kind: str
    propose: Callable[[Search], Iterable[Proposal]]
    chance_evidence: float = 0.62
    price: float = 0.0
    skipped_above: float = np.inf
    worth: float = 0.0
    varies: bool = False
    noun: str = ""
    label: str = ""
    described: Callable[..., str] = repr
    shape: str | None = None
    parameters: tuple[str, ...] = ()
    dark_bands: Callable[..., np.ndarray] | None = None


def under_best_gamma(search: Search, find: Callable[[list[np.ndarray], Progress], BlurEstimate]) -> Iterator[Proposal]:
    """What a fit to the spectrum can `find` in the light, under the gamma that gives it most evidence."""
    found = []
    for gamma in search.picture.gammas:
        found.append(find(search.picture.unclipped(gamma), lambda _: search.pulse()))
        if found[-1].confidence < _HINT:
            break
    best = max(found, key=lambda each: each.confidence)
    yield Proposal(best, best.confidence)
