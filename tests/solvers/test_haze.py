"""Haze that the blur does not account for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_tvdeblur as tv
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._solvers.admm import solve_admm
from napari_tvdeblur._solvers.priors import PRIORS
from napari_tvdeblur._solvers.problem import Observation, Problem, Stopping

PSF = tv.psf.gaussian(1.0, ndim=3).astype(np.float32)


def posed(shape, varies, haze_power):
    random = np.random.default_rng(0)
    spots = 30 * (random.random((1, *shape)) < 0.01).astype(np.float32)
    haze = np.cos(2 * np.pi * np.arange(shape[0]) / shape[0] * 2).astype(np.float32)[:, None, None]
    blur = Blur.varying([PSF, PSF], np.eye(2)[:, :, None, None], shape) if varies else Blur.uniform(PSF)
    data = ndimage.convolve(spots, PSF[None], mode="wrap") + haze + random.normal(0, 0.01, shape).astype(np.float32)
    observation = Observation(data, replace(blur, haze=(0.1, 0.2, 0.2)), haze_power=haze_power)
    return Problem((observation,), PRIORS["tv"], (1.0, 1.0, 1.0), periodic=True), haze


# Our own transforms do not suit the second shape.
@pytest.mark.parametrize("shape, varies", [((16, 32, 64), False), ((14, 22, 26), False), ((16, 32, 32), True)])
def test_the_haze_is_optimal_and_stays_out_of_the_scene(shape, varies):
    problem, haze = posed(shape, varies, 1e4)
    solution, (observation,) = solve_admm(problem, [0.003], Stopping(300, 0)), problem.observations
    residual = observation.data - solution.blurred(observation.blur)
    # Where the objective's gradient in b vanishes, b is its spectrum times the residual.
    band, spectrum = observation.blur.haze_band(problem.grid), problem.grid.forward(residual)
    optimal = problem.grid.inverse(
        1e4 * spectrum * np.pad(band, [(0, n) for n in np.subtract(spectrum.shape, band.shape)])
    )
    found = solution.modelled - observation.blur.apply(solution.image, periodic=True)
    assert np.std(optimal - found) < 0.05 * haze.std() > np.std(found - haze) / 3
    brighter = solution.with_image(solution.image + 1).blurred(observation.blur)
    np.testing.assert_allclose(brighter, solution.modelled + 1, atol=1e-4)
    plain = solve_admm(posed(shape, varies, 0)[0], [0.003], Stopping(100, 0))
    assert plain.modelled is None and np.ptp(plain.image.mean(axis=(0, 2, 3))) > 4 * np.ptp(
        solution.image.mean(axis=(0, 2, 3))
    )
