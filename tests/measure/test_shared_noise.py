"""Noise that has been through a camera or JPEG, and texture that only looks like noise."""

import io

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.data import astronaut, camera, gravel, immunohistochemistry

import napari_tvdeblur as tv
from benchmarks import shaken
from benchmarks.camera import camera_noise
from benchmarks.common import add_noise, isnr, photos, read_picture
from napari_tvdeblur._measure.noise.blocks import colour_blocks
from napari_tvdeblur._measure.noise.floor import Floor
from napari_tvdeblur._measure.noise.model import Noise, measure_noise, with_shared_part


def compressed(image, quality):
    Image.fromarray(np.rint(image).clip(0, 255).astype(np.uint8)).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file), float)


@pytest.mark.parametrize("sigma, quality, scale", [(10, 60, 1), (8, 75, 1 / 255), (4, 90, 257)])
def test_noise_that_went_through_jpeg_is_measured_in_any_crop(sigma, quality, scale):
    truth = 40 + 0.7 * ndimage.gaussian_filter(camera()[:256, :256] * 1.0, 3)
    image = compressed(add_noise(truth, sigma), quality)
    assert measure_noise([scale * image[3:, 6:]]).sigma / scale == pytest.approx((image - truth).std(), rel=0.25)


def test_a_photo_without_noise_gets_none_from_compression():
    assert measure_noise([compressed(camera(), 85)]).sigma < 3


def test_a_cameras_grain_and_blotches_go_and_the_colour_edges_stay():
    truth = astronaut()[:192, 128:320] * 0.8 + 20
    image = camera_noise(np.random.default_rng(0), truth)
    result = tv.restore(image, None)

    def colour_error(picture, width):
        error = ndimage.gaussian_filter(picture - truth, (width, width, 0))
        return error - error.mean(axis=2, keepdims=True)

    assert isnr(truth, image, result.image) > 3.5
    assert colour_error(result.image, 2).std() < 0.7 * colour_error(image, 2).std()
    edges = ndimage.gaussian_gradient_magnitude(truth[..., 0] - truth[..., 2], 1) > 6
    assert colour_error(result.image, 0)[edges].std() < colour_error(image, 0)[edges].std()
    np.testing.assert_allclose(tv.run(result, image).image, result.image, atol=1e-2)


def test_noise_that_is_shared_over_twenty_pixels_is_seen():
    blotches = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(3, 1, 320, 320)), (0, 0, 3, 3))
    noise = add_noise(4 * (blotches - blotches.mean(axis=0)) / blotches.std(), 1)
    truth = 100.0 + 80 * (np.indices(noise.shape)[3] > 160)
    assert measure_noise([truth + noise]).sigma == pytest.approx(noise.std(), rel=0.3)


def test_the_estimate_does_not_flip_between_texture_and_noise():
    texture, grain = gravel()[:192, :192] / 4, ndimage.gaussian_filter(add_noise(np.zeros((192, 192)), 1), 0.8)
    strengths = np.geomspace(4, 40, 24)
    believed = np.array([measure_noise([texture + each * grain]).sigma / (each * grain.std()) for each in strengths])
    assert believed[0] < 0.3 and believed[-1] == pytest.approx(1, abs=0.25) and np.abs(np.diff(believed)).max() < 0.5


def test_a_real_high_iso_photo_is_denoised(data):
    noisy, truth = (
        read_picture(data / "camera" / f"cc_d800_iso6400_1_{each}.png", "RGB") for each in ("noisy", "truth")
    )
    assert isnr(truth, noisy, tv.restore(noisy.astype(np.uint8), None).image) > 4.5


def test_shadows_that_were_cut_off_before_compression_do_not_hide_the_noise():
    truth = camera()[100:356, 20:276] * 1.0
    image = compressed(add_noise(truth, 15), 85)
    assert tv.restore(image, None, texture=False).sigma == pytest.approx(15, rel=0.15)


def test_a_frame_full_of_uneven_texture_is_not_taken_for_shared_noise():
    rng, frequency = np.random.default_rng(0), np.hypot(*np.meshgrid(*[np.fft.fftfreq(320)] * 2))
    grain = np.fft.ifft2(np.fft.fft2(rng.normal(size=(320, 320))) / np.hypot(frequency, 0.12)).real
    calm = ndimage.gaussian_filter(rng.normal(size=grain.shape), 12)
    truth = 120 + 20 * grain / grain.std() * np.where(calm < np.quantile(calm, 0.05), 0.2, 1)
    assert tv.estimate_noise(add_noise(truth, 2)).sigma < 11


def test_real_foliage_keeps_its_texture(data):
    truth = photos(data, "RGB")["kodim13"][128:448, 128:448]
    noisy = add_noise(truth, 3)
    assert isnr(truth, noisy, tv.restore(noisy, None).image) > -1


def test_camera_noise_under_a_blur_passes_the_check_and_a_sharp_photo_does_not():
    truth, psf = astronaut()[:192, 128:320] * 0.8 + 20, tv.psf.disk(2.5)
    image = camera_noise(np.random.default_rng(0), ndimage.convolve(truth, psf[..., None]))
    result = tv.restore(image, psf)
    assert isnr(truth, image, result.image) > 2 and "misfit" not in [note.code for note in result.notes]
    with pytest.warns(UserWarning):
        notes = tv.restore(add_noise(truth, 1), psf).notes
    assert {"misfit", "fell-back"} & {note.code for note in notes}


def test_a_faint_dense_specimen_is_not_taken_for_coarse_noise():
    grain = 30 * ndimage.gaussian_filter(add_noise(np.zeros((384, 384)), 1), 0.7)
    specimen = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=grain.shape), 5)
    measured = measure_noise([100 + grain + 6 * specimen / specimen.std()])
    assert measured.table()[1, 1] < 1.6 * 30**2 and measured.sigma == pytest.approx(grain.std(), rel=0.07)


def test_ripples_are_not_taken_for_jpegs_rounded_noise(data):
    water = read_picture(data / "photos" / "kodim11.png", "RGB")[244:500, :256]
    assert (tv.restore(water, None).image - water).std() < 255 * 10 ** (-37.5 / 20)


def test_print_on_clipped_paper_is_not_taken_for_noise():
    psf = tv.psf.motion(21, 30)
    photo = shaken.shot(shaken.page(paper=1.0, seed=5), psf, 0)[1]
    assert tv.restore(da.from_array(photo), psf, gamma=2.2, weight=0.1, prior="tv", texture=False).sigma < 3.5


def _field(rng, sigma, colours=1):
    field = ndimage.gaussian_filter(rng.normal(size=(colours, 1, 400, 400)), (0, 0, sigma, sigma))
    return field / field.std()


def test_even_colour_in_a_busy_scene_is_no_sign_of_grain_under_white_noise():
    rng = np.random.default_rng(0)
    texture = (20 * _field(rng, 1) + 25 * _field(rng, 2.5)) * np.exp(0.5 * _field(rng, 15))
    colours = 7 * _field(rng, 4, 3)
    noise = measure_noise([texture + colours - colours.mean(axis=0) + rng.normal(0, 15, colours.shape)])
    assert noise.white and noise.sigma == pytest.approx(15, rel=0.08)


def test_dark_texture_below_a_bright_sky_does_not_raise_the_noise():
    rng = np.random.default_rng(0)
    ground = 70 + 25 * _field(rng, 6) + 10 * _field(rng, 0.7) + 3 * _field(rng, 1, 3)
    scene = np.where(np.arange(400)[:, None] < 200, np.linspace(170, 210, 400), ground)
    assert measure_noise([scene + rng.normal(0, 6, scene.shape)]).sigma == pytest.approx(6, rel=0.08)


def test_even_tissue_beside_a_clipped_background_is_kept():
    truth = immunohistochemistry().astype(float)
    image = add_noise(truth, 20).round().clip(0, 255).astype(np.uint8)
    assert isnr(truth, image, tv.restore(image, None).image) > 9


def test_noise_that_only_the_floor_sees_is_stated_at_the_mean_level():
    rng = np.random.default_rng(0)
    light = np.linspace(0, 1, 400) * np.ones((1, 1, 400, 1))
    image = light * (1000 + 60 * _field(rng, 4)) + rng.normal(0, 50 * np.sqrt(0.4 + 1.2 * light))
    blocks = colour_blocks([image], 4000)
    floor = Floor.of(blocks, blocks.mean(axis=(1, 2, 3)), 625)
    assert floor.calm_factor < 0.8
    assert with_shared_part(Noise(10, floor.level, 0), floor, None).sigma == pytest.approx(50, rel=0.06)
