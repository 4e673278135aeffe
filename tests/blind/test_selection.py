"""The ranking of blurs, the confidence in the winner, and the picture that they are judged on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks.common import blur_cropped, isnr
from benchmarks.photo_cases import compressed
from benchmarks.shaken import aligned_psnr, by_day, by_night, page, random_path, shot
from benchmarks.varying import tilted, two_layers
from napari_tvdeblur._blind.confidence import Findings
from napari_tvdeblur._blind.estimates import described
from napari_tvdeblur._blind.families import FAMILIES
from napari_tvdeblur._blind.families.family import Family, Proposal, Search
from napari_tvdeblur._blind.places.sharp_subject import Subject
from napari_tvdeblur._blind.selection import ranked
from napari_tvdeblur._cli import main
from napari_tvdeblur._stacks.pictures import picture_of, planes_of

SCENE = pictures.astronaut()[:300, 100:420].astype(float)
LIGHT = by_day(pictures.camera()[40:340, 100:400].astype(float))
LINE, PATH = tv.psf.motion(13, 30), random_path(19, 1)
KERNELS = {"line": LINE, "other line": tv.psf.motion(13, 60), "disc": tv.psf.disk(4), "path": PATH}


def offering(psf, evidence=None, **terms):
    return Family("shake", lambda search: [Proposal(described(search.picture, psf), evidence)], **terms)


def ranking(image, families):
    return ranked(families, Search(picture_of(planes_of(image, None), (2.2,)), None, lambda: None))


def codes(result):
    return {note.code for note in result.notes}


@pytest.mark.parametrize("true", [*KERNELS, "none"])
def test_the_true_kernel_ranks_first_and_no_blur_beats_every_wrong_one(true):
    found = ranking(shot(LIGHT, KERNELS.get(true, np.ones((1, 1))))[1], map(offering, KERNELS.values()))
    assert len(found) == len(KERNELS) and found[true != "none"].score < 0.01
    assert true == "none" or (found[0].proposal.estimate.psf is KERNELS[true] and found[0].score > 0.02)


def test_on_overexposed_paper_a_line_is_not_beaten_by_a_shorter_path():
    found = tv.estimate_blur(shot(page(paper=1.1, seed=5), tv.psf.motion(21, 30))[1])
    assert found.detected and found.kind == "motion" and found.length == pytest.approx(21, abs=1)


def test_between_equal_kernels_evidence_wins_and_a_price_loses():
    image, dear, plain, shown = shot(LIGHT, LINE)[1], LINE.copy(), LINE.copy(), LINE.copy()
    found = ranking(image, [offering(dear, price=0.02), offering(plain), offering(shown, 0.9)])
    assert [id(each.proposal.estimate.psf) for each in found] == [id(shown), id(plain), id(dear)]


def test_a_search_that_cannot_win_is_spared():
    slow = Family("shake", lambda _: pytest.fail("it was searched"), skipped_above=0.05)
    assert len(ranking(shot(LIGHT, LINE)[1], [offering(LINE), slow])) == 1


def test_a_new_family_needs_only_its_line_of_the_table(monkeypatch):
    ring = np.abs(np.hypot(*np.ogrid[-7:8, -7:8]) - 6) < 0.7
    for name in list(FAMILIES):
        monkeypatch.delitem(FAMILIES, name)
    monkeypatch.setitem(FAMILIES, "mirror lens", offering(ring / ring.sum()))
    truth, image = shot(LIGHT, ring / ring.sum())
    assert aligned_psnr(truth, tv.restore(image, texture=False).image) > aligned_psnr(truth, image) + 4


@given(st.floats(0, 0.5), st.floats(0, 0.3), st.floats(-1, 0.9), st.floats(-0.2, 0.3))
def test_the_confidence_rises_with_the_score_and_falls_with_a_sharp_place(score, length, sharpness, saving):
    found = Findings(score, length, Subject(sharpness, saving, 0.5))
    assert 0 <= found._replace(subject=Subject(sharpness + 0.1, saving, 0.5)).confidence < found.confidence
    assert found.confidence < found._replace(score=score + 0.05).confidence <= 1


@pytest.mark.parametrize("psf", [tv.psf.motion(17, 10), tv.psf.disk(5)], ids=["panned", "bokeh"])
def test_a_photo_with_a_sharp_subject_is_only_denoised(psf):
    photo, sharp = two_layers(np.random.default_rng(0), SCENE, psf, subject_is_blurred=False)
    result = tv.restore(photo)
    assert "sharp-subject" in codes(result) and isnr(SCENE[sharp], photo[sharp], result.image[sharp]) > 0


def test_the_command_says_how_to_deblur_around_a_sharp_subject(tmp_path, capsys):
    photo, _ = two_layers(np.random.default_rng(0), SCENE, tv.psf.disk(5), subject_is_blurred=False)
    Image.fromarray(photo).save(tmp_path / "a.png")
    assert main(["blind", str(tmp_path / "a.png"), str(tmp_path / "b.png"), "--blur", "defocus"]) != 0
    assert "--varying" in capsys.readouterr().err


def test_an_edge_of_the_frame_that_is_nearly_sharp_is_no_subject():
    scene = pictures.gravel()[:256, :400, None] * 0.6 + pictures.astronaut()[:256, :400] * 0.3 + 10
    photo = tilted(np.random.default_rng(0), scene, (0.8, 5))
    result = tv.restore(photo, texture=False)
    assert "defocus-map" in codes(result) and isnr(scene, photo, result.image) > 2


def test_a_blur_is_found_under_jpeg():
    truth, image = shot(by_day(SCENE), LINE)
    result = tv.restore(image := compressed(image, 80), texture=False)
    assert result.settings["blur"] == "motion" and aligned_psnr(truth, result.image) > aligned_psnr(truth, image) + 3


@pytest.mark.parametrize("psf", [np.ones((1, 1)), LINE], ids=["sharp", "blurred"])
def test_lamps_far_above_white_do_not_decide_the_blur(psf):
    light = by_night(SCENE, 0)
    light = np.where(light > 1, 10 * light, light)
    image = np.random.default_rng(0).normal(blur_cropped(light, psf)[1], 0.002)
    found = tv.estimate_blur(image.astype(np.float32))
    assert found.detected == (psf is LINE)


def test_a_background_that_is_out_of_focus_is_not_taken_for_camera_noise():
    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256, 3)), (4, 4, 0)) * 200
    scene = (scene + pictures.gravel()[:256, :256, None]).clip(0, 255)
    photo, sharp = two_layers(np.random.default_rng(0), scene, tv.psf.disk(6), subject_is_blurred=False)
    result = tv.restore(photo, None)
    assert isnr(scene[sharp], photo[sharp], result.image[sharp]) > 2


def test_round_lamps_in_a_linear_file_are_no_defocus():
    light = by_day(pictures.coffee()[40:296, 150:406].astype(float))
    for row, column in ((30, 30), (160, 80), (200, 220)):
        light[np.hypot(*np.ogrid[-row : 256 - row, -column : 256 - column]) < 5.5] = 1000
    assert not tv.estimate_blur(np.random.default_rng(0).normal(light, 0.02).astype(np.float32)).detected


def test_an_offset_leaves_one_linear_picture_for_every_step():
    image = np.tile(shot(LIGHT, LINE, gamma=1.0)[1], (3, 4)).astype(np.uint16) + 30_000
    picture = picture_of(planes_of(image, None), (1.0, 2.2), by_place=True)
    assert picture.gammas == picture.whole.gammas == (1.0,) and picture.whole.binning == 2
    assert picture.whole.grey.mean() == pytest.approx(picture.grey.mean(), rel=0.01)


def test_the_search_does_not_see_what_is_masked():
    image = shot(LIGHT, LINE)[1]
    valid = np.ones(image.shape, bool)
    valid[100:200, 100:200] = False
    image[~valid] = pictures.gravel()[:100, :100].ravel()
    assert "sharp-subject" in codes(tv.restore(image, texture=False))
    assert tv.restore(image, texture=False, mask=valid).settings["estimate"]["length"] == pytest.approx(13, abs=1)


def test_the_best_guess_is_named_and_can_be_asked_for(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(Findings, "gain_chance", 0.3)
    Image.fromarray(shot(LIGHT[:160, :160], LINE)[1]).save(tmp_path / "a.png")
    command = ["blind", str(tmp_path / "a.png"), str(tmp_path / "b.png"), "--blur", "motion"]
    assert main(command) != 0 and "The best guess is: Motion of length 1" in capsys.readouterr().err
    assert main([*command, "--best-guess"]) == 0 and "doubtful" in capsys.readouterr().out


def test_real_photos_with_an_intended_blur_are_only_denoised(data):
    for name in ("portrait3.jpg", "lion.jpg"):
        assert not tv.estimate_blur(tv.load(data / "bokeh" / name)).detected
