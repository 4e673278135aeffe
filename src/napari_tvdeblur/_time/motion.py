"""How a movie moves: the drift of the whole frame, and the path of each patch."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._time.loops import EDGE, follow

_BACKGROUND_WIDTH = 15  # pixels; anything wider may be uneven lighting, which does not move with the scene
_MIN_PEAK_HEIGHT = 3.0  # standard deviations of the correlation, above its value for no drift
_BATCH = 4096  # paths between two chances to cancel


def drift(movie: np.ndarray) -> np.ndarray:
    """The whole pixels by which each (time, y, x) frame lies from the first, as (time, 2). What is not clear is 0."""
    shape = np.array(movie.shape[1:])
    detail = movie - ndimage.uniform_filter(movie, (1, _BACKGROUND_WIDTH, _BACKGROUND_WIDTH))
    spectra = fft.rfft2(detail * np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in shape)).astype(np.float32))
    steps = np.zeros((len(movie), 2), np.int64)
    for time, correlation in enumerate(fft.irfft2(spectra[1:] * spectra[:-1].conj(), tuple(shape)), start=1):
        peak = np.array(np.unravel_index(np.argmax(correlation), correlation.shape))
        if correlation.max() - max(correlation[0, 0], 0) > _MIN_PEAK_HEIGHT * correlation.std():
            steps[time] = (peak + shape // 2) % shape - shape // 2
    return steps.cumsum(axis=0)


def drift_in_depth(movie: np.ndarray) -> np.ndarray:
    """The planes by which each (time, z, y, x) volume lies from the first. One that is not clearly better is 0."""
    cells = [n // 4 for n in movie.shape[2:]]
    coarse = movie[..., : 4 * cells[0], : 4 * cells[1]].reshape(*movie.shape[:2], cells[0], 4, cells[1], 4)
    coarse = coarse.mean(axis=(3, 5))
    coarse = (coarse - ndimage.uniform_filter(coarse, (1, 1, 5, 5))).reshape(*movie.shape[:2], -1)
    depth = movie.shape[1]
    shifts = sorted(range(-(depth // 4), depth // 4 + 1), key=abs)
    offsets, anchor = np.zeros(len(movie), int), 0
    for time in range(1, len(movie)):
        products = coarse[anchor] @ coarse[time].T
        likeness = np.array([np.trace(products, shift) for shift in shifts])
        step = shifts[int(np.argmax(likeness))] if likeness.max() > 1.05 * abs(likeness[0]) else 0
        offsets[time] = offsets[anchor] + step
        anchor = time if step else anchor
    return offsets


def paths(movie: np.ndarray, grids: int, pulse: Callable[[], None]) -> np.ndarray:
    """Patches followed through a smoothed (time, y, x) movie with even noise, as (path, time) flat indices.

    They start from so many `grids`, at least one in each frame, so that all are covered.
    """
    anchors = []
    for grid in range(grids):
        time, phases = grid % len(movie), (3 * grid + grid // 4, 5 * grid + grid // 4 * 2)
        lines = (
            np.unique([0, *range(phase % EDGE, n - EDGE + 1, EDGE), n - EDGE])
            for n, phase in zip(movie.shape[1:], phases, strict=True)
        )
        anchors.append(np.stack(np.meshgrid([time], *lines, indexing="ij"), axis=-1).reshape(-1, 3))
    starts, moved = np.vstack(anchors), drift(movie)
    # Neighbouring paths then read the same part of the memory.
    starts = starts[np.argsort(starts[:, 1] // (2 * EDGE), kind="stable")]
    found = np.empty((len(starts), len(movie)), np.int64)
    for first in range(0, len(starts), _BATCH):
        pulse()
        follow(movie, moved, starts[first : first + _BATCH], found[first : first + _BATCH])
    return found
