"""Scan lines: offsets that whole rows or whole columns share.

They show in the left and the right half of a frame alike, in every row, and at every frequency down the frame. The
scene's own level edges are few, and its stripes have one frequency.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import fft, linalg

_MIN_SIZE = 48  # pixels along and across the lines
_SEGMENTS = 8  # into which a row is split; each gives its own estimate of the offset
_MAX_STRENGTH = 5  # times the noise; stronger lines are as likely the scene
_MAD_TO_SIGMA = 1.4826  # a normal distribution's standard deviation over its median absolute deviation


def line_variances(frames: Sequence[np.ndarray], sigma: float) -> tuple[float, float]:
    """The variance of the rows' and of the columns' offsets in (colour, z, y, x) frames; 0 where none can be told."""
    planes = [
        plane for frame in frames for plane in frame.reshape(-1, *frame.shape[-2:]) if min(plane.shape) >= _MIN_SIZE
    ]
    planes = planes[:: len(planes) // 12 + 1]
    return _row_variance(planes, sigma), _row_variance([plane.T for plane in planes], sigma)


def _row_variance(planes: Sequence[np.ndarray], sigma: float) -> float:
    shared, apart, levels = [], [], []
    for plane in planes:
        segments = np.diff(_segment_steps(plane), axis=0)
        left, right = (_row_means(half) for half in np.split(segments, 2, axis=1))
        if (usable := np.isfinite(left + right)).sum() >= _MIN_SIZE - 2:
            shared.append((left + right)[usable] / 2)
            apart.append((left - right)[usable] / 2)
            frequency = 2 * np.pi * fft.rfftfreq(usable.sum())
            power = np.abs(fft.rfft(shared[-1] * np.hanning(usable.sum()))) ** 2 / (3 / 8 * usable.sum())
            levels.append((power / np.maximum(2 - 2 * np.cos(frequency), 1e-9) ** 2)[frequency > 1.2])
    if not shared:
        return 0.0
    # A second difference has 6 times the variance of white offsets.
    both, chance = ((_MAD_TO_SIGMA * np.median(np.abs(np.concatenate(each)))) ** 2 / 6 for each in (shared, apart))
    variance = float(min(both, 1.3 * np.median(np.concatenate(levels)) / np.log(2)) - chance)
    clear = variance > chance * (0.5 + 20 / sum(map(len, shared)) ** 0.5)
    return variance if clear and (0.1 * sigma) ** 2 < variance < (_MAX_STRENGTH * sigma) ** 2 else 0.0


def without_lines(frame: np.ndarray, variances: Sequence[float]) -> np.ndarray:
    """A (colour, z, y, x) frame less the most likely offsets of its rows and columns."""
    frame = frame.copy()
    for variance, planes in zip(variances, (frame, frame.swapaxes(-1, -2)), strict=True):
        if variance and planes.shape[-2] > 2 and planes.shape[-1] >= 2 * _SEGMENTS:
            for index in np.ndindex(planes.shape[:2]):
                planes[index] -= _row_offsets(planes[index], variance)[:, None].astype(frame.dtype)
    return frame


def _row_offsets(plane: np.ndarray, variance: float) -> np.ndarray:
    """Fits each step from row to row, weighted by how well the row's segments agree on it."""
    segments = _segment_steps(plane)
    known = np.isfinite(segments)
    medians = np.nan_to_num(_row_medians(segments))
    deviation = np.where(known, segments - medians[:, None], np.nan)
    typical = (_MAD_TO_SIGMA * np.median(np.abs(deviation[known]))) ** 2 + 1e-3 * variance if known.any() else variance
    # Segments that cross an object's edge stray from the rest, and count less.
    weights = np.where(known, 1 / (1 + np.nan_to_num(deviation) ** 2 / (4 * typical)), 0)
    step = medians + (weights * np.nan_to_num(deviation)).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-9)
    precision = weights.sum(axis=1) / (1.5 * typical) * (step**2 < 32 * variance)
    diagonal = 1 / variance + np.pad(precision, (1, 0)) + np.pad(precision, (0, 1))
    rhs = np.pad(precision * step, (1, 0)) - np.pad(precision * step, (0, 1))
    return np.asarray(linalg.solveh_banded([np.pad(-precision, (1, 0)), diagonal], rhs))


def _segment_steps(plane: np.ndarray) -> np.ndarray:
    """The mean step to the next row, in each of a few segments of the row."""
    steps = np.diff(plane, axis=0)
    edges = np.linspace(0, plane.shape[1], _SEGMENTS + 1).astype(int)
    return np.column_stack([_row_means(steps[:, start:stop]) for start, stop in pairwise(edges)])


def _row_means(rows: np.ndarray) -> np.ndarray:
    count = np.isfinite(rows).sum(axis=1)
    return np.where(count > 0, np.nansum(rows, axis=1, dtype=float) / np.maximum(count, 1), np.nan)


def _row_medians(rows: np.ndarray) -> np.ndarray:
    """Each row's median, leaving out NaN."""
    count, ordered = np.isfinite(rows).sum(axis=1), np.sort(rows, axis=1)
    return (
        ordered[np.arange(len(rows)), np.maximum(count - 1, 0) // 2] + ordered[np.arange(len(rows)), count // 2]
    ) / 2
