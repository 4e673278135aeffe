"""What the photon priors add to plain total variation under a Poisson likelihood.

There, one weight smooths in proportion to the intensity, although the noise grows only with its square
root, and every edge costs some light. Both grow as photons get fewer.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from array_api_compat import array_namespace, device
from scipy import ndimage

from napari_tvdeblur._devices import DeviceArray
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._solvers.priors import Norm
from napari_tvdeblur._solvers.problem import Problem, Solution
from napari_tvdeblur._solvers.status import MEASURED

_MEASURED_WIDTH = 2.0  # pixels; smooths the data into a local photon count
_RESTORED_WIDTH = 0.7  # pixels; likewise for the restored image
_LIGHT_WIDTH = 3.0  # pixels; smooths the measured and the fitted light before their ratio is taken
_TRUNCATE = 3  # standard deviations at which those Gaussians end


def with_photon_strength(
    problem: Problem, per_photon: float, mean: float, background: float, centred: bool = False
) -> Problem:
    """`problem` with its prior weakened where there are many photons, each of which is worth `per_photon`.

    `mean` and `background` are the channel's, in photons. A difference lies between two planes; unless its strength is
    `centred` there too, objects are drawn a little toward one end of the stack.
    """
    (observation,), (term,) = problem.observations, problem.terms

    def strength(light: DeviceArray, width: float, base: float = 0.0) -> DeviceArray:
        """``1 / sqrt(photons nearby above the base)``, bounded in the dark, as (1, z, y, x)."""
        xp = array_namespace(light)
        nearby = _smoothed(xp.mean(light, axis=0, keepdims=True), problem.steps, width) / float(per_photon)
        if centred and nearby.shape[1] > 1:
            nearby[:, :-1, ...] = (nearby[:, :-1, ...] + nearby[:, 1:, ...]) / 2
        dark = 0.1 * (1 + max(mean - base, 0) + base**0.5)
        return 1 / xp.sqrt(xp.clip(nearby - float(base), min=0.0) + float(dark))

    if not (isinstance(term, Norm) and term.follows):
        return replace(problem, strength=strength(observation.data, _MEASURED_WIDTH))
    if not observation.blur.is_identity:
        following = partial(strength, width=_RESTORED_WIDTH, base=background)
        return replace(problem, strength=strength(observation.data, _MEASURED_WIDTH, background), strength_of=following)
    # With no blur, the likelihood's local weight can move into the prior. That keeps the light exactly.
    return replace(
        problem, poisson=False, strength=np.float32(per_photon) / strength(observation.data, _MEASURED_WIDTH)
    )


def with_light_restored(problem: Problem, solution: Solution) -> Solution:
    """`solution` times the smooth factor by which the measured light exceeds the fitted one."""
    observation = problem.observations[0]
    counted = True if observation.status is None else observation.status == MEASURED
    measured, fitted = (
        _smoothed(np.maximum(light, 0) * counted, problem.steps, _LIGHT_WIDTH)
        for light in (observation.data, solution.blurred(observation.blur))
    )
    faint = np.float32(1e-3 * measured.mean() + 1e-12)
    factor = (measured + faint) / (fitted + faint)
    scene = None if solution.scene is None else solution.scene * problem.grid.extend(factor)
    return replace(solution, image=solution.image * factor, scene=scene)


def _smoothed(image: DeviceArray, steps: Steps, width: float) -> DeviceArray:
    """By a Gaussian, with mirrored borders."""
    sigmas = [0, *(width * step for step in steps)]
    if isinstance(image, np.ndarray):
        return ndimage.gaussian_filter(image, sigmas, truncate=_TRUNCATE)
    xp = array_namespace(image)
    for axis, sigma in enumerate(sigmas):
        if reach := int(_TRUNCATE * sigma + 0.5):
            taps, n = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2), image.shape[axis]
            mirrored = xp.asarray(np.pad(np.arange(n), reach, "symmetric"), device=device(image))
            shifted = (xp.take(image, mirrored[k : k + n], axis=axis) for k in range(len(taps)))
            image = sum(tap * each for tap, each in zip((taps / taps.sum()).tolist(), shifted, strict=True))
    return image
