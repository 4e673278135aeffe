"""Every result is compared with its data, and a run that is free to choose falls back on something safer."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks.common import add_noise, isnr
from napari_tvdeblur._report.methods import methods_paragraph
from napari_tvdeblur._tile import solving
from napari_tvdeblur._tile.loops import block_sums

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WIDE = tv.psf.disk(4)
SHARP = 1.0 * pictures.astronaut()[20:180, 140:300, 1]
BLURRED = add_noise(ndimage.convolve(SHARP, WIDE), 2)
PLAIN = add_noise(100 + 50.0 * (np.indices((96, 96)).sum(axis=0) // 24 % 2), 8)


def warned(result):
    return {note.code for note in result.notes if note.level == "warning"}


def sabotage(monkeypatch, spoil, when=lambda problem: True):
    """Make the solvers return `spoil` of their scene."""
    for name, solver in list(solving.SOLVERS.items()):

        def spoilt(tile, problem, solver=solver, **rest):
            solution = solver(tile, problem, **rest)
            return solution.with_image(spoil(solution.image)) if when(problem) else solution

        monkeypatch.setitem(solving.SOLVERS, name, spoilt)


def test_the_sums_of_each_place_are_numpys():
    data, fitted, result = np.random.default_rng(0).random((3, 2, 3, 9, 11), np.float32)
    counted = data > 0.2
    block = np.s_[1, 2:4, 4:8, 8:12]
    y, r, x = (each[block][counted[block]] for each in (data, data - fitted, result))
    expected = [y.size, y.sum(), y @ y, r.sum(), r @ r, x.sum(), x @ x, (x - y) @ (x - y)]
    np.testing.assert_allclose(block_sums(data, fitted, result, counted, 2, 4)[1, 1, 1, 2], expected, rtol=1e-5)


def test_the_right_psf_passes():
    result = tv.restore(BLURRED, WIDE)
    assert not result.notes and isnr(SHARP, BLURRED, result.image) > 3


def test_restore_does_not_undo_a_blur_that_the_image_does_not_have():
    image = add_noise(SHARP, 2)
    with pytest.warns(UserWarning, match="sharper than this PSF"):
        result = tv.restore(image, WIDE)
    assert "fell-back" in warned(result) and result.psf == () and result.settings["method"] == "denoise"
    assert np.std(result.image - image) < 0.3 * image.std()
    np.testing.assert_allclose(tv.run(result, image).image, result.image, atol=0.05)


def test_only_the_channel_that_fails_loses_its_psf():
    image = np.stack([BLURRED, add_noise(SHARP, 2)])
    result = tv.restore(image, WIDE, axes="CYX")
    assert [psf.size > 1 for psf in result.psf] == [True, False]
    assert any(note.code == "fell-back" and note.startswith("Channel 2") for note in result.notes)
    np.testing.assert_allclose(tv.run(result, image).image, result.image, atol=0.05)


def test_deblur_does_as_it_is_told_and_warns():
    result = tv.deblur(add_noise(SHARP, 2), WIDE)
    assert "rings" in warned(result) and result.psf[0].size > 1


@pytest.mark.parametrize(
    "run",
    [
        lambda: tv.denoise(PLAIN, weight=5),
        lambda: tv.deblur(PLAIN, WIDE, weight=1, solver="mm", max_iter=2),
        lambda: tv.deblur_frames([PLAIN, PLAIN], [WIDE, WIDE], weight=1),
        lambda: tv.richardson_lucy(PLAIN, WIDE),
    ],
)
@pytest.mark.parametrize("spoil, code", [(lambda x: x * np.nan, "not-finite"), (lambda x: x + 2, "light")])
def test_every_method_is_checked(monkeypatch, run, spoil, code):
    assert code not in warned(run())
    sabotage(monkeypatch, spoil)
    result = run()
    assert code in warned(result) and np.isfinite(result.image).all()
    if code == "not-finite":
        assert result.converged is False
        np.testing.assert_allclose(result.image, PLAIN, rtol=1e-6)


def test_a_result_that_leaves_more_than_noise_is_reported(monkeypatch):
    sabotage(monkeypatch, lambda x: np.roll(x, 3, axis=-1))
    assert "misfit" in warned(tv.denoise(PLAIN))


def test_a_photon_model_that_breaks_down_gives_way_to_even_noise(monkeypatch):
    truth = 5 + ndimage.gaussian_filter(SHARP, 2) ** 2 / 200
    image = np.random.default_rng(0).poisson(truth)
    assert tv.restore(image, None, texture=False).settings["noise"] == "poisson"
    sabotage(monkeypatch, lambda x: x * np.nan, lambda problem: problem.poisson)
    result = tv.restore(image, None, texture=False)
    assert "fell-back" in warned(result) and result.settings["noise"] == "gaussian"
    assert isnr(truth, image, result.image) > 3


@pytest.mark.parametrize("spoil", [lambda x: x * np.nan, lambda x: x + 2])
def test_when_nothing_passes_the_image_is_left_alone(monkeypatch, spoil):
    sabotage(monkeypatch, spoil)
    result = tv.restore(BLURRED, WIDE, texture=False)
    assert "left-alone" in warned(result)
    np.testing.assert_array_equal(result.image, BLURRED)


def test_an_image_that_hardly_changed_is_said_to():
    def said(image):
        return "hardly-changed" in {note.code for note in tv.restore(image, None).notes}

    assert said(add_noise(ndimage.gaussian_filter(SHARP, 2), 0.05)) and not said(PLAIN)


def test_a_controls_warnings_and_optics_go_with_its_settings(tmp_path):
    optics = "widefield:na=1.4,wavelength=0.52,immersion_index=1.518"
    control = tv.restore(BLURRED[:64, :64], optics, spacing={"Y": 0.05, "X": 0.05}, max_iter=2)
    assert "not-converged" in warned(control)
    tv.save(control, tmp_path / "control.ome.tif")
    second = tv.run(tmp_path / "control.ome.tif", BLURRED[64:128, :64])
    for result in (second, tv.run(second, BLURRED[:64, 64:128])):
        assert any(note.code == "optics" and "NA 1.4" in note for note in result.notes)
        assert any(note.count("settings were reused") == 1 for note in result.notes if note.code == "not-converged")
    assert "computed from the optics" in methods_paragraph(second, [])
