"""The sideways wobble of a stack's planes.

From one plane to the next, each window of the frame seems to move by the wobble's step, plus the slant of whatever lies
in it. The wobble is common to all windows and new in each plane. A slant is a window's own, and lasts for some planes.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from napari_tvdeblur._measure.score import CLEAR_LEAD, Score
from napari_tvdeblur._registration.correlation import matched
from napari_tvdeblur._registration.resampling import resampled

_REACH = 0.2  # of a window
_SLANT_MEMORY = 0.75  # the correlation of a window's slant from one plane to the next
_LASTING = 0.85  # the share of a step's error that is slant, and not noise
_LEAST_CORRELATION = 0.25  # of two planes that show the same things
_LEAST_ZIGZAG = 0.35  # pixels rms, of the second difference; less costs nothing, and a bent specimen has as much
_CLEAR_SLANT = 3.0  # standard errors
_REWEIGHTINGS = 4
_RIM = 3  # pixels of a window that are not scored


class Wobble(NamedTuple):
    """How far each plane lies from the mean position, as (z, 2), and whether the referee confirms that."""

    shifts: np.ndarray
    is_real: bool


def wobble(windows: np.ndarray) -> Wobble:
    """From the `detail` of a few (z, y, x) `windows` that lie side by side."""
    for refinements in (0, 2):  # most stacks are steady, which a first glance shows
        found = [matched(each[:-1], each[1:], _REACH, refinements) for each in windows]
        steps, correlations = np.array([each.shift for each in found]), np.array([each.correlation for each in found])
        squares = np.where(correlations > _LEAST_CORRELATION, correlations**2, 0)
        shifts = _shifts(steps, weights := _without_outliers(steps, squares / (1.2 - squares.clip(max=1))))
        if np.sqrt(np.mean(np.diff(shifts, 2, axis=0) ** 2)) < _LEAST_ZIGZAG:
            return Wobble(shifts, False)
    # Each window is held out in turn. With the shifts that the others show, its planes must predict each other better.
    before, after = [], []
    for number, window in enumerate(windows):
        others = _shifts(np.delete(steps, number, axis=0), np.delete(weights, number, axis=0))
        before.append(_errors(window))
        after.append(_errors(np.array([resampled(*each) for each in zip(window, others, strict=True)])))
    return Wobble(shifts, Score(np.ravel(before)).evened().lag(Score(np.ravel(after)).evened()) > CLEAR_LEAD)


def _without_outliers(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Less weight for a window that disagrees with the others, as where one object ends and the next begins."""
    lowered = weights
    for _ in range(_REWEIGHTINGS * bool(weights.any())):
        misfits = np.square(steps - _common(steps, lowered)).sum(axis=-1)
        lowered = weights / (1 + misfits / (np.median(misfits[weights > 0]) + 1e-4))
    return lowered


def _common(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("wp,wpa->pa", weights, steps) / (weights.sum(axis=0)[:, None] + 1e-9))


def _shifts(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Wiener's estimate from (window, pair, axis) `steps`. An even slant of the whole stack is left as it is."""
    total, count = weights.sum(axis=0), steps.shape[1]
    if np.count_nonzero(total) < 2:
        return np.zeros((count + 1, 2))
    common = _common(steps, weights)
    spare = max(int(np.count_nonzero(weights) - np.count_nonzero(total)), 1)
    scatter = np.einsum("wp,wpa->", weights, np.square(steps - common)) / (2 * spare)
    deviations = np.sqrt((scatter + 1e-4) / (total + 1e-6))
    memory = _LASTING * linalg.toeplitz(_SLANT_MEMORY ** np.arange(count)) + (1 - _LASTING) * np.eye(count)
    slant = np.average(common, axis=0, weights=total)
    variance = np.average(np.square(common - slant).mean(axis=1), weights=total) / 2
    differences = np.diff(np.eye(count + 1), axis=0)
    covariance = variance * differences @ differences.T + memory * np.outer(deviations, deviations)
    # An even slant is believed only if chance cannot explain it.
    evenly = np.linalg.solve(covariance, np.ones(count))
    slant = evenly @ common / evenly.sum()
    common -= np.where(np.abs(slant) * evenly.sum() ** 0.5 > _CLEAR_SLANT, slant, 0)
    return np.asarray(variance * differences.T @ np.linalg.solve(covariance, common))


def _errors(window: np.ndarray) -> np.ndarray:
    """For each inner plane, that of predicting it by the mean of its neighbours."""
    return np.asarray(np.square(np.diff(window[:, _RIM:-_RIM, _RIM:-_RIM], 2, axis=0)).sum(axis=(1, 2), dtype=float))
