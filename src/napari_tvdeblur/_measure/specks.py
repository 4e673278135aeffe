"""Salt and pepper: lone pixels that are stuck at the lowest or the highest value."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_AROUND = np.array([[[[1, 1, 1], [1, 0, 1], [1, 1, 1]]]], bool)


def speck_values(frames: Sequence[np.ndarray], extremes: Sequence[float]) -> tuple[float, ...]:
    """Those of the `extremes` that many pixels have, whatever their neighbours are.

    Noise that is cut off, and light that saturates, come near that value more often than they reach it from afar.
    """
    low, high = extremes
    frames = [frame[:, :: frame.shape[1] // 3 + 1] for frame in frames]
    found = []
    for value in extremes:
        if sum(np.count_nonzero(frame == value) for frame in frames) < 10:
            continue
        stuck = near = 0
        for frame in frames:
            distance = np.abs(frame - value)
            # All but one of its neighbours are far from that value.
            lone = ndimage.rank_filter(np.nan_to_num(distance), 1, footprint=_AROUND) > 0.15 * (high - low)
            stuck += int(np.sum(lone & (distance == 0)))
            near += int(np.sum(lone & (distance > 0) & (distance < 0.1 * (high - low))))
        if stuck >= max(10, 3 * near) and _has_other_values(frames, extremes):
            found.append(value)
    return tuple(found)


def _has_other_values(frames: Sequence[np.ndarray], extremes: Sequence[float]) -> bool:
    """A mask, a dithered picture and a few counts do not."""
    return len(np.unique(frames[0].ravel()[:: frames[0].size // 5000 | 1])) > 8 * len(extremes)


def find_specks(frame: np.ndarray, values: Sequence[float]) -> np.ndarray:
    """Where a (colour, z, y, x) frame has one of those values, and most of its neighbours have not."""
    specks = np.zeros(frame.shape, bool)
    for value in values:
        same = frame == value
        specks |= same & (ndimage.uniform_filter(same.astype(np.float32), (1, 1, 3, 3)) < 0.5)
    return specks


def bridged(frame: np.ndarray) -> np.ndarray:
    """Lone gaps take the mean of their neighbours, so that they do not spoil the blocks and patches around them."""
    gaps = np.isnan(frame)
    if not gaps.any():
        return frame
    total, known = (ndimage.uniform_filter(each, (1, 1, 3, 3), float) for each in (np.nan_to_num(frame), 1.0 * ~gaps))
    # The edge of a larger gap has more gaps within two pixels.
    lone = gaps & (known > 0.4) & (ndimage.uniform_filter(known, (1, 1, 3, 3)) > 0.7)
    return np.where(lone, total / np.maximum(known, 0.4), frame).astype(frame.dtype)
