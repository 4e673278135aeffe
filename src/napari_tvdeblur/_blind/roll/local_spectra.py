"""The power spectra of a picture's gradients, window by window."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

PATCH = 64  # pixels a side
_PATCH_STRIDE = 24  # pixels from one patch to the next
_POOLED_PATCHES = 3  # a window is the mean of that many patches a side
_CONTRAST_WINDOW = 21  # pixels over which the contrast is normalised


@dataclass(frozen=True)
class LocalSpectra:
    """`power` is (window, row, column) with row frequency 0 in the middle. `centres` are from the picture's middle, in
    units of the distance to its corner. `noise` is each window's white noise."""

    power: np.ndarray
    centres: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, light: np.ndarray) -> "LocalSpectra":
        steps = np.stack([np.diff(light, axis=axis, append=light.take([-1], axis)) for axis in (0, 1)])
        # Otherwise a window's strongest edge would speak for all of it, and only across its own direction.
        energy = ndimage.uniform_filter(
            ndimage.uniform_filter(np.square(steps).sum(axis=0), _CONTRAST_WINDOW), _CONTRAST_WINDOW
        )
        steps /= np.sqrt(np.maximum(energy, 0) + 0.1 * np.median(energy) + 1e-12)
        patches = sliding_window_view(steps.astype(np.float32), (PATCH, PATCH), (1, 2))[
            :, ::_PATCH_STRIDE, ::_PATCH_STRIDE
        ]
        taper = np.outer(*[np.hanning(PATCH + 1)[:-1]] * 2).astype(np.float32)
        power = fft.fftshift(np.square(np.abs(fft.rfft2(patches * taper))).sum(axis=0), axes=2)
        middles = [np.linspace(1, n - 2, n // _POOLED_PATCHES).round().astype(int) for n in power.shape[:2]]
        pooled = ndimage.uniform_filter(power, _POOLED_PATCHES, axes=(0, 1))[np.ix_(*middles)].reshape(
            -1, *power.shape[2:]
        )
        places = [_PATCH_STRIDE * each + (PATCH - n) / 2 for each, n in zip(middles, light.shape, strict=True)]
        centres = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, 2) / (np.hypot(*light.shape) / 2)
        pooled = np.maximum(pooled, 1e-6 * pooled.mean() + 1e-20)
        rows, columns = frequencies()
        fine = np.hypot(rows, columns) > 2.6
        return cls(pooled, centres, np.quantile(pooled[:, fine] / noise_shape(rows, columns)[fine], 0.4, axis=1))

    def some(self, windows: slice) -> "LocalSpectra":
        return LocalSpectra(self.power[windows], self.centres[windows], self.noise[windows])


def frequencies() -> tuple[np.ndarray, np.ndarray]:
    """Radians per pixel, as a column and a row."""
    steps = np.arange(-PATCH // 2, PATCH // 2 + 1, dtype=np.float32) * np.float32(2 * np.pi / PATCH)
    return steps[:-1, None], steps[None, PATCH // 2 :]


def noise_shape(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The spectrum of white noise's gradients."""
    return 4 - 2 * np.cos(rows) - 2 * np.cos(columns)
