"""Imaris 5.5 and later, which is HDF5. Andor's microscopes save it too."""

import math
import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_tvdeblur._checks import RefusalError, check_memory, memory_limit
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
from napari_tvdeblur._notes import info
from napari_tvdeblur._stacks.units import Calibration

_VOLUME = "DataSet/ResolutionLevel 0/TimePoint {}/Channel {}"
_LZ4 = 32004
_KEPT_BYTES = 2**29  # of inflated chunks: 16 planes of 2048 × 2048 pixels in four channels
_FEWER_FRAMES = "The file lists {listed} time points, but holds only {held}."


def read(path: Path, wanted: Wanted) -> Dataset:
    choice = chosen([path.stem], wanted)
    if not h5py.is_hdf5(path):
        raise RefusalError("it is damaged, or from before Imaris 5.5. Save it anew in Imaris, or export it as OME-TIFF")
    with _opened(path) as file:
        planes = ImarisPlanes(path, file)
        image, times, log = (_texts(file.get(f"DataSetInfo/{name}")) for name in ("Image", "TimeInfo", "Log"))
        channels = [_texts(file.get(f"DataSetInfo/Channel {k}")) for k in range(planes.sizes["C"])]
    names = tuple("" if "not specified" in (name := each.get("Name", "")) else name for each in channels)
    listed, held = int(number(times.get("FileTimePoints")) or 0), planes.sizes["T"]
    return Dataset(
        planes.lazy(0),
        planes.axes,
        **_calibration(image, times, planes).fields(),
        **choice.fields(),
        channel_names=names if any(names) else (),
        channel_colours=tuple(map(_colour, channels)),
        optics=tuple(_optics(image | each) for each in channels),
        deconvolved=says_deconvolved(*log.values()),
        notes=(info("absent-planes", _FEWER_FRAMES, listed=listed, held=held),) if listed > held else (),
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
    """A compressed chunk spans several planes, so the latest are kept, and each is inflated once for all of them."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        first = file[_VOLUME.format(0, 0)]
        stored = first["Data"]
        if stored.id.get_create_plist().get_filter_by_id(_LZ4) and not h5py.h5z.filter_avail(_LZ4):
            raise RefusalError("it is compressed with LZ4. Install the decoder with: pip install hdf5plugin")
        # The arrays are padded to whole chunks.
        told = {f"ImageSize{axis}": n for axis, n in _texts(file.get("DataSetInfo/Image")).items()} | _texts(first)
        self.sizes = {"T": len(first.parent.parent), "C": len(first.parent)}
        self.sizes |= {axis: int(told[f"ImageSize{axis}"]) for axis in "ZYX"}
        if any(self.sizes[axis] > n for axis, n in zip("ZYX", stored.shape, strict=True)):
            raise ValueError("its header describes more pixels than the file holds")
        super().__init__([path], self.sizes, stored.dtype)
        self._piece = stored.chunks if stored.chunks and stored.chunks[0] > 1 and "Z" in self.axes else None
        if self._piece:
            check_memory(
                "One chunk of this file", 4.0 * math.prod(self._piece) * stored.dtype.itemsize, "Save it anew."
            )
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._kept: OrderedDict[tuple[Any, ...], np.ndarray] = OrderedDict()
        self._lock = threading.Lock()

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        name, z = f"{_VOLUME.format(at.get('T', 0), at.get('C', 0))}/Data", at.get("Z", 0)
        if self._piece is None:
            with _opened(self.files[0]) as file:
                return np.asarray(file[name][z, rows, columns])
        depth, height, width = self._piece
        tops, lefts = (range(s.start - s.start % n, s.stop, n) for s, n in ((rows, height), (columns, width)))
        with self._lock, ExitStack() as opening:
            volume = cache(lambda: opening.enter_context(_opened(self.files[0]))[name])
            parts = [[self._chunk(volume, (name, z - z % depth, y, x))[z % depth] for x in lefts] for y in tops]
        return np.block(parts)[
            rows.start - tops[0] : rows.stop - tops[0], columns.start - lefts[0] : columns.stop - lefts[0]
        ]

    def _chunk(self, volume: Callable[[], h5py.Dataset], key: tuple[str, int, int, int]) -> np.ndarray:
        assert self._piece is not None
        if key not in self._kept:
            self._kept[key] = volume()[tuple(slice(k, k + n) for k, n in zip(key[1:], self._piece, strict=True))]
        self._kept.move_to_end(key)
        room = min(_KEPT_BYTES, memory_limit() / 16) / (math.prod(self._piece) * self.dtype.itemsize)
        while len(self._kept) > max(room, 1):
            self._kept.popitem(last=False)
        return self._kept[key]
