"""Generated images with the flaws of real data. Each kind comes in other sizes, levels and scenes by its seed."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage.data import camera

import napari_tvdeblur as tv
from benchmarks.common import isnr
from benchmarks.quality import best_score


@dataclass
class Case:
    image: np.ndarray
    truth: np.ndarray
    psf: np.ndarray | None = None
    valid: np.ndarray | None = None

    def gain(self, restored):
        """The ISNR over the valid pixels."""
        valid = ... if self.valid is None else self.valid
        return isnr(self.truth[valid], self.image[valid], np.asarray(restored)[valid])

    def plain(self, **options):
        return tv.denoise(self.image, **options) if self.psf is None else tv.deblur(self.image, self.psf, **options)

    def expert(self):
        """The gain of plain total variation with the true mask and the best weight."""
        start = 0.3 * float(np.median(np.abs(self.image - self.truth)) + 0.1 * self.truth.std())
        return best_score(lambda weight: self.gain(self.plain(weight=weight, mask=self.valid).image), start)


def cells(rng, shape):
    """Overlapping ellipsoids between 0 and 1."""
    grid, scene = np.ogrid[tuple(map(slice, shape))], np.zeros(shape)
    for _ in range(max(int(np.prod(shape) / 1200 / 9 ** (len(shape) - 2)), 4)):
        centre, radii = rng.uniform(0, shape), rng.uniform(4, 13, len(shape))
        scene += rng.uniform(0.3, 1) * (
            sum(((g - c) / r) ** 2 for g, c, r in zip(grid, centre, radii, strict=True)) < 1
        )
    return scene / scene.max()


def _blurred(rng, low=100, high=200, shape=None):
    shape = shape or tuple(rng.integers(150, 220, 2))
    truth, psf = low + (high - low) * cells(rng, shape), tv.psf.gaussian(rng.uniform(1.1, 1.8), len(shape))
    return truth, ndimage.convolve(truth, psf, mode="reflect"), psf


def _noisy(rng, image, sigma):
    return image + rng.normal(0, sigma, image.shape)


def _filled(truth, image, psf, valid, value):
    return Case(np.where(valid, image, value).astype(image.dtype), truth, psf, valid)


def _volume(rng):
    truth, blurred, psf = _blurred(rng, 20, 170, (16, 56, 64))
    return truth + 100, (100 + rng.poisson(blurred)).astype(np.uint16), psf


def zero_wedge(rng):
    truth, image, psf = _volume(rng)
    z, _, x = np.indices(image.shape)
    sheared = x - rng.uniform(0.8, 1.5) * z
    return _filled(truth, image, psf, (sheared >= 0) & (sheared < 42), 0)


def empty_plane(rng):
    truth, image, psf = _volume(rng)
    return _filled(truth, image, psf, np.indices(image.shape)[0] != rng.integers(0, len(image)), 0)


def filled_border(rng):
    truth, blurred, psf = _blurred(rng, 40, 190)
    valid = ndimage.rotate(np.ones(truth.shape), rng.uniform(3, 40), reshape=False, order=0) > 0
    return _filled(truth, np.rint(_noisy(rng, blurred, 2)).astype(np.uint8), psf, valid, rng.choice([0, 255]))


def no_data_value(rng):
    truth, blurred, psf = _blurred(rng)
    valid = ndimage.gaussian_filter(rng.normal(size=truth.shape), 6) < 0.07
    valid &= rng.random(truth.shape) > 0.001
    return _filled(truth, np.float32(_noisy(rng, blurred, 2)), psf, valid, rng.choice([-3.4e38, -9999, 1e20]))


def hot_pixels(rng):
    truth, blurred, psf = _blurred(rng, 20, 320)
    valid = rng.random(truth.shape) > 7e-4
    return _filled(truth + 100, 100.0 + rng.poisson(blurred), psf, valid, rng.uniform(800, 4095, truth.shape))


def uneven_hot_pixels(rng):
    """From a few times the noise upward, in textured cells."""
    shape, psf = (192, 192), tv.psf.gaussian(rng.uniform(1.1, 1.6))
    truth = 20 + 600 * cells(rng, shape) * np.exp(2.5 * ndimage.gaussian_filter(rng.normal(size=shape), 1.5))
    valid, image = rng.random(shape) > 1e-3, 100.0 + rng.poisson(ndimage.convolve(truth, psf))
    return Case(np.where(valid, image, image + 10 ** rng.uniform(1.7, 3.6, shape)), truth + 100, psf, valid)


def salt_and_pepper(rng):
    top, left = rng.integers(0, 320, 2)
    truth = camera()[top : top + 192, left : left + 192].astype(float)
    image = np.rint(_noisy(rng, truth, rng.uniform(0, 6))).clip(0, 255).astype(np.uint8)
    hit = rng.random(truth.shape) < rng.uniform(0.005, 0.08)
    return Case(np.where(hit, 255 * rng.integers(0, 2, truth.shape), image).astype(np.uint8), truth)


def two_way_scan(rng, shift):
    truth, blurred, psf = _blurred(rng, 5, 200)
    for parity, move in enumerate((-shift / 2, shift / 2)):
        blurred[parity::2] = ndimage.shift(blurred[parity::2], (0, move), mode="nearest")
    return Case(rng.poisson(blurred), truth, psf)


def scan_lines(rng):
    truth, blurred, psf = _blurred(rng)
    lines = rng.normal(0, rng.uniform(1.5, 4), truth.shape)
    return Case(
        _noisy(rng, blurred, rng.uniform(2, 5)) + (lines[:1] if rng.random() < 0.3 else lines[:, :1]), truth, psf
    )


def clipped_background(rng):
    scene = _blurred(rng, 0, 70)[1] - rng.uniform(0, 4)
    return Case(np.rint(_noisy(rng, scene, rng.uniform(4, 9))).clip(0).astype(np.uint16), scene.clip(0))


def crushed_blacks(rng):
    truth, psf = ((camera()[40:296, 100:356] - rng.uniform(15, 40)) * 1.3).clip(0, 255), tv.psf.gaussian(1.5)
    return Case(np.rint(_noisy(rng, ndimage.convolve(truth, psf), 2)).clip(0, 255).astype(np.uint8), truth, psf)


def dim_frame(rng):
    truth, blurred, psf = _blurred(rng, 0, 4)
    return Case(np.rint(_noisy(rng, 100.0 + rng.poisson(blurred), 1.5)).astype(np.uint16), truth + 100, psf)


def few_photons(rng):
    truth, blurred, psf = _blurred(rng, 0.002, rng.uniform(0.1, 0.3))
    return Case(rng.poisson(blurred).astype(np.uint8), truth, psf)


def enlarged(rng):
    small, factor = _blurred(rng, shape=(96, 104))[1], rng.choice([2, 2, 3])
    return Case(*(np.kron(each, np.ones((factor, factor))) for each in (_noisy(rng, small, 10), small)))


def median_filtered(rng):
    truth, blurred, psf = _blurred(rng)
    return Case(ndimage.median_filter(_noisy(rng, blurred, rng.uniform(5, 10)), 3), truth, psf)


def demosaiced(rng):
    truth = _blurred(rng, 20, 100)[1]
    mosaic = np.zeros(truth.shape)
    mosaic[::2, ::2] = rng.uniform(1, 4) * rng.normal(0, truth[::2, ::2] ** 0.5) + truth[::2, ::2]
    return Case(np.rint(ndimage.convolve(mosaic, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]), mode="mirror")), truth)


def noisy_jpeg(rng):
    top, left = rng.integers(0, 256, 2)
    truth, file = camera()[top : top + 256, left : left + 256].astype(float), io.BytesIO()
    noisy = np.rint(_noisy(rng, truth, rng.uniform(8, 15))).clip(0, 255).astype(np.uint8)
    Image.fromarray(noisy).save(file, "JPEG", quality=int(rng.integers(70, 90)))
    return Case(np.asarray(Image.open(file)), truth)


def read_noise(rng):
    truth, blurred, psf = _blurred(rng, 0, 40)
    return Case(np.rint(_noisy(rng, 100.0 + rng.poisson(blurred), rng.uniform(2, 4))), truth + 100, psf)


def stars(rng):
    truth, psf = np.full((160, 180), 500.0), tv.psf.gaussian(rng.uniform(1.2, 2))
    truth[rng.integers(0, 160, 35), rng.integers(0, 180, 35)] += 10 ** rng.uniform(3, 5.4, 35)
    return Case(rng.poisson(500 + signal.fftconvolve(truth - 500, psf, "same")).astype(np.uint16), truth, psf)


FLAWS = {
    kind.__name__: kind
    for kind in (
        zero_wedge, empty_plane, filled_border, no_data_value, hot_pixels, scan_lines, clipped_background,
        crushed_blacks, dim_frame, few_photons, enlarged, median_filtered, demosaiced, noisy_jpeg,
    )
}  # fmt: skip
