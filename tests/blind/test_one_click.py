"""Finding a blur of unknown kind and size, and leaving alone what has none."""

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks.common import add_noise
from benchmarks.shaken import aligned_psnr, by_day, by_night, page, random_path, shot
from napari_tvdeblur._blind.kernel_geometry import extent, likeness

CAMERA = pictures.camera().astype(float)
PART = CAMERA[40:340, 100:400]
PATH = random_path(19, 1)


def gain(truth, image, found):
    result = tv.deblur(image, found.psf, gamma=found.gamma, psf_error=found.psf_error, nonnegative=True)
    return aligned_psnr(truth, result.image) - aligned_psnr(truth, image)


@pytest.mark.parametrize("kind, psf", [("motion", tv.psf.motion(15, 25)), ("defocus", tv.psf.disk(5)), ("shake", PATH)])
def test_kind_size_and_gamma_are_found(kind, psf):
    truth, image = shot(by_day(PART), psf)
    fractions = []
    found = tv.estimate_blur(image, progress=fractions.append)
    assert (found.detected, found.kind, found.gamma) == (True, kind, 2.2)
    assert extent(found.psf) == pytest.approx(extent(psf), abs=3) and gain(truth, image, found) > 2.5
    assert min(fractions) >= 0 and 0.2 < max(fractions) <= 1


def test_a_long_path_needs_no_size():
    path = random_path(61, 4)
    found = tv.estimate_psf(shot(CAMERA / 255, path)[1], gamma=2.2)
    assert found.detected and likeness(*(ndimage.gaussian_filter(each, 1) for each in (found.psf, path))) > 0.9


def test_clipped_lamps_do_not_hide_the_shake():
    found = tv.estimate_blur(shot(by_night(CAMERA[:400, 50:450], 0), PATH)[1])
    assert found.detected and likeness(*(ndimage.gaussian_filter(each, 1) for each in (found.psf, PATH))) > 0.9


@pytest.mark.parametrize("psf", [tv.psf.disk(5), PATH], ids=["defocus", "shake"])
def test_print_on_white_paper_is_sharpened(psf):
    truth, image = shot(page(26, (300, 400)), psf)
    found = tv.estimate_blur(image)
    assert found.detected and gain(truth, image, found) > 4


def test_a_path_that_curls_is_not_taken_for_a_lens():
    path = random_path(19, 42)
    found = tv.estimate_blur(shot(by_day(pictures.coffee().astype(float)), path)[1])
    assert found.detected and found.kind == "shake" and likeness(found.psf, path) > 0.85


def test_an_enlarged_picture_is_no_defocus():
    enlarged = Image.fromarray(pictures.coins()[:200, :200]).resize((600, 600), Image.Resampling.LANCZOS)
    assert not tv.estimate_defocus(add_noise(np.asarray(enlarged), 4)).detected


def test_a_kernel_that_copies_brickwork_comes_with_a_warning():
    image = shot(by_day(pictures.brick().astype(float)), random_path(31, 78))[1]
    with pytest.warns(UserWarning, match="doubtful"):
        tv.restore(da.from_array(image))


def test_a_short_path_does_not_take_on_the_shapes_of_small_letters():
    path = random_path(13, 11)
    assert likeness(tv.estimate_blur(shot(page(22, (300, 400)), path)[1]).psf, path) > 0.88


def test_defocused_print_on_overexposed_paper_is_taken_for_no_other_blur():
    truth, image = shot(page(24, (300, 400), paper=1.1), tv.psf.disk(5))
    found = tv.estimate_blur(image)
    assert (found.kind, found.gamma) == ("defocus", 2.2) and gain(truth, image, found) > 0.5


def with_no_data(image):
    image = ndimage.gaussian_filter(image, 1.5)
    image[:70, :90] = -9999
    return image


@pytest.mark.parametrize(
    "image",
    [
        pictures.astronaut()[:240, 100:340],
        shot(by_night(PART, 0), np.ones((1, 1)))[1],
        add_noise(PART, 50),
        with_no_data(add_noise(PART, 3)[:200, :200]),
        add_noise(np.zeros((150, 150)), 1),
        np.full((64, 64), 3),
        pictures.brick(),
    ],
    ids=["sharp", "lamps", "noisy", "no data", "noise", "flat", "brickwork"],
)
def test_no_false_alarm(image):
    assert not tv.estimate_blur(image).detected


@pytest.mark.parametrize("image", [ndimage.zoom(PART[:100, :100], 2.5), ndimage.gaussian_filter(PART[:220, :220], 2)])
def test_even_softness_is_no_motion_defocus_or_shake(image):
    assert tv.estimate_blur(add_noise(image, 3)).kind == "soft"


def test_a_short_real_shake_is_not_taken_for_a_soft_disc(data):
    found = tv.estimate_blur(tv.load(data / "koehler" / "Blurry2_4.png"))
    assert found.kind == "shake" and found.detected


@pytest.mark.parametrize("convert", [lambda image: image / 255, lambda image: image.astype(np.uint16) * 257])
def test_restore_finds_the_blur_in_a_grey_photo_of_any_type(convert):
    image = convert(shot(by_day(PART[:200, :200]), tv.psf.motion(13, 40))[1])
    assert any("Motion of length 13" in note or "length 12.9" in note for note in tv.restore(image).notes)


@pytest.mark.parametrize(
    "options, message",
    [({"kind": "zoom"}, "kind"), ({"size": 400}, "above the limit"), ({"gamma": 0}, "gamma")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        tv.estimate_blur(PART, **options)


def test_real_night_shots_and_a_misnamed_blur(data):
    assert tv.estimate_blur(tv.load(data / "shake" / "car2.jpg")).detected
    assert not tv.estimate_blur(tv.load(data / "motion" / "fishes.jpg"), kind="motion").detected


@pytest.mark.parametrize("gap", [np.s_[50, 60], np.s_[40:60, 40:70]], ids=["pixel", "area"])
def test_missing_pixels_do_not_stop_an_estimate(gap):
    image = shot(PART / 255, tv.psf.motion(13, 40))[1].astype(float)
    image[gap] = np.nan
    with pytest.warns(UserWarning, match="NaN"):
        assert tv.estimate_motion(image, gamma=2.2).length == pytest.approx(13, abs=1)
