"""The widgets that find or make a PSF."""

import re

import numpy as np
import pytest
import tifffile
from napari.layers import Points
from scipy import ndimage
from skimage.data import camera

import napari_tvdeblur as tv
from benchmarks.aberration import OIL, filaments, recorded
from benchmarks.alignment import counted, two_channels
from benchmarks.common import add_noise
from napari_tvdeblur._widgets.layers.place import camera_of
from napari_tvdeblur.psf._pupil import Aberration
from tests.cutoff.test_search import lines, seen_through
from tests.widgets.conftest import MICRONS


def test_blind_adds_three_layers_and_its_kernel_serves_other_widgets(user, moved):
    source = user.viewer.add_image(moved[:180, :180], name="a", scale=(0.5, 0.5), units=("um", "um"))
    widget = user.open("Blind deblur", quick=True)
    assert "Motion of length" in user.run(widget)
    assert widget.numbers.numbers["motion"][0].value == pytest.approx(15, abs=0.3)
    assert [each.name for each in user.viewer.layers] == ["a", "a deblurred", "a kernel", "a spectrum", "captions"]
    kernel = user.viewer.layers["a kernel"]
    assert kernel.visible and kernel.units == source.units and kernel.data.sum() == pytest.approx(1)
    widget.gallery.buttons[0].click()
    np.testing.assert_allclose(camera_of(user.viewer).center[-2:], kernel.extent.world.mean(axis=0))
    other = user.open("TV deblur", quick=True)
    assert other.image.value is source and other.psf.source.value == "auto"
    other.psf.source.value = kernel
    user.run(other)
    np.testing.assert_allclose(user.viewer.layers.selection.active.metadata["tvdeblur"]["psf"][0], kernel.data)
    widget.numbers.numbers["motion"][0].value = 21
    assert widget.recipe().psfs[0].shape.startswith("motion:21,") and max(kernel.data.shape) == 13  # it is a PSF now
    assert max(user.viewer.layers["a (2) kernel"].data.shape) == 19
    assert "your numbers" in user.run(widget)


def test_blind_invents_nothing_but_finds_a_blurred_rectangle(user, moved):
    image = camera()[:300, 100:400].astype(float)
    user.viewer.add_image(image, name="a", translate=(100, 0))
    widget = user.open("Blind deblur")
    widget.blur.value, widget.fields["varying"].value = "motion", False
    assert "nothing was restored" in user.run(widget) and len(user.viewer.layers) == 1
    image[100:300, 50:250] = moved[:200, :200]
    widget.region.value = user.viewer.add_shapes([[[200, 50], [400, 250]]], shape_type="rectangle")
    user.run(widget, widget.estimate_button)
    assert widget.numbers.numbers["motion"][0].value == pytest.approx(15, abs=0.5)
    assert "a deblurred" not in user.viewer.layers


def test_make_psf_from_optics_is_resampled_for_another_image(user):
    user.viewer.add_image(np.random.default_rng(0).poisson(20, (8, 30, 30)), name="a", **MICRONS)
    widget, steps = user.open("Make PSF"), user.viewer.dims.nsteps[0]
    cells = widget.optics.cells
    assert (cells[None, "X"].text(), cells[None, "Z"].text()) == ("0.1", "0.3")
    widget.optics.kinds[0].setCurrentText("Confocal")
    cells[None, "na"].setText("1.4")
    cells[0, "wavelength"].setText("520")
    status, kernel = user.run(widget), user.viewer.layers["a kernel"]
    assert "FWHM" in status and "undersampled" in status
    assert user.viewer.dims.nsteps[0] == steps and str(kernel.units[0]) == "micrometer"
    user.viewer.layers["a"].scale = (0.3, 0.2, 0.2)
    deblur = user.open("TV deblur", quick=True)
    assert deblur.psf.source.value is kernel and "resampled" in user.run(deblur)
    cells[None, "na"].setText("1.6")
    cells[None, "immersion_index"].setText("1.515")
    assert "below the immersion" in user.run(widget)


def test_make_psf_keeps_one_kernel_per_channel_and_replaces_none(user, tmp_path):
    user.viewer.open_sample("napari-tvdeblur", "stack")
    user.viewer.layers.select_all()
    widget, layers = user.open("Make PSF"), user.viewer.layers
    user.run(widget)
    first = layers["membranes kernel"].metadata["tvdeblur_psf"].values.copy()
    widget.optics.cells[1, "wavelength"].setText("650")
    status = user.run(widget)
    assert "It is unchanged" in status and "'vesicles kernel' was kept" in status
    assert [each.name for each in layers[2:]] == [
        "membranes kernel",
        "vesicles kernel",
        "captions",
        "vesicles (2) kernel",
    ]
    assert user.viewer.dims.nsteps[0] == 24 and user.visible() == ["membranes", "vesicles"]
    chosen = user.open("TV deblur").recipe().psfs
    np.testing.assert_array_equal(chosen[0].values, first)
    assert chosen[1] is layers[-1].metadata["tvdeblur_psf"]
    layers["membranes kernel"].save(str(tmp_path / "psf.ome.tif"), plugin="napari-tvdeblur")
    np.testing.assert_array_equal(tv.load(tmp_path / "psf.ome.tif").data, first)


def test_make_psf_shows_the_beads_it_used(user):
    beads = np.zeros((21, 80, 80))
    beads[10, [20, 60], [25, 50]] = 1e5
    user.viewer.add_image(add_noise(ndimage.gaussian_filter(beads, 1.5), 1), name="a", **MICRONS)
    widget = user.open("Make PSF")
    widget.source.value = "beads"
    assert "2 used" in user.run(widget)
    (points,) = (layer for layer in user.viewer.layers if isinstance(layer, Points) and layer.ndim == 3)
    np.testing.assert_allclose(sorted(points.data.tolist()), [[10, 20, 25], [10, 60, 50]], atol=0.1)


def test_make_psf_divides_out_the_beads_or_refuses_them(user):
    beads = np.zeros((21, 80, 80))
    beads[10, [20, 60], [25, 50]] = 1e5
    user.viewer.add_image(add_noise(ndimage.gaussian_filter(beads, 1.5), 1), name="a", **MICRONS)
    widget, peaks = user.open("Make PSF"), []
    widget.source.value = "beads"
    for widget.diameter.value in (0, 0.25):
        user.run(widget)
        peaks.append(widget.recipe().psfs[0].values.max())
    assert peaks[1] > 1.05 * peaks[0]
    widget.diameter.value = 2.5
    assert "2.5 µm" in user.run(widget)


def test_a_dye_and_an_objective_stand_for_their_numbers(user):
    user.viewer.add_image(np.random.default_rng(0).poisson(20, (8, 30, 30)), name="a", **MICRONS)
    widget = user.open("Adaptive deblur", quick=True)
    widget.psf.source.value = "optics"
    table = widget.psf.optics
    table.objective.setCurrentText("63×/1.4 oil")
    table.dyes[0].setCurrentText("DAPI")
    assert [table.cells[at].text() for at in ((None, "na"), (0, "wavelength"))] == ["1.4", "461"]
    assert table.cells[0, "wavelength"].property("state") == "assumed" and "DAPI" in user.run(widget)
    table.cells[None, "na"].setText("1.3")
    assert table.objective.currentIndex() == 0


def test_a_bare_array_gets_its_kernel_and_spectrum_from_itself(user):
    user.viewer.add_image(seen_through(lines(), "widefield", 0.25), name="a", scale=(0.05, 0.05), units=("um", "um"))
    widget = user.open("Adaptive deblur", quick=True)
    assert widget.outlook.value.startswith("Estimates the blur") and "estimated" in user.run(widget)
    assert [each.name for each in user.viewer.layers] == ["a", "a deblurred", "a kernel", "a spectrum", "captions"]


def test_a_bare_stack_is_taken_as_depth_unless_told_and_gets_no_invented_scale(user):
    stack = recorded(filaments(np.random.default_rng(0), (20, 56, 56)), f"widefield:{OIL}", Aberration(-0.09, 0.85))
    user.viewer.add_image(stack.image, name="a")
    widget = user.open("Adaptive deblur", quick=True)
    widget.fields["max_iter"].value, planes = "2", widget.axes.widgets[0]
    assert planes.current_choice == "Not known"
    assert "taken as depth" in (told := user.run(widget)) and "some aberration" in told
    assert not user.viewer.layers["a kernel"].metadata["tvdeblur_psf"].spacing
    planes.native.setCurrentText("Separate images")
    assert "taken as depth" not in user.run(widget)


def test_make_psf_fits_a_pupil_to_beads(user):
    optics = {"na": 1.3, "wavelength": 0.52, "immersion_index": 1.515}
    voxel = {"Z": 0.3, "Y": 0.1, "X": 0.1}
    bead = tv.psf.widefield(**optics, sample_index=1.33, depth=2, spacing=voxel, shape=(31, 81, 81))
    user.viewer.add_image(add_noise(1e3 * bead / bead.max() + 50, 1), name="a", **MICRONS)
    widget = user.open("Make PSF")
    widget.source.value = "pupil"
    assert "NA" in user.run(widget)
    widget.optics.show([{"kind": "widefield", **optics}], {})
    assert re.search(r"explains (9\d|100)% .* spherical 0\.(0[6-9]|10)", user.run(widget))


def test_the_picture_of_a_fitted_psf_follows_the_depth(user):
    user.viewer.add_image(np.random.default_rng(0).poisson(50, (30, 32, 32)), name="a", **MICRONS)
    widget = user.open("TV deblur", quick=True)
    widget.psf.source.value = "optics"
    optics = {"kind": "confocal", "na": 1.3, "wavelength": 0.52, "sample_index": 1.33, "depth": 0}
    widget.psf.optics.show([optics], {})
    user.run(widget)
    pictures = []
    for plane in (0, 29):
        user.viewer.dims.set_current_step(0, plane)
        pictures.append(widget.gallery.pictures[0])
        assert pictures[-1].caption.endswith(f"in plane {plane}")
    half = pictures[0].rgb.shape[1] // 2
    assert (pictures[0].rgb == pictures[1].rgb)[:, :half].all() and (pictures[0].rgb != pictures[1].rgb).any()


def test_one_click_tries_the_best_guess(user, moved, monkeypatch):
    monkeypatch.setattr("napari_tvdeblur._blind.confidence.Findings.gain_chance", 0.3)
    user.viewer.add_image(moved[:180, :180], name="a")
    widget = user.open("Blind deblur", quick=True)
    widget.blur.value = "motion"
    assert not widget.messages.remedy.widget.text and "The best guess is: Motion" in user.run(widget)
    assert "doubtful" in user.run(widget, widget.messages.remedy.widget) and "a deblurred" in user.viewer.layers
    assert not widget.messages.remedy.widget.text


def test_the_warning_about_channels_offers_its_remedy_and_beads_can_be_chosen(user, tmp_path, monkeypatch):
    image = counted(np.random.default_rng(0), two_channels(np.random.default_rng(0), (96, 96), (1.5, -2)))
    user.viewer.layers.selection = set(user.viewer.add_image(image, channel_axis=0, name=["a", "b"]))
    widget = user.open("TV deblur", quick=True)
    assert "b lies" in user.run(widget)
    assert "was moved onto it" in user.run(widget, widget.result.verdict.remedy.widget)
    tifffile.imwrite(path := tmp_path / "Beads.ome.tif", image, metadata={"axes": "CYX"})
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getOpenFileName", lambda *_: (str(path), ""))
    box = widget.fields["align_channels"].native
    box.setCurrentIndex(box.count() - 1)
    box.activated.emit(box.count() - 1)
    assert box.currentText() == "By the beads in Beads.ome.tif" and "as the beads show" in user.run(widget)
