"""Imaris 5.5 and later, which is HDF5. Andor's microscopes save it too."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import Planes
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.stated import (
    KIND_ASSUMED,
    airy_units,
    band_centre,
    kind_of,
    number,
    says_deconvolved,
    stated,
)
from napari_tvdeblur._files.units import Calibration

_VOLUME = "DataSet/ResolutionLevel 0/TimePoint {}/Channel {}"
_LZ4 = 32004


def read(path: Path, wanted: Wanted) -> Dataset:
    choice = chosen([path.stem], wanted)
    if not h5py.is_hdf5(path):
        raise RefusalError("it is damaged, or from before Imaris 5.5. Save it anew in Imaris, or export it as OME-TIFF")
    with _opened(path) as file:
        planes = ImarisPlanes(path, file)
        image, times, log = (_texts(file.get(f"DataSetInfo/{name}")) for name in ("Image", "TimeInfo", "Log"))
        channels = [_texts(file.get(f"DataSetInfo/Channel {k}")) for k in range(planes.sizes["C"])]
    names = tuple("" if "not specified" in (name := each.get("Name", "")) else name for each in channels)
    return Dataset(
        planes.lazy(0),
        planes.axes,
        **_calibration(image, times, planes).fields(),
        **choice.fields(),
        channel_names=names if any(names) else (),
        channel_colours=tuple(map(_colour, channels)),
        optics=tuple(_optics(image | each) for each in channels),
        deconvolved=says_deconvolved(*log.values()),
    )


def _opened(path: Path) -> h5py.File:
    with suppress(ImportError):
        import_module("hdf5plugin")  # registers LZ4
    return h5py.File(path, "r", locking=False)


def _texts(group: Any) -> dict[str, str]:
    """Imaris stores each attribute as an array of single characters."""
    found = {} if group is None else group.attrs
    return {key: np.asarray(each, "S").tobytes().decode(errors="replace").strip("\0 ") for key, each in found.items()}


def _calibration(image: Mapping[str, str], times: Mapping[str, str], planes: "ImarisPlanes") -> Calibration:
    calibration = Calibration()
    for k, axis in enumerate("XYZ"):
        low, high = (float(image.get(f"Ext{end}{k}", 0)) for end in ("Min", "Max"))
        if axis in planes.axes:
            calibration.add(axis, (high - low) / planes.sizes[axis], image.get("Unit", "um"))
    if calibration.spacing.get("X") == calibration.spacing.get("Y") == 1:
        calibration = Calibration()  # what Imaris writes when it does not know
    if (count := planes.sizes["T"]) > 1:
        with suppress(KeyError, ValueError):
            first, last = (datetime.fromisoformat(times[f"TimePoint{k}"]) for k in (1, count))
            calibration.add("T", (last - first).total_seconds() / (count - 1), "s")
    return calibration


def _colour(channel: Mapping[str, str]) -> str:
    with suppress(ValueError):
        return bytes(round(255 * float(part)) for part in channel.get("Color", "").split()).hex().upper()
    return ""


def _optics(told: Mapping[str, str]) -> dict[str, Any]:
    """The mode has two spellings. The pinhole's diameter is in micrometres, which only a disk's optics can convert."""

    def wavelength(key: str) -> float | None:
        return band_centre(text := told.get(key, "")) or _leading_number(text, 1e-3)

    kind, pinhole = (
        kind_of(told.get("MicroscopyMode"), told.get("MicroscopeMode")),
        _leading_number(told.get("LSMPinhole")),
    )
    optics = stated(
        **({"kind": "confocal", KIND_ASSUMED: True} if pinhole and not kind else {"kind": kind}),
        na=number(told.get("NumericalAperture")),
        immersion_index=number(told.get("RefractionIndexImmersion")),
        wavelength=wavelength("LSMEmissionWavelength"),
        excitation=wavelength("LSMExcitationWavelength"),
    )
    if kind != "spinning_disk":  # a scanner's own magnification is not in the file
        return optics
    return stated(**optics, pinhole=airy_units(pinhole, _leading_number(told.get("LensPower")), optics))


def _leading_number(text: str | None, factor: float = 1.0) -> float | None:
    """Without the unit that may follow it."""
    return number(re.sub(r"[\sa-zµ]+$", "", text or ""), factor)


class ImarisPlanes(Planes):
    def __init__(self, path: Path, file: h5py.File) -> None:
        first = file[_VOLUME.format(0, 0)]
        if first["Data"].id.get_create_plist().get_filter_by_id(_LZ4) and not h5py.h5z.filter_avail(_LZ4):
            raise RefusalError("it is compressed with LZ4. Install the decoder with: pip install hdf5plugin")
        # The arrays are padded to whole chunks.
        told = {f"ImageSize{axis}": n for axis, n in _texts(file.get("DataSetInfo/Image")).items()} | _texts(first)
        self.sizes = {"T": len(first.parent.parent), "C": len(first.parent)}
        self.sizes |= {axis: int(told[f"ImageSize{axis}"]) for axis in "ZYX"}
        super().__init__([path], self.sizes, first["Data"].dtype)

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        with _opened(self.files[0]) as file:
            return np.asarray(
                file[_VOLUME.format(at.get("T", 0), at.get("C", 0))]["Data"][at.get("Z", 0), rows, columns]
            )
