"""Finding areas that hold a fill value instead of a measurement: padding, bars, no-data values, dropped planes.

A measured area can be constant too, where it is clipped, dark or compressed, but the image then approaches that value
gradually. Around a fill it jumps, and it is noisy right up to the edge, which a drawing or a mask is not.
"""

import numpy as np
from scipy import ndimage

_RUN_LENGTH = 16  # equal pixels in a line, which noise does not produce
_MAX_EQUAL_SURROUNDINGS = 0.25  # the share of the surroundings that may have the same value
_MIN_JUMP = 0.6  # the step at a fill's edge, over the difference three pixels further out
_MIN_JUMP_AT_MAXIMUM = 0.85  # likewise; a clipped highlight can have steep flanks
LEAST_ROUGHNESS = 0.1  # the share of pixels that are a peak or a dip along their row; white noise has 2/3
_NO_DATA_GAP_BELOW = 20  # times the range of all other values, by which a no-data value lies below them
_NO_DATA_GAP_ABOVE = 1e4  # likewise above them; a hot pixel or a star is never that far off


def find_fills(frame: np.ndarray, dark: float | None = None) -> np.ndarray | None:
    """Where a (colour, z, y, x) frame is only filled, as (z, y, x); None if nowhere. `dark` is never a fill value."""
    fills = _no_data(frame)
    # Any one colour is constant where all are, and the others are then checked.
    grey = frame[len(frame) // 2]
    seeds = _runs(grey, 2) | _runs(grey, 1)
    if seeds.any():
        values, counts = np.unique(grey[seeds][::7], return_counts=True)
        extremes = [
            pick.reduce(grey[~fills] if fills.any() else grey, axis=None, initial=values[0])
            for pick in (np.fmin, np.fmax)
        ]
        for value in dict.fromkeys([*extremes, *values[np.argsort(-counts)[:2]]]):
            if value != dark and (own := seeds & (grey == value) & ~fills).any():
                colour = frame[(slice(None), *np.unravel_index(np.argmax(own), own.shape), None, None, None)]
                same = (frame == colour).all(axis=0)
                fills |= _filled_with(grey, value, same, own & same, fills, highest=value == extremes[1])
    return fills if fills.any() else None


def dropped_lines(fills: np.ndarray) -> np.ndarray:
    """Those of the `fills` that are a whole row between measured ones, with the odd pixel that touches it.

    The first or last row may be a border, so it counts only in a plane that has other such rows.
    """
    share = np.pad(fills.mean(axis=2), ((0, 0), (1, 1)))
    lone = (share[:, 1:-1] == 1) & (np.maximum(share[:, :-2], share[:, 2:]) < 0.5)
    lone &= lone[:, 1:-1].any(axis=1, keepdims=True)
    return np.asarray(fills & ndimage.maximum_filter1d(lone, 7, axis=1)[..., None])


def _no_data(frame: np.ndarray) -> np.ndarray:
    found = np.zeros(frame.shape[1:], bool)
    sparse = frame.ravel()[:: frame.size // 20_000 | 1]
    low, high = (float(pick.reduce(frame, axis=None)) for pick in (np.fmin, np.fmax))
    others = sparse[(sparse > low) & (sparse < high)].astype(float)
    if others.size > 20 and (spread := np.ptp(others)) > 0 and roughness(others[None]) > LEAST_ROUGHNESS:
        for value, far in (
            (low, others.min() - low > _NO_DATA_GAP_BELOW * spread),
            (high, high - others.max() > _NO_DATA_GAP_ABOVE * spread),
        ):
            found |= far and (frame == value).any(axis=0)
    return found


def _runs(grey: np.ndarray, axis: int) -> np.ndarray:
    """Where a run of equal pixels starts along `axis`."""
    lines, starts = np.moveaxis(grey, axis, 0), np.zeros(grey.shape, bool)
    if len(lines) >= _RUN_LENGTH:
        equal = lines[1:] == lines[:-1]
        for shift in (1, 2, 4, 7):
            equal = equal[shift:] & equal[:-shift]
        np.moveaxis(starts, axis, 0)[: len(equal)] = equal
    return starts


def _filled_with(
    grey: np.ndarray, value: float, same: np.ndarray, seeds: np.ndarray, known: np.ndarray, highest: bool
) -> np.ndarray:
    """The connected areas of `value` that hold a seed, if their surroundings show them to be a fill."""
    areas, count = ndimage.label(same)
    seeded = np.bincount(areas[seeds], minlength=count + 1) > 0
    area = seeded[areas]
    grown = [area]
    for _ in range(4):
        grown.append(_dilated(grown[-1]))
    usable = ~known & ~np.isnan(grey)
    near, far, around = (
        outer & ~inner & usable for inner, outer in ((area, grown[1]), (grown[3], grown[4]), (grown[1], grown[4]))
    )
    if near.any() and far.any() and same[around].mean() < _MAX_EQUAL_SURROUNDINGS:
        first, further = (np.median(np.abs(grey[ring].astype(float) - value)) for ring in (near, far))
        steps = np.abs(np.diff(grey[around].astype(float)))
        # One grey level off is no jump: compression leaves flat blocks with such rims.
        least = max(
            (_MIN_JUMP_AT_MAXIMUM if highest else _MIN_JUMP) * further, 1.5 * steps[steps > 0].min(initial=np.inf)
        )
        if first > least and roughness(np.where(around, grey, np.nan)) > LEAST_ROUGHNESS:
            return area
    return np.zeros_like(area)


def _dilated(area: np.ndarray) -> np.ndarray:
    """By one pixel within each plane, and onto the neighbours of a plane that it covers whole."""
    grown = area.copy()
    for axis in (1, 2):
        lines, before = np.moveaxis(grown, axis, 0), np.moveaxis(grown.copy(), axis, 0)
        lines[1:] |= before[:-1]
        lines[:-1] |= before[1:]
    grown[ndimage.binary_dilation(area.all(axis=(1, 2)))] = True
    return grown


def roughness(image: np.ndarray) -> float:
    """The share of pixels that are a peak or a dip along a row or a column, leaving out NaN."""
    extrema = counted = 0
    for axis in (-1, -2):
        signs = np.moveaxis(np.sign(np.diff(image, axis=axis)), axis, 0)
        product = signs[1:] * signs[:-1]
        extrema, counted = extrema + int(np.sum(product < 0)), counted + int(np.sum(~np.isnan(product)))
    return extrema / max(counted, 1)
