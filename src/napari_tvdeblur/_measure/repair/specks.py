"""Salt and pepper: lone pixels that are stuck at the lowest or the highest value."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage


def speck_values(frames: Sequence[np.ndarray], extremes: Sequence[float]) -> tuple[float, ...]:
    """Those of the `extremes` that many pixels have, whatever their neighbours are."""
    frames = [frame[:, :: frame.shape[1] // 3 + 1] for frame in frames]
    # A mask, a dithered picture and a few counts have hardly any other values.
    if len(np.unique(frames[0].ravel()[:: frames[0].size // 5000 | 1])) < 16:
        return ()
    span = extremes[1] - extremes[0]
    found = [value for value in extremes if _is_stuck(frames, value, 0.15 * span)]
    # Strong noise that is cut off reaches an extreme from nearby too, but not from afar.
    return tuple(found) if any(_is_stuck(frames, value, 0.45 * span) for value in found) else ()


def _is_stuck(frames: Sequence[np.ndarray], value: float, distance: float) -> bool:
    """Whether pixels whose neighbours lie at that `distance` have the `value` far more often than they come near it."""
    if sum(np.count_nonzero(frame == value) for frame in frames) < 10:
        return False
    stuck = near = 0
    for frame in frames:
        away = np.abs(frame - value)
        close = np.pad(~(away > distance), [(0, 0), (0, 0), (1, 1), (1, 1)], "edge").view(np.uint8)
        close = close[..., :-2] + close[..., 1:-1] + close[..., 2:]
        lone = close[:, :, :-2] + close[:, :, 1:-1] + close[:, :, 2:] <= 2
        stuck, near = (
            stuck + int(np.sum(lone & (away == 0))),
            near + int(np.sum(lone & (away > 0) & (away < distance / 2))),
        )
    return stuck >= max(10, 3 * near)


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
