"""How well a kernel explains each place of a picture.

The scene is taken as Gaussian, with the usual falling spectrum and any contrast. The picture is whitened for that
model, and what is left is summed place by place (after Levin, Fergus, Durand and Freeman, "Image and depth from a
conventional camera with a coded aperture"). A place that has detail where the kernel passes none fits badly.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._blind.kernel_step import Plane
from napari_tvdeblur._blind.pyramid import binned
from napari_tvdeblur._measure.noise import measure_noise
from napari_tvdeblur.psf._geometry import stacked

CELL = 4  # pixels
_PAD = 32
_CONTRASTS = 7.0 ** np.arange(5) / 2  # of the scene's finest detail, over the noise's variance
_FILL = 0.004  # of the kernel's mean power: no real kernel's zeros are exact


class LocalFit:
    """For grey `light` up to about 1."""

    def __init__(self, light: np.ndarray, pulse: Callable[[], None]) -> None:
        self.light, self._pulse = light, pulse
        self._noise = np.float32(max(measure_noise([light], rough=True).sigma, 6e-4) ** 2)
        sides = [(_PAD, fft.next_fast_len(n + 2 * _PAD, real=True) - n - _PAD) for n in light.shape]
        padded = np.pad(light - light.mean(), sides, "reflect").astype(np.float32)
        self._plane = Plane(padded.shape)
        self._spectrum = self._plane.forward(padded)
        self._scene = self._noise / (self._plane.laplacian() + np.float32(0.002)) ** 1.2
        self._frame = tuple(slice(_PAD, _PAD + n) for n in light.shape)

    def cost(self, kernel: np.ndarray) -> np.ndarray:
        """For each cell, the length of a code for the pixels around it, in log variance per pixel."""
        self._pulse()
        kernel = stacked([kernel, np.zeros((max(kernel.shape) | 1,) * 2)])[0]  # square
        passed = np.abs(self._plane.transfer(kernel)) ** 2 + np.float32(_FILL * np.square(kernel).sum())
        costs = []
        for contrast in _CONTRASTS:
            power = np.float32(contrast) * self._scene * passed + self._noise
            white = self._plane.inverse(self._spectrum / np.sqrt(power))[self._frame]
            variance = ndimage.uniform_filter(binned(white * white, CELL), 3)
            costs.append(np.log(np.maximum(variance, 1e-3)) + np.log(power).mean())
        return np.asarray(np.min(costs, axis=0))
