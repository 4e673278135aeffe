"""Our own FFTs against SciPy's."""

from unittest import mock

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import fft

import napari_tvdeblur as tv
from napari_tvdeblur._operators import fourier
from napari_tvdeblur._solvers import strips

SMOOTH = [n for n in range(1, 260) if fft.next_fast_len(n, real=True) == n]


@given(st.integers(1, 3), st.sampled_from(SMOOTH[:9]), st.sampled_from(SMOOTH[18:]), st.sampled_from(SMOOTH[18:]))
@example(1, 1, 32, 32)
@example(1, 45, 1, 243)
@example(2, 7, 49, 274)
@example(1, 11, 293, 2 * 13 * 19)
def test_both_ways_agree_with_scipy(colours, depth, height, width):
    image = np.random.default_rng(0).normal(size=(colours, depth, height, width)).astype(np.float32)
    assert fourier.suits(image.shape)
    expected = fft.rfftn(image.astype(float), axes=(1, 2, 3))
    np.testing.assert_allclose(fourier.forward(image), expected, atol=1e-5 * expected.std())
    np.testing.assert_allclose(fourier.inverse(expected.astype(np.complex64), width), image, atol=1e-5)


def test_thin_shapes_and_large_primes_are_left_to_scipy():
    assert not any(map(fourier.suits, [(1, 1, 30, 64), (1, 1, 64, 30), (1, 1, 307, 64), (1, 1, 64, 2 * 307)]))


@settings(max_examples=25)
@given(
    st.sampled_from([(41, 70), (57, 33, 3), (9, 30, 45), (64, 100, 3)]),
    st.sampled_from(["tv", "blend"]),
    st.sampled_from(["gaussian", "poisson"]),
    st.sampled_from([None, 45.0]),
)
def test_strips_give_what_scipy_gives(shape, prior, noise, saturation):
    rng, axes = np.random.default_rng(0), "YXS" if shape[-1] == 3 else "ZYX"[-len(shape) :]
    image, psf = rng.poisson(rng.uniform(5, 50, shape)), rng.random((3, 5, 4)[-len(axes.strip("S")) :])
    options = {"weight": 0.3, "axes": axes, "prior": prior, "noise": noise, "saturation": saturation}
    with mock.patch.object(strips, "x_step", wraps=strips.x_step) as x_step:
        quick = tv.deblur(image, psf, **options, tol=0, max_iter=8).image
    assert x_step.call_count >= 8
    with mock.patch.object(fourier, "suits", return_value=False):
        np.testing.assert_allclose(quick, tv.deblur(image, psf, **options, tol=0, max_iter=8).image, atol=2e-3)


def test_it_can_be_switched_off(monkeypatch):
    monkeypatch.setenv("TVDEBLUR_FFT", "scipy")
    assert not fourier.suits((1, 1, 64, 64))


def test_a_large_volume_is_shared_among_threads_without_a_change():
    image = np.random.default_rng(0).normal(size=(1, 45, 300, 320)).astype(np.float32)
    alone = fourier.forward(image)
    np.testing.assert_allclose(alone, fft.rfftn(image, axes=(1, 2, 3)), atol=0.02)
    with fft.set_workers(2):
        np.testing.assert_array_equal(fourier.forward(image), alone)
        np.testing.assert_allclose(fourier.inverse(alone, 320), image, atol=1e-4)
