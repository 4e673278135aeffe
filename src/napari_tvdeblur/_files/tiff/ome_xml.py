"""Reading OME-XML. Files often break the schema, so only what is needed is looked at."""

from typing import Any
from xml.etree.ElementTree import Element

from napari_tvdeblur._files.record import RECORD_KEY, parse_record
from napari_tvdeblur._files.stated import (
    airy_units,
    aperture_of,
    index_of,
    kind_of,
    number,
    says_deconvolved,
    stated,
)
from napari_tvdeblur._stacks.units import Calibration, unit_size

STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_SMALLEST_PINHOLE = 5.0  # micrometres; a smaller size is that of its image in the sample


def described(root: Element, image: Element, axes: str) -> dict[str, Any]:
    """What the XML says about one of its images, as the fields of a dataset."""
    channels = image.findall("{*}Pixels/{*}Channel")
    names = tuple(channel.get("Name") or channel.get("Fluor", "") for channel in channels)
    comments = root.findall(".//{*}CommentAnnotation")
    records = (parse_record(comment.findtext("{*}Value")) for comment in comments)
    own = {reference.get("ID") for reference in image.findall("{*}AnnotationRef")}
    remarks = (
        each.findtext("{*}Value") for each in comments if each.get("ID") in own and each.get("Namespace") != RECORD_KEY
    )
    return {
        **_calibration(image, axes).fields(),
        "channel_names": names if any(names) else (),
        "channel_colours": tuple(map(_colour, channels)),
        "optics": tuple(_optics(root, image, channel) for channel in channels or [Element("Channel")]),
        "deconvolved": says_deconvolved(
            root.get("Creator"), image.get("Name"), image.findtext("{*}Description"), *remarks
        ),
        "record": next(filter(None, records), None),
    }


def _calibration(image: Element, axes: str) -> Calibration:
    calibration, pixels, plane = Calibration(), _attributes(image, "{*}Pixels"), _attributes(image, "*/{*}Plane")
    for axis, name in STEPS.items():
        if axis in axes and number(pixels.get(name, "").lstrip("-")):
            unit = pixels.get(f"{name}Unit", "s" if axis == "T" else "µm")
            placed = plane.get(f"Position{axis}Unit") == unit
            calibration.add(axis, float(pixels[name]), unit, float(plane.get(f"Position{axis}", 0)) if placed else 0.0)
    return calibration


def _optics(root: Element, image: Element, channel: Element) -> dict[str, Any]:
    settings, objective = _attributes(image, "{*}ObjectiveSettings"), _objective(root, image)
    model = objective.get("Model")
    media = map(index_of, (objective.get("Immersion"), settings.get("Medium"), model))
    optics = stated(
        kind=kind_of(*map(channel.get, ("AcquisitionMode", "ContrastMethod", "IlluminationType"))),
        na=number(objective.get("LensNA")) or aperture_of(model),
        immersion_index=number(settings.get("RefractiveIndex")) or next(filter(None, media), None),
        wavelength=_length(channel, "EmissionWavelength", "nm"),
        excitation=_length(channel, "ExcitationWavelength", "nm"),
    )
    # A point scanner magnifies further between objective and pinhole, by a factor that OME-XML does not hold.
    size = _length(channel, "PinholeSize", "µm")
    disk = number(objective.get("NominalMagnification")) if optics.get("kind") == "spinning_disk" else None
    return stated(**optics, pinhole=airy_units(size, 1 if size and size < _SMALLEST_PINHOLE else disk, optics))


def _objective(root: Element, image: Element) -> dict[str, str]:
    instrument = _attributes(image, "{*}InstrumentRef").get("ID")
    instruments = [each for each in root.findall("{*}Instrument") if instrument in (None, each.get("ID"))]
    objectives = [objective for each in instruments for objective in each.findall("{*}Objective")]
    used = _attributes(image, "{*}ObjectiveSettings").get("ID") or _attributes(image, "{*}ObjectiveRef").get("ID")
    fitting = [each for each in objectives if each.get("ID") == used] or objectives
    return fitting[0].attrib if len(fitting) == 1 else {}


def _attributes(parent: Element, path: str) -> dict[str, str]:
    found = parent.find(path)
    return {} if found is None else found.attrib


def _length(element: Element, name: str, usual_unit: str) -> float | None:
    return number(element.get(name), unit_size(element.get(f"{name}Unit", usual_unit)) or 0)


def _colour(channel: Element) -> str:
    rgba = channel.get("Color", "")
    return f"{int(rgba) >> 8 & 0xFFFFFF:06X}" if rgba.removeprefix("-").isdecimal() else ""
