"""The periodic grid on which convolutions are products, with the image's frame inside it."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft


class Grid:
    """Transforms between (colour, z, y, x) arrays and their half spectra."""

    def __init__(self, frame: Sequence[int], shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self._padding = [((n - m) // 2, n - m - (n - m) // 2) for m, n in zip(frame, shape, strict=True)]
        self.padding = [(0, 0), *self._padding]
        self.frame = (
            slice(None),
            *(slice(before, before + m) for m, (before, _) in zip(frame, self._padding, strict=True)),
        )
        self.padded = self.shape != tuple(frame)
        self._complex_axes = [axis for axis in (1, 2) if shape[axis - 1] > 1]

    @cached_property
    def frequencies(self) -> tuple[np.ndarray, ...]:
        """Radians per pixel along z, y and x, shaped to broadcast against a spectrum."""
        z, y, x = self.shape
        return np.ix_(*(2 * np.pi * f for f in (fft.fftfreq(z), fft.fftfreq(y), fft.rfftfreq(x))))

    @cached_property
    def metric(self) -> np.ndarray:
        """What each column of a half spectrum counts for in ``‖x‖²``. All but the first and an even last are two."""
        mirrored = np.arange(self.shape[2] // 2 + 1) * 2 % self.shape[2] > 0
        return ((1 + mirrored) / math.prod(self.shape)).astype(np.float32)

    def forward(self, x: np.ndarray) -> np.ndarray:
        if fourier := self._quick(x):
            return fourier.forward(x)
        return fft.rfftn(x, axes=[*self._complex_axes, 3])

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        """Transform back, using `spectrum` as scratch space."""
        if fourier := self._quick(spectrum):
            return fourier.inverse(spectrum, self.shape[-1])
        if self._complex_axes:
            spectrum = fft.ifftn(spectrum, axes=self._complex_axes, overwrite_x=True)
        return fft.irfft(spectrum, self.shape[-1])

    def forward_z(self, planes: np.ndarray) -> np.ndarray:
        """From the half spectra of the planes to that of the volume, using `planes` as scratch space."""
        if fourier := self._quick(planes):
            return fourier.along(np.ascontiguousarray(planes), 1, back=False)
        return fft.fft(planes, axis=1, overwrite_x=True)

    def inverse_z(self, spectrum: np.ndarray) -> np.ndarray:
        if fourier := self._quick(spectrum):
            planes = fourier.along(np.ascontiguousarray(spectrum), 1, back=True)
            return np.multiply(planes, np.float32(1 / self.shape[0]), out=planes)
        return fft.ifft(spectrum, axis=1, overwrite_x=True)

    def along_y(self, spectrum: np.ndarray, back: bool) -> np.ndarray:
        """Not scaled either way. `spectrum` is used as scratch space."""
        if fourier := self._quick(spectrum):
            return fourier.along(np.ascontiguousarray(spectrum), 2, back)
        return fft.ifft(spectrum, axis=2, norm="forward") if back else fft.fft(spectrum, axis=2, overwrite_x=True)

    def forward_frame(self, framed: np.ndarray) -> np.ndarray:
        """The spectrum of an array that is zero outside the frame. Lines of zeros are not transformed."""
        if self._quick(framed):
            return self.forward(np.pad(framed, self.padding))
        for axis in (3, 2, 1):
            framed = np.pad(framed, [self._padding[axis - 1] if a == axis else (0, 0) for a in range(4)])
            framed = fft.rfft(framed) if axis == 3 else fft.fft(framed, axis=axis, overwrite_x=True)
        return framed

    def inverse_frame(self, spectrum: np.ndarray) -> np.ndarray:
        """The frame of `inverse`. Lines outside it are not transformed."""
        if self._quick(spectrum):
            return np.ascontiguousarray(self.inverse(spectrum)[self.frame])
        for axis in self._complex_axes:
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)[(*[slice(None)] * axis, self.frame[axis])]
        return np.ascontiguousarray(fft.irfft(spectrum, self.shape[-1])[..., self.frame[3]])

    def _quick(self, array: np.ndarray) -> Any:
        """Our own transforms, if they suit this grid and the type of `array`; otherwise SciPy's serve."""
        if array.dtype not in (np.float32, np.complex64) or array.ndim != 4:
            return None
        from napari_tvdeblur._operators import fourier  # loads numba, so not before it is needed

        return fourier if fourier.suits((len(array), *self.shape)) else None

    def energy(self, spectrum: np.ndarray, power: np.ndarray | None = None) -> float:
        """``‖Zx‖²`` from the half spectrum of x, for an operator with ``|F(Z)|² = power``."""
        squares = spectrum.real**2 + spectrum.imag**2
        columns = (squares if power is None else squares * power).sum(axis=(0, 1, 2))
        unmirrored = columns[0] + (0 if self.shape[-1] % 2 else columns[-1])
        return float(2 * columns.sum() - unmirrored) / math.prod(self.shape)

    def transfer(self, psf: np.ndarray) -> np.ndarray:
        """The spectrum of `psf` with its origin moved to index 0. A PSF larger than the grid wraps."""
        if self._quick(psf) and np.less_equal(psf.shape[1:], self.shape).all():
            placed = np.zeros((len(psf), *self.shape), psf.dtype)
            placed[:, *np.ix_(*(np.arange(size) - size // 2 for size in psf.shape[1:]))] = psf
            return self.forward(placed)
        for axis in (3, 2, 1):
            size, n = psf.shape[axis], self.shape[axis - 1]
            placed = np.zeros((*psf.shape[:axis], n, *psf.shape[axis + 1 :]), psf.dtype)
            for index, part in enumerate(np.moveaxis(psf, axis, 0)):
                np.moveaxis(placed, axis, 0)[(index - size // 2) % n] += part
            psf = fft.rfft(placed) if axis == 3 else fft.fft(placed, axis=axis, overwrite_x=True)
        return psf

    def extend(self, image: np.ndarray, wrapping: bool = True) -> np.ndarray:
        """A copy of `image` continued across the margin.

        A volume is mirrored: its margins are large and loosely held by the data, so the start matters to the
        answer. A plane repeats its borders and, if it is `wrapping`, fades from each to the opposite one.
        """
        if self.shape[0] > 1:
            return np.pad(image, self.padding, mode="reflect")
        if not wrapping:
            return np.pad(image, self.padding, mode="edge")
        extended = np.empty((len(image), *self.shape), image.dtype)
        extended[self.frame] = image
        by_axis = extended[..., self.frame[3]].swapaxes(2, 3), extended
        for lines, (before, after) in zip(by_axis, self._padding[1:], strict=True):
            end = lines.shape[-1] - after
            first, last = lines[..., before : before + 1], lines[..., end - 1 : end]
            faded = last + fade(before + after, image.dtype) * (first - last)
            lines[..., end:], lines[..., :before] = faded[..., :after], faded[..., after:]
        return extended


@lru_cache(256)
def fade(gap: int, dtype: np.dtype) -> np.ndarray:
    return np.sin(np.pi / 2 * np.arange(1, gap + 1) / (gap + 1)).astype(dtype) ** 2
