"""Zeiss LSM, which is a TIFF with the scanner's settings and a thumbnail after each plane."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.series import Wanted, chosen, places
from napari_tvdeblur._files.stated import aperture_of, band_centre, common, index_of, nearest_laser, number, stated
from napari_tvdeblur._files.tiff.array import TiffSource
from napari_tvdeblur._files.tiff.series import stored_image
from napari_tvdeblur._stacks.units import Calibration

_WORDS = {"P": "Position", "M": "Tile"}


def read(path: Path, wanted: Wanted) -> Dataset:
    with (source := TiffSource((path,))).open() as file:
        series, told = file.series[0], file.lsm_metadata
        if told is None:
            raise ValueError("it lacks the settings of an LSM file")
        image, stored = stored_image(source, series, 0), series.axes
    found = places({axis: n for axis, n in zip(stored, image.data.shape, strict=True) if axis in _WORDS}, _WORDS)
    choice = chosen([name or path.stem for name, _ in found], wanted)
    place = found[choice.index][1]
    axes = "".join(ours for ours, theirs in zip(image.axes, stored, strict=True) if theirs not in place)
    calibration = Calibration()
    for axis in axes:
        step = told.get("TimeIntervall") if axis == "T" else told.get(f"VoxelSize{axis}")
        calibration.add(axis, step, "s" if axis == "T" else "m")
    shown = told.get("ChannelColors") or {}
    return replace(
        image,
        data=image.data[tuple(place.get(axis, slice(None)) for axis in stored)],
        axes=axes,
        **calibration.fields(),
        **choice.fields(),
        channel_names=tuple(shown.get("ColorNames", ())),
        channel_colours=tuple(bytes(colour[:3]).hex().upper() for colour in shown.get("Colors", ())),
        optics=_optics(told.get("ScanInformation") or {}, image.size("C")),
    )


def _optics(scan: Mapping[str, Any], count: int) -> tuple[dict[str, Any], ...]:
    """The pinhole is left out: its size means nothing without the scanner's magnification, which is not stored."""
    objective = scan.get("Objective")
    shared = stated(kind="confocal", na=aperture_of(objective), immersion_index=index_of(objective))
    optics = []
    for track in (each for each in scan.get("Tracks", []) if each.get("Acquire", 1)):
        on = (each for each in track.get("IlluminationChannels", []) if each.get("Aquire", each.get("Acquire", 1)))
        lasers = [number(each.get("Wavelength"), 1e-3) for each in on]
        for detector in (each for each in track.get("DetectionChannels", []) if each.get("Acquire", 1)):
            band = f"{detector.get('SpiWavelengthStart')}-{detector.get('SpiWavelengthStop')}"
            emission = band_centre(detector.get("FilterName")) or band_centre(band)
            light = {"wavelength": emission, "excitation": nearest_laser(lasers, emission)}
            transmitted = str(detector.get("ChannelName")).startswith(("ChD", "T PMT", "T-PMT"))
            optics.append(stated(**(shared | ({"kind": "transmitted"} if transmitted else light))))
    return tuple(optics) if len(optics) == count else (common(optics) or shared,) * count
