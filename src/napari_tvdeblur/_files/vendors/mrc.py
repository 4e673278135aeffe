"""MRC, from electron microscopes and from Priism."""

from pathlib import Path

import mrcfile
import numpy as np
from mrcfile.utils import data_dtype_from_header

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import RawPlanes, packed_offsets
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.units import Calibration
from napari_tvdeblur._files.vendors import deltavision
from napari_tvdeblur._notes import info

_PRIISM_AT, _PRIISM = 96, (b"\xa0\xc0", b"\xc0\xa0")
_IMOD = b"IMOD"
_FIRST_STACK_OF_VOLUMES = 401  # a space group
_SEPARATE = info("unnamed-axes", "The file calls its planes separate images; set axes if they are T or Z.")


def read(path: Path, wanted: Wanted) -> Dataset:
    with path.open("rb") as raw:
        start = raw.read(160)
    if start[_PRIISM_AT : _PRIISM_AT + 2] in _PRIISM:
        return deltavision.read(path, wanted)
    choice = chosen([path.stem], wanted)
    with mrcfile.open(path, header_only=True, permissive=True) as file:
        header, voxel = file.header, file.voxel_size
    if (dtype := data_dtype_from_header(header)).kind == "c":
        raise RefusalError("it holds complex numbers, as a Fourier transform does")
    if dtype.itemsize == 1 and start[152:156] == _IMOD and not start[156] & 1:
        dtype = "uint8"  # IMOD flags bytes that are signed, as the standard has them
    depth = int(header.mz) if header.ispg >= _FIRST_STACK_OF_VOLUMES and header.mz else int(header.nz)
    sizes = {"T": int(header.nz) // depth, "Z": depth, "Y": int(header.ny), "X": int(header.nx)}
    planes = RawPlanes(
        path, header.nbytes + int(header.nsymbt), packed_offsets(sizes, np.dtype(dtype).itemsize), [dtype]
    )
    separate = header.ispg == 0 and "Z" in planes.axes and (header.mz <= 1 or path.suffix.lower() == ".mrcs")
    axes, calibration = planes.axes.replace("Z", "Q") if separate else planes.axes, Calibration()
    # The stored columns, rows and sections may run along any of the cell's three axes. A step of 1 is the default.
    steps = [
        float(f"{voxel['xyz'[int(along) - 1]]:.7g}") for along in (header.mapc or 1, header.mapr or 2, header.maps or 3)
    ]
    for axis, step in zip("XYZ", steps, strict=True):
        calibration.add(axis, step if axis in axes and steps[0] != 1 else None, "angstrom")
    notes = (_SEPARATE,) if separate else ()
    return Dataset(planes.lazy(0), axes, **calibration.fields(), **choice.fields(), notes=notes)
