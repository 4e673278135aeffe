"""How one channel lies on another: a shift, and a difference of magnification about the middle of the frame."""

from typing import NamedTuple

import numpy as np

from napari_tvdeblur._registration.correlation import chance_correlation, matched

_REACH = 0.25  # of a window
_LEAST_CORRELATION = 0.2  # of the detail in a window that takes part
_AGREEMENT = 1.0  # voxels
_LARGEST_STRETCH = 0.03  # lenses and cameras differ by far less
_CLEAR_STRETCH = 4.0  # standard errors
_LEAST_SCATTER = 0.01  # voxels


class ColourShift(NamedTuple):
    """What lies at p in the reference lies at ``p + shift + stretch · (p − middle)``; the stretch is lateral.

    `loss` is the share of the channels' correlation that this costs.
    """

    shift: np.ndarray
    stretch: float
    loss: float


def colour_shift(references: np.ndarray, images: np.ndarray, places: np.ndarray) -> ColourShift | None:
    """From the `detail` of (window, z, y, x) pairs whose middles lie at (z, y, x) `places` from that of the frame.

    None unless separate windows agree, since any two images match somewhere by chance.
    """
    found = matched(references, images, _REACH)
    shared = found.correlation > max(chance_correlation(references.shape[1:]), _LEAST_CORRELATION)
    weights = np.where(shared, found.correlation**2, 0)
    lateral = places * (0, 1, 1)
    # Each window, with each of some stretches, is a guess that the others may agree with.
    stretches = sorted(np.linspace(-_LARGEST_STRETCH, _LARGEST_STRETCH, 121), key=abs)
    shifts = found.shift - np.multiply.outer(stretches, lateral)
    agree = (np.abs(shifts[:, :, None] - shifts[:, None]).max(axis=3) < _AGREEMENT).reshape(-1, len(places))
    used = agree[np.argmax(agree @ weights)] & (weights > 0)
    if used.sum() < 2 or used.sum() <= shared.sum() / 2:
        return None
    shift, stretch = _fitted(found.shift[used], lateral[used], weights[used])
    best, unmoved = (np.average(each[used], weights=weights[used]) for each in found[1:])
    return ColourShift(shift, stretch, float(1 - unmoved / best))


def _fitted(shifts: np.ndarray, lateral: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """By weighted least squares. A stretch that does not stand out of the scatter is none."""
    shares = weights / weights.sum()
    mean, middle = shares @ shifts, shares @ lateral
    shifts, lateral = (shifts - mean)[:, 1:], (lateral - middle)[:, 1:]
    lever = float(shares @ np.square(lateral).sum(axis=1)) or np.inf
    stretch = float(shares @ (shifts * lateral).sum(axis=1)) / lever
    variance = shares @ np.square(shifts - stretch * lateral).sum(axis=1) / (2 * len(shares) - 3)
    if abs(stretch) * lever**0.5 < _CLEAR_STRETCH * max(variance**0.5, _LEAST_SCATTER):
        return mean, 0.0
    return mean - stretch * middle, stretch
