"""What is known about a layer beyond its own attributes: from our metadata, or from the file that any plugin opened."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from napari_tvdeblur._dataset import PHOTO_FIELDS, Dataset
from napari_tvdeblur._files.exif import description_in, orientation_in
from napari_tvdeblur._files.images import load, load_stored
from napari_tvdeblur._files.picture_formats import picture_endings
from napari_tvdeblur._files.pictures import upright
from napari_tvdeblur._files.record import SOURCE_KEY
from napari_tvdeblur._files.stated import common
from napari_tvdeblur._notes import as_notes

METADATA_KEY = "tvdeblur"
"""Marks a result, and holds its record."""

_UPRIGHT = "tvdeblur_upright"
_MAX_SERIES = 16  # that are opened to find the one in a layer
_PROBE_SIZE = 32  # pixels a side that are compared between a layer and its file

_found: WeakKeyDictionary[Any, tuple[Any, Dataset | None]] = WeakKeyDictionary()
_removed: WeakValueDictionary[Path, np.ndarray] = WeakValueDictionary()
_inherited: WeakKeyDictionary[Any, Path] = WeakKeyDictionary()


def full_resolution(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def source_path(layer: Any) -> Path | None:
    """A duplicate has its original's."""
    parent = layer.source.parent() if layer.source.parent else None
    if layer.source.path:
        return Path(layer.source.path)
    return _inherited.get(layer) if parent is None else source_path(parent)


def remember_file(layer: Any) -> None:
    """napari splits a layer by removing it and adding views of its pixels, which have forgotten their file."""
    if isinstance(data := layer.data, np.ndarray) and (path := source_path(layer)):
        _removed[path] = data.base if isinstance(data.base, np.ndarray) else data


def inherit_file(layer: Any) -> None:
    for path, data in _removed.items():
        if isinstance(getattr(layer, "data", None), np.ndarray) and np.may_share_memory(data, layer.data):
            _inherited[layer] = path


def turn_upright(layer: Any) -> None:
    """napari's own reader leaves a photo on its side if its EXIF data asks for a turn."""
    path = source_path(layer)
    if not (path and layer.source.path and _is_as_stored(layer) and path.suffix.lower() in picture_endings()):
        return
    orientation, size = orientation_in(path)
    if orientation != 1 and isinstance(layer.data, np.ndarray) and layer.data.shape[1::-1] == size:
        layer.metadata[_UPRIGHT] = True
        layer.data = np.ascontiguousarray(upright(layer.data, orientation, 0))


def _is_as_stored(layer: Any) -> bool:
    return layer.source.reader_plugin in ("napari", "napari_builtins", None) and _UPRIGHT not in layer.metadata


def photo_data(layer: Any) -> dict[str, Any]:
    """The colour profile and EXIF data of the layer's picture."""
    path = source_path(layer)
    if path is None or path.suffix.lower() not in picture_endings():
        return {}
    found = description_in(path, upright=not _is_as_stored(layer))
    # One colour of a photo is grey, and the photo's profile no longer describes it.
    return found | {"icc_profile": None} if layer in _inherited else found


def known_about(layer: Any) -> Dataset | None:
    """The layer's pixels with the axes, voxel size and optics that were found for them."""
    data = full_resolution(layer)
    if isinstance(told := layer.metadata.get(METADATA_KEY) or layer.metadata.get(SOURCE_KEY), Mapping):
        return _from_metadata(told, data)
    path = source_path(layer)
    if path is None or path.suffix.lower() in picture_endings():
        return None
    key = id(data), tuple(data.shape)
    if _found.get(layer, (None,))[0] != key:
        _found[layer] = key, _from_file(path, layer.name, data)
    return _found[layer][1]


def _from_metadata(told: Mapping[str, Any], data: Any) -> Dataset | None:
    """napari copies metadata to a projection or to the parts of a split stack, which lack the first axis."""
    axes = str(told.get("axes", ""))[-len(data.shape) :]
    if len(axes) != len(data.shape) or not {"Y", "X"} <= set(axes):
        return None
    count, optics = dict(zip(axes, data.shape, strict=True)).get("C", 1), told.get("optics", ())
    return Dataset(
        data,
        axes,
        spacing={axis: step for axis, step in told.get("spacing", {}).items() if axis in axes},
        units={axis: unit for axis, unit in told.get("units", {}).items() if axis in axes},
        channel_names=tuple(told.get("channel_names", ())),
        optics=tuple(optics) if len(optics) == count else (common(optics),) * count,
        deconvolved=bool(told.get("deconvolved")),
        files=tuple(map(Path, told.get("files", ()))),
        notes=as_notes(told.get("reading_notes", ())),
        **{name: told[name] for name in PHOTO_FIELDS if name in told},
    )


def _from_file(path: Path, name: str, data: Any) -> Dataset | None:
    """The layer may hold any series of the file, and one channel of it or all."""
    fitting = [(image, axes) for image in _series_of(path, name) if (axes := _axes_within(image, data.shape))]
    whole = [(image, axes) for image, axes in fitting if _holds_all(image, axes, data.shape)]
    if not fitting:
        return None
    if len(whole) > 1:
        whole = [(image, axes) for image, axes in whole if _channels_like(image, axes, data)] or whole
    image, axes = (whole or fitting)[0]
    if "C" not in axes and image.size("C") > 1:
        image = _one_channel(image, _channel_named(image, name) or (_channels_like(image, axes, data) if whole else []))
    spacing = {axis: step for axis, step in image.spacing.items() if axis in axes}
    profile = image.icc_profile if ("S" in axes) == ("S" in image.axes) else None
    return replace(
        image, data=data, axes=axes, spacing=spacing, notes=(), icc_profile=profile, files=(path, *image.files)
    )


def _series_of(path: Path, layer_name: str) -> Iterator[Dataset]:
    """Those that the layer is named after come first."""
    with suppress(ValueError):
        names = load_stored(path, 0).series
        for name in sorted(names, key=lambda each: -len(each) * (each in layer_name))[:_MAX_SERIES]:
            image = load_stored(path, name)
            # OME-Zarr knows no colours, and only `load` restores our own axes.
            own = load(path, name) if image.record else image
            yield own if own.data.shape == image.data.shape and len(own.axes) == len(image.axes) else image


def _axes_within(image: Dataset, shape: Sequence[int]) -> str | None:
    """The letters of `shape`. Other readers drop, add and reorder axes, so they are told apart by their lengths."""
    sizes = list(zip(image.axes, image.data.shape, strict=True))
    long = [(axis, n) for axis, n in sizes if n > 1]
    for stored in ([each for each in sizes if each[0] not in dropped] for dropped in ("", "C", "S")):
        if [n for _, n in stored] == list(shape):
            return "".join(axis for axis, _ in stored)
    for stored in (long, [each for each in long if each[0] != "C"]):
        if [n for _, n in stored] == [n for n in shape if n > 1] and min(image.size("Y"), image.size("X")) > 1:
            letters = iter(axis for axis, _ in stored)
            return "".join(next(letters) if n > 1 else "Q" for n in shape)
    plane = "YXS" if image.size("S") > 1 else "YX"
    outer = list(shape[: -len(plane)])
    if list(shape[-len(plane) :]) != list(map(image.size, plane)):
        return None
    owners = ([axis for axis, length in long if length == n and axis not in plane] for n in outer)
    return (
        "".join(each[0] if len(each) == 1 == outer.count(n) else "Q" for each, n in zip(owners, outer, strict=True))
        + plane
    )


def _holds_all(image: Dataset, axes: str, shape: Sequence[int]) -> bool:
    """Whether the layer is all of `image` or of one channel, with the axes in the same order."""
    ours = [
        (axis, n)
        for axis, n in zip(image.axes, image.data.shape, strict=True)
        if n > 1 and (axis != "C" or "C" in axes)
    ]
    return ours == [(axis, n) for axis, n in zip(axes, shape, strict=True) if n > 1]


def _channel_named(image: Dataset, name: str) -> list[int]:
    named = [
        k for k, each in enumerate(image.channel_names) if each and re.search(rf"(?<!\w){re.escape(each)}(?!\w)", name)
    ]
    return named if len(named) == 1 else []


def _channels_like(image: Dataset, axes: str, data: Any) -> list[int]:
    """The channels whose pixels, in a small window, are those of the layer."""

    def window(array: Any, letters: str, channel: int) -> np.ndarray:
        spans = (
            slice(n // 2, n // 2 + _PROBE_SIZE) if axis in "YX" else channel if axis == "C" else n // 2
            for axis, n in zip(letters, array.shape, strict=True)
        )
        return np.asarray(array[tuple(spans)])

    with suppress(ValueError):
        probe, channels = window(data, axes, 0), range(1 if "C" in axes else image.size("C"))
        return [k for k in channels if np.array_equal(window(image.data, image.axes, k), probe)]
    return []


def _one_channel(image: Dataset, candidates: Sequence[int]) -> Dataset:
    """If the channel is in doubt, only the optics that the candidates share are kept."""
    optics = common([image.optics[k] for k in candidates or range(len(image.optics))])
    return replace(image, optics=(optics,), channel_names=(), channel_colours=())
