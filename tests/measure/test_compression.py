"""Noise that has been through JPEG, and texture that only looks like noise."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.data import camera

import napari_tvdeblur as tv
from benchmarks.common import add_noise, isnr, photos
from napari_tvdeblur._measure.compression import refine_with_compression
from napari_tvdeblur._measure.noise import Noise

MISSED = Noise(0.001, 100.0, 0.0)


def compressed(image, quality):
    Image.fromarray(np.rint(image).clip(0, 255).astype(np.uint8)).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file), float)


@pytest.mark.parametrize("sigma, quality, scale", [(10, 60, 1), (8, 75, 1 / 255), (4, 90, 257)])
def test_the_noise_is_read_from_the_rounded_cosines_of_any_crop(sigma, quality, scale):
    truth = 40 + 0.7 * ndimage.gaussian_filter(camera()[:256, :256] * 1.0, 3)
    image = compressed(add_noise(truth, sigma), quality)
    found = refine_with_compression(MISSED, [scale * image[None, None, 3:, 6:]])
    assert found.spectrum and found.sigma / scale == pytest.approx((image - truth).std(), rel=0.15)


@pytest.mark.parametrize(
    "image", [add_noise(camera(), 5), ndimage.gaussian_filter(camera(), 2), compressed(camera(), 85)]
)
def test_without_noise_or_without_compression_nothing_is_read(image):
    assert refine_with_compression(MISSED, [image[None, None] * 1.0]) is MISSED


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
