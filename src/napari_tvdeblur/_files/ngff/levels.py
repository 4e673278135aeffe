"""Filling the arrays of an unfinished store, until every chunk is accounted for.

zarr writes each chunk atomically, so a chunk's file says that it was done. Its checksum says that it still is.
"""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from napari_tvdeblur._files.ngff.array import chunk_count, store_at
from napari_tvdeblur._files.ngff.unfinished import Unfinished
from napari_tvdeblur._files.origins import stamp
from napari_tvdeblur._files.output import converted
from napari_tvdeblur._files.placing import flush
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.compute import stream, threads_for

_COARSEST = 512  # pixels along the longer side
_ROUNDS = 3  # of making lost chunks again; more means that something keeps destroying them
_FINEST_SHARE = 0.97  # of the time
_WRITING_SHARE = 0.99  # of a level's time; the rest is for reading it back
_LOST = "Chunks in {folder} were deleted or damaged again each time that they were made. Check the disk."
_NOT_ARRIVED = (
    "What the cluster's workers wrote did not arrive in {folder}. "
    "Choose a folder that all of them share, or save as .ome.tif, which this process writes."
)


def filled_levels(
    work: Unfinished, pixels: da.Array, dtype: np.dtype, axes: str | None, progress: Progress, client: Any
) -> list[zarr.Array]:
    """`pixels`, stored whole. With their `axes` in OME's order, each level is followed by one of half its size."""
    for _ in range(_ROUNDS):
        stamped = _fill_once(work, pixels, dtype, axes, progress, client)
        # A level that was checked may have lost a chunk while the later ones were written.
        if stamped and all(stamp([level.folder]) == checked for level, checked in stamped):
            return [level.array for level, _ in stamped]
    raise ValueError(_LOST.format(folder=work.folder))


def _fill_once(
    work: Unfinished, pixels: da.Array, dtype: np.dtype, axes: str | None, progress: Progress, client: Any
) -> list[tuple["_Level", str]]:
    """Each level with the stamp that it had when it was checked, or nothing if one of them lacks a chunk."""
    stamped: list[tuple[_Level, str]] = []
    threads = threads_for(pixels)  # a coarser chunk is made from four finer ones, and so is about as large as a tile
    while True:
        level = _Level.opened(work, number := len(stamped), pixels, dtype, axes)
        if not level.fill(pixels, part_of(progress, _done_before(number), _done_before(number + 1)), client, threads):
            return []
        stamped.append((level, stamp([level.folder])))
        if not axes or max(level.array.shape[-2:]) <= _COARSEST:
            return stamped
        pixels = _halved(level.array)


def _done_before(level: int) -> float:
    return 1 - (1 - _FINEST_SHARE) / level if level else 0.0


@dataclass(frozen=True)
class _Level:
    work: Unfinished
    number: int
    array: zarr.Array

    @classmethod
    def opened(cls, work: Unfinished, number: int, pixels: da.Array, dtype: np.dtype, axes: str | None) -> "_Level":
        """Each level is a store of its own. Through the group zarr uses hard links, which exFAT lacks."""
        (description := work.folder / str(number) / "zarr.json").unlink(missing_ok=True)  # it may be damaged
        array = zarr.create_array(
            store_at(description.parent),
            shape=pixels.shape,
            dtype=dtype,
            chunks=tuple(map(int, pixels.chunksize)),
            compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
            dimension_names=list(axes.lower()) if axes else None,
            config={"write_empty_chunks": True},
        )
        flush(description)
        return cls(work, number, array)

    @property
    def folder(self) -> Path:
        return self.work.folder / str(self.number)

    def fill(self, pixels: da.Array, progress: Progress, client: Any, threads: int) -> bool:
        """Write the chunks that are absent, and remove those that are damaged. True if all are then there."""
        # Listed and not looked up one by one, because a network share remembers that a file was absent.
        if (before := chunk_count(self.folder)) < pixels.npartitions:
            self._discard_coarser()
        writing = part_of(progress, 0, _WRITING_SHARE)
        stream(
            pixels,
            self._write,
            writing,
            client=client,
            threads=threads,
            is_done=self._exists,
            journal=self.work.log_findings,
        )
        if client and chunk_count(self.folder) == before < pixels.npartitions:
            raise ValueError(_NOT_ARRIVED.format(folder=self.work.folder))
        places = da.zeros(pixels.shape, chunks=pixels.chunks, dtype=bool)
        return not stream(
            places, self._discard_if_damaged, part_of(progress, _WRITING_SHARE, 1), client=client, threads=threads
        )

    def _discard_coarser(self) -> None:
        """They may have been made while a chunk of this level was absent."""
        for each in self.work.folder.iterdir():
            if each.name.isdecimal() and int(each.name) > self.number:
                shutil.rmtree(each)

    def _file(self, index: Sequence[int]) -> Path:
        return self.folder.joinpath("c", *map(str, index))

    def _exists(self, index: Sequence[int]) -> bool:
        return self._file(index).exists()

    def _index(self, region: Region) -> list[int]:
        return [span.start // edge for span, edge in zip(region, self.array.chunks, strict=True)]

    def _write(self, region: Region, block: np.ndarray) -> None:
        if not self.work.has_ticket:
            raise ValueError(_NOT_ARRIVED.format(folder=self.work.folder))
        stored, clipped = converted(block, self.array.dtype)
        if clipped:
            self.work.log_clipped("-".join(map(str, self._index(region))), clipped)
        self.array[region] = stored

    def _discard_if_damaged(self, region: Region, _: np.ndarray) -> bool:
        path = self._file(self._index(region))
        try:
            flush(path)
            self.array[region]
        except (FileNotFoundError, ValueError, RuntimeError):
            path.unlink(missing_ok=True)
            return True
        return False


def _halved(finer: zarr.Array) -> da.Array:
    chunks = (*finer.chunks[:-2], *(min(edge, _COARSEST) for edge in finer.chunks[-2:]))
    return da.from_array(_Halved(finer), chunks=chunks, name=False, meta=np.empty((0,) * finer.ndim, np.float32))


class _Halved:
    """The means of 2 × 2 pixels of a stored level."""

    def __init__(self, finer: zarr.Array) -> None:
        self._finer = finer
        self.shape = (*finer.shape[:-2], *((n + 1) // 2 for n in finer.shape[-2:]))
        self.ndim, self.dtype = finer.ndim, np.result_type(finer.dtype, np.float32)

    def __getitem__(self, region: Region) -> np.ndarray:
        doubled = (slice(2 * span.start, 2 * span.stop) for span in region[-2:])
        block = np.asarray(self._finer[(*region[:-2], *doubled)], self.dtype)
        block = np.pad(block, [(0, 0)] * (self.ndim - 2) + [(0, n % 2) for n in block.shape[-2:]], mode="edge")
        rows = block[..., ::2, :] + block[..., 1::2, :]
        return (rows[..., ::2] + rows[..., 1::2]) / 4
