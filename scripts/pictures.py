"""Make every picture of the manual from the package's own sample data.

xvfb-run -a -s "-screen 0 1366x768x24" python scripts/pictures.py [NAME ...]
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps
from qtpy.QtWidgets import QApplication

import napari_tvdeblur as tv
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._sample_data import blurred_photo, stack_layers
from napari_tvdeblur._widgets.layers.place import camera_of

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
WINDOW = (1366, 768)  # a small laptop's screen
CAPTION = 32  # pixels above each picture of a sheet
GAP = 8  # pixels between them
PLUGIN = "napari-tvdeblur"


def write(picture: Image.Image, name: str) -> None:
    """With six bits per colour, which the eye hardly notices, and which keeps the repository small."""
    ImageOps.posterize(picture.convert("RGB"), 6).save(FOLDER / f"{name}.png", optimize=True)


def sheet(rows: Sequence[Sequence[tuple[str, np.ndarray]]]) -> Image.Image:
    """Captioned RGB pictures in a grid."""

    def cell(caption: str, pixels: np.ndarray) -> np.ndarray:
        picture = Image.fromarray(np.pad(pixels, ((CAPTION, 0), (0, GAP), (0, 0))))
        ImageDraw.Draw(picture).text((6, 6), caption, "white", ImageFont.load_default(18))
        return np.asarray(picture)

    return Image.fromarray(np.vstack([np.hstack([cell(*each) for each in row])[:, :-GAP] for row in rows]))


def photo() -> None:
    before = blurred_photo()[1]
    after = np.rint(tv.restore(before).image).clip(0, 255).astype(np.uint8)
    write(sheet([[("Before", before), ("After, with nothing set", after)]]), "photo")


def stack() -> None:
    layers = stack_layers()
    before, voxel = np.stack([pixels for pixels, *_ in layers]), dict(zip("ZYX", layers[0][1]["scale"], strict=True))
    optics = tuple(options["metadata"]["tvdeblur_source"]["optics"][0] for _, options, _ in layers)
    image = Dataset(before, "CZYX", voxel, units=dict.fromkeys(voxel, "micrometer"), optics=optics)
    after, zoom = tv.restore(image).image, 3

    def view(volume: np.ndarray, index: Any, tall: float) -> np.ndarray:
        low, high = 100, np.quantile(volume, 0.9995, axis=(1, 2, 3))[:, None, None]
        green, magenta = np.clip(255 * (volume[index].astype(float) - low) / (high - low), 0, 255).astype(np.uint8)
        return np.dstack([magenta, green, magenta]).repeat(round(zoom * tall), 0).repeat(zoom, 1)

    cuts = (("XY", np.s_[:, 11], 1.0), ("XZ", np.s_[:, :, 40], voxel["Z"] / voxel["X"]))
    pairs = (("Before", before), ("After", after))
    write(sheet([[(f"{when}, {cut}", view(volume, *how)) for when, volume in pairs] for cut, *how in cuts]), "stack")


def movie() -> None:
    random, times = np.random.default_rng(0), np.arange(32)
    rows, columns = np.indices((96, 96))

    def spot(y: float, x: float, width: float) -> np.ndarray:
        return np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * width**2))

    rise = np.where(times < 10, 0, 14 * np.exp(-(times - 10) / 5))
    truth = np.stack([3 + 9 * spot(70, 10 + 2 * t, 2) + 5 * spot(25, 70, 6) + rise[t] * spot(30, 28, 4) for t in times])
    truth[20] += 20 * spot(30, 28, 2.5)
    before = random.poisson(truth)
    alone, after = (tv.restore(before, None, axes="TYX", temporal=on).image for on in (False, "auto"))

    def view(frames: np.ndarray) -> np.ndarray:
        return np.dstack([np.clip(frames[14] * 18, 0, 255).astype(np.uint8).repeat(3, 0).repeat(3, 1)] * 3)

    def trace(frames: np.ndarray) -> np.ndarray:
        picture = Image.new("RGB", (288, 140))
        for each, colour in ((truth, "orange"), (frames, "white")):
            heights = 135 - 5 * each[:, 29:32, 27:30].mean(axis=(1, 2))
            ImageDraw.Draw(picture).line(list(zip(4 + 9 * times, heights, strict=True)), colour, 2)
        return np.asarray(picture)

    named = (("Before", before), ("Frames alone", alone), ("With their neighbours", after))
    traces = [("Trace; truth in orange" * (name == "Before"), trace(frames)) for name, frames in named]
    write(sheet([[(name, view(frames)) for name, frames in named], traces]), "movie")


def wait(busy: Callable[[], bool] = lambda: False, least: float = 0.6) -> None:
    end = time.monotonic() + least
    while busy() or time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)


def opened(name: str, sample: str | None) -> tuple[Any, Any]:
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.window.resize(*WINDOW)
    wait()
    if sample:
        viewer.open_sample(PLUGIN, sample)
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
    wait()
    return viewer, widget


def run(widget: Any) -> None:
    widget.run_button.native.click()
    wait(lambda: widget.job.busy)


def run_and_shoot(viewer: Any, widget: Any, name: str, split: bool = True) -> None:
    run(widget)
    widget.result.compare.split.value = split
    wait(lambda: widget.result.compare.opening.busy)
    shoot(viewer, name)


def shoot(viewer: Any, name: str) -> None:
    wait(least=2)
    write(Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)), name)
    viewer.close()


def adaptive() -> None:
    run_and_shoot(*opened("Adaptive deblur", "photo"), "adaptive")


def blind() -> None:
    run_and_shoot(*opened("Blind deblur", "photo"), "blind", split=False)


def z_stack() -> None:
    viewer, widget = opened("Adaptive deblur", "stack")
    widget.psf.source.value = "optics"
    run_and_shoot(viewer, widget, "z-stack")


def comparing() -> None:
    viewer, widget = opened("Adaptive deblur", "stack")
    run(widget)
    widget.fields.slider.value = widget.fields.slider.min
    run(widget)
    compare = widget.result.compare
    compare.rival.native.setCurrentIndex(1)
    compare.split.value = True
    wait(lambda: compare.opening.busy)
    camera, centre = camera_of(viewer), camera_of(viewer).center
    camera.center = np.multiply(
        centre, (1, 0.84, 1)
    )  # the line starts in the middle of the view; here it meets a vesicle
    compare.profile.value = True
    camera.center = centre
    shoot(viewer, "comparing")


def large_data() -> None:
    viewer, widget = opened("TV denoise", None)
    tiles = da.from_array(
        np.pad(stack_layers()[0][0][8:14], ((0, 0), (200, 200), (200, 200)), "symmetric"), (1, -1, -1)
    )
    look = {"colormap": "green", "contrast_limits": (100, 240), "axis_labels": ("time", "y", "x")}
    viewer.add_image(tiles, name="series", **look)
    camera_of(viewer).zoom *= 4
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # so that the picture shows no folder's name
        widget.advanced.value, widget.output.kind.value = True, "disk"
        widget.output.path.line_edit.value = "series_denoised.ome.zarr"
        run(widget)
        widget.reveal(widget.image)
        shoot(viewer, "large-data")
        os.chdir(FOLDER)


PICTURES = {
    each.__name__.replace("_", "-"): each
    for each in (photo, stack, movie, adaptive, blind, z_stack, comparing, large_data)
}

if __name__ == "__main__":
    for wanted in sys.argv[1:] or PICTURES:
        PICTURES[wanted]()
