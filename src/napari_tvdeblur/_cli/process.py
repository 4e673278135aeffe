"""One input through a recipe to one output, with progress and a report."""

import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import tifffile
from tqdm import tqdm

from napari_tvdeblur._files.batch import split_name
from napari_tvdeblur._files.images import load
from napari_tvdeblur._files.placing import replacing
from napari_tvdeblur._files.protected import Protected
from napari_tvdeblur._files.saving import Saved, check_output, checked_scale, save
from napari_tvdeblur._files.series import Wanted
from napari_tvdeblur._machine import current_machine
from napari_tvdeblur._notes import Note, as_notes, info, message_of, note_kinds
from napari_tvdeblur._pipeline.blurs.blind import estimates_in_words, sizes_of
from napari_tvdeblur._pipeline.blurs.photo import is_one_picture
from napari_tvdeblur._pipeline.cost import LONG_RUN_SECONDS, Cost, cost_of
from napari_tvdeblur._pipeline.diagnostics import PICTURES, diagnose, scores_in_words
from napari_tvdeblur._pipeline.effort import effort
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import computed, plan_request
from napari_tvdeblur._pipeline.summary import summary
from napari_tvdeblur._progress import Pace, Progress, hearing_stages
from napari_tvdeblur._report.report import report
from napari_tvdeblur._report.wording import verdict
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur.psf._geometry import stacked

SECTION = "section"
_TIMING_SECONDS = 10.0  # about what timing the tiles of a long run takes
_REPORTED = ("axes", "spacing", "weight", "sigma", "gain", "offset", "converged", "iterations", "settings")
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} elapsed{postfix}"


def process(
    recipe: Recipe, inputs: Sequence[Path], series: Wanted, output: Path, arguments: Namespace, spare: Protected
) -> dict[str, Any]:
    """`spare` are the inputs of the whole command, which must not be overwritten."""
    start = time.perf_counter()
    mask, reference, diagnostics = (getattr(arguments, name, None) for name in ("mask", "reference", "diagnostics"))
    extras = list(PICTURES) if diagnostics else []
    if recipe.method == "blind":
        extras.append("kernel")
    beside = {name: output.with_name(f"{split_name(output)[0]}_{name.replace(' ', '_')}.tif") for name in extras}
    for path in (output, *beside.values()):
        spare.check(path)
        check_output(path, arguments.overwrite, ())
    checked_scale(arguments.scale, arguments.dtype, output)
    with _notes() as notes:
        valid = load(mask).data != 0 if mask else None
        images = tuple(load(path, series) for path in inputs)
        request = Request(recipe, images, valid, arguments.axes, arguments.spacing, machine=current_machine())
        seconds, share, planning_bytes = effort(request)
        with _bar(f"Measuring {inputs[0].name}", share * seconds, leave=False) as progress:
            plan = plan_request(request, progress)
        result = plan.lazy()
        speaking, told = sys.stderr if arguments.json else sys.stdout, estimates_in_words(result.estimates)
        for line in told:
            print(line, file=speaking)
        # Said before the long part, so that wrong optics can be caught early.
        notes.say(note for note in result.notes if note not in told)
        named = {"input": str(inputs[0]), "series": images[0].series[images[0].series_index], "output": str(output)}
        seconds *= 1 - share
        if arguments.dry_run:
            planning, cost = time.perf_counter() - start, _cost(plan, output, arguments)
            memory = max(cost.memory_bytes, round(request.machine.held + planning_bytes))
            cost = cost._replace(seconds=planning + cost.seconds, memory_bytes=memory)
            print(f"{inputs[0].name} would take {cost.in_words()}. Nothing was written.", file=speaking)
            return named | cost._asdict() | notes.stored()
        if seconds > LONG_RUN_SECONDS and not arguments.scheduler:
            seconds = (cost := _cost(plan, output, arguments)).seconds
            print(f"This will take {cost.in_words()}.", file=sys.stderr)
        with _bar(f"Restoring {inputs[0].name}", seconds, leave=True) as progress:
            if reference or diagnostics or (arguments.report and is_one_picture(result.source)):
                result = computed(result, progress)
            storing = {name: getattr(arguments, name) for name in ("overwrite", "dtype", "scale")}
            saved = save(result, output, **storing, progress=progress)
        if arguments.scale:
            notes.say([info("scaled", "The stored values are the result's times {scale:g}.", scale=saved.scale)])
        notes.say(note for note in result.notes if note not in told)
        judged = _judged(result, saved, speaking) if arguments.report else {}
        scores, pictures = diagnose(result, load(reference).data if reference else None, bool(diagnostics))
        if scores:
            print(scores_in_words(scores), file=speaking)
        pictures |= {"kernel": stacked(result.psf)} if "kernel" in beside else {}
        written = {name: str(_write_plain(pictures[name], path)) for name, path in beside.items() if name in pictures}
    seconds = time.perf_counter() - start
    print(
        f"Wrote {', '.join([str(output), *written.values()])}. {verdict(result)} {summary(result, seconds)}",
        file=sys.stderr,
    )
    found = [sizes_of(estimate) for estimate in result.estimates]
    return {
        **named,
        "optics": images[0].optics,
        **written,
        **{name: getattr(result, name) for name in _REPORTED},
        **(found[0] if len(found) == 1 else {"frames": found} if found else {}),
        **scores,
        **judged,
        "clipped": saved.clipped,
        "scale": saved.scale,
        "seconds": seconds,
        **notes.stored(),
    }


def _cost(plan: Plan, output: Path, arguments: Namespace) -> Cost:
    with _bar("Timing a few tiles", _TIMING_SECONDS, leave=False) as progress:
        return cost_of(plan, progress, output, arguments.dtype)


def _judged(result: Restoration, saved: Saved, speaking: TextIO) -> dict[str, Any]:
    """A stack is read back, which is quicker than restoring it again."""
    if not isinstance(result.image, np.ndarray):
        result = replace(result, image=load(saved.path).data / np.float32(saved.scale))
    found = report(result)
    for channel in found.section.channels:
        figures = channel.resolution or "no structure to measure"
        print(f"Resolution of the input{channel.name and f', {channel.name}'}: {figures}.", file=speaking)
    return {"resolution": found.resolution, SECTION: found.section}


def _write_plain(picture: np.ndarray, path: Path) -> Path:
    with replacing(path) as scratch:
        tifffile.imwrite(scratch, picture.astype(np.float32), photometric="minisblack")
    return path


class _Notes:
    def __init__(self) -> None:
        self.said: list[str] = []

    def say(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.said:
                self.said.append(note)
                doubt = isinstance(note, Note) and note.level == "warning"
                print(f"{'Warning' if doubt else 'Note'}: {note}", file=sys.stderr)

    def stored(self) -> dict[str, Any]:
        return {"notes": self.said, "note_kinds": note_kinds(as_notes(self.said))}


@contextmanager
def _notes() -> Iterator[_Notes]:
    """Prints each note and warning once, as plain text."""
    notes = _Notes()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield notes
        finally:
            notes.say(message_of(each.message) for each in caught if isinstance(each.message, Warning))


@contextmanager
def _bar(title: str, seconds: float, leave: bool) -> Iterator[Progress]:
    """`seconds` is the time that the work is expected to take."""
    interval, pace, start = 0.1 if sys.stderr.isatty() else 1.0, Pace(seconds), time.perf_counter()
    options: dict[str, Any] = {"bar_format": _BAR, "file": sys.stderr, "mininterval": interval, "miniters": 0}
    with (
        tqdm(desc=title, total=1.0, leave=leave, **options) as bar,
        hearing_stages(lambda stage: bar.set_description_str(f"{title} ({stage.lower()})", refresh=False)),
    ):

        def advance(fraction: float) -> None:
            pace.advance(min(fraction, 1.0), time.perf_counter() - start)
            bar.set_postfix_str(pace.time_left() if fraction < 1 else "", refresh=False)
            bar.update(min(fraction, 1.0) - bar.n)

        yield advance
