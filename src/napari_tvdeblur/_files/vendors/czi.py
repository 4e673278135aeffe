"""Zeiss CZI."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree as ET

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.remembering import remembered
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.stated import (
    aperture_of,
    band_centre,
    index_of,
    kind_of,
    number,
    says_deconvolved,
    stated,
)
from napari_tvdeblur._files.vendors.czi_blocks import Block, CziPlanes
from napari_tvdeblur._files.vendors.czi_directory import contents
from napari_tvdeblur._notes import info
from napari_tvdeblur._stacks.units import Calibration

# The dimensions that separate images.
_SERIES = {"S": "Scene", "B": "Block", "V": "View", "I": "Illumination", "R": "Rotation", "H": "Phase"}
_IMAGE = "Metadata/Information/Image"
_INTO_THE_SAMPLE = {"FromObjectiveToSpecimen": 1, "FromSpecimenToObjective": -1}
_SUMMED = info(
    "airyscan-summed",
    "The file holds raw Airyscan data. Its detectors were added up, which gives a confocal image with a wide pinhole; "
    "ZEN's Airyscan processing gives a finer one.",
)
_MOSAIC = info(
    "mosaic", "The mosaic's tiles were placed as the file says, without blending; any gaps between them are zero."
)


class _Contents(NamedTuple):
    """The XML, the `first` file of a set, which lists them all, and each image's full-resolution blocks and name."""

    root: ET.Element
    first: Path
    images: list[list[Block]]
    names: tuple[str, ...]


def read(path: Path, wanted: Wanted) -> Dataset:
    root, first, images, series = _contents(path)
    choice, raw = chosen(series, wanted), _is_raw_airyscan(root)
    planes = CziPlanes(first, images[choice.index])
    described = root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    shown = root.findall("Metadata/DisplaySetting/Channels/Channel")
    channels, looks = ([_nth(found, index) for index in planes.indices["C"]] for found in (described, shown))
    names = tuple(channel.get("Name") or look.get("Name", "") for channel, look in zip(channels, looks, strict=True))
    colours = (
        look.findtext("Color") or channel.findtext("Color", "") for channel, look in zip(channels, looks, strict=True)
    )
    direction = _direction(root, planes)
    return Dataset(
        planes.lazy(choice.index),
        planes.axes,
        **_calibration(root, planes).fields(),
        **choice.fields(),
        channel_names=names if any(names) else (),
        channel_colours=tuple(colour[-6:].upper() for colour in colours),
        optics=tuple(_optics(root, channel) | direction for channel in channels),
        deconvolved=not raw and _is_deconvolved(root),
        notes=(*(note for note, holds in ((_MOSAIC, planes.is_mosaic), (_SUMMED, raw)) if holds), *planes.notes),
        files=planes.files,
    )


@remembered
def _contents(path: Path) -> _Contents:
    root, entries, first = contents(path)
    by_place: dict[tuple[int, ...], list[Block]] = {}
    summed = _is_raw_airyscan(root)
    for entry in (each for each in entries if not each.resampled):
        start = dict(entry.start)
        detector = start.pop("H", 0) if summed else 0
        by_place.setdefault(tuple(start.get(axis, 0) for axis in _SERIES), []).append(Block.of(entry, detector))
    if entries and not by_place:
        raise RefusalError("it holds only resampled planes, as raw Airyscan and PALM files do. Process it in ZEN first")
    places = sorted(by_place)
    names = tuple(name or path.stem for name in _names(root, places))
    return _Contents(root, first, [by_place[place] for place in places], names)


def _is_raw_airyscan(root: ET.Element) -> bool:
    return any("AiryScanRaw" in (each.text or "") for each in root.iterfind(f"{_IMAGE}/Dimensions//ChannelType"))


def _names(root: ET.Element, places: list[tuple[int, ...]]) -> Iterator[str]:
    varies = [len(set(along)) > 1 for along in zip(*places, strict=True)]
    scenes = {each.get("Index"): each for each in root.findall(f"{_IMAGE}/Dimensions/S/Scenes/Scene")}
    for place in places:
        parts = [f"{word} {k}" * told for word, k, told in zip(_SERIES.values(), place, varies, strict=True)]
        if (scene := scenes.get(str(place[0]))) is not None:
            parts[0] = " ".join(filter(None, [scene.findtext("ArrayName"), scene.get("Name")])) or parts[0]
        yield " ".join(filter(None, parts))


def _nth(elements: list[ET.Element], index: int) -> ET.Element:
    return elements[index] if 0 <= index < len(elements) else ET.Element("Channel")


def _calibration(root: ET.Element, planes: CziPlanes) -> Calibration:
    calibration = Calibration()
    for axis in (each for each in "ZYX" if each in planes.axes):
        step = number(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value", "").lstrip("-"))
        calibration.add(axis, step, "m", planes.corner.get(axis, 0) * (step or 0))
    if "T" in planes.axes:
        positions = f"{_IMAGE}/Dimensions/T/Positions"
        times = root.findtext(f"{positions}/List/Offsets", "").split()
        mean = (float(times[-1]) - float(times[0])) / (len(times) - 1) if len(times) > 1 else None
        calibration.add("T", number(root.findtext(f"{positions}/Interval/Increment")) or mean, "s")
    return calibration


def _direction(root: ET.Element, planes: CziPlanes) -> dict[str, str]:
    """By libCZI's documentation, the planes' focus positions and z labels are measured along ``ZAxisDirection``.

    Where that is undefined, the focus positions still tell: the drive counts up as the objective nears the sample.
    """
    told = f"{_IMAGE}/Dimensions/Z"
    sign = _INTO_THE_SAMPLE.get(root.findtext(f"{told}/ZAxisDirection", "").strip())
    rise = planes.focus_travel()
    if sign and not rise:
        labels = root.findtext(f"{told}/Positions/List/Offsets", "").split()
        rise = float(labels[-1]) - float(labels[0]) if labels else 0.0
        rise = rise or float(root.findtext(f"{told}/Positions/Interval/Increment") or 0)
    return {"direction": "inward" if rise * (sign or 1) > 0 else "outward"} if rise and "Z" in planes.axes else {}


def _optics(root: ET.Element, channel: ET.Element) -> dict[str, Any]:
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = {each.get("Id") for each in root.findall(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")}
    fitting = [each for each in objectives if each.get("Id") in used] or objectives
    objective = fitting[0] if len(fitting) == 1 else ET.Element("Objective")
    model = objective.get("Name") or objective.findtext("Manufacturer/Model")
    index = root.findtext(f"{_IMAGE}/ObjectiveSettings/RefractiveIndex") or objective.findtext(
        "ImmersionRefractiveIndex"
    )
    kind = kind_of(*map(channel.findtext, ("AcquisitionMode", "ContrastMethod", "IlluminationType")))
    return stated(
        kind=kind,
        na=number(objective.findtext("LensNA")) or aperture_of(model),
        immersion_index=number(index) or index_of(objective.findtext("Immersion")) or index_of(model),
        wavelength=_micrometres(channel, "EmissionWavelength")
        or band_centre(channel.findtext("DetectionWavelength/Ranges")),
        excitation=_micrometres(channel, "ExcitationWavelength")
        or _micrometres(channel, "IlluminationWavelength/SinglePeak"),
        pinhole=None if kind == "widefield" else number(channel.findtext("PinholeSizeAiry")),
    )


def _micrometres(channel: ET.Element, path: str) -> float | None:
    return number(channel.findtext(path), 1e-3)


def _is_deconvolved(root: ET.Element) -> bool:
    """ZEN lists its processing in two places. That of an Airyscan image is a deconvolution too."""
    steps = [each.tag for each in root.findall("Metadata/Information/Processing//*")]
    steps += [tag for trail in root.iter("AuditTrail") for tag in re.findall(r"<(\w+)", trail.text or "")]
    return says_deconvolved(*steps, root.findtext("Metadata/Information/Document/Name"))
