"""What is read from layers, and napari's reading and saving through this plugin."""

import numpy as np
import pytest
import tifffile
from napari.components import Dims
from napari.layers import Image
from napari.layers._layer_actions import _project
from napari.layers._source import layer_source

import napari_tvdeblur as tv
from napari_tvdeblur._widgets.layers.reading import dataset_of, visible_region
from tests.files.makers import GFP, counts, write_scenes
from tests.widgets.conftest import MICRONS

SCENES = counts(2, 2, 3, 40, 50)
VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}


@pytest.fixture
def viewer(user):
    return user.viewer


@pytest.fixture
def czi(tmp_path):
    return write_scenes(tmp_path / "a.czi", SCENES)


def denoised(user, **values):
    widget = user.open("TV denoise", quick=True)
    widget.fields["weight"].value = "0"
    for name, value in values.items():
        getattr(widget, name).value = value
    user.run(widget)
    return user.viewer.layers.selection.active


def test_the_reader_gives_one_layer_per_channel(viewer, czi):
    layers = viewer.open(czi, plugin="napari-tvdeblur")
    assert [(each.name, each.visible) for each in layers] == [
        ("left/é GFP", True), ("left/é Light", True), ("right GFP", False), ("right Light", False),
    ]  # fmt: skip
    np.testing.assert_array_equal([each.data for each in layers], SCENES.reshape(4, 3, 40, 50))
    np.testing.assert_allclose(layers[0].colormap.colors[-1], (0, 1, 0.2, 1))
    image = dataset_of(layers[0])
    assert (image.axes, image.spacing, image.units["Z"], image.optics) == ("ZYX", VOXEL, "micrometer", (GFP,))


@pytest.mark.parametrize(
    "pixels, name, axes, kinds",
    [
        (SCENES[1], "a", "CZYX", ["confocal", "transmitted"]),
        (SCENES[0].swapaxes(0, 1), "a", "ZCYX", ["confocal", "transmitted"]),
        (SCENES[0, 0], "a :: GFP", "ZYX", ["confocal"]),
        (SCENES[1, 1][None], "a [1]", "QZYX", ["transmitted"]),
    ],
)
def test_optics_are_found_whichever_plugin_opened_the_file(czi, pixels, name, axes, kinds):
    with layer_source(path=str(czi), reader_plugin="another"):
        image = dataset_of(Image(pixels, name=name))
    assert (image.axes, image.spacing, [each["kind"] for each in image.optics]) == (axes, VOXEL, kinds)


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])
def test_saving_keeps_axes_voxel_size_optics_and_record(user, viewer, czi, tmp_path, name):
    green, light, *_ = viewer.open(czi, plugin="napari-tvdeblur")
    result = denoised(user, image=green)
    assert result.save(str(tmp_path / name), plugin="napari-tvdeblur")
    back = tv.load(tmp_path / name)
    np.testing.assert_array_equal(back.data, SCENES[0, 0])
    assert (back.axes, back.spacing, back.optics, back.record["weight"]) == ("ZYX", VOXEL, (GFP,), 0)
    assert "files" not in back.record
    viewer.layers.selection = [green, light]
    viewer.layers.save(str(tmp_path / name), selected=True, plugin="napari-tvdeblur")
    back = tv.load(tmp_path / name)
    np.testing.assert_array_equal(back.data.compute(), SCENES[0], strict=True)
    assert (back.axes, back.channel_names, back.channel_colours[0]) == ("CZYX", (green.name, light.name), "00FF33")
    assert back.optics == tv.load(czi).optics and back.record is None


def test_a_result_of_a_plain_tiff_layer_is_saved_with_its_depth_but_not_over_it(user, viewer, tmp_path):
    told = {"axes": "ZYX", **{f"PhysicalSize{axis}": step for axis, step in VOXEL.items()}}
    tifffile.imwrite(tmp_path / "a.ome.tif", counts(24, 16, 16), metadata=told)
    viewer.open(tmp_path / "a.ome.tif", plugin="napari")
    result = denoised(user)
    result.save(str(tmp_path / "b.ome.tif"), plugin="napari-tvdeblur")
    with tifffile.TiffFile(tmp_path / "b.ome.tif") as file:
        assert file.series[0].axes == "ZYX" and 'PhysicalSizeZ="0.3"' in file.ome_metadata
    before = (tmp_path / "a.ome.tif").read_bytes()
    with pytest.raises(OSError, match="overwrite the input"):
        result.save(str(tmp_path / "a.ome.tif"), plugin="napari-tvdeblur")
    assert (tmp_path / "a.ome.tif").read_bytes() == before


@pytest.mark.parametrize("axes, shape, stored", [("CZYX", (2, 3, 9, 600), "CZYX"), ("ZCYX", (3, 2, 9, 9), "CZYX")])
def test_our_zarr_through_naparis_own_reader(viewer, tmp_path, axes, shape, stored):
    tv.save(tv.denoise(counts(*shape), weight=0, axes=axes, spacing=VOXEL), tmp_path / "a.ome.zarr")
    image = dataset_of(viewer.open(tmp_path / "a.ome.zarr", plugin="napari")[0])
    assert (image.axes, image.spacing, image.units["X"]) == (stored, VOXEL, "micrometer")


def test_a_projection_of_a_result_is_restored(user, viewer):
    viewer.add_image(SCENES[0, 0], **MICRONS)
    denoised(user)
    _project(viewer.layers)
    np.testing.assert_array_equal(denoised(user, image=viewer.layers[-1]).data, SCENES[0, 0].max(axis=0))


def test_a_scale_without_units_never_shrinks_a_psf(user, viewer):
    psf = tv.psf.gaussian((1, 2, 2))
    viewer.add_image(SCENES[0, 0], scale=(3, 1, 1))
    kernel = viewer.add_image(psf, name="psf", **MICRONS)
    widget = user.open("TV deblur", quick=True)
    widget.psf.source.value, widget.fields["max_iter"].value = kernel, "1"
    user.run(widget)
    record = viewer.layers[1].metadata["tvdeblur"]
    np.testing.assert_allclose(record["psf"][0], psf)
    assert record["spacing"] == {"Z": 3, "Y": 1, "X": 1}


def test_a_voxel_size_in_the_affine_is_used():
    turned = np.array([[150, 0, 0, 5], [0, 60, -80, 0], [0, 80, 60, 0], [0, 0, 0, 1]])
    image = dataset_of(Image(SCENES[0, 0], scale=(2, 1, 1), affine=turned, units=("nm",) * 3))
    assert image.axes == "ZYX" and image.spacing == pytest.approx(VOXEL)


@pytest.mark.skipif(not hasattr(Dims(), "units"), reason="this napari ignores units")
def test_the_plane_in_view_is_found_among_layers_in_other_units(viewer):
    planes = np.arange(9, dtype=np.uint8)[:, None, None] * np.ones((8, 8), np.uint8)
    layers = [viewer.add_image(planes, **MICRONS), viewer.add_image(planes, scale=(300, 100, 100), units=("nm",) * 3)]
    viewer.dims.set_point(0, viewer.dims.range[0].stop / 2)
    for layer in layers:
        shown = int(layer._slice.image.raw[0, 0])
        assert visible_region(viewer, layer, 99)[0] == slice(shown, shown + 1)
