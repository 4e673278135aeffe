"""A first look: Adaptive deblur on a sample, or with no display a before-and-after picture."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image

from napari_tvdeblur._files.output import converted
from napari_tvdeblur._files.placing import replacing
from napari_tvdeblur._restore import restore
from napari_tvdeblur._sample_data import blurred_photo


def demo(output: Path) -> int:
    display = sys.platform in ("win32", "darwin") or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if display and any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        _open_viewer()
    else:
        print(f"There is no {'Qt binding' if display else 'display'}, so the sample is restored to a file.")
        _write_picture(output)
    return 0


def _open_viewer() -> None:
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-tvdeblur", "photo")
    viewer.window.add_plugin_dock_widget("napari-tvdeblur", "Adaptive deblur")
    napari.run()


def _write_picture(output: Path) -> None:
    sharp, blurred = blurred_photo()
    restored = restore(blurred).image
    before, after = (np.mean((image - sharp.astype(float)) ** 2) for image in (blurred, restored))
    with replacing(output) as scratch:
        Image.fromarray(converted(np.hstack([blurred, restored]), np.dtype(np.uint8))[0]).save(scratch, "PNG")
    print(f"Gain: {10 * np.log10(before / after):.1f} dB. Before and after: {output}")
