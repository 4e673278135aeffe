import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.data import camera

import napari_tvdeblur as tv
from benchmarks.blind import with_bsnr
from napari_tvdeblur._cli import main
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe, save_recipe
from napari_tvdeblur._settings import Settings

# A version 1 recipe as released. It must load in every later release.
RECIPE = """{"format": "napari-tvdeblur-recipe", "format_version": 1, "method": "deblur",
 "options": {"weight": 0.1, "tile": [64, 64]}, "psf": ["motion:9,30"], "axes": "YX", "spacing": {}}"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in é.tif", case[1].astype(np.float32))
    return tmp_path


def report(capsys, *arguments, status=0):
    assert main([*arguments, "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_deblur_equals_the_api(case, capsys):
    told = report(
        capsys, "deblur", "in é.tif", "out.ome.zarr", "--psf", "motion:9,30", "--tile", "64", "--workers", "1"
    )
    expected = tv.deblur(case[1].astype(np.float32), case[2], tile=64)
    np.testing.assert_array_equal(tv.load("out.ome.zarr").data, expected.image)
    assert (told["weight"], told["converged"]) == (expected.weight, True)


def test_flags_reach_the_settings(capsys):
    tifffile.imwrite("stack.tif", np.random.default_rng(0).poisson(9, (5, 20, 20)).astype(np.uint8))
    flags = "--axes zyx --spacing Z=0.3,Y=0.1,X=0.1 --prior tv+psi --weight 1,2 --no-nonnegative --max-iter 9"
    told = report(capsys, "denoise", "stack.tif", "out.tif", *flags.split())
    assert (told["axes"], told["spacing"]["Z"], told["weight"], told["converged"]) == ("ZYX", 0.3, [1, 2], False)
    assert (told["settings"]["nonnegative"], told["settings"]["max_iter"]) == (False, 9)
    optics = "confocal:na=0.8,wavelength=0.52,excitation=0.49,immersion_index=1"
    report(capsys, "deblur", "stack.tif", "b.tif", "--psf", optics, "--spacing", "0.3,0.1,0.1", "--richardson-lucy")
    assert tv.load("b.tif").record["psf"][0].ndim == 3


def test_a_measured_psf_is_mended_and_scores_are_reported(case, capsys):
    tifffile.imwrite("psf.tif", 100 + 5000 * np.pad(case[2], [(20, 8), (12, 16)]))
    tifffile.imwrite("truth.tif", case[0])
    told = report(
        capsys, "deblur", "in é.tif", "out.tif", "--psf", "psf.tif", "--reference", "truth.tif", "--diagnostics"
    )
    assert "background of 100 removed" in told["notes"][0]
    assert told["isnr"] > 4.5 and 0.8 < told["ssim"] < 1
    assert tifffile.imread(told["residual"])[9:-9, 9:-9].std() < 1.5


def test_options_without_effect_are_named(capsys):
    told = report(capsys, "deblur", "in é.tif", "out.tif", "--psf", "box:3", "--richardson-lucy", "--weight", "3")
    assert told["notes"] == ["With this method and noise, these have no effect: weight."]


def test_exposures_are_combined(case, capsys):
    told = report(capsys, "deblur", "in é.tif", "out.tif", "--exposure", "in é.tif", *["--psf", "motion:9,30"] * 2)
    assert told["sigma"] == pytest.approx([1.5, 1.5], rel=0.15)


def test_blind_prints_the_estimate_and_writes_the_kernel(capsys):
    Image.fromarray(with_bsnr(camera(), tv.psf.motion(15, 60), 40)[60:260, 150:350].clip(0, 255).astype(np.uint8)).save(
        "a.png"
    )
    assert main(["blind", "a.png", "b.png"]) == 0
    printed = re.search(r"length (\S+) px at an angle of (\S+)°", capsys.readouterr().out)
    assert tuple(map(float, printed.groups())) == pytest.approx((15, 60), abs=0.5)
    assert tifffile.imread("b_kernel.tif").sum() == pytest.approx(1)
    Image.fromarray(camera()[60:260, 150:350]).save("sharp.png")
    assert main(["blind", "sharp.png", "c.png"]) == 1
    assert "No linear motion blur was found" in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["denoise", "missing.tif", "a.tif"], "does not exist"),
        (["denoise", "in é.tif", "in é.tif", "--overwrite"], "overwrite the input"),
        (["denoise", "in é.tif", "a.gif"], "supported ending"),
        (["denoise", "in é.tif", "a.tif", "--weight", "-2"], "negative"),
        (["denoise", "in é.tif", "a.tif", "--workers", "0"], "--workers"),
        (["denoise", "in é.tif", "a.tif", "--sigma", "1e300"], "sensible size"),
        (["denoise", "in é.tif", "in é.tif/a.tif"], "overwrite the input"),
        (["deblur", "in é.tif", "a.tif", "--psf", "box:3", "--exposure", "in é.tif", "--noise", "poisson"], "Gaussian"),
        (["deblur", "in é.tif", "a.tif", "--psf", "motion:15"], "motion:LENGTH,ANGLE"),
        (["deblur", "in é.tif", "a.tif", "--psf", "disk:1e6"], "the limit is"),
        (["deblur", "in é.tif", "a.tif", "--psf", "widefield:na=1"], "incomplete"),
    ],
)
def test_bad_input_gets_a_short_message(capsys, folder, arguments, cause):
    assert main(arguments) == 1
    assert cause in capsys.readouterr().err
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_batch_goes_on_past_a_bad_file(folder, case, capsys, encoding):
    (folder / "r.json").write_bytes(RECIPE.replace("\n", "\r\n").encode(encoding))
    (folder / "bad.tif").write_text("not a picture")
    told = report(capsys, "run", "r.json", ".", "--output-dir", "out", status=1)
    assert told["failed"] == 1 and "bad.tif" in told["files"][0]["error"]
    expected = tv.deblur(case[1].astype(np.float32), case[2], weight=0.1, tile=64).image
    np.testing.assert_array_equal(tifffile.imread("out/in é.tif"), expected)


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ('"weight"', '"wieght"', "'wieght'.*Did you mean 'weight'"),
        ('"axes"', '"axis"', "'axis'"),
        ('"format_version": 1', '"format_version": 99', "Upgrade"),
        ("0.1,", '0.1, "weight": 2,', "twice"),
        ("0.1,", '"0,1",', "weight"),
        ('["motion:9,30"]', "[]", "needs a PSF"),
        ("{}}", "{}", "line 2"),
    ],
)
def test_a_faulty_recipe_is_explained(folder, old, new, cause):
    (folder / "r.json").write_text(RECIPE.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        load_recipe(folder / "r.json")


def test_a_recipe_carries_everything(folder):
    kernel = GivenPsf(values=np.random.default_rng(0).random((3, 4)), spacing={"X": 0.2})
    settings, blind = (
        Settings(prior="tv+psi", weight=((1, 2), (3, 4)), tile=None),
        BlindOptions("shake", region=(0, 9, 2, 7)),
    )
    save_recipe(Recipe("blind", settings, (kernel,), "CYX", {"X": 0.1}, blind), folder / "r.json")
    back = load_recipe(folder / "r.json")
    assert (back.settings, back.blind, back.axes, back.spacing, back.psfs[0].spacing) == (
        settings,
        blind,
        "CYX",
        {"X": 0.1},
        {"X": 0.2},
    )
    np.testing.assert_array_equal(back.psfs[0].values, kernel.values)


def test_demo_without_a_display_writes_a_picture(monkeypatch, capsys):
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert main(["demo"]) == 0
    assert float(capsys.readouterr().out.split("Gain: ")[1].split()[0]) > 5
    assert tv.load("tvdeblur-demo.png").data.shape == (480, 960, 3)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("stop, status", [("SIGINT", 130), ("SIGKILL", -9)])
def test_an_interrupted_command_resumes(folder, case, stop, status):
    stack = np.stack([case[1] + k for k in range(40)]).astype(np.float32)
    tifffile.imwrite("stack.tif", stack)
    arguments = [
        "deblur",
        "stack.tif",
        "out.zarr",
        "--psf",
        "motion:9,30",
        "--weight",
        "0.1",
        "--tol",
        "0",
        "--max-iter",
        "150",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "napari_tvdeblur", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background jobs ignore it
    ) as run:
        while run.poll() is None and len(list(folder.glob("out.zarr.partial/0/c/*"))) < 5:
            time.sleep(0.01)
        run.send_signal(getattr(signal, stop))
        assert "Traceback" not in run.communicate()[1]
    assert run.returncode == status and not (folder / "out.zarr").exists()
    assert main(arguments) == 0
    np.testing.assert_array_equal(
        tv.load("out.zarr").data, tv.deblur(stack, case[2], weight=0.1, tol=0, max_iter=150).image
    )
