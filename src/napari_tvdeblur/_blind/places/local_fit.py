"""How well a kernel explains each place of a picture.

The scene is taken as Gaussian, with the usual falling spectrum and any contrast. The picture is whitened for that
model, and what is left is summed place by place (after Levin, Fergus, Durand and Freeman, "Image and depth from a
conventional camera with a coded aperture"). A place that has detail where the kernel passes none fits badly.
"""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._blind.descent.kernel_step import Plane
from napari_tvdeblur._blind.kernel_geometry import POINT
from napari_tvdeblur._blind.pyramid import binned
from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._threads import side_by_side
from napari_tvdeblur.psf import gaussian, motion
from napari_tvdeblur.psf._geometry import stacked

CELL = 4  # pixels
PLACE = 3  # cells over which costs are smoothed
SOFT = (1.0, 1.5, 2.2, 3.2, 4.5)  # widths of Gaussians in pixels
_SHARP = 0.6  # likewise; every lens is this soft
_PAD = 32  # pixels
_RIM = 4  # cells
_FAINTEST_DETAIL = 0.004  # of white
_THIN = 7  # pixels
_MOSTLY_BRIGHT = 1.65  # the power of thin bright things over that of dark ones
_NOISE_SLACK = 4.0  # in variance
_CONTRASTS = 7.0 ** np.arange(5) / 2  # of the scene's finest detail, over the noise's variance
_FILL = 0.004  # of the kernel's mean power: no real kernel's zeros are exact


class LocalFit:
    """For `light` up to about 1, which was encoded as that `grey`."""

    def __init__(self, light: np.ndarray, grey: np.ndarray, gamma: float, pulse: Callable[[], None]) -> None:
        self.light, self._grey, self._pulse = light, grey, pulse
        self._costs: dict[tuple[tuple[int, ...], bytes, float], np.ndarray] = {}
        self._loudest = np.log(_NOISE_SLACK * _noise_by_cell(light, gamma))
        sides = [(_PAD, fft.next_fast_len(n + 2 * _PAD, real=True) - n - _PAD) for n in light.shape]
        padded = np.pad(light - light.mean(), sides, "reflect").astype(np.float32)
        self._plane = Plane(padded.shape)
        self._spectrum = self._plane.forward(padded)
        self._scene = 1 / (self._plane.laplacian() + np.float32(0.002)) ** 1.2
        self._frame = tuple(slice(_PAD, _PAD + n) for n in light.shape)

    def cost(self, kernel: np.ndarray, fill: float = _FILL) -> np.ndarray:
        """For each cell, the length of a code for the pixels around it, in log variance per pixel."""
        if (key := (kernel.shape, kernel.tobytes(), fill)) not in self._costs:
            self._pulse()
            self._costs[key] = self._cost(kernel, fill)
        return self._costs[key]

    def costs(self, kernels: Iterable[np.ndarray]) -> np.ndarray:
        return np.array(side_by_side(self.cost, kernels))

    @cached_property
    def sharp_cost(self) -> np.ndarray:
        return np.asarray(self.costs((POINT, gaussian(_SHARP))).min(axis=0))

    @cached_property
    def soft_cost(self) -> np.ndarray:
        """The least, place by place, under no blur or an even softness of any width. It is smoothed."""
        return np.minimum(smoothed(self.sharp_cost), smoothed(self.costs(map(gaussian, SOFT))).min(axis=0))

    @cached_property
    def any_blur_cost(self) -> np.ndarray:
        """The least under any softness, round or along one direction."""
        streaks = [mixture([motion(length, angle) for length in (3, 5, 8, 12)]) for angle in range(0, 180, 30)]
        return np.asarray(self.costs((*map(gaussian, SOFT[:3]), *streaks)).min(axis=0))

    @cached_property
    def has_detail(self) -> np.ndarray:
        """More than the calmest cells have, where there is only grain."""
        detail = smoothed(binned(np.square(self._grey - ndimage.uniform_filter(self._grey, 3)), CELL), 1.5)
        return np.asarray(detail > 4 * np.quantile(detail, 0.2) + _FAINTEST_DETAIL**2)

    @cached_property
    def has_lights(self) -> np.ndarray:
        """Where thin things are mostly bright, as the streaks of small lights are."""
        bright, dark = (
            smoothed(binned(np.square(tophat(self._grey, _THIN)), CELL), 2) + 1e-4
            for tophat in (ndimage.white_tophat, ndimage.black_tophat)
        )
        return np.asarray(bright > _MOSTLY_BRIGHT * dark)

    def _cost(self, kernel: np.ndarray, fill: float) -> np.ndarray:
        kernel = stacked([kernel, np.zeros((max(kernel.shape) | 1,) * 2)])[0]  # square
        passed = np.abs(self._plane.transfer(kernel)) ** 2 + np.float32(fill * np.square(kernel).sum())
        costs = []
        for contrast in _CONTRASTS:
            power = np.float32(contrast) * self._scene * passed + 1
            white = self._plane.inverse(self._spectrum * (1 / np.sqrt(power)))[self._frame]
            variance = ndimage.uniform_filter(binned(white * white, CELL), 3)
            noise = np.log(np.maximum(variance, 1e-10))
            # Otherwise a sharp texture would pass for loud noise on a blurred scene.
            costs.append(noise + np.maximum(noise - self._loudest, 0) + np.log(power).mean())
        # The mirror image beyond the frame has a mirrored blur, so the outermost cells say nothing.
        return np.pad(np.min(costs, axis=0)[_RIM:-_RIM, _RIM:-_RIM], _RIM, "edge")


def mixture(kernels: list[np.ndarray]) -> np.ndarray:
    return np.asarray(stacked(kernels).mean(axis=0))


def smoothed(cells: np.ndarray, width: float = PLACE) -> np.ndarray:
    return smoothing.gaussian(cells, width)


def _noise_by_cell(light: np.ndarray, gamma: float) -> np.ndarray:
    """The variance in light of noise that is even in the encoded photo, as its calmer cells show it."""
    encoded = np.maximum(light, 0) ** (1 / gamma)
    finest = ndimage.laplace(ndimage.laplace(encoded)) / 26  # which keeps white noise as loud as it is
    finest = ndimage.uniform_filter(binned(np.square(finest), CELL), 5)
    level = ndimage.maximum_filter(binned(encoded, CELL), 3)
    exposed = (level > 0.05) & (level < 0.95)
    variance = max(float(np.quantile(finest[exposed], 0.25)) if exposed.any() else 0.0, (0.5 / 255) ** 2)
    return np.asarray(variance * np.square(gamma * np.maximum(level, 0.05) ** (gamma - 1)))
