"""Frames that help each other."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.data import astronaut

import napari_tvdeblur as tv
from benchmarks.common import isnr
from benchmarks.movies import drifting, flash_shares
from napari_tvdeblur._measure.noise.between_planes import repetition
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import plan_request
from napari_tvdeblur._stacks.arrays import as_dataset
from napari_tvdeblur._time.loops import EDGE
from napari_tvdeblur._time.motion import drift_in_depth, paths
from napari_tvdeblur._time.windows import windows_over, with_halo

PSF = tv.psf.gaussian(1.2)


def movie(frames=12, edge=48, seed=0, **motion):
    random = np.random.default_rng(seed)
    truth = 2 + 30 * drifting(random, frames, edge, **motion)
    return truth, random.poisson(truth).astype(np.float32)


def lead(truth, image, psf=None, axes="TYX", **options):
    helped, alone = (tv.restore(image, psf, axes=axes, temporal=on, **options).image for on in ("auto", False))
    return isnr(truth, alone, helped)


def codes(result):
    return [note.code for note in result.notes]


@given(st.sampled_from([2, 4, 8, 16]), st.integers(0, 40), st.data())
def test_a_part_with_its_halo_has_the_windows_of_the_whole(size, extra, data):
    length = size + extra
    start = data.draw(st.integers(0, length - 1))
    frames = range(start, data.draw(st.integers(start + 1, length)))
    every = windows_over(range(length), length, size)
    assert windows_over(frames, length, size) == [each for each in every if set(each) & set(frames)]
    part = with_halo(frames, length, size)
    inside = windows_over(range(frames.start - part.start, frames.stop - part.start), len(part), size)
    assert [each.start + part.start for each in inside] == [each.start for each in windows_over(frames, length, size)]


def test_paths_follow_a_pan_and_a_subject_that_stays_behind():
    random = np.random.default_rng(0)
    scene, subject = (40 * ndimage.gaussian_filter(random.normal(size=n), 1) for n in ((64, 160), (24, 24)))
    frames = np.stack([scene[:, 11 * t : 11 * t + 96] for t in range(4)]).astype(np.float32)
    frames[:, :24, :24] = subject
    _, y, x = np.unravel_index(paths(frames, 4, lambda: None), frames.shape)
    panning, staying = (y.min(axis=1) > 24) & (x[:, 0] > 40) & (x[:, -1] < 50), np.maximum(y, x).max(axis=1) < 24 - EDGE
    assert panning.sum() > 10 and np.mean(np.diff(x[panning]) == -11) > 0.9
    assert staying.sum() > 10 and np.mean(np.diff(x[staying]) == 0) > 0.9


def test_a_volume_that_sinks_is_followed():
    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 48, 48)), (0.7, 2, 2))
    assert drift_in_depth(np.stack([scene[k : k + 12] for k in (4, 4, 3, 1)])).tolist() == [0, 0, 1, 3]


def test_a_slow_movie_gains_in_every_frame_and_keeps_its_flicker():
    random = np.random.default_rng(0)
    truth = movie(19)[0] * (np.linspace(1, 0.5, 19) * random.uniform(0.6, 1.4, 19))[:, None, None]
    image = random.poisson(truth)
    helped, alone = (tv.restore(image, None, axes="TYX", temporal=on).image for on in ("auto", False))
    assert min(map(isnr, truth, alone, helped)) > 0.2 and isnr(truth, alone, helped) > 2
    np.testing.assert_allclose(helped.sum(axis=(1, 2)), image.sum(axis=(1, 2)), rtol=0.01)


def test_a_flash_stays_in_its_frame():
    kept, leaked = flash_shares(np.random.default_rng(3), 10, 3, 1.5)
    assert 0.85 < kept < 1.15 and leaked < 0.06


def test_a_transient_keeps_its_sudden_rise():
    spot = np.exp(-np.sum((np.indices((48, 48)) - 24) ** 2, axis=0) / 18)
    trace = np.where(np.arange(20) < 9, 0, 20 * np.exp(-(np.arange(20) - 9) / 3))
    image = np.random.default_rng(0).poisson(10 + trace[:, None, None] * spot)
    restored = np.tensordot(tv.restore(image, None, axes="TYX").image - 10, spot) / np.sum(spot**2)
    assert restored[9] > 17 and abs(restored[8]) < 1.6


def test_frames_help_when_deblurring():
    truth = movie(8)[0]
    assert lead(truth, np.random.default_rng(1).poisson(ndimage.convolve(truth, PSF[None])), PSF) > 1


def test_a_panning_colour_movie_gains():
    truth = np.stack([astronaut()[100:164, 150 + 5 * t : 230 + 5 * t] for t in range(8)]).astype(float)
    assert lead(truth, np.random.default_rng(0).normal(truth, 25), axes="TYXS") > 1


def test_volumes_over_time_gain():
    truth = np.repeat(movie(4, 32)[0][:, None], 5, axis=1) * np.linspace(0.5, 1, 5)[:, None, None]
    assert lead(truth, np.random.default_rng(0).poisson(truth), axes="TZYX") > 1


def test_only_the_channel_whose_frames_are_alike_uses_them():
    unrelated = np.concatenate([movie(1, seed=seed)[0] for seed in range(8)])
    image = np.random.default_rng(0).poisson(np.stack([movie(8)[0], unrelated], axis=1))
    result, alone = (tv.restore(image, None, axes="TCYX", temporal=on) for on in ("auto", False))
    assert codes(result) == ["temporal", "frames-alone"] and result.notes[1].startswith("Channel 2")
    np.testing.assert_array_equal(result.image[:, 1], alone.image[:, 1])


def test_a_fixed_pattern_is_not_taken_for_the_scene():
    truth, random = movie(8, 64, step=(0, 0))[0], np.random.default_rng(0)
    image = random.normal(truth, 3) + random.normal(0, 3, truth.shape[1:])
    assert repetition([image]) == pytest.approx([0.5] * 7, abs=0.08) and repetition([random.normal(truth, 3)]) == ()
    assert lead(truth, image) >= 0


def test_a_dropped_frame_does_not_darken_its_neighbours_and_a_dropped_line_is_filled_in():
    truth, image = movie()
    image += 100
    image[5], image[8, 20] = 0, 0
    result = tv.restore(image, None, axes="TYX")
    assert {"dropped-lines", "temporal"} <= set(codes(result)) and not result.image[5].any()
    assert np.abs(np.delete(result.image - 100 - truth, 5, axis=0)).mean(axis=2).max() < 2.5


def test_blocks_parts_saved_results_and_axis_orders_all_agree(tmp_path):
    _, image = movie(37, 32)
    whole = tv.restore(image, None, axes="TYX")
    lazy = tv.restore(da.from_array(image.transpose(1, 0, 2), (32, 1, 32)), None, axes="YTX")
    assert lazy.image.chunks[1] == (16, 16, 5)
    np.testing.assert_allclose(lazy.image.compute().transpose(1, 0, 2), whole.image, atol=1e-3)
    plan = plan_request(Request(Recipe("denoise", METHODS["restore"].defaults), (as_dataset(image, "TYX", None),)))
    for time in (0, 17, 36):
        part = plan.restore_part(np.s_[time : time + 1, 0:32, 0:32]).image
        np.testing.assert_allclose(part[0], whole.image[time], atol=1e-3)
    for name in ("a.ome.tif", "a.ome.zarr"):
        tv.save(lazy, tmp_path / name)
        np.testing.assert_allclose(np.squeeze(tv.load(tmp_path / name).data).sum(), whole.image.sum(), rtol=1e-5)
    np.testing.assert_allclose(tv.run(tmp_path / "a.ome.tif", image, axes="TYX").image, whole.image, atol=1e-3)


def test_tiles_leave_no_seam():
    truth, image = movie(8, 96)
    tiled, whole = (tv.restore(image, None, axes="TYX", tile=tile).image for tile in (40, None))
    assert isnr(truth, whole, tiled) > -0.2


@pytest.mark.parametrize("axes, temporal, expected", [("QYX", "auto", ["name-the-stack"]), ("ZYX", True, ["no-movie"])])
def test_only_time_is_used_and_a_note_says_so(axes, temporal, expected):
    assert codes(tv.restore(movie(4, 32)[1], None, axes=axes, temporal=temporal)) == expected


def test_a_given_weight_is_that_of_a_frame_alone():
    truth, _ = movie(8)
    image = np.random.default_rng(0).normal(truth, 5)
    helped, alone = (tv.denoise(image, weight=5, axes="TYX", temporal=on) for on in (True, False))
    assert helped.weight == 5 and isnr(truth, alone.image, helped.image) > 1.5
