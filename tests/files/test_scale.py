"""One factor that lets integers hold a whole result."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import napari_tvdeblur as tv
from napari_tvdeblur._cli import main
from napari_tvdeblur._files.scaling import _factor
from napari_tvdeblur._stacks.restorer import TileRestorer
from tests.files.makers import counts
from tests.files.test_files import interrupt_at, unchanged

# The last plane is the brightest, and lies far beyond 16 bits.
STACK = (counts(4, 12, 12) * np.arange(1, 5)[:, None, None]).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", STACK, photometric="minisblack")


def assert_scaled(saved, values):
    image = tv.load(saved.path)
    assert image.data.dtype.kind in "iu" and image.record["scale"] == saved.scale and saved.clipped == 0
    np.testing.assert_allclose(image.data, values * image.record["scale"], atol=0.51)
    return np.asarray(image.data)


@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr"])
@pytest.mark.parametrize("source", [STACK, "in.tif"], ids=["in memory", "lazy"])
def test_one_factor_fits_the_whole_result(source, ending):
    saved = tv.save(unchanged(source), f"out.{ending}", dtype="uint16", scale="auto")
    assert assert_scaled(saved, STACK).max() > 65400
    assert sorted(map(str, Path().iterdir())) == ["in.tif", f"out.{ending}"]


def test_a_picture_needs_no_type_and_a_number_is_used_as_it_is():
    assert assert_scaled(tv.save(unchanged(STACK[3]), "a.png", scale="auto"), STACK[3]).max() > 65400
    assert assert_scaled(tv.save(unchanged("in.tif"), "b.tif", dtype="uint16", scale=0.125), STACK).max() < 32768
    assert tv.load(tv.save(unchanged(STACK), "c.tif").path).record["scale"] == 1


def test_negative_values_count_for_a_signed_type_and_are_told_for_others():
    result = unchanged(values := STACK - 200_000)
    assert assert_scaled(tv.save(result, "a.tif", dtype="int16", scale="auto"), values).min() < -32700
    with pytest.warns(UserWarning, match="They are negative"):
        tv.save(result, "b.tif", dtype="uint16", scale="auto")


@given(st.floats(1e-30, 1e30), st.sampled_from([np.uint8, np.uint16, np.int16]))
def test_the_factor_is_short_and_nearly_fills_the_range(peak, dtype):
    factor = _factor(0, peak, dtype)
    assert 0.998 < peak * factor / np.iinfo(dtype).max < 1 + 1e-9 and float(f"{factor:g}") == factor


def test_the_warning_about_clipping_names_the_remedy():
    with pytest.warns(UserWarning, match="clipped.*--scale auto"):
        tv.save(unchanged(STACK), "a.tif", dtype="uint16")


@pytest.mark.parametrize("share", [0.5, 0.96])
def test_no_tile_is_restored_twice_even_across_an_interruption(monkeypatch, share):
    tiles, restore = [], TileRestorer.restore
    monkeypatch.setattr(TileRestorer, "restore", lambda *given: tiles.append(1) or restore(*given))
    with pytest.raises(KeyboardInterrupt):
        tv.save(unchanged("in.tif"), "out.zarr", dtype="uint16", scale="auto", progress=interrupt_at(share))
    left = len(STACK) - len([each for each in Path("out.zarr.floats.partial/0/c").rglob("0") if each.is_file()])
    tiles.clear()
    assert_scaled(saved := tv.save(unchanged("in.tif"), "out.zarr", dtype="uint16", scale="auto"), STACK)
    assert len(tiles) == left < len(STACK) and tv.load(saved.path).record["converged"]


@pytest.mark.parametrize(
    "options, cause",
    [({"scale": "auto"}, "integer type"), ({"scale": 0}, "positive"), ({"scale": "full"}, "Unknown scale")],
)
def test_a_bad_scale_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        tv.save(unchanged(STACK), "a.tif", **options)


def test_alpha_is_not_scaled():
    with pytest.raises(ValueError, match="alpha"):
        tv.save(unchanged(np.dstack([*STACK[:3], np.ones((12, 12))])), "a.png", scale=2)


def test_a_batch_takes_the_factor_of_its_control_or_says_that_its_factors_differ(capsys):
    tifffile.imwrite("dim.tif", STACK / 4, photometric="minisblack")
    assert main(["denoise", "in.tif", "control.tif", "--weight", "0", "--dtype", "uint16", "--scale", "auto"]) == 0
    scale = tv.load("control.tif").record["scale"]
    assert f"times {scale:g}." in capsys.readouterr().err
    batch = ["run", "control.tif", "in.tif", "dim.tif", "--dtype", "uint16", "--json", "--output-dir"]
    assert main([*batch, "alike"]) == 0
    assert [each["scale"] for each in json.loads(capsys.readouterr().out)["files"]] == [scale, scale]
    np.testing.assert_allclose(tv.load("alike/dim.tif").data, STACK / 4 * scale, atol=0.51)
    assert main([*batch, "own", "--scale", "auto"]) == 0
    assert f"--scale {scale:g} gives all the same" in capsys.readouterr().err
