"""Reading parts of a TIFF file."""

import math
import threading
import weakref
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr

from napari_tvdeblur._files.planes import FileArray

_OPENING = threading.Lock()


@dataclass(frozen=True)
class TiffSource:
    """How any process finds one image: open the first of `files` with these `flags`, and take series `index`."""

    files: tuple[Path, ...]
    flags: dict[str, Any] = field(default_factory=dict)
    index: int = 0

    def open(self) -> tifffile.TiffFile:
        return tifffile.TiffFile(self.files[0], **self.flags)


class TiffArray(FileArray):
    def __init__(self, source: TiffSource, series: Any, axes: str) -> None:
        super().__init__(source.files, axes, series.shape, series.dtype)
        self._source = TiffSource((source.files[0].absolute(),), source.flags, source.index)
        self._stored = self.dtype.newbyteorder(series.parent.byteorder)
        self._offset = series.dataoffset if series.keyframe.is_final and len(self.files) == 1 else None
        self._decoder: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_decoder": None}

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self._decoded()[key]) if self._offset is None else self._mapped(key, self._offset)

    def _decoded(self) -> Any:
        with _OPENING:
            if self._decoder is None:
                file = self._source.open()
                weakref.finalize(self, file.close)
                self._decoder = zarr.open(file.series[self._source.index].aszarr(level=0), mode="r")
        return self._decoder

    def _mapped(self, key: tuple[Any, ...], offset: int) -> np.ndarray:
        """Map only the rows needed, plane by plane, so that neither memory nor address space grows."""
        axis = self.axes.index("Y")
        picked = [np.atleast_1d(np.arange(n)[part]) for n, part in zip(self.shape[: axis + 1], key, strict=False)]
        *outer, rows = picked
        row_shape = self.shape[axis + 1 :]
        inner = np.broadcast_to(0, row_shape)[key[axis + 1 :]].shape
        result = np.empty((*map(len, picked), *inner), self.dtype)
        for index in np.ndindex(result.shape[:axis]) if result.size else ():
            first = [along[i] for along, i in zip(outer, index, strict=True)] + [rows.min()]
            start = int(np.ravel_multi_index(first, self.shape[: axis + 1])) * math.prod(row_shape)
            shape = (int(np.ptp(rows)) + 1, *row_shape)
            mapped = np.memmap(self.files[0], self._stored, "r", offset + start * self.dtype.itemsize, shape)
            result[index] = mapped[(slice(None), *key[axis + 1 :])][rows - rows.min()]
        return result[tuple(slice(None) if isinstance(part, slice) else 0 for part in key[: axis + 1])]
