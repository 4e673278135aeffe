"""Telling an alpha channel from a measurement that a file has stored in its place."""

from collections.abc import Sequence

import numpy as np

_SMOOTHER = 0.25  # than the other samples
_SMOOTH = 0.2  # white noise turns at 2/3 of its pixels, and sparse counts at 1/3 of those beside a change
_MOSTLY = 0.5


def last_is_a_mask(frames: Sequence[np.ndarray]) -> bool:
    """Whether the last sample of (sample, z, y, x) `frames` was drawn or computed, and not measured.

    A mask has two values at most, or has far less noise than the picture, or is smooth and mostly opaque or clear.
    """
    last = np.concatenate([frame[-1].ravel() for frame in frames])
    last = last[np.isfinite(last)]
    if not last.size or (extreme := np.mean((last == last.min()) | (last == last.max()))) == 1:
        return True
    own, others = (_turns([frame[part] for frame in frames]) for part in (np.s_[-1:], np.s_[:-1]))
    return bool(own <= _SMOOTHER * others or (own < _SMOOTH and extreme > _MOSTLY))


def _turns(frames: Sequence[np.ndarray]) -> float:
    """The share of peaks and dips along the rows, among the pixels that differ from a neighbour."""
    turns = changes = 0
    for frame in frames:
        signs = np.nan_to_num(np.sign(np.diff(frame)))
        before, after = signs[..., :-1], signs[..., 1:]
        turns, changes = turns + int(np.sum(before * after < 0)), changes + int(np.sum((before != 0) | (after != 0)))
    return turns / max(changes, 1)
