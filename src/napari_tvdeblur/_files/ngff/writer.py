"""Writing a multiscale OME-Zarr that can be resumed.

The store grows in a folder ending in ``.partial``. zarr writes each chunk atomically, so a chunk's file is
the proof that it is done. The OME metadata comes last, and then the folder takes the output's name.
"""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from dask.tokenize import tokenize
from zarr.codecs import BloscCodec

from napari_tvdeblur._files.ngff.metadata import group_attributes
from napari_tvdeblur._files.origins import state_of_inputs
from napari_tvdeblur._files.output import Output, check_room, converted, ome_axes, replacing
from napari_tvdeblur._notes import Message
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.compute import stream
from napari_tvdeblur._stacks.findings import Findings, merged
from napari_tvdeblur._stacks.reporting import reporting_layers

_COARSEST = 512  # pixels along the longer side
_BEST_COMPRESSION = 4
_TICKET, _TICKET_VERSION = "unfinished.json", 3
_FINDINGS = "findings"
_OTHER_RELEASE = (
    "{folder} is an unfinished run of another release of napari-tvdeblur, whose tiles would not match this one's. "
    "Finish it with that release, or pass --overwrite (overwrite=True) to start afresh."
)
_OTHER_RUN = (
    "{folder} is an unfinished run with other settings or another input, and the two cannot be mixed. "
    "Repeat that run to finish it, or pass --overwrite (overwrite=True) to discard it."
)


def write_zarr(output: Output, path: Path) -> int:
    if {"C", "S"} <= set(output.image.axes):
        raise ValueError("OME-Zarr cannot hold both channels and colour samples. Save as .ome.tif.")
    named = ome_axes(output.image.axes.replace("S", "C"))
    array, axes = output.arranged(named, "TCZYX")
    dtype = output.dtype or array.dtype
    folder = path.resolve().with_name(f"{path.name}.partial")
    state, share = state_of_inputs(output.image.data, output.progress, output.client)
    job = tokenize(array.name, state, dtype.str, json.dumps(_before_tiles(output.record())))
    if not _resumes(folder, job, output.overwrite):
        check_room(path.parent, array.size * dtype.itemsize / _BEST_COMPRESSION)
        _start(folder, job)
    journal = _Journal(folder / _FINDINGS)
    for layer in reporting_layers(array).values():
        layer.log.add(journal.read())

    def write_level(number: int, pixels: da.Array, progress: Progress) -> tuple[zarr.Array, int]:
        level = _open_level(folder, str(number), pixels, dtype, axes)
        chunks = folder / str(number) / "c"

        def is_done(index: tuple[int, ...]) -> bool:
            return chunks.joinpath(*map(str, index)).exists()

        clipped = stream(pixels, _ChunkWriter(level), progress, client=output.client, is_done=is_done, journal=journal)
        if output.client:
            _check_arrived(chunks, pixels)
        return level, clipped

    finest, clipped = write_level(0, array, part_of(output.progress, share, 0.97))
    levels = [finest]
    while max(levels[-1].shape[-2:]) > _COARSEST:
        halved = _Halved(levels[-1])
        chunks = (*finest.chunks[:-2], *(min(c, _COARSEST) for c in finest.chunks[-2:]))
        pixels = da.from_array(halved, chunks=chunks, name=False, meta=np.empty((0,) * finest.ndim, np.float32))
        stretch = 1 - 0.03 / len(levels), 1 - 0.03 / (len(levels) + 1)
        levels.append(write_level(len(levels), pixels, part_of(output.progress, *stretch))[0])
    _finish(folder, path, group_attributes(output.image, axes, levels, output.record() | {"named_axes": named}))
    part_of(output.progress, 0, 1)(1)
    return clipped


def _resumes(folder: Path, job: str, overwrite: bool) -> bool:
    if not folder.exists() or all(each.suffix == ".partial" for each in folder.iterdir()):
        return False
    ticket = folder / _TICKET
    if not ticket.exists():
        raise ValueError(f"{folder} is in the way, and is no unfinished output. Move it.")
    stored = json.loads(ticket.read_text())
    if stored.get("job") == job:
        return True
    if overwrite:
        return False
    if stored.get("format_version") != _TICKET_VERSION:
        raise ValueError(Message("unfinished-release", _OTHER_RELEASE, folder=folder))
    raise ValueError(Message("unfinished-run", _OTHER_RUN, folder=folder))


def _start(folder: Path, job: str) -> None:
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir()
    with replacing(folder / _TICKET) as scratch:
        scratch.write_text(json.dumps({"format_version": _TICKET_VERSION, "job": job}))


def _before_tiles(record: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in ("converged", "notes", "note_kinds")}


def _open_level(folder: Path, name: str, pixels: da.Array, dtype: np.dtype, axes: str) -> zarr.Array:
    """Each level is opened as a store of its own. Through the group zarr uses hard links, which exFAT lacks."""
    zarr.open_group(str(folder), mode="a")
    if not (folder / name / "zarr.json").exists():
        codec = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
        options: dict[str, Any] = {"chunks": pixels.chunksize, "dimension_names": list(axes.lower())}
        zarr.create_array(str(folder / name), shape=pixels.shape, dtype=dtype, compressors=codec, **options)
    level: Any = zarr.open_array(str(folder / name), mode="r+")
    return zarr.Array(zarr.AsyncArray(level.metadata, level.store_path, {"write_empty_chunks": True}))


def _check_arrived(chunks: Path, pixels: da.Array) -> None:
    """Listed and not looked up one by one, because a network share remembers that a file was absent."""
    if sum(not name.endswith(".partial") for _, _, names in os.walk(chunks) for name in names) < pixels.npartitions:
        raise ValueError(
            f"What the cluster's workers wrote did not arrive in {chunks.parents[1]}. "
            "Choose a folder that all of them share, or save as .ome.tif, which this process writes."
        )


def _finish(folder: Path, path: Path, attributes: dict[str, Any]) -> None:
    for stray in list(folder.rglob("*.partial")):  # left by a kill in mid-write
        stray.unlink()
    zarr.open_group(str(folder), mode="r+").update_attributes(attributes)
    replaced = path.with_name(f"{path.name}.replaced")
    if existed := path.exists():
        shutil.rmtree(replaced, ignore_errors=True)
        path.rename(replaced)
    folder.rename(path)
    (path / _TICKET).unlink()
    shutil.rmtree(path / _FINDINGS, ignore_errors=True)
    if existed:
        replaced.unlink() if replaced.is_symlink() else shutil.rmtree(replaced)


@dataclass(frozen=True)
class _Journal:
    """What the tiles found, for a run that resumes. Each file is named by its content, so that they stay few."""

    folder: Path

    def __call__(self, findings: Findings) -> None:
        text = json.dumps(findings.stored())
        if not (path := self.folder / f"{tokenize(text)}.json").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_text(text)

    def read(self) -> Findings:
        return merged(Findings.from_stored(json.loads(path.read_text())) for path in sorted(self.folder.glob("*.json")))


@dataclass(frozen=True)
class _ChunkWriter:
    level: zarr.Array

    def __call__(self, region: Region, block: np.ndarray) -> int:
        self.level[region], clipped = converted(block, self.level.dtype)
        return clipped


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
