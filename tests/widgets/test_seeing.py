"""Comparing, previewing, and the widgets' manners in the window."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qtpy.QtCore import Qt

import napari_tvdeblur as tv
from napari_tvdeblur._notes import message_of
from napari_tvdeblur._pipeline.summary import summary
from napari_tvdeblur._widgets.jobs.delivery import fitting_limits
from napari_tvdeblur._widgets.layers.lazy_arrays import Spliced
from napari_tvdeblur._widgets.wording import for_widgets
from tests.widgets.conftest import MICRONS

NOISY = np.random.default_rng(0).normal(100, 5, (2, 3, 40, 50)).astype(np.float32)


@pytest.fixture
def channels(user):
    """Two additive channels, both selected, and a widget."""
    user.viewer.add_image(NOISY, channel_axis=0, name=["a", "b"], contrast_limits=[[50, 150]] * 2, **MICRONS)
    user.viewer.layers.select_all()
    return user.open("TV denoise", quick=True)


def test_a_button_and_a_key_flip_between_before_and_after(user, channels):
    assert not channels.result.compare.flip_button.enabled
    user.run(channels)
    user.run(channels)
    newest = ["a (run 2) denoised", "b (run 2) denoised"]
    assert user.visible() == newest
    channels.result.compare.flip_button.native.click()
    assert user.visible() == ["a", "b"] and "Show the result" in channels.result.compare.flip_button.text
    user.qtbot.keyClick(channels.run_button.native, Qt.Key.Key_B)
    assert user.visible() == newest
    user.select("a denoised")
    assert channels.image.value.name == "a" and user.visible() == ["a denoised", "b denoised"]
    user.viewer.layers.remove("b denoised")
    assert user.visible() == ["a denoised", newest[1]]


def test_the_split_shows_both_and_can_be_dragged(user, channels):
    user.run(channels)
    viewer, result = user.viewer, user.viewer.layers["a denoised"]
    result.contrast_limits = (0, 200)
    channels.result.compare.same_contrast.value = False
    user.split(channels)
    assert user.visible() == ["a before | after", "b before | after", "split line"]
    event = SimpleNamespace(type="mouse_press", position=(0.3, 2, 2.45))
    drag = viewer.mouse_drag_callbacks[-1](viewer, event)
    next(drag)
    event.type, event.position = "mouse_move", (0.3, 2, 0.95)
    next(drag)
    both = np.asarray(viewer.layers["a before | after"].data)
    np.testing.assert_allclose(both[..., :10], 2 * (NOISY[0, ..., :10] - 50), atol=1e-4)
    np.testing.assert_array_equal(both[..., 10:], result.data[..., 10:])
    assert viewer.layers["split line"].data[0, 0, 2] == pytest.approx(9.5)
    viewer.dims.order = (2, 0, 1)  # z runs down the screen, and y across
    both = np.asarray(viewer.layers["a before | after"].data)
    np.testing.assert_array_equal(both[:, 8:], result.data[:, 8:])
    np.testing.assert_array_equal(viewer.layers["split line"].data[0, :, :2], [[0, 7.5], [2, 0]])
    viewer.layers.remove("split line")
    user.wait(lambda: not channels.result.compare.split.value)
    assert user.visible() == ["a denoised", "b denoised"] and len(viewer.layers) == 4


def test_the_preview_takes_each_channels_place_and_rests_in_3d(user, channels):
    layers = user.viewer.layers
    layers["a"].corner_pixels = np.array([[0, 10, 10], [0, 19, 29]])
    user.preview(channels)
    assert user.visible() == ["a", "a preview", "b outside", "b preview"]
    patch, around = layers["b preview"], np.asarray(layers["b outside"].data)
    assert patch.bounding_box.visible and (patch.blending, patch.colormap) == ("additive", layers["b"].colormap)
    expected = NOISY[1].copy()
    expected[1, 10:20, 10:30] = 50  # black, so that no noise shines through the patch
    np.testing.assert_array_equal(around, expected)
    user.viewer.dims.ndisplay = 3
    user.wait(lambda: "3-D view" in channels.status.value)
    assert user.visible() == ["a", "b"] and len(layers) == 2


def test_docks_share_tabs_and_a_removed_one_stops_listening(user):
    user.viewer.add_image(tv.psf.disk(2), name="kernel")
    first, second = (user.open(name).native.parent() for name in ("TV deblur", "Make PSF"))
    assert first.parent().tabifiedDockWidgets(first) == [second]
    user.viewer.window.remove_dock_widget(first)
    user.pause()
    layer = user.viewer.add_image(NOISY[0], name="a")
    layer.name, layer.scale = "b", (2, 1, 1)
    assert user.open("Adaptive deblur").image.value is layer


def test_progress_names_its_stage_and_the_time_left(user, case):
    _, widget = user.start_endless(case[1])
    user.wait(lambda: widget.progress.value > 0 and widget.status.value.startswith("Restoring"))
    assert re.search(r"about \d+ (s|min) left$", widget.status.value)


INDEX = st.one_of(st.integers(-4, 3), st.builds(slice, st.integers(0, 4), st.integers(0, 5), st.integers(1, 2)))


@given(st.lists(INDEX, max_size=3).map(tuple), st.integers(0, 4))
def test_a_spliced_array_is_indexed_like_its_values(key, start):
    inner, outer = np.arange(120.0).reshape(4, 5, 6), -np.ones((4, 5, 6))
    box, expected = np.s_[1:3, start:], 2 * outer + 1
    expected[box] = inner[box]
    np.testing.assert_array_equal(Spliced.of(inner, outer, box, 2, 1)[key], expected[key])


@pytest.mark.parametrize("usual, kept", [((0, 1200), (0, 1200)), ((0, 300), (0, 999)), ((-900, 65535), (0.5, 999))])
def test_contrast_limits_change_only_where_they_do_not_fit(usual, kept):
    assert fitting_limits(np.arange(1000.0), usual) == pytest.approx(kept, abs=0.6)


@pytest.mark.parametrize(
    "psf, options",
    [
        ("widefield", {}),
        ("auto:pinhole=2", {}),
        ("auto:na=1.4,wavelength=0.5", {"spacing": {"Y": 0.1, "X": 0.1}, "axes": "ZYX"}),
        (np.ones((3, 3, 3)), {"axes": "TYX"}),
        (np.ones((3, 3, 3)), {}),
        (None, {"solver": "mm", "noise": "poisson"}),
        (None, {"prior": "tv-photon", "noise": "gaussian"}),
        (None, {"max_iter": 0}),
    ],
)
def test_the_cores_messages_name_no_flags_in_a_widget(psf, options):
    try:
        said = tv.restore(NOISY[0], psf, **{"weight": 0, "texture": False, "prior": "tv"} | options).notes
    except ValueError as error:
        said = [message_of(error)]
    code = re.compile(r"\w=|--\w|[a-z]_[a-z]|YX|psf\.|\bspacing\b")
    assert any(map(code.search, said))
    assert not [words for words in map(for_widgets, said) if code.search(words)]


def test_channels_with_different_kinds_of_noise_are_summed_up():
    result = replace(tv.denoise(NOISY[:, 0], weight=0, axes="CYX"), gain=(None, 2.0), offset=(None, 2730.2))
    assert "gain none, 2, offset none, 2730" in summary(result, 1)
