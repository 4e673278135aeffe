"""The patch stage: its parts against direct sums, and its promises on whole images."""

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks import flawed, papers
from benchmarks.common import add_noise, blur_cropped, isnr, psnr
from napari_tvdeblur._texture.groups import Groups, Patches, _shifts, cosine_basis, haar_basis

rng = np.random.default_rng
SIZES = st.sampled_from([(1, 4, 4), (1, 8, 8), (2, 4, 4), (4, 4, 4)])


@pytest.fixture(scope="module")
def fabric():
    y, x = np.indices((112, 120))
    return pictures.camera()[100:212, 200:320] * 0.7 + 30 + 18 * np.sin(0.9 * x + 0.5 * y + 3 * np.sin(y / 20))


@given(SIZES, st.sampled_from([8, 16]), st.booleans(), st.booleans())
def test_shrinking_agrees_with_plain_numpy(size, members, haar, guided):
    image, guide = rng(0).normal(size=(2, 4, 10, 13)).astype(np.float32)
    groups = Groups(guide, Patches(size, (1, 3, 3), (1, 2, 2), members), lambda: None)
    variances = rng(1).uniform(0.2, 1, (members, *size)).astype(np.float32)
    scales = rng(2).uniform(0.5, 2, len(groups._groups)).astype(np.float32)
    across = (haar_basis if haar else cosine_basis)(members)
    window, (total, say) = np.einsum("z,y,x->zyx", *(np.kaiser(n, 2) for n in size)), np.zeros((2, image.size))
    pixels = np.ravel_multi_index(np.indices(size), image.shape)
    for group, scale in zip(groups._groups, scales, strict=True):
        at, noise = np.add.outer(group, pixels), variances * scale
        values, judged = (
            np.tensordot(across, fft.dctn(each.ravel()[at], axes=(1, 2, 3), norm="ortho"), 1) for each in (image, guide)
        )
        gain = judged**2 / (judged**2 + noise) if guided else np.maximum(1 - (noise / values**2) ** 2, 0)
        gain.flat[0] = 1
        patches = fft.idctn(np.tensordot(across.T, gain * values, 1), axes=(1, 2, 3), norm="ortho")
        weight = window / np.sum(gain**2 * variances)
        np.add.at(total, at, weight * patches)
        np.add.at(say, at, np.broadcast_to(weight, at.shape))
    shrunk = groups.shrunk(image, variances.ravel(), scales, guide if guided else None, haar)
    np.testing.assert_allclose(shrunk.ravel(), total / say, atol=1e-4)


@given(SIZES, st.integers(8, 70), st.sampled_from([8, 16]), st.integers(0, 99))
def test_groups_hold_the_nearest_patches(size, width, members, seed):
    image, reach = rng(seed).normal(size=(5, 12, width)).astype(np.float32), (1, 3, 3)
    patches = np.lib.stride_tricks.sliding_window_view(image, size)
    for group in Groups(image, Patches(size, (1, 3, 2 + seed % 3), reach, members), lambda: None, seed)._groups[::11]:
        own, *others = np.transpose(np.unravel_index(group, image.shape))
        near = [at for at in own + _shifts(reach) if (at >= 0).all() and (at < patches.shape[:3]).all()]
        found, best = ([np.sum((patches[*at] - patches[*own]) ** 2) for at in each] for each in (others, near))
        np.testing.assert_allclose(found[: len(best)], sorted(best)[: members - 1], rtol=3e-4)


@given(SIZES, st.integers(8, 21), st.integers(0, 5))
def test_with_no_noise_every_pixel_comes_back(size, width, phase):
    image = rng(0).normal(size=(4, 9, width)).astype(np.float32)
    groups = Groups(image, Patches(size, (1, 3, 3), (1, 2, 2)), lambda: None, phase)
    np.testing.assert_allclose(
        groups.shrunk(image, 1e-9 * groups.variances(None), groups.scales(None)), image, atol=1e-3
    )


def test_a_coefficient_gets_the_variance_of_coloured_noise():
    noise = ndimage.uniform_filter1d(rng(0).normal(size=(4000, 1, 8, 9)), 2, axis=-1)[..., 1:]
    groups = Groups(np.zeros((1, 8, 8)), Patches((1, 8, 8), (1, 4, 4), (0, 2, 2)), lambda: None)
    variances = groups.variances(lambda z, y, x: np.cos(x / 2) ** 2 + 0 * y)[:64]
    np.testing.assert_allclose(variances, fft.dctn(noise, axes=(2, 3), norm="ortho").var(axis=0).ravel(), rtol=0.12)


@pytest.mark.parametrize("kind", ["white", "shared", "photons", "colour", "volume"])
def test_denoising_gains_and_keeps_the_light(fabric, kind):
    truth = {
        "colour": pictures.astronaut()[20:150, 150:290] * 1.0,
        "volume": np.stack([np.roll(fabric[:64, :64], k, axis=0) for k in range(8)]),
    }.get(kind, fabric)
    noise = rng(0).normal(0, 18, truth.shape)
    noisy = 3.0 * rng(0).poisson(truth / 3) if kind == "photons" else truth + noise
    noisy = truth + 1.6 * ndimage.gaussian_filter(noise, 0.5) if kind == "shared" else noisy
    options = {"noise": "auto", "axes": "ZYX" if kind == "volume" else None}
    plain, textured = (tv.denoise(noisy, texture=on, **options).image for on in (False, True))
    assert psnr(truth, textured) > psnr(truth, plain) + 0.5
    assert textured.sum() == pytest.approx(noisy.sum(), rel=1e-3)


@pytest.mark.parametrize("kind", ["plain", "mask", "saturated", "gamma", "exposures", "mm"])
def test_deblurring_gains_up_to_the_borders(fabric, kind):
    psf, gamma = tv.psf.motion(7, 30), 2.2 if kind == "gamma" else 1
    light, blurred = blur_cropped(255 * (fabric / 255) ** gamma, psf)
    truth, image = 255 * (light / 255) ** (1 / gamma), 255 * (add_noise(blurred, 1).clip(0) / 255) ** (1 / gamma)
    options = {"mask": {"mask": rng(1).random(image.shape) > 0.05}, "gamma": {"gamma": gamma}, "mm": {"solver": "mm"}}
    image = (
        np.minimum(image, 200) if kind == "saturated" else np.where(options.get(kind, {}).get("mask", True), image, 0)
    )

    def restored(on):
        if kind == "exposures":
            return tv.deblur_frames([image, add_noise(blurred, 2, seed=1)], [psf, psf], texture=on).image
        return tv.deblur(image, psf, texture=on, **options.get(kind, {})).image

    plain, textured, rim = (
        restored(False),
        restored(True),
        np.pad(np.zeros(np.subtract(truth.shape, 12), bool), 6, constant_values=True),
    )
    seen = ndimage.maximum_filter(image, 7) < 200 if kind == "saturated" else ...
    assert psnr(truth[seen], textured[seen]) > psnr(truth[seen], plain[seen]) + 0.7
    assert psnr(truth[rim], textured[rim]) > psnr(truth[rim], plain[rim]) - 0.3


@pytest.mark.parametrize("psf", [None, tv.psf.gaussian(1.2)])
def test_it_is_the_same_in_any_units_on_any_threads_lazily_and_from_its_own_weight(fabric, psf):
    image = add_noise(fabric if psf is None else ndimage.convolve(fabric, psf), 3 if psf is not None else 15)
    first = tv.restore(image, psf, nonnegative=False)
    assert first.settings["texture"]
    with dask.config.set(num_workers=1):
        np.testing.assert_array_equal(tv.restore(da.from_array(image), psf, nonnegative=False).image, first.image)
    np.testing.assert_array_equal(tv.restore(image, psf, nonnegative=False, weight=first.weight).image, first.image)
    np.testing.assert_array_equal(tv.run(first, image).image, first.image)
    scaled = tv.restore(image * 1e-9 + 3e-5, psf, nonnegative=False).image
    assert np.std((scaled - 3e-5) * 1e9 - first.image) < 0.1 * np.std(first.image - fabric)
    tiled = tv.restore(image, psf, nonnegative=False, tile=60).image
    assert psnr(fabric, tiled) > psnr(fabric, first.image) - 0.1


@pytest.mark.parametrize("psf", [None, tv.psf.gaussian(1.2)])
def test_smoothing_scales_it(fabric, psf):
    image = add_noise(fabric if psf is None else ndimage.convolve(fabric, psf), 4 if psf is not None else 15)
    steps = [np.abs(np.diff(tv.restore(image, psf, smoothing=s).image, 2)).mean() for s in (0.25, 1, 4)]
    assert steps[0] > 1.02 * steps[1] > 1.02**2 * steps[2]


def test_an_inexact_psf_gets_no_sharper_ripples():
    truth, blurred = blur_cropped(pictures.camera()[50:250, 100:300] * 1.0, tv.psf.motion(15, 30))
    image, wrong = add_noise(blurred, 1), tv.psf.motion(16, 32)
    plain, textured = (tv.deblur(image, wrong, psf_error=0.04, texture=on).image for on in (False, True))
    calm = ndimage.maximum_filter(truth, 5) - ndimage.minimum_filter(truth, 5) < 8
    assert psnr(truth[calm], textured[calm]) > psnr(truth[calm], plain[calm]) - 0.2


@pytest.mark.parametrize("name", ["enlarged", "dim_frame", "few_photons", "clipped_background"])
def test_where_patches_have_nothing_to_add_they_do_no_harm(name):
    case = flawed.FLAWS[name](rng(0))
    plain, textured = (case.gain(tv.restore(case.image, case.psf, texture=on).image) for on in (False, True))
    assert textured > plain - 0.4


def test_it_can_be_cancelled_and_is_skipped_where_it_cannot_help(fabric):
    def cancel(fraction):
        if fraction > 0.9999:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        tv.denoise(add_noise(fabric, 9), texture=True, progress=cancel)
    volume, psf = add_noise(50 * flawed.cells(rng(0), (8, 32, 32)), 2), tv.psf.gaussian(1, 3)
    np.testing.assert_array_equal(tv.deblur(volume, psf, texture=True).image, tv.deblur(volume, psf).image)
    np.testing.assert_array_equal(tv.denoise(fabric[:5], texture=True).image, tv.denoise(fabric[:5]).image)


@pytest.mark.parametrize("number, least", [(1, 10.0), (2, 8.3), (3, 6.5)])
def test_thesis_experiments(data, number, least):
    truth, blurred, psf = papers.experiment(data, number)
    assert isnr(truth, blurred, tv.deblur(blurred, psf, boundary="periodic", texture=True).image) >= least


def test_a_deblurred_sky_gets_no_hatching():
    truth, psf = np.where(np.indices((128, 160))[0] < 96, 200.0, 60.0), tv.psf.disk(4)
    image = add_noise(ndimage.convolve(truth, psf), 3)
    result = tv.restore(image, psf)
    assert np.abs(np.diff(result.image[:70])).max() < 1
    np.testing.assert_allclose(tv.run(result, image).image, result.image, atol=1e-2)
