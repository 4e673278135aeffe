"""Small lamps that clip."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.data import camera

import napari_tvdeblur as tv
from benchmarks.common import isnr
from benchmarks.shaken import by_day, page, random_path, shot
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._solvers.problem import Observation
from napari_tvdeblur._tile.ringing import without_dark_rings


@pytest.mark.parametrize("psf", [random_path(15, 0), tv.psf.disk(5)], ids=["shake", "defocus"])
def test_lamps_stay_bright_and_get_no_dark_speckled_rings(psf):
    light = by_day(camera()[:130, 330:470] * 1.0) / 4
    for row, column, brightness in ((40, 40, 10), (85, 95, 50), (90, 40, 25)):
        light[row : row + 4, column : column + 4] = brightness
    truth, image = shot(light, psf)
    restored = tv.deblur(image, psf, gamma=2.2, nonnegative=True).image
    lamps = truth == 255
    around = ndimage.binary_dilation(lamps, iterations=14) & ~ndimage.binary_dilation(lamps, iterations=3)
    assert np.median(restored[lamps]) > 255 and np.abs(restored - truth)[around].max() < 20


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[30:110]], ids=["with margins", "dense"])
def test_clipped_paper_is_no_lamp(rows):
    truth, image = shot(page(18, (160, 240))[rows], psf := tv.psf.disk(5))
    found, ignored = (tv.deblur(image, psf, gamma=2.2, saturation=level).image for level in ("auto", None))
    assert isnr(truth, image, found.clip(0, 255)) > isnr(truth, image, ignored.clip(0, 255)) - 0.5


def test_a_sign_that_an_inexact_kernel_cannot_explain_gets_no_dark_outline():
    light = np.full((140, 160), 0.03)
    light[50:80, 40:120] = 30
    truth, image = shot(light, psf := random_path(15, 0))
    around = ~ndimage.binary_dilation(image > 100, iterations=3)
    trusting, wary = (tv.deblur(image, psf, weight=1, psf_error=error).image for error in (0, 0.05))
    assert np.abs(wary - truth)[around].max() < 15 < np.abs(trusting - truth)[around].max() / 2


def test_ripples_of_an_inexact_kernel_are_lifted_and_a_thin_dark_line_stays():
    scene = np.full((1, 1, 60, 80), 0.3, np.float32)
    scene[..., 40:], scene[..., 60:62] = 1, 0
    blur, ringing = Blur.uniform(tv.psf.disk(4)), scene.copy()
    ringing[..., 33:36] -= 0.08
    lifted = without_dark_rings(ringing, Observation(blur.apply(scene), blur), 0.1)
    assert lifted[..., 33:36].min() > 0.28 and lifted[..., 60:62].max() < 0.2
