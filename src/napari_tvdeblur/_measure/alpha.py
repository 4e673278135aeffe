"""Telling an alpha channel from a measurement that a file has stored in its place."""

from collections.abc import Sequence

import numpy as np

_MAX_RELATIVE_EXTREMA = 0.25  # a mask's fraction of local extrema, over that of the other samples
_MAX_EXTREMA = 0.2  # of the changing pixels; white noise has 2/3 local extrema, and sparse counts 1/3
_MIN_OPAQUE_OR_CLEAR = 0.5  # of a smooth mask's pixels, at its lowest or highest value


def last_is_a_mask(frames: Sequence[np.ndarray]) -> bool:
    """Whether the last sample of (sample, z, y, x) `frames` was drawn or computed, and not measured.

    A mask has two values at most, or has far less noise than the picture, or is smooth and mostly opaque or clear.
    """
    last = np.concatenate([frame[-1].ravel() for frame in frames])
    last = last[np.isfinite(last)]
    if not last.size or (extreme := np.mean((last == last.min()) | (last == last.max()))) == 1:
        return True
    own, others = (_extrema_fraction([frame[part] for frame in frames]) for part in (np.s_[-1:], np.s_[:-1]))
    return bool(own <= _MAX_RELATIVE_EXTREMA * others or (own < _MAX_EXTREMA and extreme > _MIN_OPAQUE_OR_CLEAR))


def _extrema_fraction(frames: Sequence[np.ndarray]) -> float:
    """The share of peaks and dips along the rows, among the pixels that differ from a neighbour."""
    extrema = changes = 0
    for frame in frames:
        signs = np.nan_to_num(np.sign(np.diff(frame)))
        before, after = signs[..., :-1], signs[..., 1:]
        extrema, changes = (
            extrema + int(np.sum(before * after < 0)),
            changes + int(np.sum((before != 0) | (after != 0))),
        )
    return extrema / max(changes, 1)
