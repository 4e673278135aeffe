"""The microscope makers' formats. Each is one module with ``read(path, wanted) -> Dataset``, imported on first use."""

from importlib import import_module
from pathlib import Path

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.series import Wanted

VENDOR_ENDINGS = {
    ".czi": "czi",
    ".nd2": "nd2",
    ".lif": "lif",
    ".lsm": "lsm",
    ".dv": "deltavision",
    ".r3d": "deltavision",
    ".ims": "imaris",
    **dict.fromkeys([".oif", ".oib"], "olympus"),
    **dict.fromkeys([".mrc", ".mrcs", ".map", ".rec"], "mrc"),
}


def is_from_a_microscope(image: Dataset) -> bool:
    return image.path is not None and image.path.suffix.lower() in VENDOR_ENDINGS


def read_vendor(path: Path, wanted: Wanted) -> Dataset:
    return import_module(f"{__name__}.{VENDOR_ENDINGS[path.suffix.lower()]}").read(path, wanted)
