"""`restore` and `run`, and that every front end gives the same pixels."""

import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.data import astronaut

import napari_tvdeblur as tv
from benchmarks.blind import as_jpeg
from benchmarks.common import add_noise, blur_cropped, isnr
from benchmarks.scenes import ellipsoids
from napari_tvdeblur._cli import main

VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raw_bead(psf):
    return add_noise(np.pad(20000 * psf, [(9, 14), (12, 10)]) + 140, 1)


def write(name, pixels, axes, voxel=VOXEL):
    sizes = {f"PhysicalSize{axis}": step for axis, step in voxel.items() if axis in axes}
    tifffile.imwrite(name, np.float32(pixels), metadata={"axes": axes, **sizes})
    return name


def write_recipe(**stored):
    with open("r.json", "w") as file:  # noqa: PTH123
        json.dump({"format": "napari-tvdeblur-recipe", "format_version": 1} | stored, file)
    return "r.json"


@pytest.fixture(scope="module")
def soft(scene):
    psf = tv.psf.gaussian(1.5)
    truth, blurred = blur_cropped(scene, psf)
    return truth, add_noise(blurred, 1.5), psf


@pytest.mark.parametrize("form", ["array", "text", "path", "loaded", "list", "bead", "corner"])
def test_every_form_of_psf_deblurs(soft, form):
    truth, blurred, psf = soft
    path = write("psf.ome.tif", psf, "YX", {})
    given = {
        "array": psf, "text": "gaussian:1.5", "path": path, "loaded": tv.load(path), "list": [psf],
        "bead": raw_bead(psf), "corner": np.fft.ifftshift(np.pad(psf, 9)),
    }[form]  # fmt: skip
    result = tv.restore(blurred, given)
    assert isnr(truth, blurred, result.image) > isnr(truth, blurred, tv.restore(blurred, psf).image) - 0.5 > 2
    expected = {"bead": "background of 140", "corner": "from the corner"}.get(form)
    assert [expected in note for note in result.notes if "PSF" in note] == [True] * bool(expected)


def test_no_psf_is_invented(scene):
    told, asked = tv.restore(noisy := add_noise(scene[:116, :116], 5), None), tv.restore(noisy)
    np.testing.assert_array_equal(asked.image, told.image)
    assert asked.psf == told.psf == () and asked.settings["method"] == "denoise"
    assert any("give a PSF" in note for note in asked.notes) and not any("PSF" in note for note in told.notes)


def test_a_photo_shows_its_own_blur_and_a_sharp_one_is_only_denoised():
    photo, psf = astronaut()[30:230, 130:330], tv.psf.motion(13, 40)
    jpeg = as_jpeg(photo, psf)
    result = tv.restore(jpeg)
    assert isnr(blur_cropped(photo, psf)[0], jpeg, result.image.clip(0, 255)) > 2
    assert any("Motion of length" in note for note in result.notes)
    sharp = tv.restore(photo)
    assert sharp.psf == () and any("only the noise" in note for note in sharp.notes)


def test_a_raw_bead_given_to_deblur_earns_a_warning(soft):
    with pytest.warns(UserWarning, match="psf.prepare"):
        result = tv.deblur(soft[1], bead := raw_bead(soft[2]), weight=1)
    np.testing.assert_allclose(result.psf[0], bead / bead.sum())
    assert any("psf.prepare" in note for note in result.notes)


@pytest.mark.parametrize("pad", [0, 1, 8])
@pytest.mark.parametrize("psf", [tv.psf.gaussian(1.2), tv.psf.gaussian((1, 2, 2)), np.pad(tv.psf.motion(9, 30), 5)])
def test_a_psf_with_its_origin_in_the_corner_is_unwrapped(psf, pad):
    wrapped = np.fft.ifftshift(np.pad(psf, (pad + pad % 2, pad)[:: -1 if pad % 2 == 0 else 1]))
    image = np.random.default_rng(0).normal(size=(24,) * psf.ndim)
    expected = tv.deblur(image, psf, weight=1)
    np.testing.assert_allclose(tv.psf.prepare(wrapped), expected.psf[0], atol=1e-6)
    with pytest.warns(UserWarning, match="from the corner"):
        np.testing.assert_allclose(tv.deblur(image, wrapped, weight=1).image, expected.image, atol=1e-3)


@pytest.mark.parametrize("psf", [tv.psf.box(4), tv.psf.motion(15, 45), tv.psf.disk(6), np.array([[1, 0, 0, 0, 1.0]])])
def test_a_psf_that_fills_its_corners_is_not_unwrapped(psf):
    result = tv.deblur(np.eye(30), psf, weight=1)
    np.testing.assert_allclose(result.psf[0], psf / psf.sum())
    assert not result.notes


@pytest.mark.parametrize(
    "command, call",
    [
        ("restore", lambda image, psf: tv.restore(image)),
        ("restore --psf none --smoothing 2", lambda image, psf: tv.restore(image, None, smoothing=2)),
        ("restore --psf bead.tif", lambda image, psf: tv.restore(image, "bead.tif")),
        ("denoise", lambda image, psf: tv.denoise(image)),
        ("deblur --psf gaussian:1.5", tv.deblur),
        ("deblur --psf gaussian:1.5 --richardson-lucy", tv.richardson_lucy),
        (
            "deblur --psf gaussian:1.5 --psf gaussian:1.5 --exposure a.ome.tif",
            lambda image, psf: tv.deblur_frames([image, image], [psf, psf]),
        ),
    ],
)
def test_python_and_the_command_line_agree_and_a_result_repeats_itself(soft, command, call, capsys):
    write("bead.tif", raw_bead(soft[2]), "YX", {})
    result = call(tv.load(write("a.ome.tif", soft[1], "YX")), soft[2])
    assert main([*command.split(), "a.ome.tif", "b.ome.tif", "--json"]) == 0
    np.testing.assert_array_equal(tv.load("b.ome.tif").data, result.image)
    assert set(result.notes) <= set(json.loads(capsys.readouterr().out)["notes"])
    again = tv.run("b.ome.tif", ["a.ome.tif"] * 2 if "exposure" in command else "a.ome.tif")
    np.testing.assert_allclose(again.image, result.image, atol=1e-2)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_a_treated_sample_is_restored_like_its_control(scene, noise):
    rng, psfs = np.random.default_rng(0), [tv.psf.gaussian(1), tv.psf.disk(2)]
    light = np.stack([ndimage.convolve(scene * scale, psf) for scale, psf in zip((0.3, 2), psfs, strict=True)])
    control, treated = (write(f"{k}.ome.tif", 100 + 2 * rng.poisson(light / k), "CYX") for k in (1, 3))
    first = tv.restore(control, psfs, noise=noise, smoothing=1.5)
    tv.save(first, "first.ome.zarr")
    second = tv.run("first.ome.zarr", treated)
    for name in ("weight", "sigma", "gain", "offset"):
        assert getattr(second, name) == getattr(first, name)
    assert second.settings["prior"] == first.settings["prior"] and not any(second.search)
    assert second.weight != tv.restore(treated, psfs, noise=noise, smoothing=1.5).weight
    np.testing.assert_allclose(tv.run(first, control).image, first.image, atol=1e-2)
    assert main(["run", "first.ome.zarr", treated, "--output-dir", "out"]) == 0
    np.testing.assert_array_equal(tv.load(f"out/{treated}").data, second.image)
    with pytest.raises(ValueError, match="2 channel"):
        tv.run(tv.denoise(light, axes="CYX"), scene)
    with pytest.raises(ValueError, match="no record"):
        tv.run(control, treated)


@pytest.mark.parametrize(
    "changed",
    [
        {"method": "DEBLUR"},
        {"method": " deblur "},
        {"format_version": 1.0},
        {"format_version": "1"},
        {"options": {"weight": "0.5", "max_iter": "20", "nonnegative": "true", "prior": " TV2"}},
        {"options": {"weight": ["0.5"], "max_iter": 20.0, "nonnegative": True, "prior": "tv2", "tol": "null"}},
        {"psf": " Gaussian:1.5 ", "spacing": {"x": "0.1"}},
    ],
)
def test_an_untidy_recipe_means_the_same(soft, changed):
    options = {"weight": 0.5, "max_iter": 20, "nonnegative": True, "prior": "tv2"}
    recipe = write_recipe(**{"method": "deblur", "options": options, "psf": ["gaussian:1.5"]} | changed)
    np.testing.assert_array_equal(tv.run(recipe, soft[1]).image, tv.deblur(soft[1], soft[2], **options).image)


@pytest.mark.parametrize("flags", [[], ["--axes", "QYX"]])
def test_an_unnamed_stack_axis_keeps_the_z_step_of_the_psf(flags):
    stack, psf = np.float32(add_noise(50 * ellipsoids((10, 40, 40)), 2)), np.float32(tv.psf.gaussian((0.7, 1, 1)))
    tifffile.imwrite("a.tif", stack)
    assert main(["deblur", "a.tif", "b.ome.tif", "--weight", "2", "--psf", write("p.ome.tif", psf, "ZYX"), *flags]) == 0
    saved = tv.load("b.ome.tif")
    assert (saved.axes, saved.spacing) == ("ZYX", VOXEL)
    np.testing.assert_array_equal(saved.data, tv.deblur(stack, psf, weight=2, spacing=VOXEL).image)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_clean_kernel_that_lies_off_centre_is_not_called_a_raw_bead(case):
    assert not tv.deblur(case[1], np.pad(case[2], (0, 8)), weight=0.1).notes
