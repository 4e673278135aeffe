import threading

import pytest
from npe2 import PluginManager, PluginManifest
from skimage.data import camera
from vispy.gloo import gl

import napari_tvdeblur as tv
from benchmarks.blind import with_bsnr

MICRONS = {"scale": (0.3, 0.1, 0.1), "units": ("um",) * 3}


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot

    def open(self, name, quick=False):
        """`quick` skips the search for the weight, which tests of the way around it do not need."""
        widget = self.viewer.window.add_plugin_dock_widget("napari-tvdeblur", name)[1]
        if quick:
            widget.fields["weight"].value, widget.fields["texture"].value = "2", False
            widget.fields["prior"].value = "tv"
        self.pause()
        return widget

    def pause(self):
        self.qtbot.wait(5)

    def wait(self, condition):
        self.qtbot.waitUntil(condition, timeout=180_000)

    def run(self, widget, button=None):
        (button or widget.run_button).native.click()
        self.wait(lambda: not widget.job.busy)
        assert widget.run_button.enabled
        return self.read(widget)

    def read(self, widget):
        """The status, then the verdict, then the details."""
        labels = [widget.status, widget.messages.warnings]
        if result := getattr(widget, "result", None):
            labels += [result.verdict.text, result.verdict.warnings, result.notes]
        return "\n".join(each.value for each in labels if each.value)

    def select(self, *names):
        self.viewer.layers.selection = [self.viewer.layers[name] for name in names]
        self.pause()

    def split(self, widget):
        widget.result.compare.split.value = True
        self.wait(lambda: not widget.result.compare.opening.busy)

    def preview(self, widget):
        widget.preview.switch.value = True
        self.wait(lambda: widget.status.value.startswith("Preview:"))

    def start_endless(self, image):
        layer, widget = self.viewer.add_image(image, name="a"), self.open("TV deblur", quick=True)
        widget.psf.source.value = "box"
        for name, text in {"tol": "0", "max_iter": "100000000"}.items():
            widget.fields[name].value = text
        widget.run_button.native.click()
        self.wait(lambda: len(workers()) > 1)
        return layer, widget

    def visible(self):
        """Without the kernels and spectra beside the image."""
        return [name for name in self.names() if self.viewer.layers[name].visible]

    def names(self):
        return [each.name for each in self.viewer.layers if not each.name.endswith(("kernel", "spectrum", "captions"))]


QUICK = {"weight": 2, "texture": False, "prior": "tv"}


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("tvdeblur")]


@pytest.fixture
def user(make_napari_viewer, qtbot, qapp, monkeypatch):
    if qapp.platformName() == "offscreen":  # it has no OpenGL to say what it can do
        monkeypatch.setattr(gl, "glGetParameter", lambda name: "" if name == gl.GL_EXTENSIONS else 2048)
    viewer = make_napari_viewer()
    for name in ("napari", "napari-tvdeblur"):
        if name not in PluginManager.instance():
            PluginManager.instance().register(PluginManifest.from_distribution(name))
    yield (user := User(viewer, qtbot))
    viewer.window.remove_dock_widget("all")
    user.wait(lambda: not workers())


@pytest.fixture(scope="session")
def moved():
    return with_bsnr(camera()[:300, 100:400], tv.psf.motion(15, 60), 40)
