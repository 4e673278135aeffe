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
from napari_tvdeblur._blind.families import FAMILIES
from napari_tvdeblur._blind.families.defocus import find_defocus
from napari_tvdeblur._blind.families.family import Search
from napari_tvdeblur._blind.kernel_geometry import spread
from napari_tvdeblur._blind.places.blur_map import with_sharp_parts_spared
from napari_tvdeblur._blind.places.local_fit import CELL
from napari_tvdeblur._blind.roll.path_search import likeliest_path
from napari_tvdeblur._blind.selection import Selection
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.blurs import blind
from napari_tvdeblur._pipeline.calibration import fallback
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import plan_request
from napari_tvdeblur._stacks.arrays import as_dataset
from napari_tvdeblur._stacks.pictures import picture_of, planes_of
from napari_tvdeblur._tile.check import Fault
from tests.cutoff.test_search import lines, seen_through

SCENE = gravel()[:256, :256, None] * 0.6 + astronaut()[:256, 128:384] * 0.3 + 10


def selection(psf, confidence):
    found = find_defocus([np.ones((64, 64))], lambda _: None)
    return Selection(replace(found, psf=psf, confidence=confidence, gamma=2.2, psf_error=0.02))


@pytest.fixture
def whole_frame(monkeypatch):
    def answer(psf, confidence):
        for name in ("select_blur", "selection_in"):
            monkeypatch.setattr(blind, name, lambda *_, **__: selection(psf, confidence))

    answer(np.ones((1, 1)), 0.0)
    return answer


def plan(photo, **options):
    recipe = Recipe("blind", replace(METHODS["blind"].defaults, varying=True), blind=BlindOptions(**options))
    return plan_request(Request(recipe, (as_dataset(photo, None, None),)))


def picture(photo):
    return picture_of(planes_of(photo, None), (2.2,), by_place=True)


def proposed(family, photo):
    (proposal,) = FAMILIES[family].propose(Search(picture(photo), None, lambda: None))
    return proposal.variation


def test_on_request_the_rest_is_deblurred_around_a_sharp_subject(whole_frame):
    whole_frame(tv.psf.disk(4), 0.9)
    photo, sharp = two_layers(np.random.default_rng(0), SCENE, tv.psf.disk(4), subject_is_blurred=False)
    result = tv.restore(photo, texture=False, tile=128, varying=True)
    np.testing.assert_allclose(result.image[sharp], photo[sharp], atol=0.01)
    assert isnr(SCENE[~sharp], photo[~sharp], result.image[~sharp]) > 1.5
    assert result.blur[0].varies and result.psf[0].max() > 0.99 and result.blur[0].at(y=9, x=9).max() < 0.1
    assert "spared" in [note.code for note in result.notes]
    with pytest.raises(ValueError, match="changed over the frame"):
        tv.run(result, photo)


def test_a_masked_scratch_on_a_spared_subject_stays_out(whole_frame):
    whole_frame(tv.psf.disk(4), 0.9)
    photo, sharp = two_layers(np.random.default_rng(0), SCENE, tv.psf.disk(4), subject_is_blurred=False)
    valid = np.ones(sharp.shape, bool)
    valid[126:128, 100:150] = False
    result = tv.restore(np.where(valid[..., None], photo, 255), texture=False, varying=True, mask=valid)
    assert np.abs(result.image - photo)[~valid].mean() < 0.15 * np.abs(255.0 - photo)[~valid].mean()
    np.testing.assert_allclose(result.image[sharp & valid], photo[sharp & valid], atol=0.01)


def test_a_subject_is_not_painted_over_when_the_blur_is_dropped(whole_frame, monkeypatch):
    whole_frame(tv.psf.disk(4), 0.9)
    monkeypatch.setattr(fallback, "fault_of", lambda _, parameters: Fault.RINGS if parameters.deblurs else None)
    photo, sharp = two_layers(np.random.default_rng(0), SCENE, tv.psf.disk(4), subject_is_blurred=False)
    with pytest.warns(UserWarning, match="PSF was not used"):
        result = tv.restore(photo, texture=False, varying=True)
    assert np.abs(result.image - photo)[sharp].mean() < 2 and "spared" not in [note.code for note in result.notes]


def test_a_moving_subject_is_found(whole_frame, data):
    found = plan(np.asarray(tv.load(data / "varying" / "moving_08_photo.png").data))
    assert found.blurs[0].spares and (found.estimates[0].length, found.estimates[0].angle) == pytest.approx(
        (13, 43), abs=2
    )


@pytest.mark.parametrize("asked", [False, True])
def test_a_defocus_that_grows_across_the_frame_gets_a_map(whole_frame, asked):
    photo = tilted(np.random.default_rng(0), SCENE, (2.5, 4.5))
    blur = plan(photo).blurs[0] if asked else proposed("tilt", photo).blur()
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


def test_soft_optics_keep_to_a_region_too():
    image = seen_through(lines(), "widefield", 0.25)
    planned = plan(image, blur="soft", region=(0, len(image), 0, 96))
    change = np.abs(planned.lazy().image.compute() - image)
    assert change[:, 104:].max() < 0.01 and change[:, :90].mean() > 1


def test_an_outline_of_any_shape_is_deblurred_alone(whole_frame):
    whole_frame(tv.psf.disk(3), 0.9)
    (blur,) = plan(SCENE[:128, :128].astype(np.uint8), outline=(0, 0, 120, 0, 120, 120)).blurs
    assert blur.at(y=90, x=30).max() < 0.1 and blur.at(y=30, x=90).max() > 0.99


def test_a_sharp_texture_is_not_taken_for_noise_on_a_blurred_scene():
    photo, sharp = two_layers(np.random.default_rng(0), grass()[:256, :256, None] * 1.0, tv.psf.motion(15, 30), False)
    whole = selection(tv.psf.motion(15, 30), 0.9)
    spared = with_sharp_parts_spared(picture(photo[..., 0]), whole, "motion", lambda: None).variation.spared
    assert spared[sharp[::CELL, ::CELL]].all() and not spared[:4].any()


def test_the_path_of_a_rolling_camera_is_found_with_its_sense():
    scene = np.hstack([gravel()[:320], astronaut()[:320, :128, 1]])[..., None] * 1.0
    found = proposed("roll", photo := rolled(np.random.default_rng(3), scene))
    assert found.notes()[0].facts["degrees"] == pytest.approx(1.5, abs=0.2)
    light = (scene.reshape(1, 1, 320, -1) / 255) ** 2.2
    misfits = [
        np.std(255 * each.blur().apply(light)[0, 0] ** (1 / 2.2) - photo)
        for each in (found, replace(found, path=found.path.scaled(-1)))
    ]
    assert misfits[0] < 0.6 * misfits[1]


def test_the_search_for_a_roll_ends_after_its_first_tries_under_an_even_shake():
    photo = ndimage.convolve(gravel()[:320] / np.float32(255), tv.psf.motion(11, 30))
    pulses = []
    assert likeliest_path(photo, 4.0, lambda: pulses.append(4.0)) is None
    assert likeliest_path(photo, 0.0, lambda: pulses.append(0.0)) is not None
    assert pulses.count(4.0) < pulses.count(0.0) / 2


def test_clipped_light_is_continued_above_white():
    lamp = 3 * np.exp(-np.square(np.indices((41, 41)) - 20.0).sum(axis=0) / 30).astype(np.float32)
    lifted = unclipped(lamp.clip(0, 1), lamp > 1)
    assert (lifted[lamp <= 1] == lamp[lamp <= 1]).all() and (lifted >= lamp.clip(0, 1)).all() and lifted.max() > 1.5
