"""Keeping each frame's own light: its flicker, its bleaching and its sudden events."""

import numpy as np
from scipy import ndimage

_CELL = 16  # pixels
_LIGHT_WIDTH = 65  # pixels over which each frame keeps its light
_EVENT_WIDTHS = (1.2, 2.5)  # of the Gaussians that look for events, in pixels
_EVENT_RAMP = (3.6, 4.4)  # standard deviations, from doubtful to certain


def flicker(movie: np.ndarray) -> np.ndarray:
    """The factor on the light of each (time, y, x) frame, above a darkness of 0.

    A few cells can change the total light, and noise or motion its median over the places. A lamp changes both, so
    the lesser change counts.
    """
    rows, columns = (np.arange(0, max(n - _CELL, 0) + 1, _CELL) for n in movie.shape[1:])
    cells = np.add.reduceat(np.add.reduceat(movie, rows, 1), columns, 2).reshape(len(movie), -1)
    usual = cells.mean(axis=0)
    if not (lit := usual > 0).any():
        return np.ones(len(movie), np.float32)
    say = np.sqrt(usual[lit])
    median = np.quantile(cells[:, lit] / usual[lit], 0.5, axis=1, weights=say, method="inverted_cdf")
    factors = np.median([median, cells[:, lit].sum(axis=1) / usual[lit].sum(), np.ones(len(movie))], axis=0)
    return np.clip(factors, 0.2, 5).astype(np.float32)


def events(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """From 0 to 1, where a (time, y, x) `residual` holds a patch of light or darkness that noise would not."""
    found = np.zeros_like(residual)
    for width in _EVENT_WIDTHS:
        # A narrower Gaussian is the square of this one.
        scatter = np.sqrt(smoothed(variance, width / 2**0.5) / np.float32(4 * np.pi * width**2))
        certainty = (np.abs(smoothed(residual, width)) / scatter - _EVENT_RAMP[0]) / (_EVENT_RAMP[1] - _EVENT_RAMP[0])
        for time in np.flatnonzero(certainty.max(axis=(1, 2)) > 0):
            around = ndimage.maximum_filter(certainty[time].clip(0, 1), 2 * round(1.3 * width) + 1)
            found[time] = np.maximum(found[time], ndimage.uniform_filter(around, 3))
    return found


def with_light_of(data: np.ndarray, filtered: np.ndarray, dark: float | None) -> np.ndarray:
    """`filtered` planes with the light of the `data`, place by place. They stay above a known `dark`."""

    def around(planes: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter(planes, _LIGHT_WIDTH, axes=(-2, -1))

    if dark is None:
        return filtered + around(data - filtered)
    filtered = np.maximum(filtered - dark, 0)
    faint = np.float32(1e-3 * filtered.mean() + 1e-12)
    return dark + filtered * ((np.maximum(around(data - dark), 0) + faint) / (around(filtered) + faint))


def smoothed(planes: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(planes, width, truncate=2.5, axes=(-2, -1))
