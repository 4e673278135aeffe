"""Opening zarr stores, and reading parts of their arrays."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from napari_tvdeblur._checks import check_memory
from napari_tvdeblur._files.planes import FileArray
from napari_tvdeblur._notes import Note, info

_ABSENT = (
    "The store has no file for {absent:,} of its {total:,} chunks, so they were read as {fill}. "
    "Some programs leave out chunks that are empty; otherwise this copy of it is incomplete."
)


def store_at(folder: Path, read_only: bool = False) -> LocalStore:
    """Given a name, zarr takes one with ``::`` for a chain of addresses."""
    return LocalStore(folder.resolve(), read_only=read_only)


def opened(folder: Path) -> zarr.Array | zarr.Group:
    return zarr.open(store_at(folder, read_only=True), mode="r")


def chunk_count(folder: Path) -> int:
    """How many chunks of an array have a file. Each is named by its numbers; one that is being written is not."""
    return sum(name[-1].isdigit() and name[0] != "." for _, _, names in os.walk(folder) for name in names)


class ZarrArray(FileArray):
    def __init__(self, folder: Path, array: zarr.Array, axes: str) -> None:
        check_memory("One chunk of this store", 4.0 * math.prod(array.chunks) * array.dtype.itemsize, "Rechunk it.")
        super().__init__([folder], axes, array.shape, array.dtype)
        self._array, self.chunks = array, array.chunks

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        pixels = np.asarray(self._array[key], self.dtype)
        self.files[0].stat()  # zarr reads a store that is gone as empty
        return pixels

    def about_absent_chunks(self) -> tuple[Note, ...]:
        total = math.prod(-(-n // edge) for n, edge in zip(self.shape, self._array.shards or self.chunks, strict=True))
        if (absent := total - chunk_count(self.files[0])) <= 0:
            return ()
        return (info("absent-planes", _ABSENT, absent=absent, total=total, fill=self._array.fill_value or 0),)
