"""What Fiji, QuPath and OMERO find in our files."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import napari_tvdeblur as tv
from napari_tvdeblur._dataset import Dataset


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
