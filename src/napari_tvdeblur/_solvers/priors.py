"""The priors ``R(x)``. Each is one or two terms; every solver and the weight search read this table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from napari_tvdeblur._operators import stencils
from napari_tvdeblur._operators.stencils import Stencil, Steps

_PSI_TIME = 0.1  # t in Madero-Orozco et al.


@dataclass(frozen=True)
class Norm:
    """``Σ |Dx|^degree`` over pixels. The norm runs over colours and, if `joint`, over the stencils.

    With `photon`, it is weaker where the image is bright, and the light that it removes is put back. With
    `follows`, that brightness is the restored one, so that bright spots and filaments can sharpen further.
    """

    operators: Callable[[Steps], list[Stencil]]
    joint: bool = True
    degree: float = 1.0
    photon: bool = False
    follows: bool = False

    def groups(self, steps: Steps) -> list[list[Stencil]]:
        """The sets of stencils that share one norm."""
        operators = self.operators(steps)
        groups = [operators] if self.joint else [[operator] for operator in operators]
        return [group for group in groups if group]


@dataclass(frozen=True)
class Quadratic:
    """``‖Zx‖²``, given by ``power(frequencies, steps) = |F(Z)|²``."""

    power: Callable[[Sequence[np.ndarray], Steps], np.ndarray]
    degree: ClassVar[float] = 2.0


@dataclass(frozen=True)
class Roughness:
    """``‖∇⁴√x‖²``, for photon counts: Good's roughness, with a derivative of higher order.

    Good's own first derivative dims all detail a little. The fourth leaves coarse detail alone and cuts off sharply, as
    optics do. The root lets bright places vary more, as their noise does.
    """

    order: ClassVar[int] = 4
    degree: ClassVar[float] = 1.0
    photon: ClassVar[bool] = True

    def power(self, frequencies: Sequence[np.ndarray], steps: Steps) -> np.ndarray:
        return stencil_power(stencils.gradient, frequencies, steps) ** self.order


Term = Norm | Quadratic | Roughness


def quadratic_power(
    terms: Sequence[Term], weights: Sequence[float], frequencies: Sequence[np.ndarray], steps: Steps
) -> np.ndarray:
    """``Σ weight · |F(Z)|²`` over the quadratic terms."""
    total = np.zeros((), np.float32)
    for term, weight in zip(terms, weights, strict=True):
        if isinstance(term, Quadratic):
            total = total + np.float32(weight) * term.power(frequencies, steps)
    return total


def stencil_power(
    operators: Callable[[Steps], list[Stencil]], frequencies: Sequence[np.ndarray], steps: Steps
) -> np.ndarray:
    return np.asarray(sum(operator.power(frequencies) for operator in operators(steps)), np.float32)


def _identity_power(frequencies: Sequence[np.ndarray], steps: Steps) -> np.ndarray:
    return np.ones((), np.float32)


def _psi_power(frequencies: Sequence[np.ndarray], steps: Steps) -> np.ndarray:
    """``∫₀ᵗ (1 − e^(−sρ))² ds``, by its series in tρ: the closed form cancels badly, and tρ < 0.55."""
    a = _PSI_TIME * np.sqrt(sum((f * step) ** 2 for f, step in zip(frequencies, steps, strict=True)))
    series = [127 / 181440, -1 / 320, 31 / 2520, -1 / 24, 7 / 60, -1 / 4, 1 / 3]
    return (_PSI_TIME * a**2 * np.polyval(series, a)).astype(np.float32)


TV = Norm(stencils.gradient)
ROUGHNESS = Roughness()
SMOOTH = "roughness"
IDENTITY = Quadratic(_identity_power)
_PSI = Quadratic(_psi_power)
_GRADIENT = Quadratic(partial(stencil_power, stencils.gradient))
_CURVATURE = Quadratic(partial(stencil_power, stencils.curvature))

PRIORS: dict[str, tuple[Term, ...]] = {
    "tv": (TV,),
    "tv-l1": (Norm(stencils.gradient, joint=False),),
    "tv2": (Norm(stencils.full_hessian),),
    "blend": (Norm(stencils.blend),),
    "blend-photon": (Norm(stencils.blend, photon=True, follows=True),),
    "tv-photon": (Norm(stencils.gradient, photon=True),),
    "tv2-photon": (Norm(stencils.full_hessian, photon=True),),
    SMOOTH: (ROUGHNESS,),
    "psi": (_PSI,),
    "tv+psi": (TV, _PSI),
    "sparse": (Norm(stencils.gradient, joint=False, degree=0.8),),
    "gradient": (_GRADIENT,),
    "curvature": (_CURVATURE,),
    "hessian": (Quadratic(partial(stencil_power, stencils.hessian)),),
    "gradient+curvature": (_GRADIENT, _CURVATURE),
    "identity": (IDENTITY,),
}
PHOTON_PRIORS = tuple(name for name, (term, *_) in PRIORS.items() if not isinstance(term, Quadratic) and term.photon)
