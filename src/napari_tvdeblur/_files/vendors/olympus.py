"""Olympus FluoView: an OIF with its folder of planes, or an OIB that holds the same in one file."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from oiffile import OifFile, SettingsFile
from tifffile import imread

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import Planes, about_absent_planes
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.stated import index_of, number, stated
from napari_tvdeblur._stacks.units import Calibration

_PLANE = re.compile(r"s_((?:[CZTL]\d+)+)\.tif$")  # reference images have more in their names
_TRANSMITTED = "Transparent"
_LONGEST_AXIS = 1_000_000  # planes; FluoView allows far fewer
_MOST_CHANNELS = 64  # likewise


def read(path: Path, wanted: Wanted) -> Dataset:
    choice = chosen([path.stem], wanted)
    try:
        file = OifFile(path)
    except (FileNotFoundError, ValueError) as error:
        if path.suffix.lower() == ".oif" and not path.with_name(f"{path.name}.files").is_dir():
            raise RefusalError(f"its pixels are in the folder {path.name}.files, which must lie beside it") from error
        raise
    with file:
        planes, main = OlympusPlanes(path, file), file.mainfile
        with file.open_file(next(iter(planes.names.values())).removesuffix(".tif") + ".pty") as settings:
            acquisition = SettingsFile(settings).get("Acquisition Parameters Common", {})
    channels = [main.get(f"Channel {channel} Parameters", {}) for channel, _ in planes.indices["C"]]
    dyes = [str(each.get("DyeName", "")) for each in channels]
    return Dataset(
        planes.lazy(0),
        planes.axes,
        **_calibration(main, planes.axes).fields(),
        **choice.fields(),
        channel_names=tuple(
            str(each.get("CH Name", "")) if dye in ("", "None", "(null)") else dye
            for each, dye in zip(channels, dyes, strict=True)
        ),
        optics=tuple(_optics(acquisition, each) for each in channels),
        notes=about_absent_planes(planes.absent),
        files=planes.files,
    )


def _axes_of(main: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [section for name, section in main.items() if re.fullmatch(r"Axis \d+ Parameters Common", name)]


def _calibration(main: Mapping[str, Any], axes: str) -> Calibration:
    calibration, reference = Calibration(), main.get("Reference Image Parameter", {})
    for axis, side in (("Y", "Height"), ("X", "Width")):
        calibration.add(axis, number(reference.get(f"{side}ConvertValue")), reference.get(f"{side}Unit"))
    for along in _axes_of(main):
        if along.get("AxisCode") in {"T", "Z"} & set(axes) and along["MaxSize"] > 1:
            step = (along["EndPosition"] - along["StartPosition"]) / (along["MaxSize"] - 1)
            calibration.add(along["AxisCode"], step, along.get("UnitName"))
    return calibration


def _optics(acquisition: Mapping[str, Any], channel: Mapping[str, Any]) -> dict[str, Any]:
    """A dye's own emission is stated if one was chosen, and the detector's band otherwise."""
    start, width = (number(channel.get(key), 1e-3) for key in ("BF Position", "BF Range"))
    transmitted = channel.get("LightType") == _TRANSMITTED or str(channel.get("CH Name")).startswith("TD")
    objective = str(acquisition.get("ObjectiveLens Name", ""))
    return stated(
        kind="transmitted" if transmitted else "confocal",
        na=number(acquisition.get("ObjectiveLens NAValue")),
        immersion_index=index_of(re.sub(r"(?<![A-Za-z])O(?![A-Za-z])", "oil", objective)),
        wavelength=number(channel.get("EmissionWavelength"), 1e-3)
        or (number(start + width / 2) if start and width else None),
        excitation=number(channel.get("ExcitationWavelength"), 1e-3),
    )


class OlympusPlanes(Planes):
    """A sweep of wavelengths becomes further channels."""

    def __init__(self, path: Path, file: OifFile) -> None:
        self.names: dict[tuple[Any, ...], str] = {}
        for name in sorted(file.glob("*.tif")):
            if found := _PLANE.search(name):
                at = {axis: int(n) for axis, n in re.findall(r"(\D)(\d+)", found[1])}
                self.names[at.get("T", 1), (at.get("C", 1), at.get("L", 1)), at.get("Z", 1)] = name
        if not self.names:
            raise RefusalError("it holds no planes")
        lengths = {each.get("AxisCode"): each.get("MaxSize", 0) for each in _axes_of(file.mainfile)}
        times, lights, depths = zip(*self.names, strict=True)
        channels, bands = zip(*lights, strict=True)
        self.indices: dict[str, Sequence[Any]] = {
            "T": _numbers(times, lengths.get("T", 0)),
            "C": list(product(_channels(channels, lengths.get("C", 0)), _numbers(bands, lengths.get("L", 0)))),
            "Z": _numbers(depths, lengths.get("Z", 0)),
        }
        sizes = {axis: len(along) for axis, along in self.indices.items()}
        self.absent = sizes["T"] * sizes["C"] * sizes["Z"] - len(self.names)
        first = _plane(file, next(iter(self.names.values())))
        folder = [path.with_name(f"{path.name}.files")] if path.suffix.lower() == ".oif" else []
        super().__init__([path, *folder], sizes | dict(zip("YX", first.shape, strict=True)), first.dtype)

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        name = self.names.get(tuple(along[at.get(axis, 0)] for axis, along in self.indices.items()))
        if name is None:
            return np.zeros(self.shape[-2:], self.dtype)[rows, columns]
        with OifFile(self.files[0]) as file:
            plane = _plane(file, name)
        if (plane.shape, plane.dtype) != (self.shape[-2:], self.dtype):
            raise ValueError(f"{name} differs from the first plane in size or type")
        return plane[rows, columns]


def _numbers(found: Sequence[int], length: int) -> range:
    """The planes are numbered from 1, so one that is lost keeps its place, even at either end."""
    if (count := max(*found, length)) > _LONGEST_AXIS:
        raise ValueError(f"it states an axis of {count:,} planes")
    return range(min(*found, 1), count + 1)


def _channels(found: Sequence[int], length: int) -> list[int]:
    """Channels that were not in use may be left out of the numbering."""
    unused = [k for k in _numbers(found, min(length, _MOST_CHANNELS)) if k not in found]
    return sorted({*found, *unused[: max(length - len(set(found)), 0)]})


def _plane(file: OifFile, name: str) -> np.ndarray:
    with file.open_file(name) as stored:
        return np.asarray(imread(stored, key=0))
