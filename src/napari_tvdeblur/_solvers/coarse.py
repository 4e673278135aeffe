"""Solving on a coarser grid: the one that an oversampled problem needs, or one that gives a start.

The data is cut to that grid's band by a cosine transform. With the differences scaled to the wider voxels, the coarse
problem is the same objective with the same weights, but for a constant factor.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._solvers.problem import Observation, Problem, Solution
from napari_tvdeblur._solvers.status import MEASURED, MISSING, SATURATED

_MIN_MEASURED = 0.6  # of a coarse voxel, for it to count
_MIN_SATURATED = 0.1  # likewise, for it to be only a lower bound
_WARM_SHARE = 0.5  # of the voxels along each axis, on which a start is found
_FADED = 0.25  # of the cosines
_BRIDGE = 1.0  # voxels, over which a gap is filled from its sides


def suits(problem: Problem) -> bool:
    first, *others = problem.observations
    return bool(first.blur.band) and not (others or problem.periodic or problem.has_quadratic_term)


def solve_coarsely(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """The solution has no margin, but says what the margin and any haze add to the data."""
    (fine,) = problem.observations
    frame = fine.data.shape[1:]
    solution = solve(coarse := _coarsened(problem, fine.blur.needed_shares))
    image = _enlarged(solution.image, frame, problem.lower)
    modelled = resized(solution.blurred(coarse.observations[0].blur), frame)
    return replace(solution, image=image, scene=None, solved=image, modelled=modelled)


def with_warm_start(problem: Problem, solve: Callable[[Problem], Solution]) -> Problem:
    """Haze takes a solver longest to put back, and holds no detail, so that is done on a grid of half the size."""
    solution = solve(coarse := _coarsened(problem, (_WARM_SHARE,) * 3))
    assert solution.scene is not None
    guess, grid = solution.scene, problem.grid
    for axis, (span, coarse_span, n) in enumerate(
        zip(grid.frame[1:], coarse.grid.frame[1:], grid.shape, strict=True), 1
    ):
        zoom = (coarse_span.stop - coarse_span.start) / (span.stop - span.start)
        guess = _interpolated(guess, axis, coarse_span.start + zoom * (np.arange(n) - span.start + 0.5) - 0.5)
    guess[grid.frame] = image = _enlarged(solution.image, guess[grid.frame].shape[1:], problem.lower)
    return replace(
        problem, guess=guess, strength=problem.strength_of(image) if problem.strength_of else problem.strength
    )


def _coarsened(problem: Problem, shares: Sequence[float]) -> Problem:
    """With those `shares` of the voxels along each axis."""
    (fine,) = problem.observations
    frame = fine.data.shape[1:]
    shape = [math.ceil(n * share) for n, share in zip(frame, shares, strict=True)]
    steps = tuple(np.multiply(problem.steps, np.divide(shape, frame)).tolist())
    strength = None if problem.strength is None else _means(problem.strength, shape)
    coarse = _coarse_observation(fine, shape, problem.poisson)
    return replace(problem, observations=(coarse,), steps=steps, strength=strength)


def _interpolated(image: np.ndarray, axis: int, places: np.ndarray) -> np.ndarray:
    """Linearly. Beyond its ends the image stays as it is there."""
    below = np.floor(places).astype(int)
    first, second = (image.take(each, axis, mode="clip") for each in (below, below + 1))
    second -= first
    second *= (places - below).astype(image.dtype).reshape(-1, *[1] * (3 - axis))
    return np.add(first, second, out=first)


def _enlarged(image: np.ndarray, shape: Sequence[int], lower: float | None) -> np.ndarray:
    """Above a `lower` bound, it is the light's root that is enlarged, since the ripples of that square to nothing."""
    if lower is None:
        return resized(image, shape, softly=True)
    light = np.maximum(image - np.float32(lower), 0)
    large = resized(np.sqrt(light), shape, softly=True)
    np.square(large, out=large)
    large *= np.float32(light.mean(dtype=float) / (large.mean(dtype=float) or 1))
    large += np.float32(lower)
    return large


def resized(image: np.ndarray, shape: Sequence[int], softly: bool = False) -> np.ndarray:
    """A (colour, z, y, x) image with only the cosines that both sizes have. Its borders stay where they are.

    If it is enlarged `softly`, its finest cosines fade out, so that its edges do not ring through the whole of it.
    """
    for axis in sorted(range(1, 4), key=lambda axis: shape[axis - 1] / image.shape[axis]):
        if (n := shape[axis - 1]) != image.shape[axis]:
            cosines = fft.dct(image, axis=axis, norm="forward")
            if softly:
                room = np.minimum(np.linspace(1 / _FADED, 0, image.shape[axis], endpoint=False, dtype=image.dtype), 1)
                cosines *= np.sin(np.pi / 2 * room).reshape(-1, *[1] * (3 - axis))
            image = fft.idct(cosines, n=n, axis=axis, norm="forward")
    return image


def _coarse_observation(fine: Observation, shape: Sequence[int], counts: bool) -> Observation:
    data, status = fine.data, None
    if fine.status is not None:
        known = (fine.status != MISSING).astype(np.float32)
        status = np.where(_means(known, shape) < _MIN_MEASURED, MISSING, MEASURED).astype(np.uint8)
        status[_means((fine.status == SATURATED).astype(np.float32), shape) > _MIN_SATURATED] = SATURATED
        if not known.all():
            # Whatever a missing pixel holds must not leak into its neighbours.
            total, count = (ndimage.gaussian_filter(each, _BRIDGE, axes=(2, 3)) for each in (data * known, known))
            data = np.divide(total, count, out=data.copy(), where=(known == 0) & (count > 0))
    data = resized(data, shape)
    blur = fine.blur.zoomed(np.divide(shape, fine.data.shape[1:]).tolist())
    return replace(fine, data=np.maximum(data, 0) if counts else data, blur=blur, status=status)


def _means(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Over the voxels whose centres lie in each coarse one."""
    for axis, n in enumerate(shape, start=1):
        starts = np.ceil(np.arange(n) * image.shape[axis] / n - 0.5).astype(int)
        sizes = np.diff(starts, append=image.shape[axis]).astype(np.float32)
        image = np.add.reduceat(image, starts, axis) / sizes.reshape(-1, *[1] * (3 - axis))
    return image
