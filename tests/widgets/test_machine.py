"""The device, the cap on memory and the time of a long run, in the widgets."""

import re
import threading

import numpy as np
import pytest
import tifffile

import napari_tvdeblur as tv
from napari_tvdeblur import _devices
from napari_tvdeblur._pipeline import effort
from napari_tvdeblur._widgets.controls.destination import Destination
from napari_tvdeblur._widgets.jobs import forecast
from tests.devices import PRETEND, Pretend, install
from tests.widgets.conftest import QUICK
from tests.widgets.test_walks import spots


def unfold(user, widget):
    widget.advanced.value = True
    user.wait(lambda: not widget.machine.search.busy)


def test_no_gpu_is_offered_unless_one_is_found_and_the_window_never_looks_itself(user, monkeypatch):
    threads = []
    monkeypatch.setattr(_devices, "found_gpus", lambda: threads.append(threading.current_thread()) or ())
    widget = user.open("Adaptive deblur")
    assert not threads
    for _ in range(2):
        widget.advanced.value = False
        unfold(user, widget)
    assert len(threads) == 1 and threads[0] is not threading.main_thread()
    assert widget.machine.device.native.isHidden() and not widget.machine.memory.native.isHidden()


def test_a_gpu_serves_the_run_the_preview_and_a_folder_and_stays_out_of_the_recipe(user, monkeypatch, tmp_path):
    install(monkeypatch, gpu := Pretend())
    tifffile.imwrite(tmp_path / "a.tif", pixels := spots(24, 24))
    user.viewer.add_image(pixels)
    widget = user.open("TV denoise", quick=True)
    widget.fields["noise"].value, widget.fields["max_iter"].value = "gaussian", "5"
    unfold(user, widget)
    assert not widget.machine.device.native.isHidden()
    widget.machine.device.native.setCurrentText(f"GPU ({PRETEND})")
    user.run(widget)
    expected = tv.restore(pixels, None, noise="gaussian", max_iter=5, device=PRETEND, **QUICK)
    np.testing.assert_array_equal(user.viewer.layers[-1].data, expected.image)
    gpu.sent.clear()
    user.preview(widget)
    assert gpu.sent
    widget.preview.switch.value = False
    gpu.sent.clear()
    widget.batch.restore(tmp_path)
    user.wait(lambda: not widget.job.busy)
    assert gpu.sent and widget.status.value.startswith("1 restored")
    widget.save_recipe(tmp_path / "r.json")
    assert PRETEND not in (tmp_path / "r.json").read_text()


def test_the_cap_on_memory_is_checked_and_holds_everywhere(user, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", pixels := spots(64, 64))
    user.viewer.add_image(pixels)
    widget = user.open("TV denoise", quick=True)
    widget.machine.memory.value = "plenty"
    assert user.run(widget).startswith("Most memory must be a number of bytes or a size such as '8GB'")
    widget.machine.memory.value = "10 kB"
    widget.preview.switch.value = True
    user.wait(lambda: "of the given memory" in widget.status.value)
    widget.preview.switch.value = False
    widget.batch.restore(tmp_path)
    user.wait(lambda: not widget.job.busy)
    assert re.search("a.tif failed: .* of the given memory", widget.status.value)
    assert "of the given memory" in user.run(widget) and widget.output.kind.value == "disk"
    widget.machine.memory.value, widget.output.kind.value = "1 GB", "memory"
    assert "Removed the noise" in user.run(widget)


@pytest.fixture
def gate(monkeypatch):
    """A run waits before its tiles until this is set."""
    opened, deliver = threading.Event(), Destination.deliver
    monkeypatch.setattr(Destination, "deliver", lambda *given: opened.wait() and deliver(*given))
    yield opened
    opened.set()


@pytest.mark.parametrize("limit", [0, forecast.LONG_RUN_SECONDS])
def test_only_a_long_run_tells_its_cost_before_its_tiles(user, gate, monkeypatch, limit):
    threads, plan_tiles = [], effort.plan_tiles
    monkeypatch.setattr(effort, "plan_tiles", lambda *a: threads.append(threading.current_thread()) or plan_tiles(*a))
    monkeypatch.setattr(forecast, "LONG_RUN_SECONDS", limit)
    user.viewer.add_image(spots(32, 32))
    widget = user.open("TV denoise", quick=True)
    widget.run_button.native.click()
    user.wait(lambda: "Restoring" in widget.status.value)
    told = re.match(r"This will take 1 tile, about \d+ s, .* of memory, and an output of 4.1 kB", widget.status.value)
    assert bool(told) == (limit == 0)
    gate.set()
    user.wait(lambda: not widget.job.busy)
    assert "will take" not in user.read(widget) and threads and threading.main_thread() not in threads


def test_a_long_run_says_so_before_it_has_measured_anything(user, monkeypatch, case):
    monkeypatch.setattr(forecast, "LONG_RUN_SECONDS", 0)
    _, widget = user.start_endless(case[1])
    user.wait(lambda: widget.status.value.startswith("This is a long run: about"))
    assert widget.cancel_button.native.isVisibleTo(widget.native) and "Cancelled" in user.run(
        widget, widget.cancel_button
    )
