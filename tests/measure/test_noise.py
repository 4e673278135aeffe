"""The description of noise: its colour, its rise with brightness, and what neighbouring planes add."""

import numpy as np
import pytest
from scipy import fft, ndimage, signal
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks import flawed
from benchmarks.common import add_noise, isnr, psnr
from napari_tvdeblur._measure.noise.blocks import noisy_blocks
from napari_tvdeblur._measure.noise.model import measure_noise

rng = np.random.default_rng
MIDDLE = abs(np.hypot(*np.indices((16, 16))) / 16 - 0.4) < 0.2
COLOURS = {
    "smoothed": lambda white: ndimage.gaussian_filter(white, 0.6),
    "along rows": lambda white: signal.lfilter([1], [1, -0.5], white),
    "along columns": lambda white: signal.lfilter([1], [1, -0.3], white, axis=0),
    "doubled": lambda white: np.kron(white[::2, ::2], np.ones((2, 2))),
    "median": lambda white: ndimage.median_filter(white, 3),
}


@pytest.mark.parametrize("psf", [None, tv.psf.gaussian(1.5)])
@pytest.mark.parametrize("colour", COLOURS)
def test_the_spectrum_of_shared_noise_is_measured(colour, psf):
    noise = COLOURS[colour](rng(0).normal(0, 10, (512, 512)))
    scene = pictures.camera() * 1.0 if psf is None else ndimage.convolve(pictures.camera() * 1.0, psf)
    true = np.mean(fft.dctn(noisy_blocks([noise], 4000), axes=(1, 2), norm="ortho") ** 2, axis=0)
    assert measure_noise([scene + noise], psf=psf).table()[MIDDLE].mean() == pytest.approx(true[MIDDLE].mean(), rel=0.3)


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
def test_a_sharp_texture_with_little_noise_is_kept(name):
    truth = getattr(pictures, name)()[:256, :256].astype(float)
    noisy = add_noise(truth, 2)
    assert psnr(truth, tv.restore(noisy, None).image) > psnr(truth, noisy) - 0.5


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
def test_neighbouring_planes_tell_noise_from_a_texture_that_looks_like_it(axes):
    stack = add_noise(np.broadcast_to(rng(1).normal(100, 20, (96, 96)), (6, 96, 96)), 3)
    assert tv.denoise(stack, axes=axes).sigma == pytest.approx(3, rel=0.1)


def test_noise_that_planes_share_is_removed_as_well_as_at_the_best_weight():
    truth = 100 * ndimage.gaussian_filter(flawed.cells(rng(0), (16, 64, 64)), 1)
    noise = ndimage.uniform_filter1d(rng(1).normal(0, 14, truth.shape), 2, axis=0)
    case = flawed.Case(truth + noise, truth)
    result = tv.denoise(case.image, axes="ZYX")
    best = max(case.gain(tv.denoise(case.image, axes="ZYX", weight=weight).image) for weight in (5, 7, 10, 14))
    assert result.sigma == pytest.approx(noise.std(), rel=0.1) and case.gain(result.image) > best - 0.3


def test_each_channel_gets_the_noise_that_it_shows():
    light = 2 + 150 * ndimage.gaussian_filter(flawed.cells(rng(0), (160, 160)), 1.5)
    image = np.stack([add_noise(light, 5), 100 + 3 * rng(0).poisson(light)])
    result = tv.restore(image, None, axes="CYX")
    assert result.settings["noise"] == ["gaussian", "poisson"]
    assert result.gain[0] is None and result.gain[1] == pytest.approx(3, rel=0.15)
    np.testing.assert_allclose(tv.run(result, image).image, result.image, atol=1e-2)
    np.testing.assert_array_equal(tv.restore(image, None, axes="CYX", weight=result.weight).image, result.image)


def test_photon_data_left_on_even_noise_earns_a_warning_and_no_moat():
    case = flawed.stars(rng(0))
    with pytest.warns(UserWarning, match="photon noise"):
        result = tv.deblur(case.image, case.psf)
    assert result.settings["noise"] == "gaussian" and result.image.min() >= case.image.min()
    counts = rng(0).poisson(2 + 200 * flawed.cells(rng(0), (160, 160)))
    with pytest.warns(UserWarning, match="photon noise"):
        tv.denoise(counts, weight=3)


@pytest.mark.parametrize("seed", range(2))
def test_stars_sharpen_on_a_calm_sky_with_no_pits(seed):
    case = flawed.stars(rng(seed))
    result = tv.restore(case.image, case.psf)
    sky = ndimage.convolve(case.truth, case.psf) < 501
    assert result.image[sky].std() < case.image[sky].std() and result.image.min() > 500 - 2 * 500**0.5
    assert case.gain(result.image) > 3 and not result.notes


@pytest.mark.parametrize("options", [{}, {"noise": "poisson"}])
def test_read_noise_adds_no_light(options):
    case = flawed.read_noise(rng(0))
    result = tv.restore(case.image, case.psf, offset=100, **options)
    assert result.offset == 100 and (result.image - 100).sum() == pytest.approx((case.truth - 100).sum(), rel=0.03)


def test_filaments_in_a_volume_beat_richardson_lucy_without_stairs():
    truth, psf = np.full((20, 56, 56), 1.0), tv.psf.gaussian((1.2, 1.3, 1.3))
    for start, stop in rng(0).uniform(0, np.subtract(truth.shape, 1), (10, 2, 3)):
        truth[tuple(np.linspace(start, stop, 200).round().astype(int).T)] = 600
    truth = ndimage.gaussian_filter(truth, 0.6)
    counts = rng(1).poisson(ndimage.convolve(truth, psf))
    result = tv.restore(counts, psf)
    classic = max(isnr(truth, counts, tv.richardson_lucy(counts, psf, iterations=n).image) for n in (5, 10, 20, 30))
    assert result.settings["prior"] != "tv-photon" and isnr(truth, counts, result.image) > classic


def test_a_psf_that_does_not_fit_is_reported_and_does_less_harm(scene):
    noisy = add_noise(ndimage.gaussian_filter(scene, 0.7), 1)
    result = tv.deblur(noisy, tv.psf.disk(5), noise="auto", texture=True)
    assert "rings" in {note.code for note in result.notes}
    assert isnr(scene, noisy, result.image) > isnr(scene, noisy, tv.deblur(noisy, tv.psf.disk(5), weight=0.1).image) + 6
