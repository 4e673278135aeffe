"""Each hand-written loop against the same sums in plain NumPy. The FFT and the patches have their own files."""

import time

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

import napari_tvdeblur as tv
from napari_tvdeblur._blind.descent import kernel_step, sparse_edges
from napari_tvdeblur._blind.descent.loops import correlations, gradients, local_squares
from napari_tvdeblur._blind.kernel_geometry import likeness, likenesses
from napari_tvdeblur._compiled.vectors import LANES, padded_width, padded_zeros, zeros
from napari_tvdeblur._measure import spectrum_loops
from napari_tvdeblur._operators import smoothing, stencils
from napari_tvdeblur._solvers import shrinkage, splits
from napari_tvdeblur._threads import Once, side_by_side, spans

SHAPES = st.tuples(st.integers(1, 3), st.sampled_from([1, 4]), st.integers(4, 9), st.integers(4, 40))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def steps_for(shape):
    return 0.5 * (shape[1] > 1), 1.0, 0.8


@given(SHAPES, st.sampled_from([stencils.gradient, stencils.blend]), st.booleans())
def test_shrinkage(shape, operators, periodic):
    group, (colours, depth, height, n) = operators(steps_for(shape)), shape
    scene = None if periodic else (slice(0, depth), slice(1, height), slice(1, n - 1))
    x, s, share = noise(*shape), noise(colours, len(group), *shape[1:], seed=1), noise(*shape[1:], seed=2) % 1
    relaxation, growth, penalty, threshold = rates = np.array([1.8, 0.7, 2, 3], np.float32)
    counted = np.zeros(s.shape[1:])
    for mask, stencil in zip(counted, group, strict=True):
        mask[stencil.interior(scene) if scene else ...] = 1
    differences, u = np.stack([each.apply(x) for each in group], axis=1), s * counted * share
    gap = differences - (s - u)
    moved = s - u + growth * u + relaxation * gap
    new_share = np.minimum(threshold / np.sqrt(np.sum(counted * moved**2, axis=(0, 1)) + 1e-30), 1)
    reflected = penalty * moved * (1 - 2 * counted * new_share)
    sizes = np.sum(counted * differences**2, axis=(0, 1))

    padded, rhs, inside = padded_zeros(shape), padded_zeros(shape), np.s_[..., LANES : LANES + n]
    state, shares = zeros(depth, height, colours * len(group), padded_width(n)), zeros(depth, height, padded_width(n))
    padded[inside], shares[..., :n] = x, share
    state[..., :n] = np.moveaxis(s.reshape(-1, *shape[1:]), 0, 2)
    shrinkage.wrap_rows(splits.rows(padded), n)
    given = padded, state, shares, rhs, shrinkage.layout_of(group, shape, scene), np.ones_like(shares), rates, n
    sums = sum(shrinkage.shrink_step(*given, span) for span in spans(depth * height, 3))
    np.testing.assert_allclose(sums, [np.sum(gap**2), np.sqrt(sizes).sum(), sizes.sum()], rtol=1e-4)
    np.testing.assert_allclose(shares[..., :n], new_share, rtol=1e-4)
    np.testing.assert_allclose(
        rhs[inside], sum(each.adjoint(reflected[:, k]) for k, each in enumerate(group)), atol=1e-3
    )


@given(st.integers(1, 40), st.integers(1, 40), st.floats(0.3, 6), st.integers(1, 50))
def test_smoothing(height, width, sigma, size):
    image = noise(2, height, width)
    np.testing.assert_allclose(
        smoothing.gaussian(image, sigma), ndimage.gaussian_filter(image, (0, sigma, sigma)), atol=1e-5
    )
    mirrored = ndimage.gaussian_filter(image, (0, sigma, sigma), mode="mirror")
    np.testing.assert_allclose(smoothing.correlated(image, smoothing.gaussian_taps(sigma), False), mirrored, atol=1e-5)
    np.testing.assert_allclose(smoothing.box(image, size), ndimage.uniform_filter(image, (1, size, size)), atol=1e-5)
    np.testing.assert_allclose(local_squares(image[0]), 9 * ndimage.uniform_filter(image[0] ** 2, 3), atol=1e-4)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 15))
def test_extremes(height, width, reach):
    image, size = noise(2, height, width), 2 * reach + 1
    for pick, filtered in ((np.minimum, ndimage.minimum_filter), (np.maximum, ndimage.maximum_filter)):
        np.testing.assert_array_equal(smoothing.extreme(image, size, pick), filtered(image, (1, size, size)))


def test_shared_parts_keep_their_order_and_an_error_in_any_stops_the_rest():
    begun = []

    def work(part):
        begun.append(part)
        time.sleep(0.002)
        return 12 // part

    with fft.set_workers(3):
        assert side_by_side(work, range(1, 7)) == [12, 6, 4, 3, 2, 2]
        for failing in range(3):
            begun.clear()
            with pytest.raises(ZeroDivisionError):
                side_by_side(work, range(-failing, 500))
            assert len(begun) < 400


def test_threads_that_need_one_value_work_it_out_once():
    once, made = Once(), []

    def work():
        time.sleep(0.01)  # lets the other threads in
        made.append(object())
        return made[-1]

    with fft.set_workers(4):
        assert side_by_side(lambda _: once.get("key", work), range(4)) == [made[0]] * 4
    assert len(made) == 1


def test_powers_and_logarithms():
    values = np.linspace(-60, 60, 9999, dtype=np.float32)
    spectrum_loops.exponentiate(powers := values.copy())
    np.testing.assert_allclose(powers, np.exp(values), rtol=1e-5)
    np.testing.assert_allclose(spectrum_loops.logarithms(np.exp(values)), values, rtol=1e-6, atol=1e-6)


def test_the_fit_to_a_spectrum_finds_known_parameters():
    radius = np.linspace(0.1, 3, 500, dtype=np.float32)
    scenes, noises, blur = np.array([radius**0, np.log(radius)]), radius[None] ** 0, np.sinc(radius) ** 2
    observed = np.log(np.exp(3 - 2 * scenes[1]) * blur + np.exp(-1)).astype(np.float32)
    *_, parameters, misfit = spectrum_loops.fitted(scenes, noises, observed, blur, np.zeros(3, np.float32), 40)
    assert parameters == pytest.approx([3, -2, -1], abs=0.01) and misfit < 1e-5


@given(st.integers(1, 9), st.integers(1, 40))
def test_gradients_and_their_correlations(height, width):
    image, vote = noise(2, height, width)
    expected = np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)]) * vote
    np.testing.assert_allclose(gradients(image, vote), expected, atol=1e-5)
    sharp, residual = noise(2, 2, height, 2 * width).view(np.complex64)
    expected = [np.sum(np.conj(sharp) * each, axis=0) for each in (sharp, residual)]
    np.testing.assert_allclose(correlations(sharp, residual), expected, atol=1e-4)


@pytest.mark.parametrize("width", [3, 7, 13])
def test_a_small_kernel_is_fitted_as_a_large_one_is(width, monkeypatch):
    plane, start = kernel_step.Plane((48, 60)), np.abs(noise(width, width)) / width**2
    sharp, residual = (plane.forward(ndimage.convolve(noise(2, 48, 60, seed=k), np.eye(3)[None])) for k in (1, 2))
    by_matrices = plane.fit_kernel(sharp, residual, start, 100, 10)
    monkeypatch.setattr(kernel_step, "_MAX_MATRIX_WIDTH", 0)
    np.testing.assert_allclose(by_matrices, plane.fit_kernel(sharp, residual, start, 100, 10), atol=1e-5)


@pytest.mark.parametrize("shape", [(48, 60), (45, 75), (47, 307)])
def test_filtering_a_plane(shape):
    plane, image, kernel = kernel_step.Plane(shape), noise(*shape), noise(5, 5, seed=1)
    expected = ndimage.convolve(image, kernel, mode="wrap")
    np.testing.assert_allclose(plane.filtered(image.astype(float), plane.transfer(kernel)), expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(48, 60), (47, 307)])
@pytest.mark.parametrize("has_page", [False, True])
def test_sparse_edges(shape, has_page):
    plane, image = kernel_step.Plane(shape), ndimage.gaussian_filter(5 * noise(*shape), 2)
    transfer, page = plane.transfer(np.eye(3) / 3), np.full(shape, 0.5, np.float32)
    pull, power, prior = np.conj(transfer) * fft.rfft2(image), np.abs(transfer) ** 2, plane.laplacian() + has_page
    threshold, cost, couplings, x = 1 + noise(*shape, seed=1) % 1, 0.02, np.array([0.1, 0.5, 2]), image
    for coupling in couplings:
        edges = np.stack([np.roll(x, -1, axis) - x for axis in (0, 1)])
        edges *= np.sum(edges**2, axis=0) > threshold * cost / coupling
        target = sum(np.roll(edges[axis], 1, axis) - edges[axis] for axis in (0, 1))
        target += has_page * np.where(x < page - np.sqrt(cost / coupling), x, page)
        x = fft.irfft2((pull + coupling * fft.rfft2(target)) / (power + coupling * prior), shape)
    splitting = sparse_edges.Splitting(threshold, page if has_page else page[:0], cost, couplings, pull, power, prior)
    found, spectrum = sparse_edges.sparse_edges(plane, image, splitting)
    np.testing.assert_allclose(found, edges, atol=1e-4)
    np.testing.assert_allclose(plane.inverse(spectrum), x, atol=1e-4)


@pytest.mark.parametrize("shape", [(70, 90), (20, 33, 40)])
def test_a_step_in_parts_on_threads_is_the_whole_step(shape, monkeypatch):
    def solved():
        options = {"weight": 0.1, "prior": "blend", "nonnegative": True, "tol": 0, "max_iter": 8}
        return tv.deblur(noise(*shape) + 1, tv.psf.gaussian(1, len(shape)), **options).image

    whole = solved()
    monkeypatch.setattr(splits, "_MIN_PARALLEL_PIXELS", 100)
    with dask.config.set(num_workers=3):
        shared = solved()
    with dask.config.set(num_workers=1):
        np.testing.assert_array_equal(solved(), shared)
    np.testing.assert_allclose(shared, whole, atol=1e-4)


def test_likenesses_of_many_kernels():
    kernels = [np.abs(noise(*shape)) for shape in ((3, 9), (7, 7), (12, 5))]
    np.testing.assert_allclose(likenesses(kernels), [[likeness(a, b) for b in kernels] for a in kernels], atol=1e-5)
