"""The folder in which an OME-Zarr grows, and from which a run resumes.

It holds a ticket that says which job it belongs to, a journal of what the tiles found, and the arrays so far.
"""

import json
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.tokenize import tokenize

from napari_tvdeblur._files.origins import InputChangedError, state_of_inputs, unchanged_inputs
from napari_tvdeblur._files.output import Output, check_room
from napari_tvdeblur._files.placing import replace_folder, replacing
from napari_tvdeblur._notes import Message
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.compute import Monitor
from napari_tvdeblur._stacks.findings import Findings, merged
from napari_tvdeblur._stacks.graph import job_of
from napari_tvdeblur._stacks.reporting import reporting_layers

_BEST_COMPRESSION = 4
_TICKET = "unfinished.json"
_TICKET_VERSION = 4
_JOURNAL = "findings"
_FOUND_BY_TILES = ("converged", "notes", "note_kinds")  # keys of the record
_DECIDED_BY_TRIALS = ("weight", "measured")  # likewise
_DEVICE_TOLERANCE = 0.01  # the share by which those numbers may differ, as they do between devices
_OTHER_RELEASE = (
    "{folder} is an unfinished run of another release of napari-tvdeblur, whose tiles would not match this one's. "
    "Finish it with that release, or pass --overwrite (overwrite=True) to start afresh."
)
_OTHER_RUN = (
    "{folder} is an unfinished run with other settings or another input, and the two cannot be mixed. "
    "Repeat that run to finish it, or pass --overwrite (overwrite=True) to discard it."
)
_DELETED = "{folder} was deleted while the run wrote to it, so its work is lost. Run it again."


@dataclass(frozen=True)
class Unfinished:
    folder: Path

    @property
    def has_ticket(self) -> bool:
        return (self.folder / _TICKET).exists()

    def log_findings(self, findings: Findings) -> None:
        """Each file is named by its content, so that they stay few."""
        text = json.dumps(findings.stored())
        if not (path := self.folder / _JOURNAL / f"{tokenize(text)}.json").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_text(text)

    def findings(self) -> Findings:
        paths = sorted((self.folder / _JOURNAL).glob("*.json"))
        return merged(Findings.from_stored(json.loads(path.read_text())) for path in paths)

    def log_clipped(self, chunk: str, count: int) -> None:
        """The name says it all, so a chunk that is made twice counts once."""
        (self.folder / _JOURNAL).mkdir(parents=True, exist_ok=True)
        (self.folder / _JOURNAL / f"{chunk} {count}.clipped").touch()

    def clipped(self) -> int:
        return sum(int(path.stem.split()[-1]) for path in (self.folder / _JOURNAL).glob("*.clipped"))

    def become(self, path: Path) -> None:
        for stray in list(self.folder.rglob("*.partial")):  # left by a kill in mid-write
            stray.unlink()
        replace_folder(self.folder, path)
        (path / _TICKET).unlink()
        shutil.rmtree(path / _JOURNAL, ignore_errors=True)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


@contextmanager
def resumed(folder: Path, array: da.Array, dtype: np.dtype, output: Output) -> Iterator[tuple[Unfinished, Progress]]:
    """The folder for `array`, with whatever an earlier run of this job left there, and the progress that is left."""
    state, share = state_of_inputs(output.image.data, output.progress, output.client)
    record = {key: value for key, value in output.record().items() if key not in _FOUND_BY_TILES}
    decided = [record.pop(key, None) for key in _DECIDED_BY_TRIALS]
    name = job_of(output.image.data) or array.name
    job = tokenize(name, array.shape, output.scale, state, dtype.str, json.dumps(record))
    work = Unfinished(folder)
    if not _resumes(work, job, decided, output.overwrite):
        check_room(folder.parent, array.size * dtype.itemsize / _BEST_COMPRESSION)
        _start(folder, job, decided)
    for layer in reporting_layers(array).values():
        layer.log.add(work.findings())
    try:
        with unchanged_inputs(output.image.data):
            # Chunks that are made again must not move the bar back.
            yield work, Monitor(part_of(output.progress, share, 1)).report
    except InputChangedError:
        work.discard()
        raise
    except Exception as error:
        if work.has_ticket:
            raise
        work.discard()
        raise ValueError(_DELETED.format(folder=folder)) from error
    if not work.has_ticket:  # what the tiles found went with it
        work.discard()
        raise ValueError(_DELETED.format(folder=folder))


def _resumes(work: Unfinished, job: str, decided: list[Any], overwrite: bool) -> bool:
    if not work.has_ticket:
        if work.folder.exists() and not _is_remnant(work.folder):
            raise ValueError(f"{work.folder} is in the way, and is no unfinished output. Move it.")
        return False
    try:
        stored = json.loads((work.folder / _TICKET).read_text())
        work.findings()
    except ValueError:  # emptied by a power cut
        return False
    if stored.get("job") == job and _are_alike(stored.get("decided"), decided):
        return True
    if overwrite:
        return False
    if stored.get("format_version") != _TICKET_VERSION:
        raise ValueError(Message("unfinished-release", _OTHER_RELEASE, folder=work.folder))
    raise ValueError(Message("unfinished-run", _OTHER_RUN, folder=work.folder))


def _is_remnant(folder: Path) -> bool:
    """Whether it has only what a run writes after its folder was deleted: chunks, and nothing that describes them."""
    return folder.is_dir() and all(
        each.suffix == ".partial"
        or each.name == _JOURNAL
        or (each.name.isdecimal() and each.is_dir() and all(part.name == "c" for part in each.iterdir()))
        for each in folder.iterdir()
    )


def _start(folder: Path, job: str, decided: list[Any]) -> None:
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir()
    with replacing(folder / _TICKET) as scratch:
        scratch.write_text(json.dumps({"format_version": _TICKET_VERSION, "job": job, "decided": decided}))


def _are_alike(first: Any, second: Any) -> bool:
    """Of two JSON values."""
    match first, second:
        case float(), float():
            return math.isclose(first, second, rel_tol=_DEVICE_TOLERANCE) or (math.isnan(first) and math.isnan(second))
        case list(), list():
            return len(first) == len(second) and all(map(_are_alike, first, second))
        case dict(), dict():
            return first.keys() == second.keys() and all(_are_alike(first[key], second[key]) for key in first)
    return bool(first == second)
