"""Finite differences, described once for the spatial and the Fourier domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

_SECOND_ORDER_WEIGHT = 0.8  # of second differences beside first ones, under one norm

Offset = tuple[int, ...]
Steps = tuple[float, ...]
"""Per axis (z, y, x), the factor on a difference: finest spacing ÷ that axis's spacing, or 0 if it is unused."""


@dataclass(frozen=True)
class Stencil:
    """The operator ``(Dx)[i] = Σ coefficient · x[i + offset]`` on a periodic (z, y, x) grid."""

    taps: tuple[tuple[Offset, float], ...]

    def __mul__(self, other: "Stencil") -> "Stencil":
        taps: dict[Offset, float] = {}
        for first, a in self.taps:
            for second, b in other.taps:
                offset = tuple(i + j for i, j in zip(first, second, strict=True))
                taps[offset] = taps.get(offset, 0.0) + a * b
        return Stencil(tuple(taps.items()))

    def scaled(self, factor: float) -> "Stencil":
        return Stencil(tuple((offset, factor * value) for offset, value in self.taps))

    def apply(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(sum(c * np.roll(x, [-i for i in offset], (-3, -2, -1)) for offset, c in self.taps))

    def adjoint(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(sum(c * np.roll(x, offset, (-3, -2, -1)) for offset, c in self.taps))

    def power(self, frequencies: Sequence[np.ndarray]) -> np.ndarray:
        """``|F(D)|²`` at `frequencies` in radians per pixel; one-axis stencils stay one-dimensional."""
        response = np.zeros((1, 1, 1), complex)
        for offset, coefficient in self.taps:
            term = np.asarray(complex(coefficient))
            for i, frequency in zip(offset, frequencies, strict=True):
                term = term * np.exp(1j * i * frequency) if i else term
            response = response + term
        return (response.real**2 + response.imag**2).astype(np.float32)

    def interior(self, box: Sequence[slice]) -> tuple[slice, ...]:
        """Where all of the stencil's taps lie within a (z, y, x) `box`."""
        offsets = np.array([offset for offset, _ in self.taps])
        return tuple(
            slice(span.start - int(low), max(span.stop - int(high), 0))
            for low, high, span in zip(offsets.min(0), offsets.max(0), box, strict=True)
        )


def gradient(steps: Steps) -> list[Stencil]:
    return [_difference(axis, step, 0) for axis, step in enumerate(steps) if step]


def curvature(steps: Steps) -> list[Stencil]:
    return [_difference(axis, step, 0) * _difference(axis, step, -1) for axis, step in enumerate(steps) if step]


def mixed(steps: Steps) -> list[Stencil]:
    return [first * second for first, second in combinations(gradient(steps), 2)]


def hessian(steps: Steps) -> list[Stencil]:
    """Each distinct second derivative once."""
    return curvature(steps) + mixed(steps)


def full_hessian(steps: Steps) -> list[Stencil]:
    """Second derivatives whose joint norm is the Hessian's Frobenius norm, which ignores rotation."""
    return curvature(steps) + [stencil.scaled(2**0.5) for stencil in mixed(steps)]


def blend(steps: Steps) -> list[Stencil]:
    """First and second derivatives under one norm, which keeps edges but makes no stairs of slopes."""
    return gradient(steps) + [stencil.scaled(_SECOND_ORDER_WEIGHT) for stencil in full_hessian(steps)]


def _difference(axis: int, step: float, start: int) -> Stencil:
    def along(i: int) -> Offset:
        return tuple(i if other == axis else 0 for other in range(3))

    return Stencil(((along(start), -step), (along(start + 1), step)))
