import gc
import os
import sys

import pytest
from hypothesis import settings
from skimage.data import camera

import napari_tvdeblur as tv
from benchmarks.common import DEFAULT_DATA, add_noise, blur_cropped

if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile("quick", max_examples=12, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """The collector would otherwise go through all the libraries' objects again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def data():
    """The folder of public test images, which is not part of the repository."""
    if not DEFAULT_DATA.is_dir():
        pytest.skip("the public test images are absent")
    return DEFAULT_DATA


@pytest.fixture(scope="session")
def scene():
    """A sharp 128 × 128 picture on a scale of 0-255."""
    image = camera()[60:316:2, 120:376:2].astype(float)
    image.flags.writeable = False
    return image


@pytest.fixture(scope="session")
def case(scene):
    """The truth, its blurred and noisy copy with real borders, and the PSF."""
    psf = tv.psf.motion(9, 30)
    truth, blurred = blur_cropped(scene, psf)
    blurred = add_noise(blurred, 1.5)
    blurred.flags.writeable = False
    return truth, blurred, psf
