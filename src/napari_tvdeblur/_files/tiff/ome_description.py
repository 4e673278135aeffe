"""The OME-XML of what we write."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree as ET

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.record import RECORD_KEY
from napari_tvdeblur._files.stated import KIND_ASSUMED, common
from napari_tvdeblur._files.tiff.ome_xml import STEPS

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning_disk": "SpinningDiskConfocal",
    "lightsheet": "SPIM",
    "multiphoton": "MultiPhotonMicroscopy",
}


def description(
    image: Dataset, sizes: Mapping[str, int], stored: str, dtype: np.dtype, record: Mapping[str, Any]
) -> bytes:
    """XML for an image with the axes of `sizes`, whose pages follow each other in the order `stored`.

    It is UTF-8, because Bio-Formats destroys references such as ``&#181;``.
    """
    samples, channels = sizes.get("S", 1), sizes.get("C", 1)
    fastest_first = [axis for axis in reversed(list(sizes)) if axis in "TCZ"]
    attributes = {
        "ID": "Pixels:0",
        "DimensionOrder": "XY" + "".join(dict.fromkeys([*fastest_first, *"ZCT"])),
        "Type": {"float32": "float", "float64": "double"}.get(dtype.name, dtype.name),
        **{f"Size{axis}": str(sizes.get(axis, 1)) for axis in "XYZT"},
        "SizeC": str(channels * samples),
        "Interleaved": str(samples > 1).lower(),
    }
    position: dict[str, str] = {}
    for axis, name in STEPS.items():
        if axis in image.spacing and (axis != "T" or axis in image.units):
            unit = "s" if axis == "T" else "µm" if axis in image.units else "pixel"
            attributes |= {name: repr(image.spacing[axis]), f"{name}Unit": unit}
            if axis in image.translation and axis != "T":
                position |= {f"Position{axis}": repr(image.translation[axis]), f"Position{axis}Unit": unit}
    root = ET.Element("OME", xmlns=_SCHEMA, Creator=f"{RECORD_KEY} {record['version']}")
    optics = image.optics if len(image.optics) == channels else ({},) * channels
    colours = image.channel_colours if len(image.channel_colours) == channels else ("",) * channels
    entry = _add_image(root, common(optics))
    pixels = ET.SubElement(entry, "Pixels", attributes)
    for index in range(channels):
        channel = ET.SubElement(pixels, "Channel", ID=f"Channel:0:{index}", SamplesPerPixel=str(samples))
        _describe_channel(channel, optics[index], colours[index])
        if len(image.channel_names) == channels:
            channel.set("Name", _NOT_IN_XML.sub("\ufffd", image.channel_names[index]))
    _add_pages(pixels, sizes, stored)
    if position:
        ET.SubElement(pixels, "Plane", position, TheC="0", TheT="0", TheZ="0")
    ET.SubElement(entry, "AnnotationRef", ID="Annotation:0")
    annotations = ET.SubElement(root, "StructuredAnnotations")
    comment = ET.SubElement(annotations, "CommentAnnotation", ID="Annotation:0", Namespace=RECORD_KEY)
    ET.SubElement(comment, "Value").text = json.dumps(record)
    return ('<?xml version="1.0" encoding="UTF-8"?>' + ET.tostring(root, "unicode")).encode()


def _add_pages(pixels: ET.Element, sizes: Mapping[str, int], stored: str) -> None:
    stack = {axis: sizes[axis] for axis in stored if axis in "TCZ" and sizes[axis] > 1}
    if list(stack) == [axis for axis in sizes if axis in stack]:
        ET.SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(math.prod(stack.values())))
        return
    for page, place in enumerate(np.ndindex(*stack.values())):
        firsts = {f"First{axis}": str(index) for axis, index in zip(stack, place, strict=True)}
        ET.SubElement(pixels, "TiffData", firsts, IFD=str(page), PlaneCount="1")


def _add_image(root: ET.Element, optics: Mapping[str, Any]) -> ET.Element:
    """The Image element, with the objective that all its channels share."""
    if "na" not in optics:
        return ET.SubElement(root, "Image", ID="Image:0")
    instrument = ET.SubElement(root, "Instrument", ID="Instrument:0")
    ET.SubElement(instrument, "Objective", ID="Objective:0", LensNA=repr(optics["na"]))
    entry = ET.SubElement(root, "Image", ID="Image:0")
    ET.SubElement(entry, "InstrumentRef", ID="Instrument:0")
    settings = ET.SubElement(entry, "ObjectiveSettings", ID="Objective:0")
    if "immersion_index" in optics:
        settings.set("RefractiveIndex", repr(optics["immersion_index"]))
    return entry


def _describe_channel(channel: ET.Element, optics: Mapping[str, Any], colour: str) -> None:
    if colour:
        channel.set("Color", str(int.from_bytes(bytes.fromhex(f"{colour}FF"), signed=True)))
    if optics.get("kind") in _MODES and not optics.get(KIND_ASSUMED):
        channel.set("AcquisitionMode", _MODES[optics["kind"]])
    elif optics.get("kind") == "transmitted":
        channel.set("IlluminationType", "Transmitted")
    for key, name in (("wavelength", "EmissionWavelength"), ("excitation", "ExcitationWavelength")):
        if key in optics:
            channel.set(name, f"{1000 * optics[key]:.8g}")
