"""A blur on one periodic grid, where it acts on images and on their half spectra."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from napari_tvdeblur._operators.grid import Grid

Transform = Callable[[np.ndarray], np.ndarray]


class BlurOperator(ABC):
    grid: Grid

    @abstractmethod
    def convolve(self, spectrum: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """From the spectrum of x to that of ``Hx``. `out` may be `spectrum` itself."""

    @abstractmethod
    def correlate(self, spectrum: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """From the spectrum of y to that of ``Hᵀy``."""

    @property
    @abstractmethod
    def power(self) -> np.ndarray:
        """``|K|²``, as a mean over the grid."""

    @property
    @abstractmethod
    def parts(self) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """The transfer function that acts on all of x; and any that add to it, each with its weight on x."""

    @property
    def peak_power(self) -> np.ndarray:
        """``|K|²`` of the kernel that passes most at each frequency."""
        return self.power

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.grid.inverse(self.convolve(spectrum := self.grid.forward(x), spectrum))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.grid.inverse(self.correlate(spectrum := self.grid.forward(y), spectrum))

    def apply_framed(self, x: np.ndarray) -> np.ndarray:
        """``Hx`` within the frame."""
        return self.grid.inverse_frame(self.convolve(spectrum := self.grid.forward(x), spectrum))

    def adjoint_framed(self, framed: np.ndarray) -> np.ndarray:
        """``Hᵀy`` for a y that is zero outside the frame."""
        return self.grid.inverse(self.correlate(spectrum := self.grid.forward_frame(framed), spectrum))


class Convolution(BlurOperator):
    def __init__(self, grid: Grid, transfer: np.ndarray) -> None:
        self.grid, self.transfer = grid, transfer

    def convolve(self, spectrum: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.multiply(spectrum, self.transfer, out=out)

    def correlate(self, spectrum: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.multiply(spectrum, self._conjugate, out=out)

    @cached_property
    def power(self) -> np.ndarray:
        return _power(self.transfer)

    @property
    def parts(self) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        return self.transfer, []

    @cached_property
    def _conjugate(self) -> np.ndarray:
        return np.conj(self.transfer)


class WeightedConvolutions(BlurOperator):
    """The weights add up to 1, so the first kernel acts on all of x and the others add their difference from it."""

    def __init__(self, grid: Grid, transfers: Sequence[np.ndarray], weights: np.ndarray) -> None:
        self.grid, self._first = grid, transfers[0]
        self._others = [(each - self._first, weight) for each, weight in zip(transfers[1:], weights[1:], strict=True)]
        self._shares = weights.mean(axis=(1, 2, 3))
        # Weights that change only with depth commute with the transforms along y and x, which are then spared.
        by_depth = weights.shape[2:] == (1, 1)
        self._forward: Transform = grid.forward_z if by_depth else grid.forward
        self._inverse: Transform = grid.inverse_z if by_depth else grid.inverse

    def convolve(self, spectrum: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        x = self._inverse(spectrum.copy())
        total = np.multiply(spectrum, self._first, out=out)
        for difference, weight in self._others:
            part = self._forward(x * weight)
            total += np.multiply(part, difference, out=part)
        return total

    def correlate(self, spectrum: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        parts = (self._inverse(spectrum * np.conj(difference)) * weight for difference, weight in self._others)
        others = self._forward(sum(parts, next(parts)))
        total = np.multiply(spectrum, np.conj(self._first), out=out)
        return np.add(total, others, out=total)

    @cached_property
    def power(self) -> np.ndarray:
        return np.asarray(
            sum(share * _power(each) for share, each in zip(self._shares, self._transfers(), strict=True))
        )

    @cached_property
    def peak_power(self) -> np.ndarray:
        return np.maximum.reduce([_power(each) for each in self._transfers()])

    @property
    def parts(self) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        return self._first, self._others

    def _transfers(self) -> list[np.ndarray]:
        return [self._first, *(self._first + difference for difference, _ in self._others)]


def _power(transfer: np.ndarray) -> np.ndarray:
    return transfer.real**2 + transfer.imag**2
