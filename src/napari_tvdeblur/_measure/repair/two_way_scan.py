"""A scanner that draws every other row backwards, and so has shifted those rows against the rest."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_MAX_SHIFT = 12  # pixels; the reach of the search
_MIN_SHIFT = 0.3  # pixels; a smaller shift is left alone


def row_shift(frames: Sequence[np.ndarray], first_rows: Sequence[int]) -> float:
    """How far the odd rows lie to the right of the even ones; 0 unless the data is clear about it.

    Each row is compared with the mean of the two beside it, so a scene of slanted lines shows no shift.
    """
    shifts = np.arange(-_MAX_SHIFT, _MAX_SHIFT + 1)
    parts = [_misfits(frame, first, shifts) for frame, first in zip(frames, first_rows, strict=True)]
    misfits = np.concatenate(parts)
    if len(misfits) < 2 * _MAX_SHIFT:
        return 0.0
    total = misfits.sum(axis=0)
    best = int(np.argmin(total[1:-1])) + 1
    before, least, after = total[best - 1 : best + 2]
    shift = shifts[best] + (before - after) / (2 * max(before + after - 2 * least, 1e-300))
    # Every row must agree on the side.
    side = int(np.copysign(max(abs(shifts[best]), 1), shift))
    gains = misfits[:, _MAX_SHIFT - side] - misfits[:, _MAX_SHIFT + side]
    clear = gains.sum() > 0.4 * np.abs(gains).sum() and gains.sum() > 5 * np.linalg.norm(gains - gains.mean())
    if not (clear and _MIN_SHIFT < abs(shift) < _MAX_SHIFT):
        return 0.0
    return float(round(shift) if abs(shift - round(shift)) < _MIN_SHIFT / 2 else round(shift, 1))


def _misfits(frame: np.ndarray, first_row: int, shifts: np.ndarray) -> np.ndarray:
    """A row per pair of rows, summed over some planes, and a column per shift."""
    planes = frame.mean(axis=0, dtype=float)[:: frame.shape[1] // 12 + 1, (first_row + 1) % 2 :]
    if planes.shape[1] < 4 or planes.shape[2] < 4 * _MAX_SHIFT:
        return np.zeros((0, len(shifts)))
    planes = ndimage.gaussian_filter1d(planes, 1)
    # The first row is odd now, so each odd one from the second on has an even one on either side.
    odd, even = planes[:, 2:-1:2], (planes[:, 1:-2:2] + planes[:, 3::2]) / 2
    inside, width = even[..., _MAX_SHIFT:-_MAX_SHIFT], planes.shape[2] - 2 * _MAX_SHIFT
    squares = [np.square(odd[..., _MAX_SHIFT + s : _MAX_SHIFT + s + width] - inside) for s in shifts]
    return np.transpose([np.nansum(each, axis=(0, 2)) for each in squares])


def with_rows_aligned(frame: np.ndarray, shift: float) -> np.ndarray:
    """The rows of a (colour, z, y, x) frame meet halfway. `shift` is that of its second row against its first."""
    aligned = np.empty_like(frame)
    for parity, move in enumerate((shift / 2, -shift / 2)):
        rows, whole = frame[:, :, parity::2], round(move)
        if move != whole:
            # A windowed sinc leaves the noise nearly white.
            offsets = np.arange(-4, 5) + move - whole
            taps = np.sinc(offsets) * np.sinc(offsets / 5)
            rows = ndimage.correlate1d(rows, taps / taps.sum(), mode="mirror")
        source = np.arange(frame.shape[3]) - whole
        inside = (source >= 0) & (source < frame.shape[3])
        aligned[:, :, parity::2] = np.where(inside, rows.take(source, axis=3, mode="clip"), np.nan)
    return aligned
