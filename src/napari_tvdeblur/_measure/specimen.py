"""Which planes of a widefield stack the specimen lies in, told by where its detail is in focus."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

_MEDIUM_DETAIL = 0.1  # of the detail in the richest plane; a plane with less is medium
_SPECIMEN_DETAIL = 0.3  # likewise; one with more is specimen


def specimen_profile(columns: Iterable[np.ndarray], resolution: float) -> tuple[float, ...]:
    """By plane, from 0 in the medium to 1 in the specimen, which has no gaps in depth. Empty if it fills the stack.

    `columns` are (z, y, x) windows through the whole stack, and the lateral `resolution` is in pixels.
    """
    step = max(round(resolution / 2), 1)
    detail = np.max([_detail(column, step) for column in columns], axis=0)
    enclosed = np.minimum(np.maximum.accumulate(detail), np.maximum.accumulate(detail[::-1])[::-1])
    if not enclosed.any():
        return ()
    profile = np.interp(enclosed / enclosed.max(), (_MEDIUM_DETAIL, _SPECIMEN_DETAIL), (0, 1))
    return () if profile.min() > 0.5 else tuple(profile.tolist())


def _detail(column: np.ndarray, step: int) -> np.ndarray:
    """By plane, the rms second difference along x that adjacent rows share. That of noise averages out."""
    column = column.astype(float)
    curvature = column[..., 2 * step :] - 2 * column[..., step:-step] + column[..., : -2 * step]
    shared = np.nansum(curvature[:, 1:] * curvature[:, :-1], axis=(1, 2))
    return np.sqrt(np.abs(ndimage.uniform_filter1d(shared, 3)))
