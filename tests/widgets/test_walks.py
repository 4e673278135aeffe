"""A new user's ways from a dropped file to a saved result, on generated files like the real ones."""

import re

import numpy as np
import pytest
import tifffile
from napari.layers._layer_actions import _split_rgb
from PIL import Image, ImageCms
from PIL.ExifTags import Base
from qtpy.QtWidgets import QFileDialog
from scipy import ndimage

import napari_tvdeblur as tv
from napari_tvdeblur._cli import main
from napari_tvdeblur._sample_data import blurred_photo
from tests.files.makers import write_dv, write_scenes
from tests.files.test_exif import assert_exif, write_photo
from tests.widgets.conftest import QUICK


def spots(*shape):
    """Blurred points of light on an offset, with photon noise."""
    rng = np.random.default_rng(0)
    points = ndimage.gaussian_filter(2e4 * (rng.random(shape) < 0.002), 1.3, axes=(-2, -1))
    return (100 + rng.poisson(points + 3)).astype(np.uint16)


@pytest.fixture
def save(user, monkeypatch):
    """Press "Save result…", and accept the name that the dialog offers."""

    def press(widget):
        offered = []
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *given: offered.append(given[2]) or (given[2], ""))
        assert user.run(widget, widget.result.export.save_button).splitlines()[0] == f"Saved {offered[0]}."
        return offered[0]

    return press


def test_a_czi_stack_takes_three_clicks_and_gives_the_commands_pixels(user, save, tmp_path):
    czi = write_scenes(tmp_path / "a.czi", spots(2, 2, 4, 40, 40))
    green, light, *_ = user.viewer.open(czi, plugin="napari-tvdeblur")
    widget, steps = user.open("Adaptive deblur", quick=True), user.viewer.dims.nsteps[0]
    assert widget.inputs.layers == [green, light] and widget.psf.source.current_choice == "Automatic"
    assert widget.outlook.value.startswith("Deblurs in 3-D with the microscope's optics: confocal, NA 1.2.")
    widget.fields["noise"].value = "gaussian"  # the quick weight is one for even noise
    assert "Read from the file: confocal" in user.run(widget)
    assert user.visible() == [f"{green.name} deblurred", f"{light.name} deblurred"]
    result = user.viewer.layers[1]
    assert (result.colormap, result.blending, user.viewer.dims.nsteps[0]) == (green.colormap, "additive", steps)
    assert result.contrast_limits[1] > 1.5 * green.contrast_limits[1]
    assert (result.data > result.contrast_limits[1]).mean() < 0.002
    saved = tv.load(save(widget))
    options = ["--weight", "2", "--prior", "tv", "--noise", "gaussian", "--no-texture"]
    assert main(["restore", str(czi), str(tmp_path / "b.ome.tif"), *options]) == 0
    other = tv.load(tmp_path / "b.ome.tif")
    np.testing.assert_array_equal(saved.data, other.data)
    np.testing.assert_array_equal(saved.data[0], result.data)
    assert (saved.path.name, saved.axes, saved.spacing) == ("a_deblurred.ome.tif", "CZYX", other.spacing)
    assert saved.optics == other.optics and saved.record["weight"] == [2, 2]


def test_a_choice_of_channels_is_respected_and_time_stays_the_first_axis(user, save, tmp_path):
    widget = user.open("TV denoise", quick=True)
    path = write_dv(tmp_path / "a.dv", spots(2, 2, 3, 24, 24))
    first, second, _ = user.viewer.open(path, plugin="napari-tvdeblur")
    user.viewer.layers.selection = [first, second]
    user.pause()
    user.run(widget)
    saved, expected = tv.load(save(widget)), tv.restore(path, None, **QUICK)
    assert saved.axes == "TCZYX" and len(user.viewer.layers) == 5
    whole = np.asarray(expected.image).transpose([expected.axes.index(axis) for axis in saved.axes])
    np.testing.assert_array_equal(saved.data, whole[:, :2])


def test_a_bare_stack_is_asked_for_its_optics(user, save, tmp_path):
    tifffile.imwrite(tmp_path / "nuclei.tif", pixels := spots(6, 32, 32), metadata=None)
    widget = user.open("Adaptive deblur", quick=True)
    user.viewer.open(tmp_path / "nuclei.tif", plugin="napari")
    assert "Estimates the blur" in widget.outlook.value and "'Microscope optics' under PSF" in widget.outlook.value
    assert widget.recipe().psfs == ()
    widget.psf.source.native.setCurrentText("Microscope optics")
    cells = widget.psf.optics.cells
    assert widget.axes.widgets[0].current_choice == "Depth (a z-stack)"
    assert "NA, Pixel (µm), Z step (µm), Emission (nm)" in user.run(widget) and len(user.viewer.layers) == 1
    for at, text in {(None, "na"): "1.45", (None, "X"): "0,13", (None, "Z"): "0.3", (0, "wavelength"): "blue"}.items():
        assert cells[at].property("state") == "needed"
        cells[at].setText(text)
    assert "Emission (nm) must be a positive number" in user.run(widget)
    cells[0, "wavelength"].setText("461")
    cells[None, "immersion_index"].setText("Oil")
    assert "immersion_index=1.518" in widget.recipe().psfs[0].shape
    cells[None, "immersion_index"].setText("")
    assert [cells[None, key].property("state") for key in ("na", "immersion_index")] == ["typed", "assumed"]
    assert not re.search("=|--|YX|_", user.run(widget))
    voxel = {"Z": 0.3, "Y": 0.13, "X": 0.13}
    np.testing.assert_allclose([each.scale for each in user.viewer.layers[:2]], [[0.3, 0.13, 0.13]] * 2)
    expected = tv.restore(pixels, "auto:na=1.45,wavelength=0.461", spacing=voxel, **QUICK).image
    saved = tv.load(save(widget))
    np.testing.assert_array_equal(saved.data, expected)
    assert (saved.axes, saved.spacing) == ("ZYX", voxel) and "tails" in widget.gallery.pictures[0].caption
    widget.save_recipe(tmp_path / "r.json")
    np.testing.assert_array_equal(tv.run(tmp_path / "r.json", pixels).image, expected)
    other = user.open("TV deblur")
    other.load_recipe(tmp_path / "r.json")
    other.save_recipe(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "r.json").read_text()


def test_three_channels_before_and_after_split_rgb(user, save, tmp_path):
    pixels = np.moveaxis(spots(3, 40, 40), 0, -1)
    told = {"PhysicalSizeX": 0.05, "PhysicalSizeY": 0.05}
    tifffile.imwrite(tmp_path / "hela.tif", pixels, photometric="rgb", ome=True, metadata=told)
    widget = user.open("Adaptive deblur", quick=True)
    (source,) = user.viewer.open(tmp_path / "hela.tif", plugin="napari")
    widget.axes.widgets[0].native.setCurrentText("Separate channels")
    assert "Only the noise is treated" in user.run(widget)
    whole = user.viewer.layers.pop()
    assert whole.rgb and source.visible
    user.viewer.layers.selection = [source]
    _split_rgb(user.viewer.layers)
    user.pause()
    assert widget.image.current_choice.startswith("3 layers") and widget.recipe().spacing == {"Y": 0.05, "X": 0.05}
    user.run(widget)
    results = user.viewer.layers[1::2]
    assert [each.colormap.name for each in results] == ["red", "green", "blue"]
    assert user.visible() == [each.name for each in results]
    np.testing.assert_array_equal(np.stack([each.data for each in results], -1), whole.data)
    assert tv.load(save(widget)).channel_colours == ("FF0000", "00FF00", "0000FF")


def test_a_photo_stays_8_bit_and_keeps_its_profile_and_exif(user, save, tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    path = write_photo(tmp_path / "fish.jpg", blurred_photo()[1][330:420, 280:400], orientation=6, icc_profile=profile)
    (source,) = user.viewer.open(path, plugin="napari")
    widget = user.open("TV deblur", quick=True)
    widget.psf.source.value = "motion"
    exact = tv.restore(source.data, "motion:15,0", **QUICK).image
    clipped = np.mean((exact < -0.5) | (exact > 255.5))
    assert clipped > 0 and f"{100 * clipped:.2g} % of its values were clipped" in user.run(widget)
    result = user.viewer.layers.selection.active
    np.testing.assert_array_equal(result.data, np.rint(exact).clip(0, 255).astype(np.uint8), strict=True)
    for name in ("b.jpg", "b.png", "b.tif"):
        result.save(str(tmp_path / name), plugin="napari")
        assert np.abs(np.asarray(Image.open(tmp_path / name), float) - result.data).mean() < 12
    saved = tv.load(save(widget))
    assert (saved.path.name, saved.icc_profile, saved.record["weight"]) == ("fish_deblurred.jpg", profile, 2)
    np.testing.assert_array_equal(source.data, tv.load(path).data)  # napari had left it on its side
    assert Base.Orientation not in assert_exif(saved.path)[0] and saved.data.shape == source.data.shape
    before = path.read_bytes()
    widget.result.export.save(path, overwrite=True)
    user.wait(lambda: not widget.job.busy)
    assert "would overwrite the input" in widget.status.value and path.read_bytes() == before


@pytest.mark.parametrize("name", ["Adaptive deblur", "TV deblur"])
def test_the_widget_follows_the_samples_and_invents_no_psf(user, name):
    widget = user.open(name)
    for sample, chosen, line in (("photo", ["photo"], "Looks for"), ("stack", ["membranes", "vesicles"], "Deblurs in")):
        user.viewer.layers.clear()
        user.viewer.open_sample("napari-tvdeblur", sample)
        user.pause()
        assert [each.name for each in widget.inputs.layers] == chosen
        assert widget.outlook.value.startswith(line) and widget.recipe().psfs == ()
    settings = widget.recipe().settings
    assert (widget.recipe().method, settings.noise, settings.texture) == ("restore", "auto", True)
    widget.psf.source.value = "optics"
    cell = widget.psf.optics.cells[1, "wavelength"]
    assert (cell.text(), cell.property("state")) == ("610", "read")
    cell.setText("600")
    assert [each.shape for each in widget.recipe().psfs] == ["auto", "auto:wavelength=0.6"]
    user.viewer.layers.selection = [user.viewer.layers["vesicles"]]
    assert [each.shape for each in widget.recipe().psfs] == ["auto:wavelength=0.6"]
    user.run(widget, widget.kernel_button)
    assert user.viewer.dims.nsteps[0] == 24 and user.visible() == chosen
