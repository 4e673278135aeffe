"""MRC, from electron microscopes and from Priism."""

from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import data_dtype_from_header

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import RawPlanes, packed_offsets
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.vendors import deltavision
from napari_tvdeblur._notes import info
from napari_tvdeblur._stacks.units import Calibration

_PRIISM_AT = 96  # the byte at which a DeltaVision file has its mark
_PRIISM = (b"\xa0\xc0", b"\xc0\xa0")  # that mark, in either byte order
_IMOD = b"IMOD"
_FIRST_STACK_OF_VOLUMES = 401  # a space group
_RGB = 16  # a mode of IMOD
_HIGHEST_MODE = 255  # one beyond it was read in the wrong byte order
_REFUSED_MODES = {
    3: "complex integers, as a Fourier transform does",
    4: "complex numbers, as a Fourier transform does",
    101: "pixels of 4 bits, which IMOD's newstack -mode 0 unpacks",
}
_BIG_ENDIAN = 0x11  # the first byte of the machine stamp
_SEPARATE = info("unnamed-axes", "The file calls its planes separate images; set axes if they are T or Z.")


def read(path: Path, wanted: Wanted) -> Dataset:
    with path.open("rb") as raw:
        start = raw.read(HEADER_DTYPE.itemsize)
    if start[_PRIISM_AT : _PRIISM_AT + 2] in _PRIISM:
        return deltavision.read(path, wanted)
    choice, header = chosen([path.stem], wanted), _header(start)
    if (mode := int(header.mode)) in _REFUSED_MODES:
        raise RefusalError(f"it holds {_REFUSED_MODES[mode]} (mode {mode})")
    dtype = np.dtype(np.uint8) if mode == _RGB else data_dtype_from_header(header)
    if dtype.itemsize == 1 and start[152:156] == _IMOD and not start[156] & 1:
        dtype = np.dtype(np.uint8)  # IMOD flags bytes that are signed, as the standard has them
    depth = int(header.mz) if header.ispg >= _FIRST_STACK_OF_VOLUMES and header.mz else int(header.nz)
    if min(depth, header.nx, header.ny, header.nz) < 1 or header.nz % depth or header.nsymbt < 0:
        raise ValueError(f"its header gives the sizes {header.nx}, {header.ny} and {header.nz}, in volumes of {depth}")
    sizes = {"T": int(header.nz) // depth, "Z": depth, "Y": int(header.ny), "X": int(header.nx)}
    sizes |= {"S": 3} if mode == _RGB else {}
    planes = RawPlanes(path, len(start) + int(header.nsymbt), packed_offsets(sizes, dtype.itemsize), [dtype])
    separate = header.ispg == 0 and "Z" in planes.axes and (header.mz <= 1 or path.suffix.lower() == ".mrcs")
    axes, calibration = planes.axes.replace("Z", "Q") if separate else planes.axes, Calibration()
    # The stored columns, rows and sections may run along any of the cell's three axes. A step of 1 is the default.
    steps = [_step(header, "xyz"[int(along) - 1]) for along in (header.mapc or 1, header.mapr or 2, header.maps or 3)]
    for axis, step in zip("XYZ", steps, strict=True):
        calibration.add(axis, step if axis in axes and steps[0] != 1 else None, "angstrom")
    notes = (_SEPARATE,) if separate else ()
    return Dataset(planes.lazy(0), axes, **calibration.fields(), **choice.fields(), notes=notes)


def _header(stored: bytes) -> Any:
    """Read here, because mrcfile loads an extended header of any stated length. The machine stamp is often wrong."""
    if len(stored) < HEADER_DTYPE.itemsize:
        raise ValueError("it is shorter than a header")
    little, big = (np.rec.array(stored, HEADER_DTYPE.newbyteorder(order), ()) for order in "<>")
    stamped, other = (big, little) if little.machst[0] == _BIG_ENDIAN else (little, big)
    return stamped if 0 <= stamped.mode <= _HIGHEST_MODE else other


def _step(header: Any, axis: str) -> float:
    samples = int(header[f"m{axis}"])
    return float(f"{float(header.cella[axis]) / samples:.7g}") if samples > 0 else 0.0
