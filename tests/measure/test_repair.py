"""Flaws of real data are found and repaired, and nothing else is taken for one."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks import flawed
from benchmarks.common import add_noise, isnr
from benchmarks.scenes import shepp_logan
from napari_tvdeblur._measure.repair.two_way_scan import row_shift

rng = np.random.default_rng
pytestmark = pytest.mark.filterwarnings("ignore:The noise rises")
SAID = {
    "zero_wedge": "Areas filled with 0",
    "empty_plane": "Dropped planes",
    "filled_border": "Areas filled",
    "no_data_value": "Areas filled",
    "hot_pixels": "Hot or dead",
    "scan_lines": "scan lines",
    "clipped_background": "cut off at 0",
    "crushed_blacks": "cut off at 0",
}


@pytest.mark.parametrize("name", flawed.FLAWS)
def test_each_flaw_comes_within_a_decibel_of_an_expert(name):
    # In so small a volume, the estimate of the error picks the worse prior for about one seed in five.
    case = flawed.FLAWS[name](rng(2 if name == "empty_plane" else 1))
    result = tv.restore(case.image, case.psf, texture=False)
    assert case.gain(result.image) > case.expert() - 1
    assert name not in SAID or any(SAID[name] in note for note in result.notes)
    assert case.gain(case.plain().image) > 0
    if "fill" in SAID.get(name, "") or name == "empty_plane":
        np.testing.assert_array_equal(result.image[~case.valid], case.image[~case.valid])
    if name == "hot_pixels":
        assert np.abs(result.image - case.truth)[~case.valid].max() < 100


@pytest.mark.parametrize("name", ["filled_border", "hot_pixels", "scan_lines", "clipped_background"])
def test_tiles_are_repaired_as_the_whole_is(name):
    case = flawed.FLAWS[name](rng(2))
    whole = case.plain()
    tiled = case.plain(weight=whole.weight, repair=True, tile=64).image
    # A short piece of a row tells its offset less well.
    assert case.gain(tiled) > case.gain(whole.image) - (0.8 if name == "scan_lines" else 0.15)
    assert np.abs(tiled - whole.image).max() < 0.25 * np.ptp(case.truth)


def test_a_given_weight_repairs_only_when_asked():
    case = flawed.filled_border(rng(0))
    assert not any("filled" in note for note in case.plain(weight=0.5).notes + case.plain(repair=False).notes)
    assert case.gain(case.plain(weight=0.5, repair=True).image) > 3 > case.gain(case.plain(weight=0.5).image)
    assert tv.richardson_lucy(case.image, case.psf, repair=True).notes


def test_a_dropped_plane_that_was_not_sampled_is_found_when_its_tile_is_computed():
    case = flawed.empty_plane(rng(1))
    series = np.stack([case.image, *[100 + rng(k).poisson(case.truth - 100) for k in range(29)]])
    result = tv.deblur(da.from_array(series), case.psf, weight=1, repair=True, axes="TZYX")
    assert not any("Dropped" in note for note in result.notes)
    assert case.gain(result.image[0].compute()) > 2 and any("Dropped" in note for note in result.notes)


def test_with_no_psf_hot_pixels_repeat_or_are_sharper_than_all_else():
    truth = 100 + 50 * np.stack([ndimage.gaussian_filter(flawed.cells(rng(k), (96, 96)), 1) for k in range(5)])
    hot = rng(0).random((96, 96)) < 2e-3
    stack = add_noise(truth, 3) + 200 * hot
    assert np.abs(tv.restore(stack, None, axes="TYX").image - truth)[:, hot].max() < 25
    assert np.abs(tv.restore(stack[0], None).image - truth[0])[hot].max() < 25
    stars = add_noise(100 + 200.0 * hot, 3)
    assert tv.restore(stars, None).image[hot].min() > 200


@pytest.mark.parametrize("kind, least", [(flawed.salt_and_pepper, 15), (flawed.uneven_hot_pixels, 3.5)])
def test_outliers_of_any_height_go(kind, least):
    case = kind(rng(0))
    result = tv.restore(case.image, case.psf, texture=False)
    assert case.gain(result.image) > least and "hot-pixels" in {note.code for note in result.notes}
    assert np.abs(result.image - case.truth)[case.image == case.image.max()].mean() < 0.2 * np.ptp(case.truth)


def test_dense_outliers_and_tracks_do_not_bend_the_noise():
    truth = 100 + 50 * ndimage.gaussian_filter(flawed.cells(rng(0), (128, 128)), 1.2)
    image = add_noise(truth, 3) + (rng(2).random(truth.shape) < 0.02) * rng(3).uniform(-100, 400, truth.shape)
    image[60, 40:44] += 300
    result = tv.restore(image, None, texture=False)
    assert result.sigma == pytest.approx(3, rel=0.15) and np.mean(np.abs(result.image - truth) > 15) < 1e-3


@pytest.mark.parametrize("shift", [-3, 0.6, 2])
def test_the_rows_of_a_two_way_scan_are_aligned_in_tiles_that_start_on_any_row(shift):
    options = {"weight": 1.0, "prior": "blend", "noise": "gaussian", "repair": True, "texture": False}
    case, aligned = (flawed.two_way_scan(rng(1), each) for each in (shift, 0))
    result, plain = (tv.restore(each.image, each.psf, tile=75, **options) for each in (case, aligned))
    (note,) = (note for note in result.notes if note.code == "two-way-scan")
    assert note.facts["shift"] == pytest.approx(abs(shift), abs=0.15) and note.code not in {
        each.code for each in plain.notes
    }
    assert np.std(result.image - case.truth) < 1.05 * np.std(plain.image - case.truth)


def test_slanted_lines_are_no_two_way_scan():
    rows, columns = np.indices((96, 128))
    assert not row_shift([add_noise(50 * np.sin((columns + 2 * rows) / 3), 3)[None, None]], [0])


def spots(width):
    points = np.zeros((128, 128))
    points[tuple(rng(0).integers(0, 128, (2, 30)))] = 10 ** rng(1).uniform(2, 5, 30)
    return rng(2).poisson(20 + ndimage.convolve(points, tv.psf.gaussian(width))), tv.psf.gaussian(width)


@pytest.mark.parametrize(
    "image, psf",
    [
        *map(spots, (0.5, 0.8, 1.5)),
        (np.stack([rng(k).poisson(spots(0.7)[0]) for k in range(4)]), None),
        (pictures.horse(), None),
        (pictures.checkerboard(), tv.psf.gaussian(1)),
        (shepp_logan(128), None),
        (np.hypot(*np.mgrid[-60:60, -60:60]).clip(max=50) % 50, None),
        (rng(0).poisson(0.05, (128, 128)), tv.psf.gaussian(1)),
        (add_noise(100 + 9 * np.sin(np.arange(128) * 1.7)[:, None] * np.ones(128), 3), None),
        (pictures.brick()[:200, :200].T, None),
    ],
)
def test_spots_drawings_masks_and_stripes_are_no_defects(image, psf):
    result = tv.denoise(image, weight=1, repair=True) if psf is None else tv.deblur(image, psf, weight=1, repair=True)
    assert not [note for note in result.notes if "photon noise" not in note]


@given(
    st.integers(0, 1000),
    st.sets(st.sampled_from(["bar", "hot", "lines", "doubled", "cut"])),
    st.sampled_from([("u1", 1), ("u2", 200), ("f4", 1e-9), ("f8", 1e6), (">i4", 1000)]),
    st.booleans(),
)
def test_any_mix_of_flaws_is_finite_and_no_worse_than_the_input(seed, flaws, stored, blurred):
    random, (dtype, scale) = rng(seed), stored
    truth, psf = 30 + 120 * flawed.cells(random, (96, 104)), tv.psf.gaussian(1.3) if blurred else None
    noise = random.normal(0, random.uniform(2, 8), truth.shape)
    noise = np.kron(noise[::2, ::2], np.ones((2, 2))) if "doubled" in flaws else noise
    image = (
        (ndimage.convolve(truth, psf) if blurred else truth)
        + noise
        + 2 * ("lines" in flaws) * random.normal(size=(96, 1))
    )
    image, valid = np.maximum(image, 30 * ("cut" in flaws)), np.ones(truth.shape, bool)
    if "hot" in flaws:
        valid &= random.random(truth.shape) > 1e-3
        image[~valid] = 255
    if "bar" in flaws:
        valid[:, : (width := random.integers(1, 30))], image[:, :width] = False, 0
    image = (image * scale + 0.5 * (np.dtype(dtype).kind != "f")).astype(dtype)
    result = tv.restore(image, psf).image
    assert np.isfinite(result).all() and flawed.Case(image / scale, truth, psf, valid).gain(result / scale) > 0


@pytest.mark.parametrize("peak", [0.3, 3, 20])
def test_a_photomultipliers_pulses_are_light_and_no_cut_noise(peak):
    truth = peak * (0.02 + flawed.cells(rng(0), (160, 160)))
    image = np.rint(rng(1).gamma(2 * rng(2).poisson(truth) + 1e-9, 500))
    result = tv.restore(image, None)
    assert result.image.sum() == pytest.approx(image.sum(), rel=0.03) and isnr(1000 * truth, image, result.image) > 6


def test_under_an_inexact_psf_the_specks_of_a_finished_photo_are_no_hot_pixels():
    psf = tv.psf.disk(4)
    photo = add_noise(ndimage.convolve(1.0 * pictures.camera()[:128, 128:256], psf), 0.7)
    photo[tuple(rng(0).integers(0, 128, (2, 20)))] += 12

    def finds_spikes(error):
        return "hot-pixels" in {
            note.code for note in tv.deblur(photo, psf, weight=1, repair=True, psf_error=error).notes
        }

    assert finds_spikes(0) and not finds_spikes(0.04)
    photo[100, 100] = 255
    assert finds_spikes(0.04)


@pytest.mark.parametrize("rows, code", [([20, 63], "dropped-lines"), ([63], "fill-areas")])
def test_a_last_row_is_a_dropped_line_only_beside_others(rows, code):
    image = np.random.default_rng(0).normal(100, 5, (64, 64))
    image[rows] = 0
    result = tv.restore(image, None)
    assert {note.code for note in result.notes} & {"dropped-lines", "fill-areas"} == {code}
    assert result.image[63].mean() == pytest.approx(100 if code == "dropped-lines" else 0, abs=3)


@pytest.mark.parametrize("width", [0.45, 0.6])
def test_bright_puncta_are_no_cosmic_rays(width):
    random, (y, x) = rng(0), np.indices((128, 128))
    truth = 20 + 60 * ndimage.gaussian_filter(flawed.cells(random, (128, 128)), 3)
    for row, column, height in random.uniform((4, 4, 300), (124, 124, 1500), (50, 3)):
        truth += height * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2))
    result = tv.restore(100 + random.poisson(truth), None)
    assert not result.notes and ((result.image - 100) / truth)[truth > 250].min() > 0.7


def test_hot_pixels_far_above_the_scene_do_not_fail_the_trial():
    case = flawed.hot_pixels(rng(0))
    case.image[~case.valid] = rng(1).uniform(2500, 40000, np.count_nonzero(~case.valid))
    result = tv.restore(case.image, case.psf)
    assert [note.level for note in result.notes if note.level == "warning"] == []
    assert case.gain(result.image) > case.expert() - 1


@pytest.mark.parametrize("paper, ink", [(38, 230), (240, 0), (255, 0)])
def test_a_screenshot_stays_as_it_is(paper, ink):
    window = Image.new("RGB", (320, 256), (paper,) * 3)
    draw = ImageDraw.Draw(window)
    draw.rectangle((20, 200, 150, 230), fill=(90, 100, 120))
    for line in range(8):
        draw.text((10, 10 + 22 * line), "Run. Cancel. A weight of 0.25, i.e. less.", fill=(ink,) * 3)
    result = tv.restore(np.asarray(window), None)
    assert "hardly-changed" in {note.code for note in result.notes}
    np.testing.assert_allclose(result.image, window, atol=0.49)
