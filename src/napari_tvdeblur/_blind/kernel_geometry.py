"""Measuring, tidying and reframing square kernels."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage, signal

from napari_tvdeblur.psf._geometry import resampled

POINT = np.ones((1, 1))
_SMOOTHED_ABOVE = 64  # pixels; a wider kernel is smoothed first
_TAIL_FRACTION = 0.003  # the share of the light that may lie beyond each side of a kernel's box


def odd(width: float) -> int:
    return 2 * int(np.ceil((width - 1) / 2)) + 1


def tidied(kernel: np.ndarray, faint: float = 0.03, speck: float = 0.02) -> np.ndarray:
    """Summing to 1, without what is below `faint` of the peak or in detached parts below `speck` of the sum."""
    # A long path is faint, and noise would break it into specks.
    smooth = ndimage.gaussian_filter(kernel, 1, mode="constant") if len(kernel) > _SMOOTHED_ABOVE else kernel
    parts, _ = ndimage.label(smooth > faint * smooth.max(), np.ones((3, 3)))
    mass = np.bincount(parts.ravel(), kernel.ravel()) / kernel.sum()
    keep = ndimage.binary_dilation((mass >= min(speck, mass[1:].max()))[parts] & (parts > 0))
    return kernel * keep / kernel[keep].sum()


def extent(kernel: np.ndarray) -> int:
    """The longer side of the box that holds nearly all of the light."""
    return int(np.ptp(_box(kernel), axis=1).max()) + 1


def thickness(kernel: np.ndarray) -> float:
    """The area that holds most of the light, per pixel of extent: 2 or 3 for a path, and more for clutter."""
    light = np.cumsum(np.sort(kernel, axis=None)[::-1])
    return float(np.searchsorted(light, 0.9 * light[-1]) + 1) / extent(kernel)


def spread(kernel: np.ndarray) -> float:
    """The root-mean-square distance of the light from its centre."""
    points = np.indices(kernel.shape).reshape(2, -1)
    return float(np.trace(np.cov(points, aweights=kernel.ravel(), ddof=0))) ** 0.5 if kernel.size > 1 else 0.0


def framed(kernel: np.ndarray, width: int, zoom: float = 1) -> np.ndarray:
    """Enlarged by `zoom`, with its box in the middle of a square of odd `width`, so that both ends can grow."""
    middle = _box(kernel).mean(axis=1)
    corner = (np.floor(middle + 0.5) if zoom == 1 else middle) - width // 2 / zoom
    moved = ndimage.affine_transform(kernel, np.eye(2) / zoom, corner, (width, width), order=1, mode="grid-constant")
    return moved / moved.sum() if moved.any() else np.pad(POINT, width // 2)


def centred(kernel: np.ndarray) -> np.ndarray:
    """On the smallest square about its centre of mass, so that undoing it does not move the picture."""
    centre = np.rint(ndimage.center_of_mass(kernel)).astype(int)
    reach = int(np.abs(np.argwhere(kernel > 0) - centre).max())
    square = np.pad(kernel.astype(float), reach)[centre[0] :, centre[1] :][: 2 * reach + 1, : 2 * reach + 1]
    return square / square.sum()


def shrunk_kernel(kernel: np.ndarray, binning: int) -> np.ndarray:
    """As it acts on a picture that is binned."""
    small = resampled(kernel, [binning] * 2) if binning > 1 else kernel
    return small / small.sum()


def sized(kernel: np.ndarray, size: int) -> np.ndarray:
    """On a square of exactly `size`. A path that would be cut about its centre of mass is moved to fit."""
    width = size - 1 | 1
    kernel = np.pad(kernel, (width - len(kernel)) // 2) if len(kernel) <= width else framed(kernel, width)
    return np.pad(kernel, (size - width, 0))


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The normalised correlation at the best shift: 1 for kernels of one shape."""
    return float(signal.correlate(first, second, method="fft").max() / np.linalg.norm(first) / np.linalg.norm(second))


def likenesses(kernels: Sequence[np.ndarray]) -> np.ndarray:
    """The `likeness` of each to each, from one transform apiece."""
    shape = [fft.next_fast_len(2 * n, real=True) for n in np.max([each.shape for each in kernels], axis=0)]
    spectra = np.array([fft.rfft2(np.float32(each / np.linalg.norm(each)), shape) for each in kernels])
    table = np.zeros((len(kernels),) * 2)
    for k, own in enumerate(spectra):
        table[k, k:] = table[k:, k] = fft.irfft2(spectra[k:] * np.conj(own), shape).max(axis=(1, 2))
    return table


def _box(kernel: np.ndarray) -> np.ndarray:
    """The first and last row, and the first and last column."""
    sums = (np.cumsum(kernel.sum(axis=axis)) for axis in (1, 0))
    return np.array(
        [np.searchsorted(light, np.array([_TAIL_FRACTION, 1 - _TAIL_FRACTION]) * light[-1]) for light in sums]
    )
