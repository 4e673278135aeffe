"""Reading OME-Zarr images, plates and collections, and bare zarr arrays."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree as ET

import numpy as np
import zarr

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.ngff.array import ZarrArray, opened
from napari_tvdeblur._files.record import RECORD_KEY
from napari_tvdeblur._files.remembering import remembered
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.tiff import ome_xml
from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._stacks.axes import letter_for, resolve_axes
from napari_tvdeblur._stacks.labels import letters_of
from napari_tvdeblur._stacks.units import Calibration

_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_XML = Path("OME", "METADATA.ome.xml")
_NO_IMAGES = ("OME", "labels", "tables")
_ABSENT = "The store lacks {count} of the wells or images that it lists, such as {first}."

Found = tuple[Path, int]
"""An image's folder, and which of that folder's multiscales it is."""


def is_zarr(path: Path) -> bool:
    return path.is_dir() and path.suffix != ".partial" and any((path / name).exists() for name in _MARKERS)


class _Listing(NamedTuple):
    """`absent` are the wells and fields that the store lists but lacks. `entries` are the Images of its `xml`."""

    images: list[Found]
    names: tuple[str | None, ...]
    absent: list[Path]
    xml: ET.Element | None
    entries: dict[Path, ET.Element]


def read_zarr(path: Path, wanted: Wanted, level: int = 0) -> Dataset:
    listing = _listing(path)
    choice = chosen(listing.names, wanted)
    folder, number = listing.images[choice.index]
    node = opened(folder)
    image = _bare(node, folder) if isinstance(node, zarr.Array) else _multiscale(node, folder, number, level)
    if listing.xml is not None and folder in listing.entries:
        told = ome_xml.described(listing.xml, listing.entries[folder], image.axes)
        image = replace(image, **{name: value for name, value in told.items() if not getattr(image, name)})
    if absent := listing.absent:
        note = info("absent-series", _ABSENT, count=len(absent), first=absent[0].relative_to(path).as_posix())
        image = replace(image, notes=(*image.notes, note))
    return replace(image, **choice.fields())


def level_count(path: Path, index: int) -> int:
    """How many resolutions the image with this `index` has."""
    folder, number = _listing(path).images[index]
    return len(ome["multiscales"][number]["datasets"]) if (ome := _ome(folder)) else 1


@remembered
def _listing(path: Path) -> _Listing:
    listed = _images_in(path)
    if not (found := [each for each in listed if each[0].is_dir()]):
        raise RefusalError("it is unfinished, or holds no image")
    root, entries = _xml_of(path)
    names = tuple(
        entries[folder].get("Name") if folder in entries and folder.parent == path else _name(path, folder, number)
        for folder, number in found
    )
    return _Listing(found, names, [folder for folder, _ in listed if not folder.is_dir()], root, entries)


def _ome(folder: Path) -> dict[str, Any] | None:
    """A group's OME metadata, or None for an array."""
    if not is_zarr(folder):
        return {}
    node = opened(folder)
    attributes: dict[str, Any] = node.attrs.asdict()
    return None if isinstance(node, zarr.Array) else attributes.get("ome", attributes)


def _images_in(folder: Path) -> list[Found]:
    """Also those that are listed but absent."""
    ome = _ome(folder) if folder.is_dir() else None
    if ome is None or "multiscales" in ome:
        return [(folder, number) for number in range(len(ome["multiscales"]) if ome else 1)]
    if fields := ome.get("well", {}).get("images"):  # not opened, because a plate has thousands
        return [(folder / str(each["path"]), 0) for each in fields]
    members = [well["path"] for well in ome.get("plate", {}).get("wells", [])] or _series_paths(folder)
    return [image for member in members for image in _images_in(folder / member)]


def _series_paths(folder: Path) -> list[str]:
    """As bioformats2raw lists them, or else every member, with numbers in their order."""
    members = (each.name for each in folder.iterdir() if is_zarr(each) and each.name not in _NO_IMAGES)
    stated = (_ome(folder / _XML.parent) or {}).get("series")
    return stated or sorted(members, key=lambda name: (len(name) * name.isdecimal(), name))


def _name(top: Path, folder: Path, number: int) -> str:
    name = top.stem.removesuffix(".ome") if folder == top else folder.relative_to(top).as_posix()
    return f"{name} {number}" if number else name


def _xml_of(path: Path) -> tuple[ET.Element | None, dict[Path, ET.Element]]:
    """The OME-XML that bioformats2raw keeps at the top of a store, and its Image for each folder."""
    for top in (path, *path.parents[:3]):
        with suppress(OSError, ET.ParseError):
            root = ET.parse(top / _XML).getroot()
            folders, images = [top / member for member in _series_paths(top)], root.findall("{*}Image")
            return root, dict(zip(folders, images, strict=True)) if len(folders) == len(images) else {}
    return None, {}


def _bare(array: zarr.Array, folder: Path) -> Dataset:
    names: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    if len(names) == array.ndim and set(map(letter_for, names)) != {"Q"}:
        return _pixels(array, folder, letters_of([{"name": name} for name in names], array.shape))
    axes = resolve_axes(None, array.shape)
    note = info("unnamed-axes", "The store names no axes, so they were read as {axes}.", axes=axes)
    return _pixels(array, folder, axes, note)


def _pixels(array: zarr.Array, folder: Path, axes: str, *notes: Note) -> Dataset:
    stored = ZarrArray(folder, array, axes)
    return Dataset(stored.lazy(0), axes, notes=(*notes, *stored.about_absent_chunks()))


def _multiscale(group: zarr.Group, folder: Path, number: int, level: int) -> Dataset:
    attributes: dict[str, Any] = group.attrs.asdict()
    ome = attributes.get("ome", attributes)
    multiscale = ome["multiscales"][number]
    array = group[str(multiscale["datasets"][level]["path"])]
    assert isinstance(array, zarr.Array)
    # Version 0.3 has only names, earlier ones have a fixed order, and 0.6 has coordinate systems.
    stated = (
        multiscale.get("axes") or multiscale.get("coordinateSystems", [{}])[0].get("axes") or "tczyx"[-array.ndim :]
    )
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in stated]
    axes = letters_of(described, array.shape)
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    for holder in (multiscale["datasets"][level], multiscale):
        for entry in holder.get("coordinateTransformations", []):
            for transform in entry.get("transformations", [entry]):
                scale = scale * transform.get("scale", 1)
                origin = origin * transform.get("scale", 1) + transform.get("translation", 0)
    calibration = Calibration()
    for letter, axis, step, start in zip(axes, described, scale, origin, strict=True):
        calibration.add(letter, step, axis.get("unit"), start)
    channels = ome.get("omero", {}).get("channels", [])
    names = tuple(str(channel.get("label", "")) for channel in channels)
    return replace(
        _pixels(array, folder / array.path, axes),
        **calibration.fields(),
        channel_names=names if any(names) else (),
        channel_colours=tuple(str(channel.get("color", "")).lstrip("#").upper() for channel in channels),
        record=attributes.get(RECORD_KEY),
    )
