"""Values and layouts that an automatic run must not misread."""

import numpy as np
import pytest
import tifffile
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks import flawed
from benchmarks.common import add_noise, isnr
from benchmarks.real import stored_case

rng = np.random.default_rng
SOFT = tv.psf.gaussian(1.3)


def codes(result):
    return {note.code for note in result.notes}


def recorded(seed, photons, blurred, shape=(112, 120)):
    """The truth and its noisy image."""
    truth = 10 + 150 * ndimage.gaussian_filter(flawed.cells(rng(seed), shape), 0.6)
    light = ndimage.convolve(truth, SOFT) if blurred else truth
    return truth, rng(seed).poisson(light) * 1.0 if photons else add_noise(light, 4, seed)


@settings(max_examples=8, phases=[Phase.generate])
@given(
    st.integers(0, 99),
    st.booleans(),
    st.booleans(),
    st.sampled_from([1e-9, 1 / 255, 1, 257, 1e7]),
    st.sampled_from([-30000, -1000, -60, 0, 37, 30000]),
)
def test_an_automatic_result_follows_any_scale_and_offset(seed, photons, blurred, scale, offset):
    (truth, image), psf = recorded(seed, photons, blurred), SOFT if blurred else None
    plain, moved = tv.restore(image, psf), tv.restore(scale * (image + offset), psf)
    assert np.std(moved.image / scale - offset - plain.image) < 0.05 * np.std(plain.image - truth)
    assert np.mean(moved.image / scale - offset) == pytest.approx(plain.image.mean(), abs=0.05)
    assert moved.settings["noise"] == plain.settings["noise"] and codes(moved) == codes(plain)


@settings(max_examples=6, phases=[Phase.generate])
@given(st.integers(0, 99), st.booleans(), st.booleans(), st.sets(st.integers(0, 1)), st.booleans())
def test_an_automatic_result_follows_flips_and_transposition(seed, photons, blurred, flips, transposed):
    """Forward differences and the grid of patches lean one way, so the two differ, but by less than their error."""
    (truth, image), psf = recorded(seed, photons, blurred), SOFT if blurred else None

    def turned(array):
        return np.flip(array.T if transposed else array, tuple(flips))

    plain, other = turned(tv.restore(image, psf).image), tv.restore(turned(image), psf).image
    assert np.std(other - plain) < 0.6 * np.std(plain - turned(truth))
    assert isnr(turned(truth), plain, other) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("options", [{}, {"noise": "poisson"}, {"noise": "poisson", "offset": -1000, "weight": 0.02}])
def test_counts_on_a_negative_baseline_keep_their_level(options):
    truth, image = recorded(0, photons=True, blurred=True)
    result = tv.restore(np.int16(image - 1000), SOFT, **options).image
    assert isnr(truth, image, result + 1000) > 2


def test_air_in_a_ct_slice_stays_at_minus_1000(data):
    case, _ = stored_case(data, "ct_in_hounsfield_units")
    result = tv.restore(case.image).image
    assert case.gain(result) > 8 and result[case.truth < -990].mean() == pytest.approx(-1000, abs=5)


@pytest.mark.parametrize("scale, offset", [(1e-9, 0), (1, -500)])
def test_a_photo_in_odd_units_still_shows_its_blur(scene, scale, offset):
    truth = np.kron(scene, np.ones((2, 2)))[:160, :160]
    truth = ndimage.gaussian_filter(truth, 0.5)
    blurred = 255 * ndimage.convolve((truth / 255) ** (1 if offset else 2.2), tv.psf.motion(13, 30))
    image = add_noise(blurred if offset else 255 * (blurred / 255) ** (1 / 2.2), 0.7)
    result = tv.restore(np.float32(scale * image + offset), texture=False)
    assert isnr(truth, image, (result.image - offset) / scale) > 3


def with_tracks(clean, seed, height):
    """Ten tracks of two to seven pixels in any direction, and where they lie."""
    random, hit = rng(seed), np.zeros(clean.shape, bool)
    for _ in range(10):
        frame, *start = random.integers(0, np.subtract(clean.shape, (0, 14, 14))) + np.array([0, 7, 7])
        steps, angle = np.arange(random.integers(2, 8)), random.uniform(0, 2 * np.pi)
        hit[
            frame,
            *(
                np.rint(at + steps * way).astype(int)
                for at, way in zip(start, (np.sin(angle), np.cos(angle)), strict=True)
            ),
        ] = True
    return clean + hit * height * random.uniform(0.6, 1, clean.shape), hit


@pytest.mark.parametrize("height", [600, 60000])
def test_cosmic_ray_tracks_are_taken_out_and_spoil_nothing_else(height):
    truth, clean = np.stack([recorded(seed, photons=True, blurred=True) for seed in range(4)], axis=1)
    image, hit = with_tracks(clean, 0, height)
    struck, spared = (tv.restore(each, SOFT, axes="TYX", texture=False) for each in (image, clean))
    assert isnr(truth, spared.image, struck.image) > -0.3 and np.abs(struck.image - truth)[hit].max() < 60
    assert "tracks" in codes(struck) - codes(spared)


def test_tracks_that_are_not_repaired_leave_the_result_finite(data):
    case, _ = stored_case(data, "cosmic_ray_tracks")
    assert np.isfinite(tv.restore(case.image, case.psf, axes="TYX", repair=False).image).all()


@pytest.mark.parametrize("peak, gain, levels", [(20, 1, "many"), (200, 1, "many"), (60, 3.5, "many"), (40, 1, "one")])
def test_counts_on_a_background_of_exactly_100_are_no_fill(peak, gain, levels):
    scene = flawed.cells(rng(0), (128, 128))
    light = peak * (scene if levels == "many" else scene > 0)
    image = 100 + gain * rng(1).poisson(light)
    result = tv.restore(image, None, texture=False)
    assert "fill-areas" not in codes(result) and isnr(100 + gain * light, image, result.image) > 6
    assert "fill-areas" in codes(tv.denoise(np.where(scene > 0, image, 0), weight=1, repair=True))


@pytest.mark.parametrize("count, dtype", [(4, np.uint16), (4, np.uint8), (2, np.float32)])
def test_a_measured_last_channel_is_no_alpha(tmp_path, count, dtype):
    truth, image = np.stack([recorded(seed, True, False) for seed in range(count)], axis=-1)
    if dtype == np.uint16:  # tifffile's defaults call four planes RGBA
        truth, image = (np.moveaxis(each, -1, 0) for each in (truth, image))
        with pytest.warns(DeprecationWarning):
            tifffile.imwrite(source := tmp_path / "planes.tif", image.astype(dtype))
    result = tv.restore(source if dtype == np.uint16 else image.astype(dtype), None, axes=None if count == 4 else "YXS")
    last = np.s_[-1] if dtype == np.uint16 else np.s_[..., -1]
    assert isnr(truth[last], image[last], np.asarray(result.image)[last]) > 5 and "no-alpha" in codes(result)


@pytest.mark.parametrize("kind", ["opaque", "cut out", "feathered", "ramp", "dithered"])
def test_a_mask_is_alpha_and_a_note_says_so(kind):
    shapes = flawed.cells(rng(9), (112, 120)) > 0
    alpha = {
        "opaque": np.ones(shapes.shape),
        "cut out": shapes,
        "feathered": ndimage.gaussian_filter(1.0 * shapes, 3),
        "ramp": np.linspace(0, 1, 120) * np.ones((112, 1)),
        "dithered": rng(0).random(shapes.shape) < 0.5,
    }[kind]
    image = np.uint8(np.dstack([*(recorded(seed, True, False)[1] for seed in range(3)), np.rint(255 * alpha)]))
    result = tv.denoise(image, weight=5)
    np.testing.assert_array_equal(result.image[..., 3], image[..., 3])
    assert "alpha" in codes(result)


def test_a_loaded_psf_serves_wherever_an_array_does(case, tmp_path):
    _, blurred, psf = case
    tifffile.imwrite(path := tmp_path / "psf.tif", psf)
    for given_psf in (tv.load(path), path):
        for call in (
            lambda each: tv.deblur(blurred, each, weight=0.1),
            lambda each: tv.richardson_lucy(blurred, each, iterations=2),
            lambda each: tv.deblur_frames([blurred] * 2, [each] * 2, weight=0.1),
        ):
            np.testing.assert_array_equal(call(given_psf).image, call(psf).image)
