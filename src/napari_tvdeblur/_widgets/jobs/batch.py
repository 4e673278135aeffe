"""Restoring every image in a folder. One failure does not stop the rest."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from napari_tvdeblur._files.batch import ALL, cause_of, claim, outputs_of
from napari_tvdeblur._files.images import load
from napari_tvdeblur._files.remembering import remembering
from napari_tvdeblur._files.saving import save
from napari_tvdeblur._machine import Machine, current_machine
from napari_tvdeblur._notes import Note
from napari_tvdeblur._pipeline.effort import effort
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import run_request
from napari_tvdeblur._progress import Progress, announce, hearing_stages, part_of
from napari_tvdeblur._report.wording import doubts_of
from napari_tvdeblur._widgets.jobs.forecast import tell_first_guess


@dataclass
class Outcome:
    """`doubts` and `failures` are a file's name with what was said of it."""

    written: set[Path] = field(default_factory=set)
    doubts: list[tuple[str, Note]] = field(default_factory=list)
    failures: list[tuple[str, str]] = field(default_factory=list)


def restore_files(recipe: Recipe, paths: Sequence[Path], folder: Path, machine: Machine, progress: Progress) -> Outcome:
    outcome, taken = Outcome(), set[Path]()
    for number, path in enumerate(paths):
        announce(f"Restoring {path.name}, {number + 1} of {len(paths)}")
        own = part_of(progress, number / len(paths), (number + 1) / len(paths))
        own(0)
        with remembering(), machine.in_use():
            _restore_series(recipe, path, folder, len(paths) - number, own, outcome, taken)
    return outcome


def _restore_series(
    recipe: Recipe, path: Path, folder: Path, files_left: int, progress: Progress, outcome: Outcome, taken: set[Path]
) -> None:
    """Until one image is done, the whole time is guessed from this one, as if all that are left were like it."""
    outputs = []
    with _failing_alone(path.name, outcome):
        outputs = outputs_of(path, ALL, folder)
    for k, (series, output) in enumerate(outputs):
        with _failing_alone(path.name if len(outputs) == 1 else f"{path.name} ({series})", outcome):
            claim(output, taken)
            if output.exists():
                raise ValueError(f"{output} already exists, and was kept.")
            request = Request(recipe, (load(path, series),), machine=current_machine())
            part, (seconds, share, _) = part_of(progress, k / len(outputs), (k + 1) / len(outputs)), effort(request)
            if not outcome.written:
                tell_first_guess(seconds * (files_left * len(outputs) - k))
            result = run_request(request, part_of(part, 0, share))
            save(result, output, progress=part_of(part, share, 1))
            outcome.written.add(output)
            outcome.doubts += [(output.name, note) for note in doubts_of(result)]


@contextmanager
def _failing_alone(name: str, outcome: Outcome) -> Iterator[None]:
    try:
        with hearing_stages(lambda _: None):
            yield
    except CancelledError:
        raise
    except Exception as error:
        outcome.failures.append((name, cause_of(error)))
