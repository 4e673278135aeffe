"""Running a task off the GUI thread, and getting its result ready for the screen and for saving."""

import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdeblur._dataset import PHOTO_FIELDS
from napari_tvdeblur._files.output import converted
from napari_tvdeblur._files.record import record_of
from napari_tvdeblur._files.saving import Saved, save
from napari_tvdeblur._files.scaling import AUTO
from napari_tvdeblur._notes import Note, about
from napari_tvdeblur._pipeline.blurs.photo import is_byte_photo, is_one_picture
from napari_tvdeblur._pipeline.cost import cost_of
from napari_tvdeblur._pipeline.effort import Effort, effort
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._pipeline.run import plan_request
from napari_tvdeblur._progress import Progress, announce, part_of
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._widgets.controls.destination import DISK, LAZY, Destination
from napari_tvdeblur._widgets.jobs.evidence import Evidence, evidence_of
from napari_tvdeblur._widgets.jobs.forecast import foretell, is_long, tell_first_guess
from napari_tvdeblur._widgets.jobs.tasks import Task

_BYTE = np.dtype(np.uint8)
_BYTE_TO_WORD = 257  # the factor that keeps a photo's white in 16 bits
_SAMPLE_PIXELS = 2**21  # about so many are read to set the contrast limits
_SAMPLE_SIDE = 1024  # pixels a side, where only a central window is read
_SAMPLE_PLANES = 8  # the most that are then read along each other axis
_TAIL = 0.0005  # the share of values that may lie beyond each contrast limit
# How far a limit may lie inside and outside the result's range, as shares of that range, and still fit.
_LOW_LIMIT_TOLERANCE = (0.15, 0.5)
_HIGH_LIMIT_TOLERANCE = (0.03, 1.0)


@dataclass(frozen=True, eq=False)
class Keepsake:
    """A result as "Save result" writes it, with the `recipe` that made it.

    Its `label` tells it from other results of that `name`. The `lines` start with its verdict; `details` fold away.
    """

    result: Restoration
    name: str
    label: str
    ending: str
    as_bytes: bool
    recipe: Recipe
    lines: tuple[str, ...]
    details: tuple[str, ...]

    def said(self, lines: Sequence[str], named: bool) -> list[str]:
        name = self.name + self.label
        return [
            line if not named else about(name, line) if isinstance(line, Note) else f"{name}: {line}" for line in lines
        ]

    def endings(self, deep: bool) -> list[str]:
        """`deep` asks for 16 bits."""
        pictures = (".png", *[".jpg"] * (not deep)) if is_one_picture(self.result.source) else ()
        return [".ome.tif", ".ome.zarr", *pictures]

    def usual_path(self, deep: bool = False, distinct: bool = False) -> Path:
        """Beside the source, and for a photo in its format. A `distinct` name also has the layer's."""
        source = self.result.source.path
        ending = ".png" if self.as_bytes else ""
        if source:
            ending = source.suffix.lower().replace("jpeg", "jpg")
        words = re.findall(r"\w+", self.name * (distinct or not source) + self.label)
        stem = "_".join([source.stem.removesuffix(".ome"), *words] if source else words)
        name = f"{stem}_{self.ending}{ending if ending in self.endings(deep) else '.ome.tif'}"
        return (source.parent if source else Path.cwd()) / name

    def save(self, path: Path, overwrite: bool, deep: bool, progress: Progress) -> Saved:
        result = self.result
        if result.axes.startswith("CT"):  # channel layers were stacked in front, but files start with time
            axes = f"TC{result.axes[2:]}"
            source = replace(result.source, data=np.swapaxes(result.source.data, 0, 1), axes=axes)
            result = replace(result, image=result.image.swapaxes(0, 1), axes=axes, source=source)
        stored: dict[str, Any] = {"dtype": _BYTE if self.as_bytes else None}
        if deep:
            stored = {"dtype": np.uint16, "scale": _BYTE_TO_WORD if is_byte_photo(result.source) else AUTO}
        return save(result, path, overwrite=overwrite, progress=progress, **stored)


@dataclass(frozen=True, eq=False)
class Shown:
    """What one result layer is made from. `span` is the range of its contrast slider."""

    data: Any
    record: dict[str, Any]
    limits: tuple[float, float] | None
    span: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Delivery:
    task: Task
    result: Restoration
    layers: list[Shown]
    as_bytes: bool
    notes: list[str]
    seconds: float
    plan: Plan
    evidence: Evidence
    extras: Any = None


def deliver_all(
    tasks: Sequence[Task], destinations: Sequence[Destination], bytes_wanted: bool, progress: Progress
) -> Iterator[Delivery]:
    """A long run is told of at once, and more exactly before the tiles of each task that is long itself."""
    guesses = [_guess(task, destination) for task, destination in zip(tasks, destinations, strict=True)]
    tell_first_guess(total := sum(each.seconds for each in guesses))
    done = 0.0
    for task, destination, guess in zip(tasks, destinations, guesses, strict=True):
        start, own = time.perf_counter(), part_of(progress, done / total, (done + guess.seconds) / total)
        plan = plan_request(task.request, part_of(own, 0, guess.calibrating))
        done += guess.seconds
        if is_long(guess.seconds * (1 - guess.calibrating)):
            announce("Timing a few tiles")
            pulse = part_of(own, guess.calibrating, guess.calibrating)
            cost = cost_of(plan, pulse, destination.path if destination.kind == DISK else None)
            subject = task.places[0].name if tasks[1:] else "This"
            foretell(cost.seconds + total - done, f"{subject} will take {cost.in_words()}. Cancel stops it.")
        yield _delivered(task, plan, destination, bytes_wanted, start, part_of(own, guess.calibrating, 1))


def _guess(task: Task, destination: Destination) -> Effort:
    guess = effort(task.request)
    return Effort(guess.seconds * guess.calibrating, 1.0) if destination.kind == LAZY else guess


def _delivered(
    task: Task, plan: Plan, destination: Destination, bytes_wanted: bool, start: float, progress: Progress
) -> Delivery:
    announce("Restoring")
    result, data = destination.deliver(plan.lazy(), progress)
    notes, as_bytes = list[str](result.notes), bytes_wanted and is_byte_photo(result.source)
    if as_bytes:
        data, note = in_bytes(data)
        notes.append(note)
    layers = []
    for place, pixels, own in zip(task.places, task.per_layer(data), task.results(result), strict=True):
        if as_bytes or destination.kind == LAZY:
            layers.append(Shown(pixels, _layer_record(own), None, None))
            continue
        full = pixels[0] if isinstance(pixels, list) else pixels
        sample = sample_of(full, own.axes)
        extremes = full if isinstance(full, np.ndarray) else sample
        limits = fitting_limits(sample, place.look["contrast_limits"])
        span = min(limits[0], float(extremes.min())), max(limits[1], float(extremes.max()))
        layers.append(Shown(pixels, _layer_record(own), limits, span))
    seconds = time.perf_counter() - start
    announce("Measuring the resolution")
    evidence = evidence_of(task.places, result, destination.kind != LAZY, lambda _: progress(1))
    return Delivery(task, result, layers, as_bytes, notes, seconds, plan, evidence)


def in_bytes(data: Any) -> tuple[Any, str]:
    """An array or a list of levels in 8 bits, and a note on that."""
    if isinstance(data, np.ndarray):
        pixels, clipped = converted(data, _BYTE)
        share = f"{100 * clipped / data.size:.2g} %" if clipped else "none"
        return pixels, f"The layer has 8 bits, like the photo; {share} of its values were clipped."
    levels = [each.round().clip(0, 255).astype(_BYTE) for each in (data if isinstance(data, list) else [data])]
    note = "The layer has 8 bits, like the photo, so values beyond 0-255 are clipped in it."
    return levels if isinstance(data, list) else levels[0], note


def sample_of(data: Any, axes: str) -> np.ndarray:
    """Values from all over an array in memory, or from the middle of a few planes of another."""
    if isinstance(data, np.ndarray):
        step = max(round((data.size / _SAMPLE_PIXELS) ** 0.5), 1)
        return data[tuple(slice(None, None, step if axis in "YX" else 1) for axis in axes)]
    spans = (
        slice(max(n - _SAMPLE_SIDE, 0) // 2, (n + _SAMPLE_SIDE) // 2)
        if axis in "YXSC"
        else slice(None, None, -(-n // _SAMPLE_PLANES))
        if axis == "Z" or "Z" not in axes
        else n // 2
        for axis, n in zip(axes, data.shape, strict=True)
    )
    return np.asarray(data[tuple(spans)].compute(scheduler="threads", callbacks=[]))


def fitting_limits(sample: np.ndarray, usual: Sequence[float]) -> tuple[float, float]:
    """Each `usual` limit is kept where it still fits, because equal limits make the fairest comparison."""
    low, high = map(float, np.quantile(sample, (_TAIL, 1 - _TAIL)))
    if high <= low:  # a few spots on nothing
        low, high = float(sample.min()), float(sample.max())
    if not high > low:
        return usual[0], usual[1]
    keeps_low = -_LOW_LIMIT_TOLERANCE[0] <= (low - usual[0]) / (high - low) <= _LOW_LIMIT_TOLERANCE[1]
    keeps_high = -_HIGH_LIMIT_TOLERANCE[0] <= (usual[1] - high) / (high - low) <= _HIGH_LIMIT_TOLERANCE[1]
    return usual[0] if keeps_low else low, usual[1] if keeps_high else high


def _layer_record(result: Restoration) -> dict[str, Any]:
    source = result.source
    return record_of(result) | {
        "psf": [np.array(psf) for psf in result.psf],
        "notes": list(result.notes),
        "files": [str(path) for path in source.files],  # so that File > Save spares them
        **{name: value for name in PHOTO_FIELDS if (value := getattr(source, name))},
    }
