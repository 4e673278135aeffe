"""What held-out rows decide."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks.aberration import filaments, recorded
from benchmarks.common import add_noise, isnr
from benchmarks.flawed import cells
from benchmarks.pairs import Pair, lead_over_richardson_lucy, stored_pairs
from napari_tvdeblur._measure.noise import held_out
from napari_tvdeblur._measure.score import Score
from napari_tvdeblur._measure.spectrum import Periodogram
from napari_tvdeblur._tile.restoring import solved
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._weights.referee import HeldOut
from napari_tvdeblur.psf._pupil import Aberration

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
rng = np.random.default_rng
CONFOCAL = "confocal:na=1.4,wavelength=0.52,excitation=0.488,immersion_index=1.518"
WIDEFIELD = "widefield:na=1.3,wavelength=0.52,immersion_index=1.515"
PIXEL = {"Y": 0.04, "X": 0.04}


def codes(result):
    return {note.code for note in result.notes}


def warned(result):
    return {note.code for note in result.notes if note.level == "warning"}


def soft_specimen(seed=0, widening=1.0):
    """Spots and haze, under optics that are really that much wider than they are stated."""
    random, spots = rng(seed), np.zeros((160, 160))
    spots[tuple(random.integers(0, 160, (2, 150)))] = random.uniform(500, 4000, 150)
    truth = 3 + ndimage.gaussian_filter(spots, 1.6)
    psf = tv.psf.confocal(
        na=1.4, wavelength=0.52, excitation=0.488, immersion_index=1.518, spacing=dict.fromkeys("YX", 0.04 / widening)
    )
    return Pair(random.poisson(ndimage.convolve(truth, psf)), truth, CONFOCAL, 0.04)


@given(st.integers(0, 99), st.sampled_from([1, 3]), st.sampled_from([(1, 40, 30), (3, 25, 33)]), st.booleans())
def test_a_candidate_never_sees_what_it_is_scored_on(seed, width, shape, along_rows):
    image = rng(seed).normal(size=(1, *shape)).astype(np.float32)
    psf = tv.psf.gaussian((0.5, 2) if along_rows else 1.5)
    parameters = tv.deblur(image[0, 0], psf, weight=1, max_iter=1).parameters[0][0][0]
    judge = HeldOut(ScaledTile([image], parameters), width)
    (rest,), seen = judge._rest, judge._bands_as_rows(judge._rest[0].status) > 0
    assert judge.pixels and not (judge._scored[0] & ndimage.maximum_filter1d(seen, width, axis=2)).any()
    judge.tile.problem.observations[0].data[rest.status == 0] = 1e6
    np.testing.assert_array_equal(HeldOut(judge.tile, width)._rest[0].data, rest.data)


def test_the_lag_is_in_standard_errors():
    lags = [Score.of(rng(k).normal(size=6400)).lag(Score.of(np.zeros(6400))) for k in range(200)]
    assert np.mean(lags) == pytest.approx(0, abs=0.2) and np.std(lags) == pytest.approx(1, abs=0.15)
    assert Score.of(np.full(64, np.nan)).lag(Score.of(np.ones(64))) == np.inf


def test_the_closed_form_for_a_band_is_what_leaving_it_out_gives():
    image, cut = ndimage.gaussian_filter(rng(0).normal(size=(32, 32)), 1, mode="wrap"), 1.2
    spectrum = Periodogram([image], 32)
    spectrum.power = np.abs(np.fft.rfft2(image)) ** 2 / image.size
    kept, errors = 1 - held_out._high_pass(spectrum.radius, cut), []
    for row in range(32):
        band, filled = np.arange(row - 1, row + 2) % 32, image.copy()
        for _ in range(400):
            filled[band] = np.fft.irfft2(np.fft.rfft2(filled) * kept)[band]
        errors.append(np.abs(np.fft.rfft(filled[row] - image[row])) ** 2 / 32)
    assert held_out._band_error(spectrum, 3, cut) == pytest.approx(np.mean(errors), rel=0.02)


def test_a_soft_specimen_is_restored_as_well_as_by_the_best_stopped_richardson_lucy():
    theirs, ours, prior = lead_over_richardson_lucy(soft_specimen())
    assert ours > theirs - 0.3 and prior == "roughness"


def test_flat_shapes_keep_total_variation():
    truth = 20 + 300.0 * (np.indices((128, 128)) // 21 % 2).prod(axis=0)
    psf = tv.psf.gaussian(1.6)
    assert tv.restore(rng(0).poisson(ndimage.convolve(truth, psf)), psf).settings["prior"] == "tv-photon"


def test_optics_that_are_a_little_too_wide_are_kept():
    pair = soft_specimen(widening=0.8)
    result = pair.deblurred()
    assert "fell-back" not in codes(result) and pair.score(result.image) > 3


def test_a_reported_weight_means_the_same_when_it_is_passed_back():
    first = (pair := soft_specimen()).deblurred()
    again = tv.restore(pair.image, CONFOCAL, spacing=PIXEL, weight=first.weight)
    assert again.settings["prior"] == first.settings["prior"]
    assert np.std(again.image - first.image) < 0.02 * first.image.std()


def test_an_image_that_was_deconvolved_already_gets_one_statement_and_a_next_step():
    sharp = np.stack([ndimage.gaussian_filter(soft_specimen(k).reference, 0.1)[:64, :64] for k in range(8)])
    result = tv.restore(sharp, CONFOCAL, spacing=PIXEL | {"Z": 0.2}, axes="ZYX")
    (doubt,) = (note for note in result.notes if note.level == "warning")
    assert doubt.code == "fell-back" and "Check the PSF" in doubt
    assert not any("as stated" in note for note in result.notes)


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_the_kind_of_noise_is_found(kind):
    light = 5 + 200 * ndimage.gaussian_filter(cells(rng(0), (160, 160)), 3)
    image = rng(1).poisson(light) * 2.5 if kind == "poisson" else add_noise(light, 4)
    assert tv.restore(image, None, texture=False).settings["noise"] == kind
    assert tv.restore(image, CONFOCAL, spacing=PIXEL, texture=False).settings["noise"] == kind


def test_long_vesicles_are_no_aberration():
    random, scene = rng(1), np.zeros((20, 80, 80))
    scene[tuple(random.integers(0, n, 60) for n in scene.shape)] = random.uniform(0.3, 1, 60)
    stack = recorded(ndimage.gaussian_filter(scene, (0.6, 1.2, 1.2)), CONFOCAL, photons=40, seed=1)
    result = stack.restored()
    assert "no-aberration" in codes(result) and not warned(result)


def test_optics_are_not_called_confirmed_if_no_rows_can_be_held_out(monkeypatch):
    monkeypatch.setattr("napari_tvdeblur._pipeline.blurs.psf_trial.held_out", lambda *_: [])
    monkeypatch.setattr("napari_tvdeblur._aberration.search.AberrationSearch.gathers_light", lambda *_: False)
    stack = recorded(filaments(rng(0), (20, 56, 56)), WIDEFIELD, Aberration(0.08, 0.977))
    result = stack._replace(image=da.from_array(stack.image)).restored(weight=0.01, noise="poisson", texture=False)
    assert "aberration-unknown" in codes(result)


def test_grain_that_neighbours_share_is_noise_even_in_a_dense_scene():
    random = rng(0)
    truth = 120 + 400 * ndimage.gaussian_filter(random.normal(size=(256, 256)), 3)
    grain = ndimage.gaussian_filter(random.normal(size=truth.shape), 0.55)
    image = truth + 6 * grain / grain.std()
    assert isnr(truth, image, tv.restore(image, None).image) > 3


def test_dense_filaments_are_not_taken_for_noise():
    truth = filaments(rng(0), (300, 160, 160)).sum(axis=0)
    truth = 100 + 60 * ndimage.gaussian_filter(truth, 1.2) / truth.std()
    assert tv.restore(add_noise(truth, 1.5, seed=1), None).sigma == pytest.approx(1.5, rel=0.2)


def test_the_noise_may_be_stronger_on_one_side():
    truth = ndimage.gaussian_filter(pictures.camera()[100:292, 150:406] * 1.0, 1)
    image = truth + rng(0).normal(size=truth.shape) * np.linspace(2, 24, 256)
    result = tv.restore(image, None)
    assert all(isnr(truth[side], image[side], result.image[side]) > 4 for side in (np.s_[:, :64], np.s_[:, -64:]))
    assert not warned(result)
    np.testing.assert_allclose(tv.run(result, image).image, result.image, atol=0.05)
    assert np.std(tv.restore(image, None, tile=96).image - result.image) < 0.25 * np.std(result.image - truth)


def test_real_pairs_are_restored_as_well_as_by_their_best_rivals(data):
    pairs = stored_pairs(data)
    for name, least in (("confocal_dendrite", 0.7), ("confocal_origami", 6.2)):
        result = pairs[name].deblurred()
        assert pairs[name].score(result.image) > least and not warned(result)
    for name, least in (("noisy_sem", 1.9), ("widefield_actin", -0.1)):
        assert pairs[name].score(tv.restore(pairs[name].image, None).image) > least


def test_frames_of_a_soft_specimen_help_each_other_under_the_smooth_prior():
    pair = soft_specimen()
    blurred = ndimage.gaussian_filter(pair.reference, 2.2)[:96, :96] / 8
    movie, truth = rng(0).poisson(blurred, (8, 96, 96)), pair.reference[:96, :96] / 8
    alone, helped = (tv.restore(movie, CONFOCAL, axes="TYX", spacing=PIXEL, temporal=on) for on in (False, "auto"))
    assert helped.settings["prior"] == "roughness" and isnr(truth, alone.image, helped.image) > 0.3


def test_the_check_holds_each_place_to_its_own_noise():
    truth = ndimage.gaussian_filter(pictures.camera()[100:292, 150:406] * 1.0, 1)
    image = truth + rng(0).normal(size=truth.shape) * np.linspace(2, 24, 256)
    (((parameters,),),) = tv.restore(image, None, texture=False).parameters
    places = solved(ScaledTile([image[None, None]], parameters), lambda _: None)[1]
    by_column = np.median(places.noise.reshape(-1, 256 // 16), axis=0) ** 0.5
    assert by_column[[2, 13]] == pytest.approx([5.4, 20.6], rel=0.3)


def test_a_widefield_stack_on_a_bright_background_is_taken_for_photons():
    stack = recorded(filaments(rng(0), (20, 56, 56)) + 0.5, WIDEFIELD, photons=3000)
    assert stack._replace(image=da.from_array(stack.image)).restored(texture=False).settings["noise"] == "poisson"
