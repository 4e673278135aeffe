"""What a solver is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.priors import Quadratic, Term


@dataclass(frozen=True)
class Observation:
    """One data term, ``precision · ½‖psf ∗ x − data‖²`` or its Poisson counterpart.

    `data` is (colour, z, y, x) and finite. `psf` has one colour or as many as `data`. `status` marks each
    pixel MISSING, MEASURED or SATURATED (a lower bound only); None means that all are measured.
    """

    data: np.ndarray
    psf: np.ndarray
    status: np.ndarray | None = None
    precision: float = 1.0


@dataclass(frozen=True)
class Problem:
    """Minimise the data terms plus ``Σ weight · term(x)`` subject to ``x ≥ lower``.

    The first observation is the one that a solver starts from. `strength` scales the norms pixel by pixel.
    With `strength_of`, that is only a start, and is worked out anew from x in the first iterations.
    `margin` is the share of the usual margin around the frame that is solved for.
    """

    observations: tuple[Observation, ...]
    terms: tuple[Term, ...]
    steps: Steps
    periodic: bool = False
    poisson: bool = False
    lower: float | None = None
    margin: float = 1.0
    strength: np.ndarray | None = None
    strength_of: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def has_quadratic_term(self) -> bool:
        """Such a term acts on the whole grid, and so wraps around it."""
        return any(isinstance(term, Quadratic) for term in self.terms)

    @property
    def is_plain_denoising(self) -> bool:
        """Whether the data term is just ``½‖x − y‖²``."""
        first, *others = self.observations
        return not (others or self.poisson) and first.status is None and first.psf[0].size == 1


@dataclass(frozen=True)
class Solution:
    """`scene`, if there is one, is `image` with the margin that was solved for around it."""

    image: np.ndarray
    converged: bool
    history: tuple[float, ...]
    scene: np.ndarray | None = None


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
