"""Reading OME-TIFF, ImageJ and plain TIFF."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, RESUNIT

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.pictures import read_picture, upright
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.stated import says_deconvolved
from napari_tvdeblur._files.tiff import ome_xml
from napari_tvdeblur._files.tiff.array import TiffSource
from napari_tvdeblur._files.tiff.large_arrays import ARRAYS_TAG, put_back
from napari_tvdeblur._files.tiff.ome_set import OmeSet, promised_planes
from napari_tvdeblur._files.tiff.series import stored_image
from napari_tvdeblur._files.tiff.values import intensities, needs_pillow
from napari_tvdeblur._notes import info
from napari_tvdeblur._stacks.units import Calibration, is_print_resolution, unit_size

TIFF_ENDINGS = (".tif", ".tiff", ".btf", ".tf8")
UNNAMED_AXES = "The file does not name its stack axes, so they were read as {axes}; set axes if one is T, Z or C."
_NO_DESCRIPTION = info(
    "no-description",
    "The file's OME description is unusable, or is in a file that is absent, so only its pages were read.",
)
_IMPLIED_STEP = "The z step was read as {step:g} µm, which is what ImageJ means by stating none."
_UNITS = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "cm", RESUNIT.MILLIMETER: "mm", RESUNIT.MICROMETER: "um"}
_PER_INCH = {"inch": 1.0, "cm": 2.54}
_OLD_SCANIMAGE_LIMIT = 2**31  # bytes, beyond which its links from page to page overflow


def read_tiff(path: Path, wanted: Wanted) -> Dataset:
    # tifffile guesses where an old ScanImage file's pages lie, and loses the last.
    guess = path.stat().st_size >= _OLD_SCANIMAGE_LIMIT
    with tifffile.TiffFile(path, is_scanimage=False) as file:
        flags = {} if file.is_bigtiff or guess else {"is_scanimage": False}
        if not file.is_ome:
            return _read_plain(TiffSource((path,), flags), wanted)
        members = OmeSet.of_tiff(path, file.ome_metadata or "")
    if members and members.images:
        return _read_ome(members, wanted)
    image = _read_plain(TiffSource((path,), flags | {"is_ome": False}), wanted)
    return replace(image, notes=(*image.notes, _NO_DESCRIPTION))


def read_companion(path: Path, wanted: Wanted) -> Dataset:
    members = OmeSet.of_companion(path)
    if not members.images:
        raise RefusalError("it points to no TIFF file. Open the image itself")
    return _read_ome(members, wanted)


def files_of_set(path: Path) -> tuple[Path, ...]:
    """The files that an OME-TIFF or a companion file names."""
    if path.suffix.lower() not in TIFF_ENDINGS:
        return OmeSet.of_companion(path).files
    with tifffile.TiffFile(path, is_scanimage=False) as file:
        members = OmeSet.of_tiff(path, file.ome_metadata or "") if file.is_ome else None
    return members.files if members else ()


def _read_ome(members: OmeSet, wanted: Wanted) -> Dataset:
    choice = chosen(members.names, wanted)
    entry = members.images[choice.index]
    with (source := members.source(entry)).open() as file:
        series = file.series[0]
        if series.kind != "ome":
            image = _read_plain(TiffSource(source.files[:1], {"is_ome": False}), 0)
            return replace(image, notes=(*image.notes, _NO_DESCRIPTION), files=members.files)
        image = stored_image(source, series, choice.index, promised_planes(entry))
        image = replace(image, **ome_xml.described(members.root, entry, image.axes), **choice.fields())
        if image.record:
            put_back(image.record, file.pages.first.tags.valueof(ARRAYS_TAG))
        image = replace(image, dpi=None if image.units else _print_resolution(series.keyframe, {}))
        return replace(_as_meant(image, series.keyframe, {}), files=members.files)


def _read_plain(source: TiffSource, wanted: Wanted) -> Dataset:
    with source.open() as file:
        found = [(k, each) for k, each in enumerate(file.series) if not each.keyframe.is_reduced or k == 0]
        if not found:
            raise ValueError("it has no readable page")
        if _is_written_page_by_page([series for _, series in found]):
            return _read_plain(replace(source, flags=source.flags | {"is_shaped": False}), wanted)
        choice = chosen([series.name for _, series in found], wanted)
        index, series = found[choice.index]
        page, imagej = series.keyframe, file.imagej_metadata or {}
        image = stored_image(replace(source, index=index), series, choice.index)
        if index == 0 and series.shape == page.shape and not imagej and needs_pillow(page):
            return replace(read_picture(source.files[0]), **choice.fields())
        image = _with_imagej(replace(image, **choice.fields()), page, imagej)
        return _as_meant(_with_scanimage_channels(image, page), page, imagej)


def _is_written_page_by_page(found: list[Any]) -> bool:
    """A loop that saves one plane at a time describes each as an image of its own."""
    planes = [each for each in found if each.kind == "shaped" and len(each) == 1 and not each.name]
    return len(planes) == len(found) > len({(each.shape, each.dtype) for each in planes})


def _as_meant(image: Dataset, page: Any, imagej: dict[str, Any]) -> Dataset:
    """With true intensities, and upright."""
    data, notes = intensities(image.data, image.axes, page, imagej)
    if "Q" in image.axes:
        notes.append(info("unnamed-axes", UNNAMED_AXES, axes=image.axes))
    profile = None if page.photometric == PHOTOMETRIC.SEPARATED else image.icc_profile
    image = replace(image, data=data, notes=(*image.notes, *notes), icc_profile=profile)
    orientation = int(page.tags.valueof("Orientation", 1))
    if orientation not in range(2, 9) or "YX" not in image.axes:
        return image
    turned = {"Y": "X", "X": "Y"} if orientation > 4 else {}
    geometry: dict[str, Any] = {
        name: {turned.get(axis, axis): value for axis, value in getattr(image, name).items()}
        for name in ("spacing", "translation", "units")
    }
    return replace(image, data=upright(data, orientation, image.axes.index("Y")), **geometry)


def _with_imagej(image: Dataset, page: Any, imagej: dict[str, Any]) -> Dataset:
    """Also with the resolution of a plain TIFF, which ImageJ shares."""
    calibration, notes = Calibration(), image.notes
    unit, dpi = imagej.get("unit") or _UNITS.get(page.resolutionunit), _print_resolution(page, imagej)
    for axis, per_unit in zip("XY", page.resolution, strict=True):
        if unit and not dpi and per_unit > (1 if unit in _PER_INCH else 0):
            calibration.add(axis, 1 / per_unit, imagej.get("yunit", unit) if axis == "Y" else unit)
    if "Z" in image.axes:
        step, z_unit = imagej.get("spacing"), imagej.get("zunit", unit)
        if step is None and "unit" in imagej and unit_size(z_unit) and "X" in calibration.spacing:
            step = 1
            notes += (info("implied-z-step", _IMPLIED_STEP, step=unit_size(z_unit)),)
        calibration.add("Z", step, z_unit)
    if "T" in image.axes:
        calibration.add("T", imagej.get("finterval"), imagej.get("tunit", "s"))
    # ImageJ labels planes. Labels that repeat with the channel are the channels' names.
    labels, count = imagej.get("Labels"), imagej.get("channels", 1)
    if count > 1 and isinstance(labels, list) and labels == labels[:count] * (len(labels) // count):
        image = replace(image, channel_names=tuple(labels[:count]))
    return replace(image, **calibration.fields(), notes=notes, dpi=dpi, deconvolved=says_deconvolved(page.software))


def _print_resolution(page: Any, imagej: dict[str, Any]) -> tuple[float, float] | None:
    factor = _PER_INCH.get(imagej.get("unit") or _UNITS.get(page.resolutionunit, ""), 0)
    across, down = (factor * each for each in page.resolution)
    return (across, down) if min(page.resolution) > 1 and is_print_resolution(across) else None


def _with_scanimage_channels(image: Dataset, page: Any) -> Dataset:
    """An old ScanImage file's pages take turns among its channels."""
    counted = re.search(r"state\.acq\.numberOfChannelsSave\s*=\s*(\d+)", page.description)
    listed = re.search(r"\.channels?Save\s*=\s*\[([^]]*)]", page.description)
    count = int(counted[1]) if counted else len(re.findall(r"\d+", listed[1])) if listed else 1
    if image.axes != "QYX" or count < 2 or len(image.data) % count:
        return image
    return replace(image, data=np.stack([image.data[k::count] for k in range(count)], axis=1), axes="QCYX")
