"""Checks and geometry that apply to any kernel, whose origin is index ``n // 2``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import interpolate

from napari_tvdeblur._checks import check_memory
from napari_tvdeblur._notes import Message

_SPACING_TOLERANCE = 0.01  # relative; closer spacings count as equal


def as_real(psf: Any, what: str = "The PSF") -> np.ndarray:
    """`psf` as a finite float64 array of 2 or 3 dimensions."""
    try:
        shape = np.shape(psf)
    except ValueError:
        shape = ()
    if len(shape) not in (2, 3) or 0 in shape:
        raise ValueError(f"{what} must be a non-empty array of 2 or 3 dimensions, but has shape {shape}.")
    check_memory(what, 32.0 * np.prod(shape, dtype=float), "Crop it.")
    array = np.asarray(psf)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} must hold real numbers, not {array.dtype}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{what} contains NaN or infinite values. Replace them, or measure it again.")
    return array.astype(np.float64)


def normalised(psf: Any) -> np.ndarray:
    """`psf` checked, scaled to sum 1 and without its empty margins."""
    kernel = as_real(psf)
    if not kernel.any():
        raise ValueError("The PSF is all zero. Give a kernel with some light in it.")
    if kernel.sum() <= 1e-6 * np.abs(kernel).sum():
        raise ValueError(Message("psf-sum", "The PSF's sum is zero or negative. Mend a measured PSF with psf.prepare."))
    kernel = trimmed(kernel)
    return kernel / kernel.sum()


def trimmed(kernel: np.ndarray, loss: float = 1e-7) -> np.ndarray:
    """Cut margins that hold no more than the share `loss` of the light on any axis. The origin stays."""
    reach = []
    for axis, n in enumerate(kernel.shape):
        profile = np.abs(np.moveaxis(kernel, axis, 0)).reshape(n, -1).sum(axis=1)
        within = np.cumsum(np.bincount(np.abs(np.arange(n) - n // 2), profile))
        reach.append(int(np.searchsorted(within, (1 - loss) * within[-1])))
    return cropped(kernel, reach)


def cropped(kernel: np.ndarray, reach: Sequence[int]) -> np.ndarray:
    """The part within `reach` of the origin on each axis."""
    spans = (slice(max(n // 2 - r, 0), n // 2 + r + 1) for n, r in zip(kernel.shape, reach, strict=True))
    return kernel[tuple(spans)]


def stacked(kernels: Sequence[np.ndarray]) -> np.ndarray:
    """One kernel as it is; several along a new first axis, padded to one size about their origins."""
    reach = np.max([kernel.shape for kernel in kernels], axis=0) // 2
    pads = ([(r - n // 2, r - (n - 1) // 2) for n, r in zip(k.shape, reach, strict=True)] for k in kernels)
    return kernels[0] if len(kernels) == 1 else np.stack(list(map(np.pad, kernels, pads)))


def zoom_factors(ndim: int, spacing: Mapping[str, float], target: Mapping[str, float]) -> list[float]:
    """Per axis, target ÷ present voxel size; 1 where they agree or either is unknown."""
    ratios = [target[axis] / spacing[axis] if axis in spacing and axis in target else 1.0 for axis in "ZYX"]
    return [1.0 if abs(ratio - 1) < _SPACING_TOLERANCE else ratio for ratio in ratios[-ndim:]]


def resampled(kernel: np.ndarray, factors: Sequence[float]) -> np.ndarray:
    """`kernel` on voxels `factors` times as large, each holding the light that falls inside it."""
    reach = [int(np.ceil((n // 2 + 0.5) / f - 0.5)) for n, f in zip(kernel.shape, factors, strict=True)]
    size = 64.0 * np.prod([2.0 * r + 1 for r in reach])
    check_memory("The resampled PSF", size, "Check that both voxel sizes are in the same unit.")
    for axis, (factor, r) in enumerate(zip(factors, reach, strict=True)):
        if factor != 1:
            n = kernel.shape[axis]
            edges = np.arange(n + 1) - n // 2 - 0.5
            light = np.insert(np.cumsum(kernel, axis=axis), 0, 0, axis=axis)
            new_edges = np.clip((np.arange(-r, r + 2) - 0.5) * factor, edges[0], edges[-1])
            kernel = np.diff(interpolate.PchipInterpolator(edges, light, axis=axis)(new_edges), axis=axis)
    kernel = np.maximum(kernel, 0)
    return kernel / kernel.sum()


def half_maximum_widths(kernel: np.ndarray, peak: Sequence[int] | None = None) -> tuple[float, ...]:
    """Full widths at half maximum in voxels, along each axis through the peak."""
    if peak is None:
        highest = np.argwhere(kernel >= (1 - 1e-9) * kernel.max())
        peak = highest[np.argmin(((highest - highest.mean(axis=0)) ** 2).sum(axis=1))]
    widths = []
    for axis, middle in enumerate(peak):
        line = np.pad(kernel[(*peak[:axis], slice(None), *peak[axis + 1 :])], 1)
        half, width = line[middle + 1] / 2, 0.0
        for side in (line[middle + 1 :], line[middle + 1 :: -1]):
            below = int(np.argmax(side < half))
            width += below - (half - side[below]) / (side[below - 1] - side[below])
        widths.append(float(width))
    return tuple(widths)


def bright_part(psf: np.ndarray) -> np.ndarray:
    """Without the margins that would look black even when brightened."""
    return psf[tuple(slice(along.min(), along.max() + 1) for along in np.nonzero(psf >= 2e-4 * psf.max()))]
