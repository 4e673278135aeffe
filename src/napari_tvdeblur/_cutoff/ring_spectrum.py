"""The power of a plane or a stack, by ring of lateral frequencies and by axial frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_tvdeblur._measure.spectrum import taper, window_starts

_PLANE_SIDE = 256  # pixels of a window
_MOST_WINDOWS = 24
_FIRST_RING = 3  # the taper spreads the mean over those within
_HIGHEST = 0.6  # cycles per pixel; the corners beyond hold too few frequencies
_RING_GROWTH = 1.06  # from this ratio on, neighbouring rings are pooled
_LOG_VARIANCE = 3.3  # of a log periodogram, π²/6, doubled since the taper ties neighbours together
_MIN_CHANGING = 0.3  # of the pixels, that differ from their neighbour
_FIRST_ROW = 0.3  # its weight in a stack; it comes from the planes near the ends, whose noise is not the usual
_SCENE_SCATTER = 0.12  # in log power, by which a real scene departs from any smooth law


@dataclass(frozen=True)
class RingSpectrum:
    """`log_power` has a row for each axial frequency of `depth` planes, from 0 up, and a column for each `radial` one.

    Frequencies are in cycles per voxel. The power is over that of the floor, and `weights` are 1 over its errors.
    """

    radial: np.ndarray
    log_power: np.ndarray
    weights: np.ndarray
    depth: int


def taper_leakage(depth: int, axial: np.ndarray) -> np.ndarray:
    """How much of the power at each `axial` frequency ends up in each row, after the steps and the taper."""
    if depth == 1:
        return np.ones((1, len(axial)))
    phases = np.exp(2j * np.pi * (fft.rfftfreq(depth)[:, None] - axial)[..., None] * np.arange(depth))
    return np.asarray(np.abs(phases @ taper(depth)) ** 2 * np.sin(np.pi * axial) ** 2)


def _has_noise(window: np.ndarray) -> bool:
    """Labels and flat areas have none. The lowest value does not count, since it is most of an image of few photons."""
    lit = window[..., 1:] > window.min()
    return bool(np.sum(lit & (window[..., 1:] != window[..., :-1])) > _MIN_CHANGING * lit.sum())


def ring_spectrum(samples: Sequence[np.ndarray]) -> RingSpectrum | None:
    """Of finite (z, y, x) samples of one shape. None if none has any noise.

    The mean is that of the logarithm, in which a grating or the lines of a scan hardly count. Of a stack, the steps
    from plane to plane are taken, since what all planes share would leak into the missing cone.
    """
    if not samples:
        return None
    samples = [np.diff(sample, axis=0) if len(sample) > 1 else sample for sample in samples]
    depth, height, width = samples[0].shape
    side = min(height, width, _PLANE_SIDE)
    windows = [
        sample[:, top : top + side, left : left + side]
        for sample in samples
        for top in window_starts(height, side)
        for left in window_starts(width, side)
    ]
    windows = [window for window in windows if _has_noise(window)]
    if not (windows := windows[:: len(windows) // _MOST_WINDOWS + 1]):
        return None
    tapered = (taper(depth)[:, None, None] * np.outer(taper(side), taper(side))).astype(np.float32)
    scale = max(float(np.ptp(window)) for window in windows)
    power = sum(np.abs(fft.rfftn(((w - w.mean()) / scale).astype(np.float32) * tapered)) ** 2 for w in windows)
    logs = np.log(power + np.float32(1e-14) * np.max(power))

    radius = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)).ravel()
    edges = [_FIRST_RING - 0.5]
    while edges[-1] < _HIGHEST * side:
        edges.append(max(edges[-1] + 1, min(edges[-1] * _RING_GROWTH, edges[-1] + side / 64)))
    rings = np.searchsorted(edges, radius * side)
    counts = np.bincount(rings, minlength=len(edges) + 1)[1:-1]

    def by_ring(values: np.ndarray) -> np.ndarray:
        return np.bincount(rings, values.ravel(), len(edges) + 1)[1:-1] / counts

    rows = np.array([by_ring(logs[k] + logs[-k]) / 2 for k in range(depth // 2 + 1)])
    rows -= np.log(taper_leakage(depth, fft.fftfreq(2 * depth)).sum(axis=1, keepdims=True))
    independent = counts * max(len(windows) / 2, 1) * np.ones((len(rows), 1))
    weights = (_LOG_VARIANCE / independent + _SCENE_SCATTER**2) ** -0.5
    weights[0] *= _FIRST_ROW if depth > 1 else 1
    return RingSpectrum(by_ring(radius), rows - np.quantile(rows, 0.15), weights, depth)
