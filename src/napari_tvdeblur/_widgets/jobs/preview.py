"""Restoring only what is on screen, again whenever the view or a setting changes."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.tokenize import tokenize
from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer

from napari_tvdeblur._notes import message_of
from napari_tvdeblur._pipeline.blurs.photo import is_byte_photo
from napari_tvdeblur._pipeline.effort import effort
from napari_tvdeblur._pipeline.geometry import placed_image
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.run import plan_request
from napari_tvdeblur._pipeline.summary import summary
from napari_tvdeblur._progress import Progress, announce, part_of
from napari_tvdeblur._report.wording import doubts_of
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._widgets.jobs.background import Background
from napari_tvdeblur._widgets.jobs.delivery import fitting_limits, in_bytes
from napari_tvdeblur._widgets.jobs.draft import draft_of, is_large
from napari_tvdeblur._widgets.jobs.forecast import foretell
from napari_tvdeblur._widgets.jobs.tasks import Task
from napari_tvdeblur._widgets.layers.comparison import StandIn, comparison_of
from napari_tvdeblur._widgets.layers.guide import OUTLINE_COLOUR
from napari_tvdeblur._widgets.layers.lazy_arrays import Spliced
from napari_tvdeblur._widgets.layers.place import (
    LOOK_EVENTS,
    Place,
    add_image,
    arranging,
    camera_of,
    covers,
    look_of,
    remove,
)
from napari_tvdeblur._widgets.layers.reading import levels_of, visible_region
from napari_tvdeblur._widgets.panel import Panel

_SETTLE_MS = 60  # the wait after a change, before a preview starts
_PLANNING_MS = 200  # the wait before trying again while the plan is being made
_PART_SECONDS = 1.0  # expected of a preview whose plan is there
_MAX_SIDE = 1024  # pixels of a preview of a plane
_MAX_SIDE_IN_VOLUME = 320  # pixels of a preview of a volume
_UPDATING = "Updating the preview."
_DRAFTED = "Rough preview, from a few planes in the middle of the view. The exact one follows."
_IN_3D = "The preview rests in 3-D view, which needs the whole volume. Press Run, or go back to 2-D view."


class _Part(NamedTuple):
    """That `region` of the task's image is restored, and shown `in_layer`. The `key` names its plan."""

    task: Task
    key: str
    region: Region
    in_layer: Region


@dataclass
class _Patch:
    """The layers that preview one source, and what was visible before them."""

    before: list[Any]
    was_visible: bool
    layer: Any = None
    around: Any = None
    region: Region = ()


class Preview:
    """Noise and weight are calibrated on the whole image, as in a run, and kept until a setting changes."""

    def __init__(self, panel: Panel, tasks: Callable[[], list[Task]]) -> None:
        self._panel, self._tasks, self._viewer = panel, tasks, panel.viewer
        self.switch = CheckBox(text="Preview", tooltip="Restore just the visible part, and follow every change.")
        self.job = Background(panel.native, lambda _, words, __: self._say(f"{self._doing} {words}"), self._say)
        self._timer = QTimer(panel.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._follow_now)
        self._plans: dict[str, Plan] = {}
        self._draft_plans: dict[str, Plan] = {}
        self._wanted: object = None
        self._said, self._doing, self._planning = "", "", list[str]()
        self._patches: dict[Any, _Patch] = {}
        self.switch.changed.connect(self._toggled)

    def follow(self, *_: Any) -> None:
        if self._panel.is_open and self.switch.value:
            self._timer.start(_SETTLE_MS)

    def remember(self, plans: Sequence[tuple[Task, Plan]]) -> None:
        """What a run has found need not be found again."""
        self._plans = {_key(task): plan for task, plan in plans}

    def knows(self, task: Task) -> bool:
        return _key(task) in self._plans

    def end(self) -> None:
        self.job.cancel()
        if self._panel.is_open:
            self.switch.value = False

    def _toggled(self, on: bool) -> None:
        camera, dims, comparison = camera_of(self._viewer).events, self._viewer.dims.events, comparison_of(self._viewer)
        for event in (
            camera.center,
            camera.zoom,
            dims.point,
            dims.order,
            dims.ndisplay,
            self._viewer.layers.events.removed,
        ):
            (event.connect if on else event.disconnect)(self.follow)
        (comparison.begin_passing if on else comparison.end_passing)(self.end)
        with arranging(self._viewer):
            self._clear()
        if self._panel.is_open:
            self._panel.show_busy(self._panel.job.busy)
        if not on and self._panel.status.value == self._said:
            self._say("")
        self.follow()

    def _clear(self, but: Sequence[Any] = ()) -> None:
        self.job.cancel()
        self._wanted = None
        for source in [each for each in self._patches if each not in but]:
            patch = self._patches.pop(source)
            for name in LOOK_EVENTS:
                getattr(source.events, name).disconnect(self._follow_look)
            remove(self._viewer, [each for each in (patch.layer, patch.around) if each is not None])
            before = [each for each in patch.before if each in self._viewer.layers]
            comparison_of(self._viewer).show(source, before)
            source.visible = patch.was_visible or len(before) < len(patch.before)

    def _follow_now(self) -> None:
        try:
            if self.switch.value:
                self._refresh()
        except ValueError as error:  # a preview of other settings would mislead
            self._clear()
            self._say(message_of(error))

    def _refresh(self) -> None:
        if self._viewer.dims.ndisplay == 3:
            raise ValueError(_IN_3D)
        tasks = self._tasks()
        regions, keys = list(map(self._region, tasks)), list(map(_key, tasks))
        smoothing = tasks[0].request.recipe.settings.smoothing
        wanted = keys, smoothing, regions, [repr(place.over()) for task in tasks for place in task.places]
        if wanted == self._wanted:
            return
        drafted = any(map(is_large, tasks))
        if self.job.busy and not drafted and keys == self._planning and not all(key in self._plans for key in keys):
            self._timer.start(_PLANNING_MS)  # the plan suits any view and any position of the slider
            return
        self._planning = keys
        self._clear(but=[place.layer() for task in tasks for place in task.places])
        self._plans = {key: plan for key, plan in self._plans.items() if key in keys}
        self._wanted, parts = wanted, list(map(_Part, tasks, keys, regions, regions))
        if drafted:
            self._draft(parts)
        else:
            self._restore(parts, _UPDATING)

    def _draft(self, parts: list[_Part]) -> None:
        """It is shown until the exact preview is ready, which may take minutes."""
        drafts = []
        for part in parts:
            task, region, place = draft_of(part.task, part.region)
            drafts.append(_Part(task, f"{part.key} {place}", region, place))
        self._draft_plans = {each.key: self._draft_plans[each.key] for each in drafts if each.key in self._draft_plans}

        def show(results: list[Restoration]) -> None:
            self._show_all(drafts, results)
            self._restore(parts, _DRAFTED)

        self._doing = _UPDATING
        self.job.start(partial(_restored_parts, drafts, self._draft_plans), self._panel.guarded(show, 1))

    def _restore(self, parts: list[_Part], doing: str) -> None:
        self._doing, start = doing, time.perf_counter()

        def show(results: list[Restoration]) -> None:
            self._show_all(parts, results)
            line = summary(results[0], time.perf_counter() - start)
            self._say(f"Preview: {line}", *(note for result in results for note in doubts_of(result)))

        self.job.start(partial(_restored_parts, parts, self._plans), self._panel.guarded(show, 1))

    def _show_all(self, parts: list[_Part], results: list[Restoration]) -> None:
        with arranging(self._viewer):
            for part, result in zip(parts, results, strict=True):
                pixels = in_bytes(result.image)[0] if is_byte_photo(result.source) else result.image
                for place, patch in zip(part.task.places, part.task.per_layer(pixels), strict=True):
                    self._show(place, patch, part.in_layer)

    def _region(self, task: Task) -> Region:
        longest = _MAX_SIDE_IN_VOLUME if placed_image(task.request).size("Z") > 1 else _MAX_SIDE
        return visible_region(self._viewer, task.places[0].layer(), longest)

    def _show(self, place: Place, pixels: np.ndarray, region: Region) -> None:
        viewer, comparison = self._viewer, comparison_of(self._viewer)
        if (source := place.source_in(viewer)) is None:
            return
        patch = self._patches.setdefault(source, _Patch(comparison.shown_for(source), source.visible))
        patch.region = region
        for name in LOOK_EVENTS:
            getattr(source.events, name).connect(self._follow_look)
        geometry, look = place.over(tuple(span.start for span in region)), look_of(source)
        limits = look["contrast_limits"] if pixels.dtype == np.uint8 else _limits(pixels, look["contrast_limits"])
        if patch.layer is None or patch.layer not in viewer.layers:
            options = look | geometry | {"name": f"{place.name} preview", "rgb": place.rgb, "contrast_limits": limits}
            patch.layer = add_image(viewer, pixels, source, **options)
            outline = patch.layer.bounding_box
            outline.visible, outline.points, outline.line_color, outline.line_thickness = True, False, OUTLINE_COLOUR, 2
            comparison.add(patch.layer, StandIn(place.layer, hides=False))
        else:
            patch.layer.data, patch.layer.contrast_limits = pixels, limits
            for key, value in geometry.items():
                now = patch.layer.affine.affine_matrix if key == "affine" else getattr(patch.layer, key)
                if not np.array_equal(now, value):  # each change makes napari draw again
                    setattr(patch.layer, key, value)
        # Where the source would show through the patch, a copy with a hole takes its place.
        comparison.show(
            source, [patch.layer] if covers(source) else [patch.layer, self._surround(place, source, patch)]
        )

    def _surround(self, place: Place, source: Any, patch: _Patch) -> Any:
        holed = _with_hole(source, patch.region)
        if patch.around is None or patch.around not in self._viewer.layers:
            options = {"name": f"{place.name} outside", "rgb": place.rgb, **look_of(source), **place.over()}
            patch.around = add_image(self._viewer, holed, source, **options)
            comparison_of(self._viewer).add(patch.around, StandIn(place.layer))
        else:
            patch.around.data = holed
        return patch.around

    def _follow_look(self, event: Any) -> None:
        """The source stays selected, so its controls must act on what stands in for it."""
        if patch := self._patches.get(source := event.source):
            for layer in (patch.layer, patch.around):
                if layer is not None:
                    setattr(layer, event.type, getattr(source, event.type))
            if patch.around is not None:
                patch.around.data = _with_hole(source, patch.region)

    def _say(self, *lines: str) -> None:
        if not self._panel.job.busy:
            self._panel.show_busy(False)
            self._panel.say(*lines)
            self._said = self._panel.status.value


def _restored_parts(parts: list[_Part], plans: dict[str, Plan], progress: Progress) -> list[Restoration]:
    """Adds to `plans` those that it had to make."""
    guesses = [effort(part.task.request) for part in parts if part.key not in plans]
    foretell(sum(each.seconds * each.calibrating for each in guesses) or _PART_SECONDS)
    results = []
    for k, (task, key, region, _) in enumerate(parts):
        own, share = part_of(progress, k / len(parts), (k + 1) / len(parts)), 0.0 if key in plans else 0.8
        if key not in plans:
            plans[key] = plan_request(replace(task.request, recipe=_unsmoothed(task)), part_of(own, 0, share))
        announce("Restoring")
        settings = replace(plans[key].settings, smoothing=task.request.recipe.settings.smoothing)
        channels = (slice(0, len(task.places)),) if len(task.places) > 1 else ()
        results.append(replace(plans[key], settings=settings).restore_part(channels + region, part_of(own, share, 1)))
    return results


def _unsmoothed(task: Task) -> Any:
    return replace(task.request.recipe, settings=replace(task.request.recipe.settings, smoothing=1.0))


def _key(task: Task) -> str:
    """Differs when the plan would."""
    layers = [id(getattr(place.layer(), "data", None)) for place in task.places]
    images = [(image.axes, image.spacing) for image in task.request.images]
    return str(tokenize(_unsmoothed(task), layers, images, task.request.mask, task.request.machine))


def _limits(pixels: np.ndarray, usual: Sequence[float]) -> tuple[float, float]:
    """A patch may be a dark corner of the image, so its limits only ever widen."""
    low, high = fitting_limits(pixels, usual)
    return min(low, usual[0]), max(high, usual[1])


def _with_hole(source: Any, region: Region) -> Any:
    levels, holed = levels_of(source), []
    dark = source.contrast_limits[source.blending in ("minimum", "multiplicative")]
    for level in levels:
        shrunk = np.divide(level.shape, levels[0].shape)
        box = [
            slice(int(span.start * by), int(np.ceil(span.stop * by))) for span, by in zip(region, shrunk, strict=True)
        ]
        holed.append(Spliced.of(np.broadcast_to(np.array(dark).astype(level.dtype), level.shape), level, box))
    return holed if source.multiscale else holed[0]
