"""Tiles, lazy arrays, progress and cancellation."""

import threading

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from skimage.data import camera
from threadpoolctl import threadpool_info, threadpool_limits

import napari_tvdeblur as tv
from benchmarks.common import add_noise, blur_periodic, isnr
from benchmarks.quality import BLURS, degraded, seam_ratio
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import plan_request
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.blas import serial_blas


@pytest.mark.parametrize("psf", BLURS.values(), ids=BLURS)
def test_tiles_lose_little_and_show_no_seam(psf):
    truth, blurred = degraded(camera().astype(float), psf, 1)
    whole, tiled = (tv.deblur(blurred, psf, weight=0.03, tile=tile).image for tile in (None, 160))
    assert isnr(truth, blurred, tiled) > isnr(truth, blurred, whole) - 0.1
    assert seam_ratio(tiled, whole) <= 1.1


def test_tiles_of_a_periodic_frame_wrap_around(scene):
    psf = tv.psf.gaussian(1.5)
    blurred = add_noise(blur_periodic(scene, psf), 1)
    whole, tiled = (tv.deblur(blurred, psf, weight=0.1, boundary="periodic", tile=tile).image for tile in (None, 50))
    assert np.abs(tiled - whole)[[0, -1]].mean() < 0.5


@given(st.tuples(*[st.integers(3, 14)] * 3))
def test_fading_tiles_together_changes_nothing_by_itself(tile):
    image = np.random.default_rng(0).random((2, 9, 17, 20))
    np.testing.assert_array_equal(tv.denoise(image, axes="CZYX", weight=0, tile=tile).image, image)


def test_tiles_in_three_dimensions_match_the_whole():
    image, psf = np.random.default_rng(0).poisson(30, (24, 40, 40)), tv.psf.gaussian(1, ndim=3)
    whole, tiled = (tv.deblur(image, psf, weight=0.3, tile=tile, tol=1e-5).image for tile in (None, (12, 20, 20)))
    assert np.abs(tiled - whole).mean() < 0.05 * whole.std()


@pytest.mark.parametrize(
    "wrap",
    [
        lambda image: da.from_array(image, chunks=(1, -1, -1)),
        lambda image: da.from_array(image, chunks=(2, 7, 9)),
        lambda image: da.from_array(image, chunks=((1, 2), (100, 1, 23), (3, 117))),
        lambda image: zarr.array(image, chunks=(1, 50, 50)),
        lambda image: [da.from_array(image), da.from_array(image[:, ::2, ::2])],
    ],
)
def test_lazy_input_gives_the_same_pixels_lazily(case, wrap):
    _, blurred, psf = case
    stack = np.stack([blurred, blurred[::-1], blurred / 2])
    valid = blurred < 200
    lazy = tv.deblur(wrap(stack), psf, tile=64, mask=valid)
    assert isinstance(lazy.image, da.Array) and lazy.converged is None
    np.testing.assert_array_equal(lazy.image.compute(), tv.deblur(stack, psf, tile=64, mask=valid).image)
    assert lazy.converged


def test_a_terabyte_is_barely_read(case):
    reads = []

    def block(block_id=None):
        reads.append(block_id)
        return add_noise(np.tile(case[1], (17, 18))[:2048, :2048], 1).astype(np.uint16)

    stack = da.map_blocks(
        lambda block_id=None: block(block_id)[None],
        chunks=((1,) * 125_000, (2048,), (2048,)),
        meta=np.empty((0, 0, 0), np.uint16),
    )
    result = tv.deblur(stack, case[2], weight=0.1).image
    assert stack.nbytes > 1e12 and len(reads) <= 3
    reads.clear()
    assert result[70_000, :64, :64].compute().std() > 10
    assert reads == [(70_000, 0, 0)]


def test_task_names_follow_the_settings(case):
    names = [tv.denoise(da.from_array(case[1]), weight=weight).image.name for weight in (1, 1, 2)]
    assert names[0] == names[1] != names[2]


def test_a_part_shows_what_the_whole_run_gives():
    image = np.random.default_rng(0).poisson(20 + 30 * (np.indices((2, 30, 60, 60))[2] > 30))
    recipe = Recipe("deblur", Settings(weight=1), (GivenPsf("gaussian:1,1,1"),))
    plan = plan_request(Request(recipe, (Dataset(image, "CZYX"),)))
    region = np.s_[1:2, 14:15, 20:45, 10:30]
    np.testing.assert_allclose(plan.restore_part(region).image, plan.lazy().image[region], atol=0.5)


def test_threads_do_not_change_the_pixels(case):
    def on(threads):
        with dask.config.set(num_workers=threads):
            return tv.deblur(*case[1:], tile=50).image

    np.testing.assert_array_equal(on(1), on(3))


def test_linear_algebra_gets_its_threads_back_when_the_last_run_ends():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("the threads of this linear algebra library cannot be set")
        first, second = serial_blas(), serial_blas()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == {2}


def test_progress_rises_to_one(case):
    seen = []
    tv.deblur(*case[1:], tile=64, progress=seen.append)
    assert len(seen) > 20 and seen == sorted(seen) and seen[0] >= 0 and seen[-1] == 1


@pytest.mark.parametrize("weight", ["auto", 0.1])
def test_an_error_from_progress_stops_the_run_within_a_tile(case, weight):
    calls = []

    def cancel(fraction):
        calls.append(fraction)
        if len(calls) == 5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        tv.deblur(*case[1:], weight=weight, tol=0, max_iter=10**6, progress=cancel)
    assert len(calls) == 5
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("tvdeblur")]
