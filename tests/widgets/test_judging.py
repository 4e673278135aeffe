"""Inspecting a result, and working through several images."""

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog

import napari_tvdeblur as tv
from napari_tvdeblur._widgets.jobs import preview
from tests.files.makers import write_scenes
from tests.widgets.conftest import MICRONS, QUICK
from tests.widgets.test_walks import spots


def test_kernel_and_spectrum_lie_beside_the_image_and_change_no_slider(user):
    viewer = user.viewer
    source, widget = viewer.add_image(spots(6, 40, 40), name="a", **MICRONS), user.open("TV deblur", quick=True)
    widget.psf.source.value, steps = "gaussian", viewer.dims.nsteps
    assert user.run(widget).startswith("Deblurred with the given PSF. ")
    insets = [viewer.layers[name] for name in ("a kernel", "a spectrum", "captions")]
    np.testing.assert_allclose(insets[0].data, tv.psf.gaussian(1.5))
    assert all(each.visible and (each.extent.world[1] < source.extent.world[0, 1:]).any() for each in insets)
    assert insets[2].data.any() and viewer.dims.nsteps == steps
    viewer.dims.order = (1, 0, 2)
    assert viewer.dims.nsteps == steps
    viewer.dims.order = (0, 1, 2)
    assert insets[0].visible and insets[0].data.sum() == pytest.approx(1)
    widget.result.insets.value = False
    assert [each.name for each in viewer.layers if each.visible] == ["a deblurred"]


def test_the_status_tells_of_the_selected_result_and_a_report_is_written(user, case, tmp_path, monkeypatch):
    user.viewer.add_image(case[1], name="a")
    widget = user.open("TV denoise", quick=True)
    assert "Resolution of the input: XY" in user.run(widget) and "Weight" not in widget.status.value
    widget.fields.slider.value = -8
    assert "Weight 4;" in user.run(widget)
    user.select("a denoised")
    assert "Weight 2;" in widget.result.notes.value
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "r"), ""))
    assert user.run(widget, widget.result.export.report_button).startswith("Wrote")
    assert "weight (2) was set manually" in (tmp_path / "r.html").read_text(encoding="utf-8")
    user.viewer.add_image(case[1][:50], name="b")
    assert widget.fields.slider.value == 0


def test_the_preview_reuses_the_run_and_is_not_saved_in_its_place(user, case, monkeypatch):
    user.viewer.add_image(case[1], name="a")
    widget = user.open("TV denoise", quick=True)
    user.run(widget)
    monkeypatch.setattr(preview, "plan_request", None)
    widget.fields.slider.value = 8
    user.preview(widget)
    assert "Press Run first" in user.run(widget, widget.result.export.save_button)
    widget.fields.reset.native.click()
    assert len(widget.result.keepsakes()) == 1


def test_every_widget_mirrors_the_selection_of_a_dropped_file(user, tmp_path):
    widgets = [user.open(name) for name in ("TV denoise", "Adaptive deblur")]
    layers = user.viewer.open(write_scenes(tmp_path / "a.czi", spots(2, 2, 2, 16, 16)), plugin="napari-tvdeblur")
    user.pause()
    assert set(user.viewer.layers.selection) == set(layers[:2])
    assert [each.inputs.layers for each in widgets] == [layers[:2]] * 2


def test_several_results_are_saved_under_their_own_names(user, tmp_path, monkeypatch):
    for number in (1, 2):
        tifffile.imwrite(tmp_path / f"lyso{number}.tif", spots(20, 20) + number)
        user.viewer.open(tmp_path / f"lyso{number}.tif", plugin="napari")
    widget = user.open("TV denoise", quick=True)
    user.viewer.layers.select_all()
    user.run(widget)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *given: given[2])
    user.run(widget, widget.result.export.save_button)
    for number in (1, 2):
        saved = tv.load(tmp_path / f"lyso{number}_denoised.ome.tif").data
        np.testing.assert_array_equal(saved, user.viewer.layers[f"lyso{number} denoised"].data)


@pytest.mark.parametrize("like_result", [False, True])
def test_a_folder_is_restored_and_failures_are_listed(user, tmp_path, monkeypatch, like_result):
    tifffile.imwrite(tmp_path / "a.tif", pixels := spots(24, 24))
    (tmp_path / "broken.png").write_text("no picture")
    user.viewer.add_image(pixels)
    widget = user.open("TV denoise", quick=True)
    user.run(widget)
    widget.fields["weight"].value, widget.batch.like_result.value = "5", like_result
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    status = user.run(widget, widget.batch.button)
    assert status.startswith("1 restored") and "broken.png failed: Cannot read" in status
    assert tv.load(tmp_path / "restored" / "a.tif").record["weight"] == (2 if like_result else 5)


def test_a_selected_rectangle_restricts_the_run(user):
    viewer, pixels = user.viewer, spots(2, 3, 40, 40)
    sources = viewer.add_image(pixels, channel_axis=0, name=["a", "b"], **MICRONS)
    widget = user.open("TV denoise", quick=True)
    viewer.layers.select_all()
    viewer.add_shapes([[[1, 0.5], [3, 9]]], shape_type="rectangle", units=("um", "um"))
    assert "Only the selected rectangle" in user.run(widget)
    result, voxel = viewer.layers["b denoised"], dict(zip("ZYX", MICRONS["scale"], strict=True))
    expected = tv.restore(pixels[..., 10:30, 5:], None, axes="CZYX", spacing=voxel, **QUICK)
    np.testing.assert_array_equal(result.data, expected.image[1])
    np.testing.assert_allclose(result.data_to_world((0, 0, 0)), sources[1].data_to_world((0, 10, 5)))
    user.split(widget)
    assert viewer.layers["b before | after"].data.shape == result.data.shape
