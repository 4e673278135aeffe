"""The residual is the input minus the result as the run's own model would record it."""

import numpy as np
import pytest
from skimage.data import camera

import napari_tvdeblur as tv
from benchmarks.common import add_noise, blur_cropped
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.diagnostics import RESIDUAL, diagnose
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import computed, run_request

INSIDE = np.s_[..., 15:-15, 15:-15]


def residual(result):
    return diagnose(result, None, True)[1][RESIDUAL][INSIDE]


def test_under_gamma_it_is_the_noise(scene):
    light, psf = (0.2 + scene / 320) ** 2.2, tv.psf.disk(4)
    photo = add_noise(255 * blur_cropped(light, psf)[1] ** (1 / 2.2), 0.5)
    assert residual(tv.deblur(photo, psf, gamma=2.2)).std() < 0.6


@pytest.mark.parametrize("axes", ["CYX", "SYX"])
def test_each_channel_is_blurred_by_its_own_psf(scene, axes):
    psfs = [tv.psf.motion(9, 45), tv.psf.motion(9, 135), tv.psf.motion(9, 45)]
    planes = add_noise(np.stack([blur_cropped(scene, psf)[1][:110, :110] for psf in psfs]), 1)
    result = tv.restore(planes, psfs, axes=axes, texture=False)
    assert residual(result).std() < 1.1
    np.testing.assert_array_equal([blur.at() for blur in result.blur[:2]], result.psf[:2])
    assert not result.blur[0].varies


def test_each_frame_is_blurred_by_its_own_kernel():
    sharp = camera()[:280, 100:380].astype(float)
    frames = [add_noise(blur_cropped(sharp, tv.psf.motion(15, angle))[1][:256, :256], 1) for angle in (20, 110)]
    stack = Dataset(np.stack([frames[0], sharp[:256, :256], frames[1]]), "TYX")
    recipe = Recipe("blind", blind=BlindOptions("motion", per_frame=True, photo=False))
    result = computed(run_request(Request(recipe, (stack,))), None)
    spread = residual(result).std(axis=(1, 2))
    assert spread[1] == 0 and (spread < 1.3).all() and result.converged
