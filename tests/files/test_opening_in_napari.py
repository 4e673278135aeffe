"""Stacks of files, and other programs' pyramids, as layers."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from napari.components import ViewerModel
from npe2 import PluginManifest

import napari_tvdeblur as tv
from napari_tvdeblur._napari_io.reader import read
from tests.files.makers import counts, write_scenes

PIXELS = counts(3, 2, 4, 16, 20)


@pytest.fixture(autouse=True)
def plugin(npe2pm):
    npe2pm.register(PluginManifest.from_file(Path(tv.__file__).with_name("napari.yaml")))


def test_files_that_are_opened_as_a_stack_share_their_layers(tmp_path):
    paths = [str(write_scenes(tmp_path / f"cells_t{k}.czi", each[None])) for k, each in enumerate(PIXELS)]
    layers = ViewerModel().open(paths, stack=True, plugin="napari-tvdeblur")
    assert [(each.name, each.axis_labels) for each in layers] == [(name, tuple("tzyx")) for name in ("GFP", "Light")]
    np.testing.assert_array_equal(layers[1].data, PIXELS[:, 1])
    assert list(layers[0].scale) == pytest.approx([1, 0.3, 0.1, 0.1])
    assert len(ViewerModel().open(paths, plugin="napari-tvdeblur")) == 6


@pytest.fixture
def pyramid(tmp_path):
    """Its levels are not called by their numbers, and shrink in depth too."""
    group, levels = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2), []
    for step in (1, 2, 4):
        group.create_array(f"s{step}", data=PIXELS[0, :, ::step, ::step, ::step])
        scale = {"type": "scale", "scale": [1, 0.5 * step, 0.1 * step, 0.1 * step]}
        levels.append({"path": f"s{step}", "coordinateTransformations": [scale]})
    group.attrs["multiscales"] = [{"axes": list("czyx"), "datasets": levels}]
    return tmp_path / "a.zarr"


def test_another_programs_pyramid_opens_as_multiscale(pyramid):
    layer = ViewerModel().open(pyramid, plugin="napari-tvdeblur")[1]
    assert layer.multiscale and len(layer.data) == 3 and list(layer.scale) == [0.5, 0.1, 0.1]
    np.testing.assert_array_equal(layer.data[1], PIXELS[0, 1, ::2, ::2, ::2])


def test_a_pyramid_that_lost_a_level_shows_the_finer_ones(pyramid):
    shutil.rmtree(pyramid / "s4")
    with pytest.warns(UserWarning, match="Only 2 of 3 resolutions"):
        assert len(read(str(pyramid))[0][0]) == 2
