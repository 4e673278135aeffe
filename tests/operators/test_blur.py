"""The blur operator, uniform and varying, and the solvers on it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks.common import add_noise, isnr
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._solvers.admm import solve_admm
from napari_tvdeblur._solvers.mm import _Majorizer, solve_mm
from napari_tvdeblur._solvers.priors import PRIORS
from napari_tvdeblur._solvers.problem import Observation, Problem, Stopping
from napari_tvdeblur._solvers.richardson_lucy import solve_richardson_lucy

LATTICES = {"uniform": None, "depth": (3, 1, 1), "across": (1, 2, 3), "everywhere": (2, 3, 2)}


def random_blur(rng, lattice, frame):
    psfs = [psf / psf.sum() for psf in (rng.random(shape) for shape in ((3, 5, 4), (1, 3, 3), (2, 4, 7)))]
    return Blur.uniform(psfs[0]) if lattice is None else Blur.varying(psfs, rng.random((3, *lattice)), frame)


def left_and_right(frame, abrupt):
    """Motion on the left and defocus on the right."""
    weights = np.repeat(np.eye(2), frame[2] // 2, axis=1) if abrupt else np.eye(2)
    return Blur.varying([tv.psf.motion(9, 30), tv.psf.disk(3)], weights[:, None, None], frame)


@given(st.integers(0, 999), st.sampled_from(list(LATTICES.values())), st.sampled_from([(7, 13, 11), (8, 16, 32)]))
def test_the_adjoint_is_the_adjoint(seed, lattice, shape):
    rng, frame = np.random.default_rng(seed), np.subtract(shape, (2, 3, 4))
    blur, (x, y) = random_blur(rng, lattice, frame), rng.normal(size=(2, 2, *shape))
    for dtype, error in ((np.float64, 1e-10), (np.float32, 1e-3)):
        operator, x, y = blur.on(Grid(frame, shape), dtype), x.astype(dtype), y.astype(dtype)
        framed = y[operator.grid.frame]
        assert np.vdot(operator.apply(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)), abs=error)
        assert np.vdot(operator.apply_framed(x), framed) == pytest.approx(
            np.vdot(x, operator.adjoint_framed(framed)), abs=error
        )


@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
@pytest.mark.parametrize("place", [(3, 6, 7), (6, 14, 20)])
def test_a_point_of_light_becomes_the_psf_at_its_place(lattice, place):
    blur, point = random_blur(np.random.default_rng(0), lattice, (10, 20, 30)), np.zeros((10, 20, 30))
    point[place] = 1
    np.testing.assert_allclose(blur.apply(point[None])[0], ndimage.convolve(point, blur.at(*place)), atol=1e-7)
    assert blur.at(*place).sum() == pytest.approx(1) and blur.varies == (lattice is not None)
    np.testing.assert_array_equal(blur.at(y=4), blur.at(5, 4, 15) if lattice else blur.at())


@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
def test_a_tile_is_blurred_as_its_part_of_the_whole(lattice):
    rng = np.random.default_rng(0)
    blur, x = random_blur(rng, lattice, (12, 30, 40)), rng.random((1, 12, 30, 40))
    tile = blur.within((1, 2, 3), (11, 27, 35)).within((2, 3, 7), (8, 20, 25))
    inner = tile.apply(x[:, 3:11, 5:25, 10:35])[:, 1:-1, 2:-2, 3:-3]
    np.testing.assert_allclose(inner, blur.apply(x)[:, 4:10, 7:23, 13:32], atol=1e-7)


def test_a_tile_carries_only_the_kernels_that_reach_it():
    blur = Blur.varying([tv.psf.gaussian(s) for s in (1, 1.5, 2, 3)], np.eye(4)[:, None, None], (1, 50, 601))
    assert len(blur.within((0, 0, 250), (1, 50, 100)).kernels) == 2
    assert not left_and_right((1, 50, 200), abrupt=True).within((0, 0, 0), (1, 50, 80)).varies


@pytest.mark.parametrize("abrupt", [False, True], ids=["gradual", "abrupt"])
@pytest.mark.parametrize("prior, weight", [("tv", 2e-3), ("gradient", 1e-2)])
def test_admm_reaches_the_optimum_of_a_varying_blur(scene, abrupt, prior, weight):
    truth, blur = scene[None, None, 30:94, 30:94] / 64 - 2, left_and_right((1, 64, 64), abrupt)
    data = add_noise(blur.apply(truth), 0.02).astype(np.float32)
    problem = Problem((Observation(data, blur),), PRIORS[prior], (0.0, 1.0, 1.0))
    solution = solve_admm(problem, [weight], Stopping(300, 8e-5))
    optimum = solve_mm(problem, [weight], Stopping(60, 1e-6)).history[-1]
    assert solution.converged and _Majorizer(problem, [weight])._objective(solution.scene) < 1.01 * optimum
    uniform = Problem((Observation(data, Blur.uniform(blur.at(x=20))),), PRIORS[prior], (0.0, 1.0, 1.0))
    alike = solve_admm(uniform, [weight], Stopping(300, 8e-5)).image
    assert isnr(truth, data, solution.image) > max(isnr(truth, data, alike), 1) + 0.5


def test_photon_counts_are_deblurred_by_a_psf_that_widens_with_depth():
    rng, frame = np.random.default_rng(0), (16, 32, 32)
    truth = 1 + 400 * ndimage.binary_dilation(rng.random((1, *frame)) < 0.003)
    blur = Blur.varying([tv.psf.gaussian(s, 3) for s in (0.6, 1.6)], np.eye(2)[..., None, None], frame)
    data = rng.poisson(blur.apply(1.0 * truth)).astype(np.float32)

    def gains(blur):
        problem = Problem((Observation(data, blur),), PRIORS["tv"], (1.0, 1.0, 1.0), poisson=True, lower=0.0)
        admm, lucy = solve_admm(problem, [0.01], Stopping(300, 1e-4)), solve_richardson_lucy(problem, Stopping(15, 0))
        assert admm.converged
        return np.array([isnr(truth, data, each.image) for each in (admm, lucy)])

    assert (gains(blur) > gains(Blur.uniform(blur.at())) + 1).all()


def test_a_thinned_blur_keeps_every_other_kernel_at_its_depth():
    psfs = [tv.psf.gaussian((width, 1, 1)) for width in np.linspace(0.6, 2, 5)]
    blur = Blur.varying(psfs, np.eye(5)[:, :, None, None], (21, 8, 8))
    assert len(blur.thinned().kernels) == 3
    for z in (0, 10, 20):
        np.testing.assert_allclose(blur.thinned().at(z=z), blur.at(z=z), atol=1e-7)
