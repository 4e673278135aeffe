"""The view, the verdict and the kernel as results come and go; comparing two of them; and what is saved."""

from types import SimpleNamespace

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog, QScrollArea

import napari_tvdeblur as tv
from napari_tvdeblur._sample_data import stack_layers
from napari_tvdeblur._widgets.jobs import draft
from napari_tvdeblur._widgets.layers.place import camera_of
from tests.widgets.conftest import MICRONS, QUICK, workers
from tests.widgets.test_walks import spots


def view(viewer):
    camera = camera_of(viewer)
    return np.round([*viewer.dims.point, *viewer.dims.nsteps, *camera.center, camera.zoom], 6).tolist()


@pytest.fixture
def two_runs(user):
    """Of one image, under a narrow and a wide PSF."""
    user.viewer.add_image(spots(40, 40), name="a")
    widget = user.open("TV deblur", quick=True)
    widget.psf.source.value = "gaussian"
    for width, limit in ((1, "300"), (2, "1")):
        widget.psf.shapes.numbers["gaussian"][0].value, widget.fields["max_iter"].value = width, limit
        user.run(widget)
    return widget, *user.viewer.layers[1:3]


def test_a_run_leaves_the_view_and_two_channels_end_with_seven_layers(user):
    viewer = user.viewer
    layers = [viewer.add_image(pixels[8:13, 60:92, 60:92], **options) for pixels, options, _ in stack_layers()]
    viewer.layers.selection = layers
    widget = user.open("Adaptive deblur", quick=True)
    user.qtbot.wait(250)  # a new dock fits the view again
    viewer.dims.current_step = 1, 9, 20
    before, steps = view(viewer), viewer.dims.current_step
    user.run(widget)
    assert view(viewer) == before and len(viewer.layers) == 7
    assert len(widget.native.findChildren(QScrollArea)) == 1
    (kernel,) = (each for each in viewer.layers if each.name.endswith("kernel"))
    used = [viewer.layers[f"{each.name} deblurred"].metadata["tvdeblur"]["psf"][0] for each in layers]
    for kept, own in zip(kernel.metadata["tvdeblur_psf"], used, strict=True):
        np.testing.assert_array_equal(kept.values, own)
    viewer.dims.roll()
    assert viewer.dims.current_step == steps and not kernel.visible
    user.select(f"{layers[1].name} deblurred")
    np.testing.assert_array_equal(kernel.metadata["tvdeblur_psf"].values, used[1])
    assert kernel.name == f"{layers[1].name} kernel" and len(viewer.layers) == 7


def test_a_typed_voxel_size_keeps_the_plane_in_view(user):
    user.viewer.add_image(spots(6, 24, 24))
    widget = user.open("TV deblur", quick=True)
    widget.psf.source.value = "optics"
    widget.psf.optics.show([{"kind": "confocal", "na": 1.3, "wavelength": 0.52}], {"X": 0.1, "Z": 0.3})
    user.viewer.dims.set_current_step(0, 4)
    user.run(widget)
    assert user.viewer.dims.current_step[0] == 4 and user.viewer.layers[0].scale[0] == 0.3


def test_verdict_and_kernel_follow_the_selection_and_end_with_their_result(user, two_runs):
    (widget, first, second), layers = two_runs, user.viewer.layers
    assert second.name == "a (gaussian 2, most iterations 1) deblurred"
    assert "Most iterations" in widget.result.verdict.warnings.value and "\n" not in widget.result.verdict.text.value
    np.testing.assert_allclose(layers["a kernel"].data, tv.psf.gaussian(2))
    widget.result.compare.flip_button.native.click()
    user.select(first.name)
    assert (widget.result.title.value, widget.result.verdict.warnings.value) == (first.name, "")
    np.testing.assert_allclose(layers["a kernel"].data, tv.psf.gaussian(1))
    assert user.visible() == [first.name]
    user.viewer.add_image(spots(20, 20), name="b")
    user.pause()
    assert not user.read(widget) and not layers["a kernel"].visible
    for layer in (second, first):
        user.select(layer.name)
        layers.remove_selected()
    user.pause()
    assert not user.read(widget) and [each.name for each in layers] == ["a", "b"] and layers["a"].visible


def test_a_kernel_that_is_chosen_as_a_psf_stops_following(user, two_runs):
    widget, first, _ = two_runs
    widget.psf.source.value = user.viewer.layers["a kernel"]
    user.select(first.name)
    np.testing.assert_allclose(widget.recipe().psfs[0].values, tv.psf.gaussian(2))


def test_two_results_are_compared_in_one_contrast_and_along_a_line(user, two_runs):
    (widget, first, second), viewer = two_runs, user.viewer
    compare, first.contrast_limits = widget.result.compare, (0, 50)
    user.select(first.name, second.name)
    assert compare.rival.current_choice == first.name
    compare.flip_button.native.click()
    assert user.visible() == [first.name] and first.contrast_limits == second.contrast_limits
    compare.same_contrast.value = False
    assert first.contrast_limits == [0, 50]
    compare.same_contrast.value = True
    user.split(widget)
    both = viewer.layers["a before | after"]
    np.testing.assert_array_equal(both.data[:, :15], first.data[:, :15])
    np.testing.assert_array_equal(both.data[:, 25:], second.data[:, 25:])
    compare.rival.native.setCurrentText("The original")
    np.testing.assert_array_equal(both.data[:, :15], viewer.layers["a"].data[:, :15])
    compare.split.value, compare.profile.value = False, True
    (start, length), *_ = viewer.layers["profile line"].data
    for held, target in ((start, (7, 3)), (start + length, (7, 33))):
        event = SimpleNamespace(type="mouse_press", position=held)
        next(drag := viewer.mouse_drag_callbacks[-1](viewer, event))
        event.type, event.position = "mouse_move", target
        next(drag)
        drag.close()
    user.wait(lambda: [len(x) for _, x, _ in compare.plot.canvas.curves] == [31, 31])
    for (name, _, values), layer in zip(compare.plot.canvas.curves, (viewer.layers["a"], second), strict=True):
        assert name == layer.name and values == pytest.approx(layer.data[7, 3:34])
    viewer.layers.remove("profile line")
    user.wait(lambda: not compare.profile.value)
    compare.rival.native.setCurrentText(first.name)
    user.split(widget)
    viewer.layers.remove(first)
    user.wait(lambda: compare.rival.current_choice == "The original" and "a before | after" not in viewer.layers)
    assert user.visible() == [second.name]
    viewer.layers.clear()
    user.pause()
    assert not user.read(widget) and not len(viewer.layers)


def test_results_are_still_compared_once_their_source_is_deleted(user, two_runs):
    widget, first, second = two_runs
    user.viewer.layers.remove("a")
    user.select(first.name)
    assert user.visible() == [first.name]
    widget.result.compare.rival.native.setCurrentText(second.name)
    widget.result.compare.flip_button.native.click()
    assert user.visible() == [second.name]


def test_16_bits_and_the_psf_are_saved_and_the_psf_gives_the_same_result(user, tmp_path, monkeypatch):
    pixels = spots(2, 5, 24, 24)
    user.viewer.layers.selection = user.viewer.add_image(pixels, channel_axis=0, name=["a", "b"], **MICRONS)
    widget = user.open("TV deblur", quick=True)
    widget.psf.source.value, widget.fields["noise"].value = "optics", "poisson"
    widget.psf.optics.show([{"kind": "confocal", "na": 1.3, "wavelength": each} for each in (0.5, 0.68)], {})
    user.run(widget)
    made, export = np.stack([user.viewer.layers[f"{each} deblurred"].data for each in "ab"]), widget.result.export
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda _, title, *__: (str(tmp_path / title[5:]), ""))
    export.sixteen_bits.value = True
    assert "the result's times" in user.run(widget, export.save_button)
    saved = tv.load(tmp_path / "result.ome.tif")
    assert saved.data.dtype == np.uint16 and saved.data.max() > 65000
    np.testing.assert_allclose(saved.data / saved.record["scale"], made, atol=0.6 / saved.record["scale"])
    user.run(widget, export.psf_button)
    widget.psf.load(tmp_path / "PSF.ome.tif")
    user.run(widget)
    again = user.viewer.layers["b (other PSF) deblurred"].metadata["tvdeblur"]["psf"][0]
    np.testing.assert_allclose(again, saved.record["psf"][1], atol=1e-6)


def test_a_large_stack_is_previewed_roughly_first_and_that_can_be_cancelled(user, monkeypatch):
    monkeypatch.setattr(draft, "_LARGE", 1000)
    monkeypatch.setattr(draft, "_SIDE", 16)
    source, widget = user.viewer.add_image(spots(14, 40, 40), name="a", **MICRONS), user.open("TV denoise", quick=True)
    source.corner_pixels = np.array([[0, 0, 0], [0, 39, 39]])
    widget.fields["noise"].value, added = "gaussian", []
    user.viewer.layers.events.inserted.connect(lambda event: added.append(np.array(event.value.data)))
    user.preview(widget)
    (rough,) = added
    voxel = dict(zip("ZYX", MICRONS["scale"], strict=True))
    exact = tv.restore(source.data, None, spacing=voxel, noise="gaussian", **QUICK).image[6:7]
    middle = np.s_[:, 12:28, 12:28]
    assert np.abs(rough - exact[middle]).mean() < 0.2 * np.abs(source.data[6:7][middle] - exact[middle]).mean()
    np.testing.assert_allclose(user.viewer.layers["a preview"].data, exact, rtol=0.05)
    widget.fields["tol"].value, widget.fields["max_iter"].value = "0", "100000000"
    user.wait(lambda: not widget.cancel_button.native.isHidden())
    widget.cancel_button.native.click()
    user.wait(lambda: not workers())
    assert user.names() == ["a"] and not widget.preview.switch.value
