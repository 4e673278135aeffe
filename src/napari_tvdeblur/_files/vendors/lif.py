"""Leica LIF."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from liffile import LifFile

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import RawPlanes
from napari_tvdeblur._files.series import Wanted, chosen, places
from napari_tvdeblur._files.stated import says_deconvolved
from napari_tvdeblur._files.vendors.lif_optics import channel_optics
from napari_tvdeblur._stacks.units import Calibration

_AXES = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_SWEEPS = {"5": "wavelength", "9": "excitation"}
_WORDS = {"5": "Emission", "6": "Rotation", "7": "Line", "8": "Step", "9": "Excitation", "10": "Tile", "11": "Loop"}
_COLOURS = {
    "Red": "FF0000",
    "Green": "00FF00",
    "Blue": "0000FF",
    "Cyan": "00FFFF",
    "Magenta": "FF00FF",
    "Yellow": "FFFF00",
    "Gray": "FFFFFF",
}
_XML_LENGTH_AT = 9  # bytes into the file; the length counts characters of two bytes
_DESCRIPTION = "Data/Image/ImageDescription"


@dataclass(frozen=True)
class _Dimension:
    offsets: range
    origin: float
    step: float
    unit: str

    @classmethod
    def of(cls, stored: Element) -> "_Dimension":
        count, stride = int(stored.attrib["NumberOfElements"]), max(int(stored.attrib["BytesInc"]), 1)
        step = float(stored.get("Length", 0)) / (count - 1) if count > 1 else 0.0
        return cls(range(0, count * stride, stride), float(stored.get("Origin", 0)), step, stored.get("Unit", ""))


def read(path: Path, wanted: Wanted) -> Dataset:
    with path.open("rb") as raw:
        raw.seek(_XML_LENGTH_AT)
        if 2 * int.from_bytes(raw.read(4), "little") > path.stat().st_size:  # the library would allocate it
            raise ValueError("its description is longer than the file")
    with LifFile(path) as file:
        # Lifetime histograms have no channels, and an acquisition that never started has no pixels.
        images = [each for each in file.images if _channels(each.xml_element) and each.memory_block.size]
        found = [(image, *each) for image in images for each in places(_separate(image.xml_element), _WORDS)]
        choice = chosen([f"{image.path} {name}".strip() for image, name, _ in found], wanted)
        image, _, place = found[choice.index]
        element, start = image.xml_element, image.memory_block.offset
        if start + image.memory_block.size > path.stat().st_size:
            raise ValueError("its header describes more pixels than the file holds")
    dims, channels = _dimensions(element), _channels(element)
    planes = _planes(path, start + sum(dims[key].offsets[k] for key, k in place.items()), element)
    calibration = Calibration()
    for key, axis in _AXES.items():
        if key in dims and axis in planes.axes:
            calibration.add(axis, dims[key].step, dims[key].unit)
    colours = tuple(_COLOURS.get(each.get("LUTName", ""), "") for each in channels)
    return Dataset(
        planes.lazy(choice.index),
        planes.axes,
        **calibration.fields(),
        **choice.fields(),
        **_light(element, place),
        channel_colours=colours,
        deconvolved=_is_deconvolved(element),
    )


def _dimensions(image: Element) -> dict[str, _Dimension]:
    return {each.attrib["DimID"]: _Dimension.of(each) for each in image.findall(f"{_DESCRIPTION}/Dimensions/*")}


def _channels(image: Element) -> list[Element]:
    return image.findall(f"{_DESCRIPTION}/Channels/*")


def _sweep(image: Element) -> str | None:
    """The sweep of wavelengths that makes the channels, if there are no others."""
    swept = (key for key, dim in _dimensions(image).items() if key in _SWEEPS and len(dim.offsets) > 1)
    return next(swept, None) if len(_channels(image)) == 1 else None


def _separate(image: Element) -> dict[str, int]:
    return {key: len(dim.offsets) for key, dim in _dimensions(image).items() if key not in (*_AXES, _sweep(image))}


def _planes(path: Path, start: int, image: Element) -> RawPlanes:
    dims, channels = _dimensions(image), _channels(image)
    offsets: dict[str, Sequence[int]] = {axis: dims[key].offsets if key in dims else [0] for key, axis in _AXES.items()}
    if sorted(each.get("ChannelTag", "") for each in channels) == ["1", "2", "3"]:  # red, green and blue
        offsets["S"] = [int(each.attrib["BytesInc"]) for each in sorted(channels, key=lambda c: c.attrib["ChannelTag"])]
    elif sweep := _sweep(image):
        offsets["C"] = dims[sweep].offsets
    else:
        offsets["C"] = [int(each.attrib["BytesInc"]) for each in channels]
    return RawPlanes(path, start, offsets, list(map(_dtype, channels)))


def _dtype(channel: Element) -> np.dtype:
    size = next(n for n in (1, 2, 4, 8) if 8 * n >= int(channel.attrib["Resolution"]))
    return np.dtype(f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}")


def _light(image: Element, place: Mapping[str, int]) -> dict[str, Any]:
    """The channels' names and optics. A sweep's wavelengths replace those at which the instrument came to rest."""
    dims = _dimensions(image)
    names, optics = channel_optics(image, len(_channels(image)))

    def swept(key: str, index: int) -> dict[str, float]:
        return {_SWEEPS[key]: round(1e6 * (dims[key].origin + index * dims[key].step), 6)}

    for key in place.keys() & _SWEEPS.keys():
        optics = [each | swept(key, place[key]) for each in optics]
    if sweep := _sweep(image):
        optics = [optics[0] | swept(sweep, index) for index in range(len(dims[sweep].offsets))]
        names = [f"{1000 * each[_SWEEPS[sweep]]:.0f} nm" for each in optics]
    return {"channel_names": tuple(names) if any(names) else (), "optics": tuple(optics)}


def _is_deconvolved(image: Element) -> bool:
    """LAS X adds these endings for Lightning and for Thunder's deconvolving methods."""
    name = image.get("Name", "")
    return says_deconvolved(name) or bool({"Lng", "SVCC", "LVCC"} & set(name.split("_")[1:]))
