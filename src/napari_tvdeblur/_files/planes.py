"""Arrays that read their pixels from a file by slices, from any thread or process."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.tokenize import tokenize

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._files.origins import Snapshot
from napari_tvdeblur._files.refusals import reading
from napari_tvdeblur._notes import Note, info

_CHUNK = 2048  # pixels a side
_MOST_ALONG_AN_AXIS = 10_000_000  # chunks; a day of frames at 100 Hz


class FileArray:
    """The first of `files` is the one that was opened. No open file is kept where it would be pickled."""

    def __init__(self, files: Sequence[Path], axes: str, shape: Sequence[int], dtype: Any) -> None:
        self.files = tuple(dict.fromkeys(path.resolve() for path in files))
        self.axes, self.shape, self.ndim = axes, tuple(map(int, shape)), len(shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.opened, last = Snapshot(self.files), axes.index("X")
        self._is_one_file = len(self.files) == 1 and self.files[0].is_file()
        self.chunks = tuple(_CHUNK if axis in "YX" else -1 if dim > last else 1 for dim, axis in enumerate(axes))

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        with reading(self.files[0]):
            try:
                return self.read(key + (slice(None),) * (self.ndim - len(key)))
            finally:
                # Looking at every file of a set at each read would take too long; a run does so at its ends.
                if self._is_one_file:
                    self.opened.check()

    def read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        raise NotImplementedError

    def lazy(self, series: int) -> da.Array:
        """Named after the files' sizes and times, so that changed input is never taken for the old one."""
        # dask lists the chunks along each axis, which an absurd header would make endless.
        if (most := max(n // chunk for n, chunk in zip(self.shape, self.chunks, strict=True))) > _MOST_ALONG_AN_AXIS:
            raise RefusalError(f"it has {most:,} pieces along one axis; the limit is {_MOST_ALONG_AN_AXIS:,}")
        name = f"file-{tokenize(self.opened.stamp, series, self.shape)}"
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks=self.chunks, name=name, fancy=False, meta=meta)


class Planes(FileArray):
    """A file that is read plane by plane. `sizes` ends in Y, X and perhaps S; other axes of length 1 are left out."""

    def __init__(self, files: Sequence[Path], sizes: Mapping[str, int], dtype: Any) -> None:
        if min(sizes.values()) < 1:
            raise ValueError(f"it holds no pixels, since its sizes are {dict(sizes)}")
        kept = {axis: n for axis, n in sizes.items() if n > 1 or axis in "YX"}
        super().__init__(files, "".join(kept), list(kept.values()), dtype)

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        """A part of the plane `at`, as (y, x) or (y, x, colour)."""
        raise NotImplementedError

    def read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        picked = [range(n)[part] for n, part in zip(self.shape, key, strict=True)]
        ranges = [each if isinstance(each, range) else range(each, each + 1) for each in picked]
        result, depth = np.empty(list(map(len, ranges)), self.dtype), self.axes.index("Y")
        for index in np.ndindex(result.shape[:depth]) if result.size else ():
            at = {axis: along[i] for axis, along, i in zip(self.axes, ranges, index, strict=False)}
            rows, columns, *samples = ranges[depth:]
            window = self.window(at, _span(rows), _span(columns))[:: rows.step, :: columns.step]
            if window.shape[:2] != (len(rows), len(columns)):  # NumPy would spread a single row over all
                raise ValueError("one of its planes is smaller than the others")
            result[index] = window[..., list(samples[0])] if samples else window
        return result[tuple(slice(None) if isinstance(each, range) else 0 for each in picked)]


def _span(along: range) -> slice:
    return slice(min(along[0], along[-1]), max(along[0], along[-1]) + 1)


class RawPlanes(Planes):
    """Uncompressed pixels from byte `start` on. `offsets` has, per axis, where each index lies, in bytes."""

    def __init__(self, path: Path, start: int, offsets: Mapping[str, Sequence[int]], dtypes: Sequence[Any]) -> None:
        """`dtypes` has one for all channels, or one for each."""
        sizes = {axis: len(offsets[axis]) for axis in "TCZYXS" if axis in offsets}
        super().__init__([path], sizes, np.result_type(*dtypes))
        self._start, self._offsets, self._stored = start, offsets, list(map(np.dtype, dtypes))
        end = start + sum(max(along[0], along[-1]) for along in offsets.values()) + self._stored[-1].itemsize
        if end > path.stat().st_size:
            raise ValueError("its header describes more pixels than the file holds")

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        stored = self._stored[at.get("C", 0) % len(self._stored)]
        ys, xs = self._offsets["Y"][rows], self._offsets["X"][columns]
        start = self._start + sum(along[at.get(axis, 0)] for axis, along in self._offsets.items() if axis in "TCZ")
        samples = self._offsets.get("S", [0])
        length = ys[-1] - ys[0] + xs[-1] - xs[0] + max(samples) + stored.itemsize
        # Only these rows are mapped, and only for now, so that neither memory nor address space grows.
        mapped = np.memmap(self.files[0], np.uint8, "r", start + ys[0] + xs[0], length)
        strides = [along[1] - along[0] if len(along) > 1 else 0 for along in (ys, xs)]
        colours = [np.ndarray((len(ys), len(xs)), stored, mapped, offset, strides) for offset in samples]
        return np.stack(colours, axis=-1) if len(colours) > 1 else colours[0]


def packed_offsets(sizes: Mapping[str, int], itemsize: int) -> dict[str, Sequence[int]]:
    """The offsets of an array that is stored without gaps, in the order of `sizes`."""
    shape = list(sizes.values())
    steps = (itemsize * math.prod(shape[dim + 1 :]) for dim in range(len(shape)))
    return {axis: range(0, n * step, step) for (axis, n), step in zip(sizes.items(), steps, strict=True)}


def about_absent_planes(count: int) -> tuple[Note, ...]:
    if not count:
        return ()
    template = "The file holds no pixels for {count} of its planes, so they were read as zeros."
    return (info("absent-planes", template, count=count),)
