"""Keeping saturated highlights from ringing into their surroundings.

The data does not say how bright a small one is, and a small error in it outweighs the dim scene that shares its
streak. So that scene is solved for again without the pixels that it lights up, after Whyte, Sivic and Zisserman,
"Deblurring shaken and partially saturated images".
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_tvdeblur._solvers.problem import Observation, Problem, Solution
from napari_tvdeblur._solvers.status import MEASURED, MISSING, SATURATED

_POINT_LIGHT = 1.5  # times the height of the clipping level above the darkest pixel
_GLARE = 0.02  # of that height; fainter light from a highlight is known well enough to be subtracted
_GHOST = 0.2  # a spot that is fainter than this beside a highlight is one of its rings
_DIM = 0.5  # of that height
_MOST_CLIPPED = 0.25  # of the tile
_LARGEST = 150  # pixels; a larger highlight is pinned down by its own outline
_NEARLY_WHITE = 0.94  # of that height
_RIM = 3  # pixels
_MISFIT = 0.025  # of that height
_MISFIT_RATIO = 2.2  # times the misfit elsewhere


class Highlights:
    """The saturated highlights that a first `solution` shows. `remainder` is the problem without them."""

    def __init__(self, problem: Problem, solution: Solution, inexact_psf: bool) -> None:
        self._first, self._data = solution.image, problem.observations[0].data
        dimmed = _without_small_highlights(problem, solution)
        self.remainder = dimmed[0] if dimmed else problem
        self._small = dimmed[1] if dimmed else None
        self._large = _unexplained_highlights(problem, solution) if inexact_psf else None
        if self._large is not None:
            self.remainder = _left_out(self.remainder, self._large)

    def put_back(self, image: np.ndarray) -> np.ndarray:
        """Into the solution of the `remainder`: the small ones as first restored, and the large ones as measured."""
        if self._small is not None:
            image = np.where(self._small, self._first, image)
        if self._large is not None:
            image = image + ndimage.uniform_filter(self._large.astype(np.float32), 3) * (self._data - image)
        return image

    @property
    def left_out(self) -> np.ndarray | None:
        """The pixels that the result need not explain."""
        status = self.remainder.observations[0].status
        return None if status is None else status != MEASURED


def without_holes(image: np.ndarray, observation: Observation) -> np.ndarray:
    """Inside a clipped highlight the data says little, so nothing there may be darker than its surroundings."""
    if observation.status is None or not (clipped := observation.status == SATURATED).any():
        return image
    size = (1, *(n + 2 if n > 1 else 1 for n in observation.blur.shape))
    return np.where(clipped, np.maximum(image, ndimage.minimum_filter(observation.data, size)), image)


def _without_small_highlights(problem: Problem, solution: Solution) -> tuple[Problem, np.ndarray] | None:
    """The problem of the dim scene alone, and where in the frame the highlights are; None if `solution` has none."""
    if (clipped := _clipped(problem)) is None or solution.scene is None:
        return None
    observation = problem.observations[0]
    darkest, ceiling = float(observation.data.min()), float(observation.data[clipped].min())
    brightest = solution.scene.max(axis=0)
    spots, count = ndimage.label(brightest > ceiling, np.ones((3, 3, 3)))
    sizes, bright = (
        np.bincount(each, minlength=count + 1)
        for each in (spots.ravel(), spots[brightest > darkest + _POINT_LIGHT * (ceiling - darkest)])
    )
    grid, width = problem.grid, [3 * n if n > 1 else 1 for n in observation.blur.shape]
    if not (highlights := ((sizes <= _LARGEST) & (bright > 0))[spots]).any():
        return None
    # Among print on clipped paper the result overshoots too, but there is no dim scene around it.
    surroundings = ndimage.uniform_filter(grid.extend(observation.data.mean(axis=0, keepdims=True))[0], width)
    highlights &= surroundings < darkest + _DIM * (ceiling - darkest)
    if not highlights.any():
        return None
    excess = np.where(highlights, solution.scene - np.float32(darkest), 0).astype(np.float32)
    glare = observation.blur.on(grid).apply_framed(excess)
    lit = glare.max(axis=0) > _GLARE * (ceiling - darkest)
    if lit.all():
        return None
    dim = _left_out(replace(problem, observations=(replace(observation, data=observation.data - glare),)), lit)
    rivals = ndimage.maximum_filter(brightest, observation.blur.shape)
    real = np.bincount(spots[brightest - darkest > _GHOST * (rivals - darkest)], minlength=count + 1) > 0
    return dim, (highlights & real[spots])[grid.frame[1:]]


def _unexplained_highlights(problem: Problem, solution: Solution) -> np.ndarray | None:
    """The large white areas, with their rims, whose outline the PSF does not explain; None if there are none.

    A camera's tone curve and the light beyond white make such an outline steeper than an estimated kernel allows, and
    fitting it anyway draws dark lines around it.
    """
    if (clipped := _clipped(problem)) is None:
        return None
    observation = problem.observations[0]
    darkest, ceiling = float(observation.data.min()), float(observation.data[clipped].min())
    level = darkest + _NEARLY_WHITE * (ceiling - darkest)
    white = observation.data.mean(axis=0) > level
    areas, count = ndimage.label(ndimage.binary_dilation(white, iterations=_RIM))
    if areas.all():
        return None
    measured = observation.status == MEASURED
    misfit = np.square((solution.blurred(observation.blur) - observation.data) * measured).mean(axis=0)
    total, pixels = (np.bincount(areas[~white], each, count + 1) for each in (misfit[~white], None))
    rms = np.sqrt(total / np.maximum(pixels, 1))
    spots = ndimage.label(solution.image.mean(axis=0) > level)[0]
    large = np.bincount(areas[(np.bincount(spots.ravel()) > _LARGEST)[spots] & (spots > 0)], minlength=count + 1) > 0
    unexplained = large & (rms > max(_MISFIT * (ceiling - darkest), _MISFIT_RATIO * rms[0]))
    return unexplained[areas] if unexplained.any() else None


def _left_out(problem: Problem, pixels: np.ndarray) -> Problem:
    """With those (z, y, x) `pixels` missing. They start from their nearest neighbours' values."""
    (observation,) = problem.observations
    nearest = ndimage.distance_transform_edt(pixels, return_distances=False, return_indices=True)
    status = np.where(pixels, np.uint8(MISSING), MEASURED if observation.status is None else observation.status)
    data = np.ascontiguousarray(observation.data[:, *nearest])
    return replace(problem, observations=(replace(observation, data=data, status=status),))


def _clipped(problem: Problem) -> np.ndarray | None:
    """The clipped pixels of one blurred exposure with even noise, if there is a dim scene beside them."""
    observation, *others = problem.observations
    if others or problem.poisson or observation.status is None or observation.blur.is_identity:
        return None
    clipped = observation.status == SATURATED
    return clipped if 0 < clipped.mean() <= _MOST_CLIPPED else None
