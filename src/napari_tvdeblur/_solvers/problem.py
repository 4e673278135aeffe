"""What a solver is given and what it returns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from napari_tvdeblur._devices import DeviceArray
from napari_tvdeblur._operators.blur import Blur, widest
from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._operators.stencils import Stencil, Steps
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.priors import Norm, Term
from napari_tvdeblur._solvers.status import MEASURED, MISSING

_SLACK = 8  # pixels that keep opposite borders apart under a quadratic prior


@dataclass(frozen=True)
class Observation:
    """One data term, ``precision · ½‖Hx − data‖²`` or its Poisson counterpart.

    `data` is (colour, z, y, x) and finite. `blur` is that of the place where it lies. `status` marks each
    pixel MISSING, MEASURED or SATURATED (a lower bound only); None means that all are measured.
    """

    data: np.ndarray
    blur: Blur
    status: np.ndarray | None = None
    precision: float = 1.0
    haze_power: float = 0.0
    """The power of the haze that the blur does not account for, over that of the noise."""

    def status_on(self, grid: Grid) -> np.ndarray:
        """The margin is missing."""
        status = np.full((len(self.data), *grid.shape), MISSING, np.uint8)
        status[grid.frame] = MEASURED if self.status is None else self.status
        return status

    def haze_spectrum(self, grid: Grid, poisson: bool) -> np.ndarray:
        """The variance of the unknown haze, in the first columns of a half spectrum."""
        noise = float(self.data.mean()) if poisson else 1 / self.precision
        return self.blur.haze_band(grid) * np.float32(self.haze_power * noise)


@dataclass(frozen=True)
class Problem:
    """Minimise the data terms plus ``Σ weight · term(x)`` subject to ``x ≥ lower``.

    The first observation is the one that a solver starts from. `strength` scales the norms pixel by pixel.
    With `strength_of`, that is only a start, and is worked out anew from x in the first iterations.
    `margin` is the share of the usual margin around the frame that is solved for. A `guess` covers the whole grid.
    """

    observations: tuple[Observation, ...]
    terms: tuple[Term, ...]
    steps: Steps
    periodic: bool = False
    poisson: bool = False
    lower: float | None = None
    margin: float = 1.0
    strength: np.ndarray | None = None
    strength_of: Callable[[DeviceArray], DeviceArray] | None = None
    guess: np.ndarray | None = None

    @property
    def has_quadratic_term(self) -> bool:
        """Such a term acts on the whole grid, and so wraps around it."""
        return not all(isinstance(term, Norm) for term in self.terms)

    @property
    def is_plain_denoising(self) -> bool:
        """Whether the data term is just ``½‖x − y‖²``."""
        first, *others = self.observations
        return not (others or self.poisson) and first.status is None and first.blur.is_identity

    def is_exact(self, observation: Observation) -> bool:
        """Whether its data term is a product in the Fourier domain."""
        partial = self.grid.padded or observation.status is not None
        return not (partial or self.poisson or observation.blur.varies or observation.haze_power)

    @property
    def is_linear(self) -> bool:
        """Whether one division in the Fourier domain solves it."""
        norms = self.norms([1.0] * len(self.terms))
        return not norms and self.lower is None and all(map(self.is_exact, self.observations))

    def check_terms(self, solver: str, *kinds: type) -> None:
        """Refuse a term that is of none of the `kinds` that a `solver` knows."""
        for term in self.terms:
            if not isinstance(term, kinds):
                raise ValueError(f"The solver {solver} cannot handle a term of the kind {type(term).__name__}.")

    def norms(self, weights: Sequence[float]) -> list[tuple[list[Stencil], float, float]]:
        """Each set of stencils that share a norm, with its degree and its weight."""
        return [
            (group, term.degree, weight)
            for term, weight in zip(self.terms, weights, strict=True)
            if isinstance(term, Norm)
            for group in term.groups(self.steps)
        ]

    def start(self) -> np.ndarray:
        """The guess, or else the first observation, continued over the grid."""
        if self.guess is not None:
            return self.guess.copy()
        return self.grid.extend(self.observations[0].data, wrapping=self.has_quadratic_term)

    def solution(
        self, x: np.ndarray, converged: bool, history: tuple[float, ...], modelled: np.ndarray | None
    ) -> "Solution":
        """From an x that covers the grid and may be a little below the bound. So does what is `modelled` with haze."""
        frame = self.grid.frame
        image = x[frame] if self.lower is None else np.maximum(x[frame], self.lower)
        if modelled is None:
            return Solution(image, converged, history, x)
        return Solution(image, converged, history, x, modelled=np.ascontiguousarray(modelled[frame]), solved=x)

    @cached_property
    def grid(self) -> Grid:
        frame = self.observations[0].data.shape[1:]
        slack = _SLACK if self.has_quadratic_term else 0
        if self.periodic or (self.is_plain_denoising and not slack):
            return Grid(frame, frame)
        margins = widest([each.blur.margin for each in self.observations])
        lengths = (
            n + 2 * math.ceil(self.margin * m) + (slack if n > 1 else 0) for n, m in zip(frame, margins, strict=True)
        )
        return Grid(frame, [fft.next_fast_len(n, real=True) for n in lengths])

    @property
    def scene(self) -> tuple[slice, ...]:
        """The (z, y, x) part of the grid that the data can see. Priors stop there, so padding changes no answer."""
        spans = zip(
            self.grid.frame[1:], widest([each.blur.shape for each in self.observations]), self.grid.shape, strict=True
        )
        return tuple(slice(max(span.start - size // 2, 0), min(span.stop + size // 2, n)) for span, size, n in spans)


@dataclass(frozen=True)
class Solution:
    """`scene`, if there is one, is `image` with the margin that was solved for around it.

    `history` holds the solver's measures, unless the `last_measure` is given apart. Under unknown haze, `modelled` is
    the first exposure as the scene that was `solved` for and that haze explain it together.
    """

    image: np.ndarray
    converged: bool
    history: tuple[float, ...]
    scene: np.ndarray | None = None
    last_measure: float | None = None
    modelled: np.ndarray | None = None
    solved: np.ndarray | None = None

    @property
    def measure(self) -> float:
        """How far from its optimum the solver ended, by its own measure."""
        return self.history[-1] if self.last_measure is None else self.last_measure

    def with_image(self, image: np.ndarray) -> "Solution":
        """With another `image` in the same margin."""
        if self.scene is None or image is self.image:
            return replace(self, image=image)
        scene = self.scene.copy()
        scene[Grid(image.shape[1:], scene.shape[1:]).frame] = image
        return replace(self, image=image, scene=scene)

    def blurred(self, blur: Blur) -> np.ndarray:
        """``Hx`` and any haze, within the frame."""
        if blur.is_identity:
            return self.image
        scene = self.image if self.scene is None else self.scene
        if self.modelled is not None and scene is self.solved:
            return self.modelled
        operator = blur.on(Grid(self.image.shape[1:], scene.shape[1:]))
        if self.modelled is None:
            return operator.apply_framed(scene)
        return self.modelled + operator.apply_framed(scene - self.solved)


@dataclass(frozen=True)
class Stopping:
    """When to stop. `pulse` hears the estimated fraction done after each iteration, and may raise."""

    max_iter: int
    tol: float
    pulse: Progress = lambda fraction: None


def iterate(step: Callable[[], float], stopping: Stopping) -> tuple[bool, tuple[float, ...]]:
    """Call `step` until the measure that it returns falls below the tolerance."""
    history: list[float] = []
    for count in range(1, stopping.max_iter + 1):
        history.append(step())
        if history[-1] < stopping.tol:
            return True, tuple(history)
        # The measures fall roughly as 1 / count², so this ratio grows evenly.
        closeness = (stopping.tol / history[-1]) ** 0.5 if stopping.tol else 0.0
        stopping.pulse(max(count / stopping.max_iter, closeness))
    return False, tuple(history)
