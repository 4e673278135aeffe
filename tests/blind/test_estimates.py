import dask.array as da
import numpy as np
import pytest
from scipy import signal
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks import levin
from benchmarks.blind import as_jpeg, is_close, with_bsnr
from benchmarks.common import add_noise, blur_cropped, blur_periodic, isnr
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import run_request

CAMERA = pictures.camera().astype(float)
ESTIMATORS = [tv.estimate_motion, tv.estimate_defocus, lambda image: tv.estimate_psf(image, 15)]


@pytest.mark.parametrize("method", ["auto", "radon"])
@pytest.mark.parametrize("length, angle, decibels", [(9.5, 30, 40), (24.3, 112.4, 30), (47, 171, 25)])
def test_motion_is_found(method, length, angle, decibels):
    found = tv.estimate_motion(with_bsnr(CAMERA, tv.psf.motion(length, angle), decibels), method=method)
    assert found.detected and is_close(found, length, angle)
    assert np.unravel_index(found.spectrum.argmax(), found.spectrum.shape) == pytest.approx((128, 128), abs=2)


@pytest.mark.parametrize("radius", [3.2, 11.6])
def test_defocus_is_found_and_is_no_motion(radius):
    image = with_bsnr(CAMERA, tv.psf.disk(radius), 35)
    found = tv.estimate_defocus(image)
    assert found.detected and found.radius == pytest.approx(radius, abs=0.2)
    assert not tv.estimate_motion(image).detected


@pytest.mark.parametrize("estimate", ESTIMATORS)
@pytest.mark.parametrize("image", [CAMERA[:300, 100:400], np.full((99, 99), 3), add_noise(np.zeros((200, 200)), 1)])
def test_no_blur_is_invented(estimate, image):
    found = estimate(image)
    assert not found.detected and 0 <= found.confidence < 0.5


@pytest.mark.parametrize("estimate", ESTIMATORS)
def test_a_small_image_is_refused(estimate):
    with pytest.raises(ValueError, match="too small"):
        estimate(CAMERA[:30])


def test_only_part_of_a_large_lazy_image_is_read():
    blurred, reads = with_bsnr(CAMERA, tv.psf.motion(15, 60), 35)[:400, :400], []

    def block(block_id=None):
        reads.append(block_id)
        return blurred

    found = tv.estimate_motion(da.map_blocks(block, chunks=((400,) * 100,) * 2, meta=np.empty((0, 0))))
    assert is_close(found, 15, 60)
    assert len(reads) < 200


def test_shake_of_any_shape_is_found():
    path = np.zeros((13, 13))
    path[3, 2:9], path[3:10, 8], path[9, 8:11] = 1, 1, 3
    truth = signal.fftconvolve(path / path.sum(), tv.psf.gaussian(0.5))
    found = tv.estimate_psf(with_bsnr(CAMERA[40:340, 100:400], truth, 40), 20)
    assert found.detected and found.psf.shape == (20, 20)
    assert found.psf.min() >= 0 and found.psf.sum() == pytest.approx(1)
    assert signal.correlate(found.psf, truth).max() > 0.85 * np.linalg.norm(found.psf) * np.linalg.norm(truth)


@pytest.mark.parametrize("symmetric", [True, False])
def test_chan_wong_recovers_a_disc_on_a_piecewise_constant_scene(symmetric):
    rows, columns = np.indices((128, 128))
    scene = 0.8 * (np.hypot(rows - 85, columns - 88) < 24)
    scene[20:60, 25:70], scene[70:110, 15:45] = 1, 0.6
    disc = np.pad(tv.psf.disk(4), 3)
    found = tv.estimate_psf(add_noise(blur_periodic(scene, disc), 0.003), 15, method="chan-wong", symmetric=symmetric)
    assert np.abs(found.psf - disc).sum() / 2 < 0.15


def test_a_gamma_encoded_jpeg_is_restored_in_linear_light():
    photo, psf = pictures.astronaut()[:340, 80:420].astype(float), tv.psf.motion(17, 140)
    jpeg = as_jpeg(photo, psf)
    result = run_request(Request(Recipe("blind"), (Dataset(jpeg, "YXS"),)))
    assert result.settings["gamma"] == 2.2
    assert isnr(blur_cropped(photo, psf)[0], jpeg, result.image.compute().clip(0, 255)) > 3


def test_one_kernel_per_frame_leaves_sharp_frames_alone():
    frames = [with_bsnr(CAMERA, tv.psf.motion(15, angle), 40)[:256, 100:356] for angle in (20, 100)]
    stack = np.stack([*frames, CAMERA[:256, 100:356]])
    result = run_request(
        Request(Recipe("blind", blind=BlindOptions("motion", per_frame=True)), (Dataset(stack, "TYX"),))
    )
    assert [round(each.angle) for each in result.estimates if each.detected] == [20, 100]
    np.testing.assert_array_equal(result.image[2], stack[2])


def test_real_photos(data):
    motion = tv.estimate_motion(tv.load(data / "motion" / "licenseplate_motion.jpg"))
    assert motion.detected and is_close(motion, 22, 45)
    for name, radius in (("text_defocus.jpg", 9.5), ("czla_1.jpg", 27.3)):
        found = tv.estimate_defocus(tv.load(data / "motion" / name))
        assert found.detected and found.radius == pytest.approx(radius, rel=0.15)


def test_real_shake(data):
    for sharp, blurred, psf in list(levin.captures(data))[3::8]:
        found = tv.estimate_psf(blurred, levin.SIZE).psf
        assert levin.aligned_error(sharp, blurred, found) < 2 * levin.aligned_error(sharp, blurred, psf)
