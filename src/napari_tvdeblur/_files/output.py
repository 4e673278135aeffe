"""What every writer shares: the pixels to write, and their conversion to the stored type."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._progress import Progress

_CHUNK = 1024
_LARGEST_CHUNK = 2**28  # bytes


@dataclass(frozen=True)
class Output:
    """`image` is the result with its source's metadata; `source_dtype` guides integer formats.

    `record` is called last, since the tiles add to it. `scale` is the factor on the values, if one was asked for.
    """

    image: Dataset
    record: Callable[[], dict[str, Any]]
    dtype: np.dtype | None
    source_dtype: np.dtype
    overwrite: bool
    progress: Progress | None
    client: Any | None
    scale: float | None = None

    def in_blocks(self) -> da.Array:
        """The scaled pixels, in regular blocks."""
        array = self.image.data
        chunks = [_CHUNK if letter in "YX" else -1 if letter == "S" else 1 for letter in self.image.axes]
        if not isinstance(array, da.Array):
            array = da.from_array(array, chunks=chunks, name=False)
        elif np.prod(array.chunksize) * array.itemsize > _LARGEST_CHUNK:
            array = array.rechunk(chunks)
        array = array.rechunk(array.chunksize)
        return array * self.scale if self.scale else array

    def arranged(self, axes: str, order: str) -> tuple[da.Array, str]:
        """Those blocks, whose `axes` are given, with the axes in `order`."""
        stored = "".join(letter for letter in order if letter in axes)
        return self.in_blocks().transpose([axes.index(letter) for letter in stored]), stored

    def stored_record(self) -> dict[str, Any]:
        return self.record() | {"scale": self.scale or 1.0}


def ome_axes(axes: str) -> str:
    """`axes` with each Q renamed to the first of Z, T and C that is not taken."""
    for letter in "ZTC":
        if letter not in axes:
            axes = letter.join(axes.rsplit("Q", 1))
    if "Q" in axes:
        raise ValueError("OME files hold T, C, Z, Y and X only, and this image has more axes. Merge some first.")
    return axes


def converted(block: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, int]:
    """`block` as `dtype`, rounded and saturated for integers, and how many values were out of range."""
    if dtype.kind == "f":
        return block.astype(dtype, copy=False), 0
    limits, rounded = np.iinfo(dtype), np.rint(block)
    clipped = np.clip(rounded, limits.min, limits.max)
    return clipped.astype(dtype), int(np.count_nonzero(clipped != rounded))


def check_room(folder: Path, size: float) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise ValueError(f"The output needs at least {size / 1e6:,.2f} MB, but {folder} has {free / 1e6:,.2f} MB free.")


class Written(NamedTuple):
    """How many values were `clipped`, and the factor that was applied to all."""

    clipped: int
    scale: float | None
