"""Nikon ND2."""

import re
import threading
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nd2 import ND2File

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import Planes
from napari_tvdeblur._files.series import Wanted, chosen, places
from napari_tvdeblur._files.stated import (
    KIND_ASSUMED,
    airy_units,
    kind_of,
    nearest_laser,
    number,
    says_deconvolved,
    stated,
)
from napari_tvdeblur._notes import warning
from napari_tvdeblur._stacks.units import Calibration

_WORDS = {"P": "Position", "U": "Step"}
_DISK_IN_PATH = warning(
    "disk-in-path",
    "The file calls a channel widefield, but also lists a spinning disk in confocal mode. "
    "If the disk was in the light path, give the PSF as spinning_disk.",
)


def read(path: Path, wanted: Wanted) -> Dataset:
    with ND2File(path) as file:
        found = places({axis: n for axis, n in file.sizes.items() if axis not in "TCZYXS"}, _WORDS)
        loops: dict[str, Any] = {loop.type: loop.parameters for loop in file.experiment}
        points = [point.name for point in getattr(loops.get("XYPosLoop"), "points", [])]
        named = len(points) == len(found) and all(points)
        choice = chosen(points if named else [name or path.stem for name, _ in found], wanted)
        planes = Nd2Planes(path, file, found[choice.index][1])
        channels: list[Any] = list(getattr(file.metadata, "channels", None) or [])
        text = str(file.text_info.get("description", ""))
        calibration = _calibration(channels, loops, planes.axes)
    sections = re.split(r"Plane #\d+:", text)[-len(channels) :]
    sections = sections if len(sections) == len(channels) else [""] * len(channels)
    optics = tuple(_optics(*each) | _direction(loops) for each in zip(channels, sections, strict=True))
    misnamed = any(
        o.get("kind") == "widefield" and "Observation Mode: Confocal" in s
        for o, s in zip(optics, sections, strict=True)
    )
    return Dataset(
        planes.lazy(choice.index),
        planes.axes,
        **calibration.fields(),
        **choice.fields(),
        channel_names=tuple(each.channel.name for each in channels),
        channel_colours=tuple(bytes(each.channel.color[:3]).hex().upper() for each in channels),
        optics=optics,
        deconvolved=says_deconvolved(*(line for line in text.splitlines() if not re.search(r"(?i)\boff\b", line))),
        notes=(_DISK_IN_PATH,) if misnamed else (),
    )


def _calibration(channels: list[Any], loops: Mapping[str, Any], axes: str) -> Calibration:
    calibration = Calibration()
    for volume in (channel.volume for channel in channels[:1]):
        # The file has 1 µm for an axis that was never calibrated.
        for axis, step, known in zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True):
            if known and axis in axes:
                calibration.add(axis, step, "µm")
    if "T" in axes:
        phases = getattr(loops.get("NETimeLoop"), "periods", [loops.get("TimeLoop")])
        # The period that was asked for is often shorter than the microscope could manage.
        periods = [number(phase.periodDiff.avg) or number(phase.periodMs) or 0 for phase in phases if phase]
        even = periods and max(periods) <= 1.05 * min(periods)
        calibration.add("T", sum(periods) / len(periods) if even else None, "ms")
    return calibration


def _direction(loops: dict[str, Any]) -> dict[str, str]:
    if "ZStackLoop" not in loops:
        return {}
    return {"direction": "inward" if loops["ZStackLoop"].bottomToTop else "outward"}


def _kind(flags: Sequence[str], name: str, settings: str) -> dict[str, Any]:
    """ "Fluorescence" is the library's fallback, and any camera is called widefield, so neither is a statement."""
    if kind := kind_of(*(flag for flag in flags if flag != "camera")):
        return {"kind": kind}
    if not {"fluorescence", "camera"} & set(flags):
        return {}
    modality = re.findall(r"Modality:([^\n]*)", settings)
    named = kind_of(*re.split(r"[^A-Za-z]+", name), name.replace("CSU", "spinning disk"), *modality)
    return {"kind": "widefield" if named in (None, "transmitted") else named, KIND_ASSUMED: True}


def _optics(channel: Any, settings: str) -> dict[str, Any]:
    scope, emission = channel.microscope, number(channel.channel.emissionLambdaNm, 1e-3)
    # The stated excitation is often just the first line of the laser box. The settings say which were on.
    lines = [number(line, 1e-3) for line in re.findall(r"ExW:\s*(\d+);[^\n]*;\s*(?:On|Active)\b", settings)]
    optics = stated(
        **_kind(scope.modalityFlags, channel.channel.name, settings),
        na=number(scope.objectiveNumericalAperture),
        immersion_index=number(scope.immersionRefractiveIndex),
        wavelength=emission,
        excitation=nearest_laser(lines, emission) if lines else number(channel.channel.excitationLambdaNm, 1e-3),
    )
    if optics.get("kind") != "spinning_disk":  # a scanner's own magnification is not in the file
        return optics
    magnification = number(scope.objectiveMagnification, number(scope.zoomMagnification) or 1)
    return stated(**optics, pinhole=airy_units(number(scope.pinholeDiameterUm), magnification, optics))


class Nd2Planes(Planes):
    def __init__(self, path: Path, file: ND2File, place: Mapping[str, int]) -> None:
        sizes = {axis: file.sizes.get(axis, 1) for axis in "TCZYXS"}
        super().__init__([path], sizes, file.dtype)
        self._loops = {axis: n for axis, n in file.sizes.items() if axis not in "CYXS"}
        self._place, self._frame = dict(place), [sizes[axis] for axis in "CYXS"]
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_file": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._file: Any = None
        self._lock = threading.Lock()

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        frame = 0
        for axis, n in self._loops.items():
            frame = frame * n + {**self._place, **at}[axis]
        with self._lock:
            self._file = ND2File(self.files[0]) if self._file is None else self._file
            # Closing ends the mapping, whose pages would pile up in memory. The parsed index is kept.
            with self._file as file:
                try:
                    pixels = file.read_frame(frame).reshape(self._frame)[at.get("C", 0), rows, columns].copy()
                except zlib.error as error:
                    raise ValueError(str(error)) from error
        return pixels[..., ::-1] if "S" in self.axes else pixels[..., 0]  # blue comes first
