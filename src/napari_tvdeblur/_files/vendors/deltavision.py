"""DeltaVision."""

import re
import struct
from pathlib import Path
from typing import Any

from mrc import DVFile, lenses

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import RawPlanes, packed_offsets
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.stated import aperture_of, index_of, number, stated
from napari_tvdeblur._stacks.units import Calibration

_TITLES = 224  # the byte at which the log of processing steps starts
_HEADER = 1024  # the byte at which it ends
_EXTENDED_LENGTH_AT = 92  # bytes into the header
_NEWER_HEADER = 100
# By the header's code, as Bio-Formats documents them.
_SEQUENCES = "ZTCP CZTP ZCTP ZPCT ZCPT CZPT CPTZ PCTZ PTCZ PZCT PCZT CPZT CTPZ TCPZ TPCZ".split()  # noqa: SIM905
_EXTENDED = (8, 14)  # integers and floats per plane, in the extended header that softWoRx writes


def read(path: Path, wanted: Wanted) -> Dataset:
    with path.open("rb") as raw:
        stored = raw.read(_HEADER)
    (extended,) = struct.unpack_from(f"{_byte_order(stored)}i", stored, _EXTENDED_LENGTH_AT)
    if not 0 <= extended <= path.stat().st_size:  # the library would allocate it
        raise ValueError("its extended header is longer than the file")
    with DVFile(path) as file:
        header, dtype = file.hdr, file.dtype
        if dtype.kind == "c":
            raise RefusalError("it holds complex numbers, as a transfer function does")
        sizes = _sizes(header, stored)
        choice = chosen([f"Position {k}" for k in range(sizes["P"])] if sizes["P"] > 1 else [path.stem], wanted)
        numbers = packed_offsets({axis: n for axis, n in sizes.items() if axis not in "YX"}, 1)
        first = numbers["P"][choice.index]
        optics = tuple(_optics(file, index, first + plane) for index, plane in enumerate(numbers["C"]))
        start, end = (_extended(file, first + numbers["T"][k]).get("timeStampSeconds", 0) for k in (0, -1))
    offsets = packed_offsets(sizes, dtype.itemsize)
    planes = RawPlanes(path, _HEADER + header.ext_hdr_len + offsets.pop("P")[choice.index], offsets, [dtype])
    calibration = Calibration()
    for axis, step in {"X": header.dx, "Y": header.dy, "Z": header.dz}.items():
        calibration.add(axis, float(f"{step:.7g}") if axis in planes.axes else None, "µm")
    calibration.add("T", (end - start) / max(sizes["T"] - 1, 1), "s")
    names = tuple(f"{1000 * each['wavelength']:.0f} nm" if "wavelength" in each else "" for each in optics)
    return Dataset(
        planes.lazy(choice.index),
        planes.axes,
        **calibration.fields(),
        **choice.fields(),
        channel_names=names if any(names) else (),
        optics=optics,
        deconvolved=bool(re.search(rb"(?i)decon", stored[_TITLES:])),
    )


def _byte_order(stored: bytes) -> str:
    return "<" if stored[96:98] == b"\xa0\xc0" else ">"


def _sizes(header: Any, stored: bytes) -> dict[str, int]:
    """In the stored order. P runs over the stage positions, which only the newer header counts."""
    order = _byte_order(stored)
    (kind,), (panels,) = struct.unpack_from(f"{order}h", stored, 160), struct.unpack_from(f"{order}i", stored, 880)
    sizes = {"T": header.nt or 1, "C": header.nc or 1}
    rest = header.n_sections // sizes["T"] // sizes["C"]
    sizes["P"] = panels if kind == _NEWER_HEADER and 0 < panels <= rest and rest % panels == 0 else 1
    sizes["Z"] = max(rest // sizes["P"], 1)
    fastest_first = _SEQUENCES[header.img_seq if 0 <= header.img_seq < len(_SEQUENCES) else 0]
    return {axis: sizes[axis] for axis in reversed(fastest_first)} | {"Y": header.height, "X": header.width}


def _extended(file: DVFile, plane: int) -> dict[str, float]:
    header = file.hdr
    usual = header.n_ints == _EXTENDED[0] and header.n_floats >= _EXTENDED[1]
    whole = header.ext_hdr_len >= 4 * (header.n_ints + header.n_floats) * header.n_sections
    return file.ext_hdr.frame(plane)._asdict() if file.ext_hdr and usual and whole else {}


def _optics(file: DVFile, channel: int, plane: int) -> dict[str, Any]:
    lens: Any = lenses.D.get(file.hdr.lens_num, {})
    emission = getattr(file.hdr, f"wave{channel + 1}", 0)
    return stated(
        kind="transmitted" if emission < 0 else "widefield",  # the polariser counts as a negative wavelength
        na=number(lens.get("lensNA")) or aperture_of(lens.get("name")),
        immersion_index=index_of(lens.get("immersion")) or index_of(lens.get("name")),
        wavelength=number(emission, 1e-3),
        excitation=number(_extended(file, plane).get("exWavelen"), 1e-3),
    )
