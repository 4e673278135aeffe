"""Where a lazy array's pixels come from, so that those files are spared and a change in them is noticed."""

import hashlib
import os
import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from napari_tvdeblur._files.refusals import UnreadableError
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.compute import stream
from napari_tvdeblur._stacks.graph import inputs_of

_CLUTTER = re.compile(r"\.DS_Store|\._|Thumbs\.db|desktop\.ini")  # what file managers leave in a folder that they show
_READING_SHARE = 0.05  # of a run's progress, for a pass over input that shows no files


def files_behind(array: Any) -> list[Path]:
    """The files and stores that a lazy array reads, as far as it shows them."""
    return [path for each in inputs_of(array) for holder in _holders(each) for path in _files_of(holder)]


def stamp(paths: Iterable[Path]) -> str:
    """Changes whenever one of these files, or one within these folders, is written, added, removed or renamed."""
    total = 0
    for path in paths:
        within = (Path(root, name) for root, _, names in os.walk(path) for name in names if not _CLUTTER.match(name))
        for file in within if path.is_dir() else [path]:
            status = file.stat()
            total += _number(os.fsencode(file), f"{status.st_size} {status.st_mtime_ns}".encode())
    return f"{total:x}"


class InputChangedError(UnreadableError):
    pass


class Snapshot:
    """The sizes and times that some files and folders had at one moment."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths, self.stamp, self._machine = paths, stamp(paths), platform.node()

    def check(self) -> None:
        """Another machine may have its own copy of the files, with other times, so only the first one judges."""
        try:
            changed = platform.node() == self._machine and stamp(self.paths) != self.stamp
        except FileNotFoundError as error:  # a share may come back, so this is no reason to discard a run
            raise UnreadableError(f"Cannot read {error.filename}, which is gone since it was opened.") from error
        if changed:
            raise InputChangedError(
                f"{self.paths[0]} was changed after it was opened, so old and new pixels would be mixed. "
                "Open it again once nothing writes to it."
            )


@contextmanager
def unchanged_inputs(array: Any) -> Iterator[None]:
    """Raise if a file behind `array` has changed since we opened it, or, if others opened it, within the block."""
    snapshots = [
        holder.opened if _is_ours(holder) else Snapshot(files)
        for each in inputs_of(array)
        for holder in _holders(each)
        if (files := _files_of(holder))
    ]
    for snapshot in snapshots:
        snapshot.check()
    yield
    for snapshot in snapshots:
        snapshot.check()


def state_of_inputs(result: Any, progress: Progress | None, client: Any) -> tuple[list[Any], float]:
    """What a rerun must find unchanged to resume `result`, and the share of `progress` that was spent on it.

    dask names an array after how it is made, not after its pixels. So input that hides its files is read once.
    """
    lazy = [each for each in inputs_of(result) if not isinstance(each, np.ndarray)]
    hidden = [each for each in lazy if not all(map(_files_of, _holders(each)))]
    state: list[Any] = [stamp(set(files_behind(result)))]
    for number, each in enumerate(hidden):
        report = part_of(part_of(progress, 0, _READING_SHARE), number / len(hidden), (number + 1) / len(hidden))
        pixels = each if isinstance(each, da.Array) else da.from_array(each, name=False)
        state.append(stream(pixels, _checksum, report, client=client))
    return state, _READING_SHARE * bool(hidden)


def _holders(array: Any) -> list[Any]:
    """What the graph of a dask array starts from, with None for whatever is no wrapped array."""
    if not isinstance(array, da.Array):
        return [array]
    roots = (name for name, needs in array.dask.dependencies.items() if not needs)
    return [array.dask.layers[name].get(name) if name.startswith("original-") else None for name in roots]


def _files_of(holder: Any) -> list[Path]:
    if isinstance(holder, zarr.Array):
        store: Any = holder.store
        local = "file" in getattr(getattr(store, "fs", None), "protocol", ())
        root = store.path if local else getattr(store, "root", None)
        return [Path(root, holder.path).resolve()] if root else []
    if isinstance(holder, np.memmap):
        return [Path(holder.filename)] if holder.filename and Path(holder.filename).exists() else []
    return list(holder.files) if _is_ours(holder) else []


def _is_ours(holder: Any) -> bool:
    return isinstance(getattr(holder, "opened", None), Snapshot)


def _checksum(region: Region, block: np.ndarray) -> int:
    return _number(repr(region).encode(), np.asarray(block).tobytes())


def _number(*parts: bytes) -> int:
    """A hash that can be added to others in any order."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return int.from_bytes(digest.digest()[:7])
