"""What Fiji, QuPath and OMERO find in our files."""

import json
import shutil
import subprocess

import numpy as np
import ome_types
import pytest
import tifffile

import napari_tvdeblur as tv
from napari_tvdeblur._dataset import Dataset

OPTICS = "widefield:na=1.2,wavelength=0.52,immersion_index=1.515"


@pytest.fixture
def saved(tmp_path):
    voxel = {"Z": 0.5, "Y": 0.168, "X": 0.168}
    pixels = np.random.default_rng(0).random((3, 2, 4, 8, 8))
    image = Dataset(pixels, "TCZYX", voxel, units=dict.fromkeys(voxel, "micrometer"), channel_names=("α-Tub", "A & B"))
    tv.save(tv.denoise(image, weight=0.0), path := tmp_path / "result.ome.tif")
    return path


def test_the_description_has_no_character_reference(saved):
    assert b"&#" not in saved.read_bytes()[saved.read_bytes().index(b"<?xml") :]
    assert tv.load(saved).channel_names == ("α-Tub", "A & B")


def test_bioformats_finds_the_axes_and_the_voxel_size(saved, data):
    if not ((tool := data.parent / "tools" / "bioformats-sees").exists() and shutil.which("java")):
        pytest.skip("needs Bio-Formats and Java")
    seen = json.loads(subprocess.run([tool, saved], capture_output=True, check=True).stdout)
    assert [seen[key] for key in ("T", "C", "Z", "pixel")] == [3, 2, 4, pytest.approx(0.168)]


def test_plain_imagej_finds_a_hyperstack_and_others_the_usual_order(saved):
    with tifffile.TiffFile(saved) as file:
        pixels = file.asarray()
    with tifffile.TiffFile(saved, is_ome=False) as file:
        assert (file.series[0].kind, file.series[0].axes) == ("imagej", "TZCYX")
        np.testing.assert_array_equal(file.asarray(), pixels.swapaxes(1, 2))
        assert file.imagej_metadata["spacing"] == 0.5 and file.pages.first.resolution[0] == pytest.approx(1 / 0.168)
    np.testing.assert_array_equal(pixels, tv.load(saved).data)


@pytest.mark.parametrize(
    "psf, options",
    [
        (OPTICS, {}),
        (f"{OPTICS},sample_index=1.4,depth=2", {"varying": True}),
        (f"{OPTICS},sample_index=1.4,depth=2", {"direction": "outward"}),
        (np.random.default_rng(0).random((9, 41, 41)) * tv.psf.gaussian((1, 5, 5))[:9, :41, :41], {}),
    ],
    ids=["stated", "by depth", "mirrored", "measured"],
)
def test_the_xml_is_small_and_the_record_is_whole(tmp_path, psf, options):
    stack, voxel = np.random.default_rng(0).random((6, 16, 16)), {"Z": 0.5, "Y": 0.2, "X": 0.2}
    result = tv.deblur(stack, psf, axes="ZYX", spacing=voxel, weight=0.1, max_iter=3, tol=0, **options)
    path = tv.save(result, tmp_path / "a.ome.tif").path
    assert len(tifffile.tiffcomment(path)) < 20_000 and ome_types.from_tiff(path).images[0].pixels.size_z == 6
    record = tv.load(path).record
    assert bool(record["psf_models"][0]) == isinstance(psf, str)
    np.testing.assert_allclose(record["psf"][0], result.psf[0], atol=1e-7)
    again = tv.run(path, Dataset(stack, "ZYX"))
    np.testing.assert_allclose(again.image, result.image, atol=1e-4)
    assert tv.load(tv.save(again, tmp_path / "b.ome.tif").path).record["psf_models"] == record["psf_models"]
