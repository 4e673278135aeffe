"""`restore` on microscope images that state none of their optics, or only some, or wrong ones."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.data import immunohistochemistry

import napari_tvdeblur as tv
from benchmarks.alignment import vesicles
from benchmarks.common import isnr, read_picture
from benchmarks.movies import drifting
from benchmarks.no_optics import SETTINGS, simulated, took_a_psf
from benchmarks.pairs import stored_pairs
from napari_tvdeblur._dataset import Dataset
from tests.cutoff.test_search import lines, seen_through

QUICK = {"texture": False, "aberration": None}


def note_of(result, code):
    (note,) = (each for each in result.notes if each.code == code)
    return note


@pytest.fixture(scope="module")
def stack():
    return simulated(vesicles(np.random.default_rng(7), (16, 64, 64)), "confocal", SETTINGS[0], 300)


@pytest.fixture(scope="module")
def restored(stack):
    return tv.restore(stack[0].image, **QUICK)


def test_a_bare_stack_is_found_to_be_one_and_gains_half_as_much(stack, restored):
    case, optics, spacing = stack
    assert restored.axes == "ZYX" and not restored.spacing and "time" in note_of(restored, "taken-as-depth")
    assert "confocal" in note_of(restored, "psf-from-image")
    assert case.gain(restored.image) > case.gain(tv.restore(case.image, optics, spacing=spacing, **QUICK).image) / 2


def test_its_stored_result_repeats_it(stack, restored, tmp_path):
    tv.save(restored, tmp_path / "a.ome.tif")
    again = tv.run(tmp_path / "a.ome.tif", stack[0].image)
    np.testing.assert_allclose(again.image, restored.image, atol=1e-3 * restored.image.max())


def test_no_psf_and_given_axes_are_believed(stack):
    assert not tv.restore(stack[0].image, None, weight=1).psf
    assert tv.restore(stack[0].image, axes="QYX", weight=1, max_iter=1, **QUICK).axes == "QYX"


def test_a_bare_movie_is_no_stack():
    random = np.random.default_rng(0)
    assert tv.restore(random.poisson(300 * drifting(random, edge=64) + 5), weight=1, max_iter=1, **QUICK).axes == "QYX"


def test_each_channel_gets_its_own_blur_or_none():
    planes = [seen_through(lines(), "widefield", each) for each in (0.15, 0.3, 1.5)]
    image = Dataset(np.stack(planes), "CYX", {"Y": 0.05, "X": 0.05}, units=dict.fromkeys("YX", "micrometer"))
    result = tv.restore(image, weight=0.01, max_iter=1, **QUICK)
    assert 0 < result.psf[0].max() < result.psf[1].max() / 2 and result.psf[2].size == 1
    assert sum(note.code == "psf-from-image" and "µm" in note for note in result.notes) == 2
    assert "channel 3" in note_of(result, "not-deblurred")


def test_a_stated_kind_is_kept(stack):
    image = Dataset(stack[0].image, "ZYX", optics=({"kind": "widefield", "na": 1.4},))
    note = note_of(tv.restore(image, weight=0.01, max_iter=1, **QUICK), "psf-from-image")
    assert "widefield" in note and "not all known" in note


def test_a_bare_plane_is_not_taken_for_a_shaken_photo():
    image = seen_through(scene := lines(), "widefield", 0.25)
    result = tv.restore(image, **QUICK)
    assert took_a_psf(result) and result.settings["blur"] == "soft" and result.settings["noise"] == "poisson"
    assert isnr(scene * (image.sum() - 5 * image.size) / scene.sum() + 5, image, result.image) > 3


def test_soft_optics_can_be_asked_for(stack):
    assert tv.estimate_blur(stack[0].image, kind="soft", axes="ZYX").psf.ndim == 3
    coloured = seen_through(lines(), "widefield", 0.25)[..., None] * [1, 0.7, 0.4]
    assert tv.estimate_blur(coloured, kind="soft").detected and tv.estimate_blur(coloured).kind != "soft"


def test_a_slide_shows_its_defocus_and_that_it_is_uneven():
    tissue = immunohistochemistry()[:320, :320].mean(axis=2)
    near, far = (ndimage.convolve(tissue, tv.psf.disk(radius)) for radius in (5, 7))
    slide = np.random.default_rng(0).normal(np.where(np.arange(320) < 120, near, far))
    estimate = tv.estimate_blur(slide, kind="soft")
    assert estimate.detected and 5 < estimate.cutoff.radius < 7 and estimate.psf_error > 0.1


def test_a_wrong_pixel_size_is_told_with_one_that_fits():
    def restored_at(pixel):
        image, optics = seen_through(lines(), "widefield", 0.3), "widefield:na=1.3,wavelength=0.52"
        return tv.restore(image, optics, spacing={"Y": pixel, "X": pixel}, weight=0.01, max_iter=1, **QUICK)

    assert all(note.code != "optics-contradicted" for note in restored_at(0.06).notes)
    with pytest.warns(UserWarning, match="finer detail"):
        assert note_of(restored_at(0.03), "optics-contradicted").facts["fitting"] == pytest.approx(0.06, rel=0.15)


def test_real_images_gain_without_their_optics(data):
    pair = stored_pairs(data)["widefield_microtubules"]
    assert pair.score(tv.restore(pair.image, **QUICK).image) > 3.5
    blurred, sharp = (read_picture(data / "pairs" / f"he_{name}.png")[:320, :320] for name in ("defocused", "sharp"))
    assert isnr(sharp, blurred, tv.restore(blurred, **QUICK).image) > 0.4
