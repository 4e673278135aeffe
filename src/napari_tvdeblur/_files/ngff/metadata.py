"""The OME-Zarr 0.5 metadata of what we write."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import zarr
from yaozarrs import v05

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.record import RECORD_KEY

_KINDS = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_RGB = ("FF0000", "00FF00", "0000FF", "FFFFFF")
STAINS = ("FF00FF", "00FF00", "00FFFF", "FFFF00", "FF0000", "0000FF")


def group_attributes(
    image: Dataset, axes: str, levels: Sequence[zarr.Array], record: Mapping[str, Any]
) -> dict[str, Any]:
    """Validated OME-Zarr 0.5 metadata for `levels`, each half the size of the one before in y and x."""
    step = np.array([image.spacing.get(letter, 1.0) for letter in axes])
    origin = np.array([image.translation.get(letter, 0.0) for letter in axes])
    datasets = []
    for number in range(len(levels)):
        factor = np.array([2.0**number if letter in "YX" else 1.0 for letter in axes])
        datasets.append(
            {"path": str(number), "coordinateTransformations": _placed(step * factor, origin + step * (factor - 1) / 2)}
        )
    multiscale: dict[str, Any] = {
        "axes": [
            {"name": letter.lower(), "type": _KINDS[letter]}
            | ({"unit": image.units[letter]} if letter in image.units else {})
            for letter in axes
        ],
        "datasets": datasets,
        "type": "mean",
    }
    ome = {"version": "0.5", "multiscales": [multiscale], "omero": {"channels": _channels(image, axes, levels[-1])}}
    v05.Image.model_validate(ome)
    return {"ome": ome, RECORD_KEY: dict(record)}


def _placed(scale: np.ndarray, origin: np.ndarray) -> list[dict[str, Any]]:
    moved = [{"type": "translation", "translation": origin.tolist()}] if origin.any() else []
    return [{"type": "scale", "scale": scale.tolist()}, *moved]


def _channels(image: Dataset, axes: str, coarsest: zarr.Array) -> list[dict[str, Any]]:
    sizes = dict(zip(axes, coarsest.shape, strict=True))
    count = sizes.get("C", 1)
    colours = ("FFFFFF",) if count == 1 else _RGB if "S" in image.axes else STAINS
    own = image.channel_colours if len(image.channel_colours) == count else ("",) * count
    channels = []
    for index in range(count):
        plane = np.asarray(
            coarsest[tuple(slice(None) if a in "YX" else index if a == "C" else n // 2 for a, n in sizes.items())]
        )
        low, high = (
            float(pick(plane[np.isfinite(plane)])) if np.isfinite(plane).any() else 0.0 for pick in (np.min, np.max)
        )
        high = high if high > low else low + 1
        channel = {
            "color": own[index] or colours[index % len(colours)],
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        channels.append(channel | ({"label": image.channel_names[index]} if len(image.channel_names) == count else {}))
    return channels
