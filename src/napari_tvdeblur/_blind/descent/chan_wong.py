"""Blind deconvolution as in Chan and Wong, "Total variation blind deconvolution".

Minimises ``½‖h ∗ u − z‖² + α₁ TV(u) + α₂ TV(h)`` by turns, from ``u = z`` and ``h = δ``. Each turn takes
lagged-diffusivity steps, solved by conjugate gradients. Only after its turn is h made non-negative,
symmetric if asked, and of sum 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from napari_tvdeblur._blind.estimates import BlurEstimate, described, evidence, nothing, spectra
from napari_tvdeblur._blind.kernel_geometry import spread
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import busiest_part
from napari_tvdeblur._blind.spectral_fit import SpectralFit
from napari_tvdeblur._measure.noise.model import measure_noise
from napari_tvdeblur._operators import stencils
from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.mm import conjugate_gradients

_TURNS = 12  # between image and kernel
_LAGGED_STEPS = 5  # of the lagged diffusivity, in each
_CG_STEPS = 12  # in each of those
_GRADIENT = stencils.gradient((0, 1, 1))


_LEAST_SPREAD = 2.4  # pixels; below it, any lens is as soft


def find_by_chan_wong(picture: Picture, size: int, symmetric: bool, looseness: float, pulse: Progress) -> BlurEstimate:
    regions = picture.light(picture.gammas[0])
    if not (found := spectra(regions)):
        return BlurEstimate(*nothing())
    region = regions[0][busiest_part(regions[0], max(512, 10 * size))]
    noise = measure_noise([region]).sigma / float(np.ptp(region))
    kernel = chan_wong(region, size, max(noise, 0.015), 1e-4 * looseness * region.size, symmetric, pulse)
    contrast = SpectralFit(found[0][1], pulse=lambda: pulse(1)).scene_contrast()
    return described(picture, kernel, evidence(min(spread(kernel) / _LEAST_SPREAD, contrast / 3)))


def chan_wong(
    region: np.ndarray,
    size: int,
    image_weight: float,
    kernel_weight: float,
    symmetric: bool,
    pulse: Progress,
) -> np.ndarray:
    """The weights α₁ and α₂ refer to `region` scaled to a range of 1."""
    grid = Grid((1, *region.shape), (1, *(fft.next_fast_len(n + size, real=True) for n in region.shape)))
    image = grid.extend(((region - region.mean()) / np.ptp(region)).astype(np.float32)[None, None])
    data = grid.forward(image)
    kernel = np.zeros((1, 1, size, size), np.float32)
    kernel[..., size // 2, size // 2] = 1
    support: Any = (..., *np.ix_(*[np.arange(size) - size // 2] * 2))
    for turn in range(_TURNS):
        pulse(turn / _TURNS)
        kernel = _tv_fit(
            kernel, grid.forward(image), data, kernel_weight, grid.transfer, lambda s: grid.inverse(s)[support]
        )
        kernel = np.maximum(kernel, 0)
        if symmetric:
            kernel = kernel + kernel[..., ::-1, ::-1]
        kernel /= kernel.sum()
        image = _tv_fit(image, grid.transfer(kernel), data, image_weight, grid.forward, grid.inverse)
    return kernel[0, 0].astype(np.float64)


def _tv_fit(
    x: np.ndarray,
    other: np.ndarray,
    data: np.ndarray,
    weight: float,
    forward: Callable[[np.ndarray], np.ndarray],
    inverse: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Minimise ``½‖other ∗ x − data‖² + weight · TV(x)``, where `other` and `data` are spectra."""
    power, rhs = np.abs(other) ** 2, inverse(np.conj(other) * data)

    def matrix(v: np.ndarray) -> np.ndarray:
        return sum((d.adjoint(diffusivity * d.apply(v)) for d in _GRADIENT), inverse(power * forward(v)))

    for _ in range(_LAGGED_STEPS):
        size = np.sqrt(sum(d.apply(x) ** 2 for d in _GRADIENT))
        diffusivity = weight / (size + 0.1 * size.mean() + 1e-9)
        x = conjugate_gradients(matrix, rhs, x, _CG_STEPS)
    return x
