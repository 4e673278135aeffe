"""Adjoints, optimality and known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, integrate, ndimage, optimize
from skimage.restoration import denoise_tv_chambolle

import napari_tvdeblur as tv
from benchmarks.common import add_noise, blur_cropped, blur_periodic, isnr
from benchmarks.speed import objective
from napari_tvdeblur._operators import stencils
from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._solvers.priors import PHOTON_PRIORS, PRIORS

shapes = st.tuples(st.integers(1, 5), st.integers(1, 9), st.integers(2, 9))
EXACT = {"tol": 1e-9, "max_iter": 3000}


def random(*shape, seed=0):
    return np.random.default_rng(seed).random(shape)


@given(shapes, st.sampled_from([stencils.gradient, stencils.full_hessian]))
def test_stencils_agree_with_their_adjoints_and_spectra(shape, family):
    x, y, grid = random(1, *shape), random(1, *shape, seed=1), Grid(shape, shape)
    for stencil in family((0.4, 1, 1)):
        assert np.vdot(stencil.apply(x), y) == pytest.approx(np.vdot(x, stencil.adjoint(y)))
        energy = grid.energy(grid.forward(x), stencil.power(grid.frequencies))
        assert energy == pytest.approx(np.sum(stencil.apply(x) ** 2), rel=1e-5, abs=1e-9)


@given(shapes, shapes)
def test_transfer_is_true_convolution_about_the_middle(shape, size):
    shape = tuple(np.maximum(shape, size))
    x, psf, grid = random(*shape), random(*size, seed=1), Grid(shape, shape)
    blurred = grid.inverse(grid.forward(x[None]) * grid.transfer(psf[None]))[0]
    np.testing.assert_allclose(blurred, ndimage.convolve(x, psf, mode="wrap"))


@given(shapes)
def test_pruned_transforms_equal_the_full_ones(frame):
    grid, x = Grid(frame, np.add(frame, 3)), random(1, *frame)
    padded = np.zeros((1, *grid.shape))
    padded[grid.frame] = x
    np.testing.assert_allclose(grid.forward_frame(x), grid.forward(padded), atol=1e-9)
    np.testing.assert_allclose(grid.inverse_frame(grid.forward(padded)), x, atol=1e-9)


@pytest.mark.parametrize("shape, axes", [((40, 50), "YX"), ((8, 20, 24), "ZYX")])
def test_denoising_weight_is_that_of_scikit_image(shape, axes):
    image = random(*shape)
    theirs = denoise_tv_chambolle(image, weight=0.1, eps=0, max_num_iter=3000)
    np.testing.assert_allclose(tv.denoise(image, weight=0.1, axes=axes, **EXACT).image, theirs, atol=2e-3)


@pytest.mark.parametrize("spacing, factor", [(None, 1), ({"Z": 0.4, "Y": 0.1, "X": 0.1}, 0.25)])
@pytest.mark.parametrize("solver", ["auto", "mm"])
def test_a_step_loses_weight_over_width(spacing, factor, solver):
    step = np.repeat([0.0, 10.0], 4)[:, None, None] * np.ones((8, 6, 6))
    result = tv.denoise(step, weight=2, axes="ZYX", spacing=spacing, solver=solver, **EXACT).image
    np.testing.assert_allclose(result, np.where(step, 10 - factor / 2, factor / 2), atol=2e-3)


@pytest.mark.parametrize("prior, weight", [("tv", 0.05), ("tv2", 0.03), ("tv-l1", 0.05)])
@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_unknown_borders_reach_the_optimum_of_a_general_minimiser(prior, weight, noise):
    psf = random(3, 3) / random(3, 3).sum()
    counts = np.random.default_rng(0).poisson(10 + 20 * (np.indices((7, 8))[1] > 3)).astype(float)
    groups = PRIORS[prior][0].groups((0, 1, 1))

    def cost_and_slope(flat):
        x = flat.reshape(1, 9, 10)
        fitted = ndimage.convolve(x[0], psf)[1:-1, 1:-1]
        total = np.sum(fitted - counts * np.log(fitted) if noise == "poisson" else (fitted - counts) ** 2 / 2)
        push = 1 - counts / fitted if noise == "poisson" else fitted - counts
        slope = ndimage.correlate(np.pad(push, 1), psf, mode="constant")[None]
        for group in groups:
            differences = np.zeros((len(group), *x.shape))
            for each, stencil in zip(differences, group, strict=True):
                inside = stencil.interior([slice(0, n) for n in x.shape])
                each[inside] = stencil.apply(x)[inside]
            size = np.sqrt(np.sum(differences**2, axis=0) + 1e-5)
            total += weight * size.sum()
            slope += weight * sum(map(stencils.Stencil.adjoint, group, differences / size))
        return total, slope.ravel()

    bounds = [(1e-6 if noise == "poisson" else None, None)] * 90
    best = optimize.minimize(cost_and_slope, np.pad(counts, 1, "edge").ravel(), jac=True, bounds=bounds, tol=1e-12)
    known = {"gain": 1, "offset": 0} if noise == "poisson" else {}
    ours = tv.deblur(counts, psf, weight=weight, prior=prior, noise=noise, saturation=None, **known, **EXACT).image
    assert np.abs(ours - best.x.reshape(9, 10)[1:-1, 1:-1]).mean() < 0.2


def test_default_tolerance_is_near_the_optimum_and_mm_agrees(scene):
    psf = tv.psf.box(9)
    image = add_noise(blur_periodic(scene, psf), 0.56)

    def reached(**options):
        result = tv.deblur(image, psf, weight=0.01, boundary="periodic", **options)
        assert result.converged
        return objective(result.image, image, 0.01, psf)

    optimum = reached(tol=1e-8, max_iter=2000)
    assert reached() < 1.002 * optimum
    assert optimum * 0.9999 < reached(solver="mm") < 1.01 * optimum


@pytest.mark.parametrize("options", [{}, {"prior": "sparse"}, {"prior": "tv+psi", "weight": (0.1, 1)}])
def test_mm_never_rises_and_matches_the_fast_solver_at_unknown_borders(case, options):
    truth, blurred, psf = case
    options = {"weight": 0.1} | options
    slow, fast = (tv.deblur(blurred, psf, solver=solver, max_iter=40, **options) for solver in ("mm", "auto"))
    assert np.all(np.diff(slow.convergence.history) <= 0)
    assert isnr(truth, blurred, slow.image) == pytest.approx(isnr(truth, blurred, fast.image), abs=0.4)


def test_mm_reports_its_objective_in_the_users_units(scene):
    noisy = add_noise(scene, 10)
    result = tv.denoise(noisy, weight=8, solver="mm")
    assert result.convergence.history[-1] == pytest.approx(objective(result.image, noisy, 8), rel=1e-4)
    assert result.convergence.history[-1] < 1.01 * objective(tv.denoise(noisy, weight=8).image, noisy, 8)


@pytest.mark.parametrize("likelihood", ["plain", "derivative"])
@pytest.mark.parametrize("prior", ["identity", "gradient", "curvature", "hessian", "gradient+curvature", "psi"])
def test_quadratic_priors_are_one_division(prior, likelihood):
    image, psf = random(12, 15), tv.psf.gaussian(0.8)
    rows, columns = np.ix_(*(2 * np.pi * fft.fftfreq(n) for n in image.shape))
    a, b = 2 - 2 * np.cos(rows), 2 - 2 * np.cos(columns)
    radius = np.hypot(rows, columns)
    power = {
        "identity": 1, "gradient": a + b, "curvature": a * a + b * b, "hessian": a * a + a * b + b * b,
        "gradient+curvature": a + b + 2 * (a * a + b * b),
        "psi": integrate.quad_vec(lambda s: (1 - np.exp(-s * radius)) ** 2, 0, 0.1)[0],
    }[prior]  # fmt: skip
    emphasis = 1 + (a + b) / 2 + (a * a + a * b + b * b) / 4 if likelihood == "derivative" else 1
    impulse = np.zeros(image.shape)
    impulse[0, 0] = 1
    blur = fft.fft2(blur_periodic(impulse, psf))
    expected = fft.ifft2(emphasis * blur.conj() * fft.fft2(image) / (emphasis * abs(blur) ** 2 + 2 * 0.3 * power)).real
    weight = (0.3, 0.6) if "+" in prior else 0.3
    result = tv.deblur(image, psf, prior=prior, weight=weight, likelihood=likelihood, boundary="periodic")
    np.testing.assert_allclose(result.image, expected, atol=2e-4)


@pytest.mark.parametrize("prior", [name for name in PRIORS if name not in PHOTON_PRIORS])
def test_every_prior_deblurs_with_its_automatic_weight(case, prior):
    truth, blurred, psf = case
    result = tv.deblur(blurred, psf, prior=prior)
    assert result.converged
    assert isnr(truth, blurred, result.image) > (2 if prior == "identity" else 4.5)


def test_derivative_likelihood_works_at_unknown_borders(case):
    truth, blurred, psf = case
    result = tv.deblur(blurred, psf, prior="hessian", likelihood="derivative")
    assert isnr(truth, blurred, result.image) > 4.5


def test_a_huge_weight_gives_the_mean(case):
    np.testing.assert_allclose(tv.deblur(*case[1:], weight=1e60, boundary="periodic").image, case[1].mean(), atol=1)


def test_zero_tolerance_runs_exactly_the_iterations_asked(case):
    _, blurred, psf = case
    for result in (
        tv.deblur(blurred, psf, weight=1, tol=0, max_iter=7),
        tv.denoise(blurred, weight=1, tol=0, max_iter=7),
    ):
        assert (result.iterations, result.converged) == (7, False)


def test_nonnegativity_is_a_constraint_and_not_a_clip():
    stars, psf = 500.0 * (random(64, 64) > 0.99), tv.psf.gaussian(1.5)
    truth, blurred = blur_cropped(stars, psf)
    blurred = add_noise(blurred, 0.5)
    free, bounded = (tv.deblur(blurred, psf, weight=0.01, nonnegative=flag).image for flag in (False, True))
    assert free.min() < 0 <= bounded.min()
    assert isnr(truth, blurred, bounded) > isnr(truth, blurred, free.clip(0)) + 1


def test_gamma_restores_in_linear_light(case):
    _, blurred, psf = case
    light = blurred.clip(1) / 255
    direct = tv.deblur(light, psf, weight=1e-3, nonnegative=True).image
    encoded = tv.deblur(light ** (1 / 2.2), psf, weight=1e-3, nonnegative=True, gamma=2.2).image
    np.testing.assert_allclose(encoded**2.2, direct, atol=1e-3)


def test_two_exposures_beat_either_and_noise_sets_their_say(scene):
    psfs = [tv.psf.motion(11, 0), tv.psf.motion(11, 90)]
    frames = [add_noise(ndimage.convolve(scene, psf), 1.5, seed) for seed, psf in enumerate(psfs)]
    alone = max(isnr(scene, frames[0], tv.deblur(*pair).image) for pair in zip(frames, psfs, strict=True))
    assert isnr(scene, frames[0], tv.deblur_frames(frames, psfs).image) > alone + 1.5
    with_bad_one = tv.deblur_frames([frames[0], add_noise(frames[1], 60, 5)], psfs)
    assert with_bad_one.sigma == pytest.approx((1.5, 60), rel=0.1)
    assert (
        isnr(scene, frames[0], with_bad_one.image) > isnr(scene, frames[0], tv.deblur(frames[0], psfs[0]).image) - 0.2
    )


def test_richardson_lucy_keeps_the_light_and_outruns_the_plain_iteration(scene):
    psf = tv.psf.gaussian(2)
    counts = np.random.default_rng(0).poisson(20 * blur_periodic(scene, psf)).astype(float)
    plain = counts.copy()
    for _ in range(30):
        plain *= blur_periodic(counts / blur_periodic(plain, psf), psf)
    ours = tv.richardson_lucy(counts, psf, iterations=15, boundary="periodic").image
    misfits = [np.sum(fitted - counts * np.log(fitted)) for fitted in (blur_periodic(x, psf) for x in (ours, plain))]
    assert misfits[0] < misfits[1]
    assert ours.sum() == pytest.approx(counts.sum(), rel=1e-4)


def test_richardson_lucy_handles_borders_and_darkness(case):
    truth, blurred, psf = case
    assert isnr(truth, blurred, tv.richardson_lucy(blurred, psf).image) > 3
    dark = np.zeros((40, 40))
    dark[5, 5], dark[30:, 30:] = 1e6, -5
    result = tv.richardson_lucy(dark, psf, iterations=200).image
    assert np.isfinite(result).all() and result.min() >= 0
