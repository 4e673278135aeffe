"""The widgets, opened through the manifest in a real viewer."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from magicgui.widgets.bases import ValueWidget
from qtpy.QtCore import Qt
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks.common import add_noise, isnr
from napari_tvdeblur._cli import main
from napari_tvdeblur._tile import restoring
from tests.widgets.conftest import MICRONS, QUICK, workers

WIDGETS = {
    "TV denoise": "denoised",
    "TV deblur": "denoised",  # so small a part shows no blur
    "Adaptive deblur": "spectrum",
    "Blind deblur": "spectrum",
    "Make PSF": "kernel",
}


@pytest.mark.parametrize("name", WIDGETS)
def test_run_works_with_the_defaults_and_python_gives_the_same_from_its_recipe(user, moved, tmp_path, name):
    widget = user.open(name)
    assert "Open an image" in user.run(widget)
    moved = moved[:180, :180] if name in ("Adaptive deblur", "Blind deblur") else moved[:60, :60]
    user.viewer.add_image(moved, name="<b>cell</b>")
    if name == "Blind deblur":
        widget.blur.value = "motion"
    if name == "Make PSF":
        assert "NA, Pixel (µm), Emission (nm)" in user.run(widget)
        widget.source.value = "disk"
    user.run(widget)
    assert f"<b>cell</b> {WIDGETS[name]}" in user.viewer.layers
    assert widget.status.native.textFormat() == Qt.TextFormat.PlainText
    widget.save_recipe(tmp_path / "a.json")
    widget.load_recipe(tmp_path / "a.json")
    widget.save_recipe(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    if name == "Make PSF":
        np.testing.assert_allclose(tv.run(tmp_path / "a.json", moved).psf[0], tv.psf.disk(4), atol=1e-7)
    else:
        same = tv.restore(moved) if name == "Adaptive deblur" else tv.run(tmp_path / "a.json", moved)
        np.testing.assert_array_equal(user.viewer.layers[1].data, same.image)
    widget.advanced.value = True
    assert name == "Make PSF" or widget.fields["tol"].native.isVisibleTo(widget.native)
    assert widget.native.minimumSizeHint().height() < 500 and widget.form.native.minimumSizeHint().width() < 420

    def controls(box):
        return (
            [box]
            if isinstance(box, ValueWidget) or not hasattr(box, "__iter__")
            else [c for each in box for c in controls(each)]
        )

    assert not [
        c.label
        for c in controls(widget.form)
        if c.widget_type not in ("Label", "PushButton") and not c.tooltip and c.label
    ]


def test_the_result_lies_on_its_source_and_looks_alike(user, case):
    affine = np.array([[1, 0.2, 5], [0, 1.5, -3], [0, 0, 1]])
    source = user.viewer.add_image(
        case[1], scale=(2, 3), translate=(7, 9), rotate=20, affine=affine, units=("um", "um"), colormap="magenta",
        blending="additive", contrast_limits=(0, 255), gamma=0.8,
    )  # fmt: skip
    widget = user.open("TV denoise")
    assert "converged" in user.run(widget)
    result = user.viewer.layers[-1]
    np.testing.assert_allclose(result.data_to_world((5, 8)), source.data_to_world((5, 8)))
    for name in ("units", "colormap", "blending", "contrast_limits", "gamma"):
        assert getattr(result, name) == getattr(source, name)
    assert result.metadata["tvdeblur"]["settings"]["weight"] == "auto" and not source.metadata
    assert result.affine is not source.affine


def test_a_pyramid_is_restored_at_full_resolution(user, case):
    user.viewer.add_image([da.from_array(case[1]), da.from_array(case[1][::2, ::2])], multiscale=True)
    user.run(user.open("TV denoise", quick=True))
    np.testing.assert_array_equal(user.viewer.layers[-1].data, tv.restore(case[1], None, **QUICK).image)


def test_channel_layers_take_their_own_psfs_and_the_recipe_gives_the_same_pixels(user, scene, tmp_path):
    psfs = [tv.psf.disk(2), tv.psf.motion(7, 40)]
    planes = np.stack([add_noise(ndimage.convolve(scene, psf), 1) for psf in psfs]).astype(np.float32)
    for name, plane, psf in zip("ab", planes, psfs, strict=True):
        user.viewer.add_image(psf, name=f"{name} kernel")
        user.viewer.add_image(plane, name=name)
    widget, layers = user.open("TV deblur", quick=True), user.viewer.layers
    layers.selection = [layers["b"], layers["a"]]
    widget.psf.source.value, widget.psf.further[0].value = layers["a kernel"], layers["b kernel"]
    widget.fields.slider.value = -8
    user.run(widget)
    shown = np.stack([user.viewer.layers[f"{name} deblurred"].data for name in "ab"])
    np.testing.assert_array_equal(shown, tv.restore(planes, psfs, axes="CYX", smoothing=2, **QUICK).image)
    np.testing.assert_allclose(layers["b deblurred"].metadata["tvdeblur"]["psf"], psfs[1:])
    widget.save_recipe(tmp_path / "r.json")
    tifffile.imwrite(tmp_path / "a.ome.tif", planes, metadata={"axes": "CYX"})
    assert (
        main(["run", str(tmp_path / "r.json"), str(tmp_path / "a.ome.tif"), "--output-dir", str(tmp_path / "out")]) == 0
    )
    np.testing.assert_array_equal(tv.load(tmp_path / "out" / "a.ome.tif").data, shown)
    widget.combine.value = True
    user.run(widget)
    np.testing.assert_array_equal(
        layers.selection.active.data, tv.deblur_frames(planes, psfs, smoothing=2, **QUICK).image
    )


def test_axes_come_from_labels_or_the_file_and_can_be_corrected(user, tmp_path):
    pixels = np.random.default_rng(0).poisson(20, (5, 30, 30)).astype(np.uint8)
    layer, widget = user.viewer.add_image(pixels, axis_labels=("time", "y", "x")), user.open("TV denoise", quick=True)
    box = widget.axes.widgets[0]
    assert (box.label, box.current_choice) == ("5 planes are", "Time")
    box.native.setCurrentText("Depth (a z-stack)")
    user.run(widget)
    np.testing.assert_array_equal(user.viewer.layers[-1].data, tv.restore(layer.data, None, axes="ZYX", **QUICK).image)
    tifffile.imwrite(
        tmp_path / "a.tif",
        pixels,
        imagej=True,
        resolution=(10, 10),
        metadata={"axes": "ZYX", "unit": "um", "spacing": 0.4},
    )
    user.viewer.open(tmp_path / "a.tif", plugin="napari")
    assert (widget.recipe().axes, widget.recipe().spacing["Z"]) == ("ZYX", 0.4)


def test_preview_shows_the_plane_in_view_and_follows_changes(user):
    stack = np.random.default_rng(0).poisson(20 + 30 * (np.indices((12, 40, 40))[0] > 5))
    source = user.viewer.add_image(stack, name="a", **MICRONS)
    widget = user.open("TV denoise", quick=True)
    widget.fields["noise"].value = "gaussian"
    user.viewer.dims.set_current_step(0, 6)
    widget.preview.switch.value = True
    for weight in (1, 9, 3):
        widget.fields["weight"].value = str(weight)
    user.wait(lambda: widget.status.value.startswith("Preview: Weight 3;"))
    (_, preview) = user.viewer.layers
    expected = tv.denoise(stack, weight=3, axes="ZYX", spacing={"Z": 0.3, "Y": 0.1, "X": 0.1}).image[6:7]
    np.testing.assert_allclose(preview.data, expected, atol=0.1)
    np.testing.assert_allclose(preview.data_to_world((0, 0, 0)), source.data_to_world((6, 0, 0)))
    widget.preview.switch.value = False
    assert len(user.viewer.layers) == 1


def test_preview_covers_only_what_is_visible(user, case):
    source, widget = user.viewer.add_image(case[1], rotate=30, scale=(2, 2)), user.open("TV denoise", quick=True)
    source.corner_pixels = np.array([[20, 30], [59, 49]])
    widget.preview.switch.value = True
    user.wait(lambda: len(user.viewer.layers) == 2)
    assert user.viewer.layers[1].data.shape == (40, 20)
    np.testing.assert_allclose(user.viewer.layers[1].data_to_world((0, 0)), source.data_to_world((20, 30)))


@pytest.mark.parametrize("how", ["cancel", "remove dock", "close dock"])
def test_a_run_can_be_stopped_and_leaves_no_thread(user, case, how):
    _, widget = user.start_endless(case[1])
    assert not widget.run_button.enabled
    if how == "cancel":
        widget.cancel_button.native.click()
        assert widget.run_button.enabled
    elif how == "close dock":
        widget.native.parent().close()
        assert widget.run_button.enabled
    else:
        user.viewer.window.remove_dock_widget("all")
    user.wait(lambda: not workers())
    assert len(user.viewer.layers) == 1


def test_hiding_the_dock_lets_the_run_go_on(user, case):
    _, widget = user.start_endless(case[1])
    widget.native.parent().title.ensurePolished()
    widget.native.parent().title.hide_button.click()
    assert widget.job.busy


def test_closing_the_dock_ends_the_preview(user, case):
    user.viewer.add_image(case[1])
    widget = user.open("TV denoise")
    widget.preview.switch.value = True
    user.wait(lambda: len(user.viewer.layers) == 2)
    user.viewer.window.remove_dock_widget("all")
    assert len(user.viewer.layers) == 1 and not widget.preview.switch.value


def test_the_source_may_be_renamed_and_deleted_during_a_run(user, case):
    layer, widget = user.viewer.add_image(case[1], name="a"), user.open("TV deblur", quick=True)
    widget.psf.source.value = "box"
    widget.run_button.native.click()
    layer.name = "b"
    user.viewer.layers.remove(layer)
    user.wait(lambda: not widget.job.busy)
    assert user.names() == ["a deblurred"]


def test_a_failure_in_the_solver_is_a_message(user, case, monkeypatch):
    def fail(*_):
        raise RuntimeError("out of luck")

    user.viewer.add_image(case[1])
    widget = user.open("TV denoise", quick=True)
    widget.fields["weight"].value = "much"
    assert "weight" in user.run(widget)
    widget.fields["weight"].value = "1"
    monkeypatch.setattr(restoring, "solve", fail)
    assert "out of luck" in user.run(widget)


def test_output_goes_to_disk_or_stays_lazy(user, tmp_path):
    photo = np.random.default_rng(0).integers(0, 255, (600, 80, 3), np.uint8)
    user.viewer.add_image(photo, rgb=True)
    widget, expected = user.open("TV denoise", quick=True), tv.restore(photo, None, **QUICK).image
    widget.eight_bits.value = False
    widget.output.kind.value, widget.output.path.value = "disk", tmp_path / "a"
    user.run(widget)
    assert user.viewer.layers[-1].multiscale and user.viewer.layers[-1].rgb
    np.testing.assert_array_equal(user.viewer.layers[-1].data[0], expected)
    assert "already exists. Tick 'Replace an existing one'" in user.run(widget)
    widget.output.kind.value, widget.eight_bits.value = "lazy", True
    user.run(widget)
    assert isinstance(user.viewer.layers[-1].data, da.Array)
    np.testing.assert_array_equal(user.viewer.layers[-1].data, np.rint(expected).clip(0, 255))


def test_a_result_too_large_for_memory_is_offered_the_disk(user):
    user.viewer.add_image(da.zeros((10**6, 512, 512), chunks=(1000, 512, 512), dtype="u1"), visible=False)
    widget = user.open("TV denoise")
    assert "Write it to disk" in user.run(widget)
    assert widget.output.kind.value == "disk" and not workers()


def test_adaptive_reports_scores_and_adds_its_evidence(user, case):
    truth, blurred, psf = case
    reference = user.viewer.add_image(truth)
    kernel = user.viewer.add_image(psf, name="psf")
    user.viewer.add_image(blurred, name="a")
    widget = user.open("Adaptive deblur")
    widget.psf.source.value, widget.reference.value = kernel, reference
    widget.residual.value = widget.spectra.value = True
    status = user.run(widget)
    assert f"ISNR {isnr(truth, blurred, user.viewer.layers['a deblurred'].data):.2f} dB" in status
    assert user.viewer.layers["a residual"].data[9:-9, 9:-9].std() == pytest.approx(1.5, rel=0.15)  # the noise
    assert all(f"a {name}" in user.viewer.layers for name in ("SSIM map", "input spectrum", "result spectrum"))
    # Each is visible, and none lies on another.
    corners = [user.viewer.layers[f"a {name}"].extent.world for name in ("deblurred", "residual", "SSIM map")]
    assert corners[1][0, 1] > corners[0][1, 1] and corners[2][0, 0] > corners[0][1, 0]
    assert user.visible()[-3:] == ["a deblurred", "a residual", "a SSIM map"]
    assert [each.caption.split()[1][:5] for each in widget.gallery.pictures[:2]] == ["befor", "after"]
    assert len(widget.plot.canvas.curves[0][1]) >= 3 and not widget.plot.canvas.grab().isNull()
    widget.method.value = "richardson_lucy"
    assert "Richardson-Lucy" in user.run(widget) and "no effect" not in widget.status.value


def test_an_unnamed_stack_axis_keeps_its_step_when_the_psf_makes_it_the_depth(user):
    stack, psf = np.random.default_rng(0).poisson(20, (8, 30, 30)), tv.psf.gaussian((0.7, 1, 1))
    user.viewer.add_image(stack, name="a", **MICRONS)
    kernel = user.viewer.add_image(psf, name="psf")
    widget = user.open("TV deblur", quick=True)
    widget.axes.value, widget.psf.source.value = "QYX", kernel
    assert "taken as depth" in user.run(widget)
    expected = tv.restore(stack, psf, spacing={"Z": 0.3, "Y": 0.1, "X": 0.1}, **QUICK)
    np.testing.assert_array_equal(user.viewer.layers[1].data, expected.image)
