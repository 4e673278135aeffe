"""The kernel that best turns sharp gradients into the blurred ones."""

from functools import lru_cache

import numpy as np
from scipy import fft

from napari_tvdeblur._operators.grid import Grid

_STEPS = 36  # iterations of one fit of the kernel
_MAX_MATRIX_WIDTH = 65  # pixels; up to here, products of matrices are quicker than FFTs


class Plane:
    """FFTs over the last two axes of one shape. Kernels are square and odd, with a central origin."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        from napari_tvdeblur._operators import fourier  # here, so that opening a widget never waits for numba

        self.shape, self._grid, self._fourier = shape, Grid((1, *shape), (1, *shape)), fourier
        self.plans = tuple(map(fourier.plan, shape)) if fourier.suits((1, 1, *shape)) else ()

    def filtered(self, image: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        if self.plans:
            image, transfer = np.ascontiguousarray(image, np.float32), np.ascontiguousarray(transfer, np.complex64)
            return self._fourier.plane_filtered(image, transfer, *self.plans)
        return self.inverse(transfer * self.forward(image))

    def forward(self, planes: np.ndarray) -> np.ndarray:
        return self._grid.forward(planes.reshape(-1, 1, *self.shape)).reshape(*planes.shape[:-1], -1)

    def frequencies(self) -> tuple[np.ndarray, np.ndarray]:
        """Radians per pixel down and across, shaped to broadcast against a spectrum."""
        rows, columns = fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1])[None]
        return (2 * np.pi * rows).astype(np.float32), (2 * np.pi * columns).astype(np.float32)

    def laplacian(self) -> np.ndarray:
        rows, columns = self.frequencies()
        return 4 - 2 * np.cos(rows) - 2 * np.cos(columns)

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        """`spectrum` is used as scratch space."""
        return self._grid.inverse(spectrum.reshape(-1, 1, *spectrum.shape[-2:])).reshape(*spectrum.shape[:-1], -1)

    def transfer(self, kernel: np.ndarray) -> np.ndarray:
        """The kernel's spectrum. Rows of zeros are not transformed."""
        support = np.arange(len(kernel)) - len(kernel) // 2
        rows = np.zeros((len(kernel), self.shape[1]), np.float32)
        rows[:, support] = kernel
        spectrum = np.zeros((self.shape[0], self.shape[1] // 2 + 1), np.complex64)
        spectrum[support] = fft.rfft(rows)
        return self._grid.along_y(spectrum[None, None], back=False)[0, 0]

    def lags(self, spectrum: np.ndarray, width: int) -> np.ndarray:
        """The part of `inverse` that lies within `width` about the origin. `spectrum` is used as scratch space."""
        support = np.arange(width) - width // 2
        stack = np.asarray(spectrum, np.complex64).reshape(-1, 1, *spectrum.shape[-2:])
        rows = self._grid.along_y(stack, back=True).reshape(spectrum.shape).take(support, axis=-2)
        return fft.irfft(rows / np.float32(self.shape[0]), self.shape[1]).take(support, axis=-1)

    def fit_kernel(
        self, sharp: np.ndarray, residual: np.ndarray, start: np.ndarray, ridge: float, stiffness: float
    ) -> np.ndarray:
        """Minimise ``‖sharp ∗ (k − start) − residual‖² + ridge · ‖k‖² + stiffness · ‖Δk‖²`` over ``k ≥ 0``.

        `sharp` and `residual` are stacks of spectra. Only lags up to the kernel's width matter, so the accelerated
        projected gradient runs on a small grid.
        """
        from napari_tvdeblur._blind.descent import loops  # here, so that opening a widget never waits for numba

        width = len(start)
        small = Plane((fft.next_fast_len(2 * width - 1, real=True),) * 2)
        own, shared = self.lags(loops.correlations(sharp, residual), 2 * width - 1)
        power, middle = small.transfer(own).real, slice(width // 2, width // 2 + width)
        target = shared[middle, middle] + small.lags(power * small.transfer(start), width)
        curvature = power + ridge + stiffness * _laplacian(small.shape) ** 2
        stride = 1 / max(float(curvature.max()), 1e-20)
        if width <= _MAX_MATRIX_WIDTH:
            kernel = loops.descended(
                start.astype(np.float32),
                *_scaled_tables(curvature * stride, width),
                (target * stride).astype(np.float32),
                _STEPS,
            )
        else:
            kernel = ahead = start.astype(np.float32)
            for count in range(_STEPS):
                slope = small.lags(curvature * small.transfer(ahead), width) - target
                previous, kernel = kernel, np.maximum(ahead - stride * slope, 0)
                ahead = kernel + count / (count + 3) * (kernel - previous)
        return kernel if kernel.any() else start


@lru_cache(64)
def _laplacian(shape: tuple[int, ...]) -> np.ndarray:
    return Plane(shape).laplacian()


@lru_cache(64)
def _waves(n: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The cosines and sines on a grid of that length, and how much each pair of frequencies counts."""
    frequencies = np.arange(n // 2 + 1)
    angles = 2 * np.pi / n * np.outer(frequencies, np.arange(width) - width // 2)
    counts = np.where(2 * frequencies % n, 2, 1) / n
    return np.vstack([np.cos(angles), np.sin(angles)]).astype(np.float32), np.outer(counts, counts) / 2


def _scaled_tables(curvature: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The cosines and sines that transform a kernel; and the `curvature` as it acts on the products of those.

    It is even in the frequency, but not in each component alone. Its even part keeps each product to itself, and its
    odd part turns cosines into sines.
    """
    (waves, counts), half = _waves(len(curvature), width), curvature.shape[1]
    upper, lower = curvature[:half], curvature[-np.arange(half)]
    return waves, (np.array([upper + lower, upper - lower]) * counts).astype(np.float32)
