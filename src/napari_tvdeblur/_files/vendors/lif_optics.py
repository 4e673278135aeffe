"""The optics in the hardware settings of a Leica image."""

from typing import Any
from xml.etree.ElementTree import Element

from napari_tvdeblur._files.stated import aperture_of, common, index_of, kind_of, nearest_laser, number, stated

_CONFOCAL = "ATLConfocalSettingDefinition"
_CAMERA = "ATLCameraSettingDefinition"
_PINHOLE_WAVELENGTH = 580  # nm; LAS X gives Airy units for this light, unless it names another

Channel = tuple[str, dict[str, Any]]


def channel_optics(image: Element, count: int) -> tuple[list[str], list[dict[str, Any]]]:
    """Names and optics of `count` channels. If the detectors do not match those, only what all share is told."""
    attachments = image.findall("Data/Image/Attachment")
    scanner, camera = ([found for each in attachments for found in each.findall(tag)] for tag in (_CONFOCAL, _CAMERA))
    if scanner:
        passes = image.findall(f"Data/Image/Attachment/LDM_Block_Sequential/LDM_Block_Sequential_List/{_CONFOCAL}")
        shared = _objective(scanner[0]) | {"kind": "confocal"}
        in_turn = [channel for each in passes for channel in _scanned(each, scanner[0])]
        channels = in_turn if len(in_turn) == count else _scanned(scanner[0], scanner[0])
    elif camera:
        shared, channels = _objective(camera[0]), list(map(_photographed, camera[0].iter("WideFieldChannelInfo")))
    else:
        shared, channels = _from_old_settings(image), []
    if len(channels) != count:
        channels = [("", common([optics for _, optics in channels]))] * count
    return [name for name, _ in channels], [stated(**(shared | optics)) for _, optics in channels]


def _objective(setting: Element) -> dict[str, Any]:
    name = setting.get("ObjectiveName")
    return stated(
        na=number(setting.get("NumericalAperture")) or aperture_of(name),
        immersion_index=number(setting.get("RefractionIndex")) or index_of(setting.get("Immersion")) or index_of(name),
    )


def _scanned(setting: Element, main: Element) -> list[Channel]:
    """One channel for each detector that was on."""
    told = main.attrib | setting.attrib
    bands = {band.get("Channel"): band for each in (main, setting) for band in each.findall("Spectro/MultiBand")}
    on = [line for line in setting.findall("AotfList/Aotf/LaserLineSetting") if number(line.get("IntensityDev"))]
    lasers = [number(line.get("LaserLine"), 1e-3) for line in on]
    reference = number(told.get("EmissionWavelengthForPinholeAiryCalculation")) or _PINHOLE_WAVELENGTH
    channels: list[Channel] = []
    for detector in setting.findall("DetectorList/Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), Element("MultiBand"))
        edges = [number(band.get(side)) for side in ("LeftWorld", "RightWorld")]
        emission = number(sum(filter(None, edges)), 5e-4) if all(edges) else None
        transmitted = "trans" in detector.get("Name", "").lower() or detector.get("ScanType") == "TLD"
        optics = stated(
            kind="transmitted" if transmitted else "sted" if told.get("IsSTEDActive") == "1" else None,
            wavelength=emission,
            excitation=nearest_laser(lasers, emission),
            pinhole=number(told.get("PinholeAiry"), reference / (1000 * emission) if emission else 1),
        )
        channels.append((band.get("DyeName", "").rpartition("/")[2] or detector.get("Name", ""), optics))
    return channels


def _photographed(channel: Element) -> Channel:
    method = channel.get("ContrastingMethodName", "")
    kind = "transmitted" if method.startswith("TL") else kind_of(method) or "widefield"
    name = channel.get("UserDefName") or channel.get("FluoCubeName") or method
    return name, stated(kind=kind, wavelength=number(channel.get("EmissionWavelength"), 1e-3))


def _from_old_settings(image: Element) -> dict[str, Any]:
    """LAS AF kept one flat list."""
    records = (each for tag in ("ScannerSettingRecord", "FilterSettingRecord") for each in image.iter(tag))
    told = {each.get("Identifier") or each.get("Attribute"): each.get("Variant") for each in records}
    return stated(
        kind="confocal" if "dblPinhole" in told else None,
        na=number(told.get("NumericalAperture")) or aperture_of(told.get("Objective")),
        immersion_index=number(told.get("RefractionIndex")) or index_of(told.get("Objective")),
        pinhole=number(told.get("dblPinholeAiry")),
    )
