"""Photos whose blur varies over the frame. The search for one kernel is told its answer, to spare its time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage.data import astronaut, grass, gravel

import napari_tvdeblur as tv
from benchmarks.common import isnr
from benchmarks.varying import encoded, rolled, tilted, two_layers
from napari_tvdeblur._blind.clipped_light import unclipped
from napari_tvdeblur._blind.estimates import described, find_defocus
from napari_tvdeblur._blind.kernel_geometry import spread
from napari_tvdeblur._blind.places.blur_map import map_blur
from napari_tvdeblur._blind.places.local_fit import CELL
from napari_tvdeblur._blind.rolling_shake import find_rolling_shake, may_have_rolled
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline import blind, varying_photo
from napari_tvdeblur._pipeline.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import plan_request
from napari_tvdeblur._stacks.arrays import as_dataset

SCENE = gravel()[:256, :256, None] * 0.6 + astronaut()[:256, 128:384] * 0.3 + 10


@pytest.fixture
def whole_frame(monkeypatch):
    def answer(psf, confidence):
        found = replace(
            find_defocus([np.ones((64, 64))], lambda _: None), psf=psf, confidence=confidence, gamma=2.2, psf_error=0.02
        )
        monkeypatch.setattr(blind, "find_blur", lambda *_: found)

    answer(np.ones((1, 1)), 0.0)
    return answer


def plan(photo, **options):
    recipe = Recipe("blind", METHODS["blind"].defaults, blind=BlindOptions(**options))
    return plan_request(Request(recipe, (as_dataset(photo, None, None),)))


def test_a_sharp_subject_is_spared_however_sure_the_whole_frame_is(whole_frame):
    whole_frame(tv.psf.disk(4), 0.9)
    photo, sharp = two_layers(np.random.default_rng(0), SCENE, tv.psf.disk(4), subject_is_blurred=False)
    result = tv.restore(photo, texture=False, tile=128)
    np.testing.assert_allclose(result.image[sharp], photo[sharp], atol=0.01)
    assert isnr(SCENE[~sharp], photo[~sharp], result.image[~sharp]) > 1.5
    assert result.blur[0].varies and result.psf[0].max() > 0.99 and result.blur[0].at(y=9, x=9).max() < 0.1
    assert "spared" in [note.code for note in result.notes]
    with pytest.raises(ValueError, match="changed over the frame"):
        tv.run(result, photo)


def test_a_moving_subject_is_found(whole_frame, data):
    found = plan(np.asarray(tv.load(data / "varying" / "moving_08_photo.png").data))
    assert found.blurs[0].spares and (found.estimates[0].length, found.estimates[0].angle) == pytest.approx(
        (13, 43), abs=2
    )


def test_a_defocus_that_grows_across_the_frame_gets_a_map(whole_frame):
    photo = tilted(np.random.default_rng(0), SCENE, (2.5, 4.5))
    (blur,) = blind.estimated_model(
        Recipe("restore", METHODS["restore"].defaults), as_dataset(photo, None, None), None
    ).blurs
    widths = [spread(blur.at(x=x)) / spread(tv.psf.disk(2.5 + x / 128)) for x in (50, 128, 200)]
    assert widths == pytest.approx([1] * 3, abs=0.1)


def test_one_kernel_stands_where_it_explains_all_and_a_region_is_blended_in(whole_frame):
    whole_frame(psf := tv.psf.disk(3), 0.65)
    photo = encoded(np.random.default_rng(0), ndimage.convolve((SCENE / 255) ** 2.2, psf[..., None]))
    assert not plan(photo).blurs[0].varies
    planned = plan(photo, region=(40, 200, 0, 120))
    image = planned.lazy().image.compute()
    np.testing.assert_allclose(image[:, 126:], photo[:, 126:], atol=0.01)
    part = np.s_[100:180, 80:160, 0:3]
    assert np.abs(planned.restore_part(part).image - image[part]).mean() < 0.5
    assert isnr(SCENE[60:180, :100], photo[60:180, :100], image[60:180, :100]) > 2


def test_an_outline_of_any_shape_is_deblurred_alone(whole_frame):
    whole_frame(tv.psf.disk(3), 0.9)
    (blur,) = plan(SCENE[:128, :128].astype(np.uint8), outline=(0, 0, 120, 0, 120, 120)).blurs
    assert blur.at(y=90, x=30).max() < 0.1 and blur.at(y=30, x=90).max() > 0.99


def test_a_sharp_texture_is_not_taken_for_noise_on_a_blurred_scene():
    photo, sharp = two_layers(np.random.default_rng(0), grass()[:256, :256, None] * 1.0, tv.psf.motion(15, 30), False)
    picture = varying_photo.whole_picture(as_dataset(photo[..., 0], None, None), 1, (2.2,))
    whole = replace(described(picture, tv.psf.motion(15, 30), 0.9), gamma=2.2)
    spared = map_blur(picture, 1, whole, "motion", False, lambda: None).spared
    assert spared[sharp[::CELL, ::CELL]].all() and not spared[:4].any()


def test_the_path_of_a_rolling_camera_is_found_with_its_sense():
    scene = np.hstack([gravel()[:320], astronaut()[:320, :128, 1]])[..., None] * 1.0
    image = as_dataset(photo := rolled(np.random.default_rng(3), scene), None, None)
    found = find_rolling_shake(varying_photo.whole_picture(image, 1, (2.2,)), 1, None, lambda: None)
    assert varying_photo.notes_on(found, image, False)[0].facts["degrees"] == pytest.approx(1.5, abs=0.2)
    light = (scene.reshape(1, 1, 320, -1) / 255) ** 2.2
    misfits = [
        np.std(255 * varying_photo.as_blur(each, image).apply(light)[0, 0] ** (1 / 2.2) - photo)
        for each in (found, replace(found, path=found.path.scaled(-1)))
    ]
    assert misfits[0] < 0.6 * misfits[1]


def test_clipped_light_is_continued_above_white():
    lamp = 3 * np.exp(-np.square(np.indices((41, 41)) - 20.0).sum(axis=0) / 30).astype(np.float32)
    lifted = unclipped(lamp.clip(0, 1), lamp > 1)
    assert (lifted[lamp <= 1] == lamp[lamp <= 1]).all() and (lifted >= lamp.clip(0, 1)).all() and lifted.max() > 1.5


def test_a_fairly_trusted_kernel_does_not_rule_out_roll_but_crisp_edges_do():
    scene = astronaut().astype(float)
    shaken, sharp = (
        varying_photo.whole_picture(as_dataset(photo, None, None), 1, (2.2,))
        for photo in (rolled(np.random.default_rng(3), scene), gravel())
    )
    assert may_have_rolled(shaken, described(shaken, tv.psf.disk(2), 0.77))
    assert not may_have_rolled(shaken, described(shaken, tv.psf.disk(2), 0.9))
    assert not may_have_rolled(sharp, described(sharp, tv.psf.disk(2), 0.0))


@pytest.mark.parametrize("name, binning", [("car2.jpg", 1), ("summerhouse.jpg", 2)])
def test_the_thin_streaks_of_a_real_shake_are_not_spared_as_sharp(data, name, binning):
    picture = varying_photo.whole_picture(photo := tv.load(data / "shake" / name), binning, (1.0, 2.2))
    whole = tv.estimate_blur(photo)
    assert whole.detected and map_blur(picture, binning, whole, "auto", False, lambda: None) is None
