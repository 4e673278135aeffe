"""Lining up channels, planes and frames."""

import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks.aberration import VOXEL
from benchmarks.alignment import counted, moved, pearson, spots, two_channels, vesicles, wobbling
from benchmarks.common import isnr
from napari_tvdeblur._cli import main
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe, save_recipe
from napari_tvdeblur._pipeline.run import plan_request
from napari_tvdeblur._registration.resampling import resampled
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.moves import Moves
from napari_tvdeblur._stages.align_frames import FrameAlignment

rng = np.random.default_rng
QUICK = {"weight": 2.0, "prior": "tv", "noise": "gaussian", "texture": False}
pytestmark = pytest.mark.filterwarnings("ignore:The noise rises")
LIGHT = 150 * ndimage.gaussian_filter(vesicles(rng(0), (14, 80, 80)), 1)


def codes(result):
    return {note.code for note in result.notes}


def pair(shift, shape=(96, 96), seed=0, **scene):
    return counted(rng(seed), two_channels(rng(seed), shape, shift, **scene))


def drifting(shape, frames=10, step=1.3):
    drift = np.cumsum(rng(0).normal(step, 0.5, (frames, len(shape))) * (0.2, 1, -1)[-len(shape) :], axis=0)
    places, heights = rng(1).uniform(-10, np.add(shape, 10), (120, len(shape))), rng(2).uniform(30, 90, 120)
    light = np.array([spots(places + each - drift[0], heights, shape, 1.5) for each in drift]) + 50
    return light, counted(rng(3), light), drift - drift[0]


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(-0.01, 0.01))
def test_a_spot_moves_with_its_light_and_its_width(down, across, stretch):
    def spot(place):
        return spots(np.array([place]), np.ones(1), (41, 41), 1.3)

    found = resampled(spot((20, 20)), [down, across + stretch * (np.arange(41) - 20)], floor=0.0)
    assert found.sum() == pytest.approx(spot((20, 20)).sum(), rel=2e-3) and found.min() >= 0
    np.testing.assert_allclose(found, spot((20 - down, 20 - across)), atol=0.02)


def test_lone_photons_keep_their_light_and_noise_its_strength():
    photons, noise = rng(0).poisson(0.05, (128, 128)) * 1.0, rng(0).normal(size=(128, 128))
    assert resampled(photons, [0.5, 0.5], floor=0.0).sum() == pytest.approx(photons.sum(), rel=0.02)
    assert resampled(noise, [0.5, 0.5]).std() > 0.9


@given(st.permutations("TZYX"), st.lists(st.integers(-3, 3), min_size=3, max_size=3), st.integers(0, 3))
def test_any_part_is_read_as_the_moved_whole_is(axes, shift, first):
    shift, axes = np.multiply(shift, (1, 2, 1)), "".join(axes)
    movie, order = rng(0).uniform(1, 2, (2, 5, 9, 7)), ["TZYX".index(each) for each in axes]
    layout = Layout(axes, movie.transpose(order).shape, True)
    moves = Moves(layout, ((FrameAlignment(np.array([(0, 0, 0), shift])),),))
    region = tuple(slice(None) if each == "T" else slice(first, first + 3) for each in axes)
    ((pixels, valid),) = Exposures((movie.transpose(order),), None, layout, moves).read([region])
    expected = np.array([movie[0], ndimage.shift(movie[1], -shift, order=0)])
    np.testing.assert_array_equal(pixels * valid, expected.transpose(order)[region])


@pytest.mark.parametrize("shift, shape", [((1.3, -2.6), (96, 96)), ((0.7, -1.2, 3.4), (14, 64, 64))])
def test_channels_that_lie_apart_are_warned_of_and_aligned_on_request(shift, shape):
    image, axes = pair(shift, shape), "C" + "ZYX"[-len(shape) :]
    with pytest.warns(UserWarning, match="Channel 2 lies"):
        left = tv.restore(image, None, axes=axes, **QUICK)
    result = tv.restore(image, None, axes=axes, align_channels=True, **QUICK)
    assert "channel-shift" in codes(left) and not left.shifts and "channels-aligned" in codes(result)
    np.testing.assert_allclose(result.shifts["C"], [np.zeros(len(shape)), shift], atol=0.1)
    never = tv.restore(pair(0, shape), None, axes=axes, **QUICK)
    assert pearson(left.image) < 0.5 and pearson(result.image) > pearson(never.image) - 0.04
    assert "channel-shift" not in codes(never)


def test_a_difference_of_magnification_is_removed_tile_by_tile():
    image = pair((2.4, 0.3), (256, 256), stretch=0.01, count=300)
    whole, tiled = (
        tv.denoise(each, weight=2, axes="CYX", align_channels=True, tile=tile).image
        for each, tile in ((image, None), (da.from_array(image, (1, 50, 70)), 64))
    )
    assert pearson(whole) > 0.97 and np.abs(tiled.compute() - whole).mean() < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_channels_with_nothing_in_common_get_neither_a_warning_nor_a_guess(seed):
    image = np.stack([pair(0, seed=seed + 50 * k, count=(10, 80)[seed % 2])[0] for k in (0, 1)])
    result = tv.restore(image, None, axes="CYX", align_channels=True, **QUICK)
    assert "not-aligned" in codes(result) and not result.shifts["C"].any()
    assert "channel-shift" not in codes(tv.restore(image, None, axes="CYX", **QUICK))


def test_beads_keep_a_real_offset_and_go_with_a_control_to_a_batch(tmp_path):
    lens, path = np.array([0.8, -1.1]), tmp_path / "My Beads.ome.tif"
    tifffile.imwrite(path, pair(lens, seed=1, count=25, peak=2000), metadata={"axes": "CYX"})
    image = pair(lens + np.array([0, 1.5]))
    control = tv.denoise(image, weight=2, axes="CYX", align_channels=path)
    left = tv.denoise(control.image, weight=0, axes="CYX", align_channels=True).shifts["C"][1]
    assert left == pytest.approx((0, 1.5), abs=0.1)
    loaded = tv.denoise(image, weight=2, axes="CYX", align_channels=tv.load(path))
    np.testing.assert_array_equal(loaded.image, control.image)
    save_recipe(Recipe("denoise", Settings(weight=2, align_channels=path), axes="CYX"), tmp_path / "recipe.json")
    np.testing.assert_array_equal(tv.run(tmp_path / "recipe.json", image).image, control.image)
    tifffile.imwrite(tmp_path / "a.ome.tif", image, metadata={"axes": "CYX"})
    assert (
        main(
            ["denoise", *(str(tmp_path / f"{each}.ome.tif") for each in "ab"), "--weight=2", f"--align-channels={path}"]
        )
        == 0
    )
    path.unlink()
    np.testing.assert_allclose(tv.load(tmp_path / "b.ome.tif").record["shifts"]["C"][1], lens, atol=0.1)
    np.testing.assert_allclose(tv.run(tmp_path / "b.ome.tif", image).image, control.image, atol=1e-3)


def test_beads_on_other_pixels_are_converted_and_unfit_ones_refused():
    def on(pixels, size):
        return Dataset(pixels, "CYX", spacing=dict.fromkeys("YX", size), units=dict.fromkeys("YX", "micrometer"))

    image = on(pair(0), 0.1)
    result = tv.denoise(image, weight=0, align_channels=on(pair((2, -3)), 0.05))
    assert result.shifts["C"][1] == pytest.approx((1, -1.5), abs=0.05)
    with pytest.raises(ValueError, match="beads have 1 channel"):
        tv.denoise(image, align_channels=on(pair(0)[:1], 0.1))
    with pytest.raises(ValueError, match="no common spots in Channel 2"):
        tv.denoise(image, align_channels=on(counted(rng(0), np.zeros((2, 96, 96))), 0.1))


def test_wobbling_planes_are_found_and_restored_nearly_as_steady_ones():
    shaky, shifts = wobbling(rng(1), LIGHT, 1)
    steady, result = (tv.restore(counted(rng(2), each), None, axes="ZYX", texture=False) for each in (LIGHT, shaky))
    assert not steady.shifts and "planes-aligned" not in codes(steady) and "planes-aligned" in codes(result)
    assert np.diff(result.shifts["Z"] - shifts, axis=0).std() < 0.3 and result.sigma == pytest.approx(
        steady.sigma, rel=0.1
    )
    left = tv.restore(counted(rng(2), shaky), None, axes="ZYX", texture=False, align_planes=False)
    assert isnr(LIGHT + 5, left.image, result.image) > 5
    tiled = tv.restore(da.from_array(counted(rng(2), shaky)), None, axes="ZYX", texture=False, tile=(7, 40, 40))
    assert np.abs(tiled.image.compute() - result.image).mean() < 0.1


@pytest.mark.parametrize("path", [lambda z: 1.5 * z, lambda z: 6 * np.sin(z / 5)], ids=["skewed", "bent"])
def test_a_slant_is_no_wobble(path):
    stack = counted(rng(0), [moved(plane, (0, path(z))) for z, plane in enumerate(LIGHT)])
    assert not tv.restore(da.from_array(stack), None, axes="ZYX", **QUICK).shifts


@pytest.mark.parametrize("shape", [(72, 72), (10, 56, 56)], ids=["planes", "volumes"])
def test_drift_is_removed_on_request(shape):
    light, movie, drift = drifting(shape)
    axes = "T" + "ZYX"[-len(shape) :]
    result = tv.denoise(movie, weight=8, axes=axes, align_frames=True)
    np.testing.assert_allclose(result.shifts["T"], drift, atol=0.35)
    assert np.corrcoef(*(each[..., :-16, 16:].ravel() for each in (result.image[-1], light[0])))[0, 1] > 0.8
    assert result.image[-1, ..., :4].min() > 35 and codes(result) == {"frames-aligned"}


def test_aligned_frames_help_each_other_in_tiles_and_in_a_preview():
    light, movie, _ = drifting((72, 72), frames=8)
    settings = Settings(weight=8, align_frames=True, temporal=True, texture=True, tile=40)
    plan = plan_request(Request(Recipe("denoise", settings), (Dataset(da.from_array(movie, (1, 30, 30)), "TYX"),)))
    image, part, inner = plan.lazy().image.compute(), np.s_[5:6, 20:44, 24:48], np.s_[..., :-16, 16:]
    alone = tv.denoise(movie, weight=8, axes="TYX", align_frames=True, texture=True).image
    assert isnr(light[0][inner], alone[inner], image[inner]) > 0.4
    assert np.abs(plan.restore_part(part).image - image[part]).mean() < 0.5


def test_a_frame_that_matches_nothing_is_named():
    movie = drifting((72, 72))[1]
    movie[4] = counted(rng(0), np.full((72, 72), 50))
    with pytest.warns(UserWarning, match="time point 5"):
        shifts = tv.denoise(movie, weight=0, axes="TYX", align_frames=True).shifts["T"]
    np.testing.assert_allclose(np.delete(shifts - drifting((72, 72))[2], 4, axis=0), 0, atol=0.3)


@pytest.mark.parametrize("option", ["align_channels", "align_planes", "align_frames"])
def test_an_axis_that_is_absent_is_said_to_be(option):
    assert "not-aligned" in codes(tv.denoise(pair(0)[0], weight=1, **{option: True}))


def test_a_released_recipe_aligns_nothing(tmp_path):
    stored = {"format": "napari-tvdeblur-recipe", "format_version": 3, "method": "restore"}
    (tmp_path / "a.json").write_text(json.dumps(stored))
    settings = load_recipe(tmp_path / "a.json").settings
    assert (settings.align_planes, settings.temporal) == (False, "auto")


def test_the_report_tells_of_the_alignment(tmp_path):
    result = tv.denoise(pair((1.3, -2.6)), weight=2, axes="CYX", spacing=VOXEL, align_channels=True)
    tv.report(result).save(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "channels registered" in page and "+1.3" in page


def test_real_drift_is_removed_as_well_as_by_stackreg(data):
    raw, theirs = (tifffile.imread(data / "movies" / f"pc12_{each}.tif") for each in ("drift", "stackreg"))
    ours = tv.denoise(raw, weight=0, axes="TYX", align_frames=True).image
    own, other = (np.corrcoef(each[:, 20:-20, 20:-20].reshape(len(raw), -1))[0, 1:].mean() for each in (ours, theirs))
    assert own > other - 0.005
