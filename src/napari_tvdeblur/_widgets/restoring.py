"""The part that all restoring widgets share: from controls to a recipe, and from its result to layers."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import dask.array as da
from magicgui.widgets import CheckBox, Widget
from napari.layers import Labels, Shapes

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.blurs.optics import voxel_size
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.summary import summary
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._report.wording import deblurred, doubts_of, verdict
from napari_tvdeblur._settings import OPTIONS
from napari_tvdeblur._widgets.controls.axes import AxesControls
from napari_tvdeblur._widgets.controls.batch import BatchControls
from napari_tvdeblur._widgets.controls.destination import DISK, LAZY, DestinationControls
from napari_tvdeblur._widgets.controls.forms import align_labels, dropdown, group
from napari_tvdeblur._widgets.controls.machine import MachineControls
from napari_tvdeblur._widgets.controls.options import SettingsControls
from napari_tvdeblur._widgets.controls.remedy import Change
from napari_tvdeblur._widgets.controls.result import ResultControls
from napari_tvdeblur._widgets.jobs.delivery import Delivery, Keepsake, Shown, deliver_all
from napari_tvdeblur._widgets.jobs.preview import Preview
from napari_tvdeblur._widgets.jobs.tasks import Task, are_channels, as_channels
from napari_tvdeblur._widgets.layers.comparison import StandIn, comparison_of
from napari_tvdeblur._widgets.layers.insets import insets_of
from napari_tvdeblur._widgets.layers.pictures import Picture
from napari_tvdeblur._widgets.layers.place import Place, add_image, covers, look_of, take_voxel, view_kept_on
from napari_tvdeblur._widgets.layers.reading import dataset_of, layers_of, rectangle_in
from napari_tvdeblur._widgets.layers.source import METADATA_KEY, full_resolution
from napari_tvdeblur._widgets.panel import Panel, Steps
from napari_tvdeblur._widgets.run_names import run_label

_QUICK_PLANE = 2**20  # pixels that a lazy layer may compute while the viewer waits
# Notes that say why less was done than the user may expect, and how to get more. They do not fold away.
_NEXT_STEPS = ("no-blur-in-photo", "sharp-subject", "name-the-stack")
_CROPPED = "Only the selected rectangle was restored."
_HIDDEN = "The layer is hidden, because showing it makes the viewer wait for each plane."


class RestoringPanel(Panel):
    methods: ClassVar[tuple[str, ...]]
    shares_layers = True
    purpose: ClassVar[str] = "deblurred"  # what `redone` goes by, whatever a run turns out to do

    def __init__(self, viewer: Any, function: Callable[..., Any], *more_options: str) -> None:
        """The widget offers the options of the public `function`, and starts with the defaults of `restore`."""
        super().__init__(viewer)
        names = [name for name in inspect.signature(function).parameters if name in OPTIONS and name != "smoothing"]
        self.fields = SettingsControls([*names, *more_options], METHODS["restore"].defaults)
        self.axes = AxesControls()
        self.mask = dropdown(
            "Pixels to ignore",
            "A Labels layer painted over pixels to fill in.",
            lambda _: [("Nothing", None), *self.named(layers_of(viewer, Labels))],
        )
        self.eight_bits = CheckBox(
            value=True, text="Keep 8-bit photos 8-bit", tooltip="Untick it for unrounded values, which may pass 255."
        )
        self.output, self.machine = DestinationControls(), MachineControls(self.native)
        self.preview = Preview(self, self._to_preview)
        self.result = ResultControls(self)
        self.batch = BatchControls(self)
        self._axes_of: Any = None

    def lay_out_form(
        self,
        main: Sequence[Widget],
        advanced: Sequence[Widget],
        wide: Sequence[Widget] = (),
        details: Sequence[Widget] = (),
    ) -> None:
        """`main` and `advanced` have labels. What is `wide` follows the first. `details` fold away."""
        main = [self.image, *self.axes.widgets, *main]
        advanced = [*self.output.widgets, *self.machine.widgets, *advanced, self.mask, self.eight_bits]
        for control in (*main, *advanced, self.fields.slider):
            getattr(control, "changed").connect(self.preview.follow)  # noqa: B009
        for box in self.axes.widgets:
            box.changed.connect(self.guarded(self.settings_changed))
        form = [group(main), *wide, self.fields.smoothing, self.preview.switch]
        details = [*details, self.result.insets, self.result.notes]
        self.lay_out(form, advanced, [self.result.widget], details, [self.batch.widget])
        self.advanced.changed.connect(self.machine.look_for_gpus)
        self.preview.switch.changed.connect(self.selection_changed)
        self.selection_changed()

    def image_changed(self) -> None:
        """The user's word on the axes stays for as long as the layers are of one file and shape."""
        layer = self.inputs.layers[0] if self.inputs.layers else None
        layout = layer and (layer.source.path or layer.unique_id, layer.data.shape, layer.rgb)
        if layout != self._axes_of:
            if self._axes_of and layout:
                self.fields.centre()
            self._axes_of = layout
            self.axes.offer(layer)
            align_labels(self.form)
        if not self.result.title.value and any(
            each.place.layer() not in self.inputs.layers for each in self.gallery.pictures
        ):
            self.gallery.clear()
        self.settings_changed()
        self.preview.follow()

    def settings_changed(self) -> None:
        """Bring up to date what depends on the layers and their axes."""

    def datasets(self) -> list[Dataset]:
        """One per layer. The axes that are shown are the first layer's, and hold for all that are like it."""
        layers = self.inputs.layers
        return [
            dataset_of(layer, self.axes.value if (layer.ndim, layer.rgb) == (layers[0].ndim, layers[0].rgb) else None)
            for layer in layers
        ]

    def recipe(self) -> Recipe:
        first = next(iter(self.datasets()), None)
        axes, spacing = (first.axes, voxel_size(first)) if first else (None, {})
        return self.completed(Recipe("denoise", self.fields.settings(), axes=axes, spacing=spacing))

    def completed(self, recipe: Recipe) -> Recipe:
        """`recipe` with this widget's method and PSFs."""
        return recipe

    def previewable(self, recipe: Recipe) -> Recipe:
        return recipe

    def show_recipe(self, recipe: Recipe) -> None:
        if recipe.method not in self.methods:
            home = {"denoise": "TV denoise", "blind": "Blind deblur"}.get(recipe.method, "TV deblur")
            raise ValueError(f"This recipe is for another widget. Load it in {home}.")
        self.fields.show(recipe.settings)
        self.axes.value = recipe.axes or ""

    def tasks(self) -> list[Task]:
        layers, images, recipe = self.layers(), self.datasets(), self.recipe()
        places = tuple(map(Place.of, layers))
        mask = None if self.mask.value is None else da.asarray(full_resolution(self.mask.value)) == 0
        machine = self.machine.machine()

        def request(recipe: Recipe, images: tuple[Dataset, ...], mask: Any) -> Request:
            return Request(
                recipe, images, mask, images[0].axes if self.axes.forbids_guessing else None, machine=machine
            )

        if recipe.method == "deblur_frames":
            return [Task(request(recipe, tuple(images), mask), places[:1])]
        if are_channels(layers, images):
            mask = mask[None] if mask is not None and mask.shape == images[0].data.shape else mask
            return [Task(request(replace(recipe, axes=None), (as_channels(images),), mask), places)]
        tasks, psfs = [], list(recipe.psfs)
        each_its_own = len(images) > 1 and len(psfs) == sum(image.size("C") for image in images)
        for image, place in zip(images, places, strict=True):
            own = tuple(psfs.pop(0) for _ in range(image.size("C"))) if each_its_own else recipe.psfs
            voxel = recipe.spacing if image is images[0] else voxel_size(image)
            tasks.append(Task(request(replace(recipe, psfs=own, axes=None, spacing=voxel), (image,), mask), (place,)))
        return tasks

    def run(self, change: Change = lambda recipe: recipe) -> None:
        scaled, shapes = self._pass_on_voxel(), self.selected_shapes()
        tasks = [
            replace(each, request=replace(each.request, recipe=change(each.request.recipe))) for each in self.tasks()
        ]
        if shapes is not None:
            tasks = [task.within(_rectangle(shapes, task)) for task in tasks]
        try:
            with tasks[0].request.machine.in_use():
                destinations = self.output.destinations([task.request.images[0] for task in tasks])
        except ValueError:
            if self.output.kind.value == DISK:
                self.advanced.value = True
                self.reveal(self.output.path)
            raise
        examine, as_bytes = self.examiner(), self.eight_bits.value
        comparison_of(self.viewer).begin_passing(None)

        def work(progress: Progress) -> list[Delivery]:
            made = deliver_all(tasks, destinations, as_bytes, progress)
            return [replace(delivery, extras=examine(delivery, progress)) for delivery in made]

        lazy = destinations[0].kind == LAZY
        self.start(work, lambda deliveries: self._show(deliveries, lazy, shapes, scaled))

    def selected_shapes(self) -> Any:
        """The Shapes layer that restricts the run, if one is selected."""
        drawn = (each for each in layers_of(self.viewer, Shapes) if each.visible and len(each.data))
        return next((each for each in drawn if each in self.viewer.layers.selection), None)

    def typed_voxel(self) -> dict[str, float]:
        return {}

    def _pass_on_voxel(self) -> str:
        """Otherwise views from the side and in 3-D are squashed. Returns a line for the status."""
        if not self.typed_voxel():
            return ""
        pairs = list(zip(self.layers(), self.datasets(), strict=True))
        with view_kept_on(self.viewer, pairs[0][0]):
            changed = [take_voxel(*pair) for pair in pairs]
        return "The layers now have the voxel size that you typed." * any(changed)

    def examiner(self) -> Callable[[Delivery, Progress], Any]:
        """Further background work on each result. The function returned may not touch the controls."""
        return lambda delivery, progress: None

    def show_evidence(self, deliveries: Sequence[Delivery]) -> None:
        """Show what else goes with the results, once their layers are there."""

    def pictures(self, delivery: Delivery) -> list[Picture]:
        """They stay with the result, and are shown whenever it is selected."""
        return [*delivery.evidence.kernels, *delivery.evidence.spectra]

    def report(self, delivery: Delivery) -> list[str]:
        """What follows the verdict without being folded away."""
        return [note for note in delivery.result.notes if note.code in _NEXT_STEPS]

    def result_changed(self, keepsakes: Sequence[Keepsake]) -> None:
        """These results are now the ones that the widget speaks of."""
        self.result.export.psf_button.enabled = any(deblurred(each.result) for each in keepsakes[-1:])
        if not (self.job.busy or self.preview.switch.value):
            self.say()  # it may tell of another result

    def selection_changed(self) -> None:
        self.result.refresh()

    def has_told(self, note: str) -> bool:
        return any(note in (*each.saved.lines, *each.saved.details) for _, each in comparison_of(self.viewer).results())

    def show_busy(self, busy: bool) -> None:
        super().show_busy(busy)
        self.result.export.widget.enabled = self.batch.button.enabled = not busy

    def works_aside(self) -> bool:
        return self.preview.job.busy

    def cancel(self) -> None:
        if not self.job.busy:
            self.preview.end()
        super().cancel()

    def stop(self) -> None:
        super().stop()
        self.preview.end()
        self.machine.search.cancel()
        self.result.compare.end()

    def _to_preview(self) -> list[Task]:
        return [
            task
            if self.preview.knows(task)
            else replace(task, request=replace(task.request, recipe=self.previewable(task.request.recipe)))
            for task in self.tasks()
        ]

    def _show(self, deliveries: Sequence[Delivery], lazy: bool, shapes: Any, line: str) -> Steps:
        """One layer in each step, since napari takes a while over each."""
        added, pictures = [], list[Picture]()
        comparison_of(self.viewer).begin_passing(None)
        self.viewer.layers.selection.clear()  # or napari rebuilds its controls after each
        for delivery in deliveries:
            result = delivery.result
            plane = math.prod(n for n, axis in zip(result.image.shape, result.axes, strict=True) if axis in "ZYX")
            hidden = lazy and plane > _QUICK_PLANE
            keepsake = self._keepsake(delivery, hidden)
            own = self.pictures(delivery)
            pictures += own
            for place, shown in zip(delivery.task.places, delivery.layers, strict=True):
                added.append(self._add(place, shown, keepsake, own, not hidden))
                yield
        yield from insets_of(self.viewer).prepare(pictures)
        self.preview.remember([(each.task, each.plan) for each in deliveries if shapes is None])
        self.show_evidence(deliveries)
        yield
        # For the contrast slider and File > Save; and the shape for the next run.
        self.viewer.layers.selection = [
            each for each in (*added, shapes) if each is not None and each in self.viewer.layers
        ]
        yield
        self.result.follow()
        self.reveal(self.result.widget)
        return [line]

    def _keepsake(self, delivery: Delivery, hidden: bool) -> Keepsake:
        result, places, recipe = delivery.result, delivery.task.places, delivery.task.request.recipe
        lines = [verdict(result), *doubts_of(result), *self.report(delivery)]
        lines += [line for line, holds in ((_HIDDEN, hidden), (_CROPPED, places[0].region)) if holds]
        details = [each for each in (*delivery.evidence.lines, *delivery.notes) if each not in lines]
        details.append(summary(result, delivery.seconds))
        if (smoothing := result.settings["smoothing"]) != 1:
            details.append(f"The slider scaled the weight by {smoothing:.2g}.")
        ending, source = "deblurred" if deblurred(result) else "denoised", places[0].layer()
        made = (each.saved for _, each in comparison_of(self.viewer).results() if each.source() is source)
        earlier = [each.recipe for each in made if each.ending == ending]
        label = run_label(self.viewer, [each.name for each in places], ending, recipe, earlier)
        return Keepsake(result, places[0].name, label, ending, delivery.as_bytes, recipe, tuple(lines), tuple(details))

    def _add(self, place: Place, shown: Shown, keepsake: Keepsake, pictures: Sequence[Picture], visible: bool) -> Any:
        """The result takes its source's place in the list and on the screen."""
        source, comparison = place.source_in(self.viewer), comparison_of(self.viewer)
        look = place.look if source is None else look_of(source)
        options = look | {"contrast_limits": shown.limits or look["contrast_limits"]} | place.over()
        options |= {
            "name": f"{place.name}{keepsake.label} {keepsake.ending}",
            "rgb": place.rgb,
            "metadata": {METADATA_KEY: shown.record},
        }
        earlier = [layer for layer, each in comparison.results() if source is not None and each.source() is source]
        layer = add_image(self.viewer, shown.data, earlier[-1] if earlier else source, visible=visible, **options)
        if shown.span and shown.span[0] < shown.span[1]:
            layer.contrast_limits_range = shown.span
        own = tuple(each for each in pictures if each.place.key == place.key)
        hides = not (place.region and covers(layer))
        comparison.add(layer, StandIn(place.layer, self.purpose, keepsake, hides, place.region, own))
        if source is not None:
            comparison.show(source, [layer] * visible)
        return layer


def _rectangle(shapes: Any, task: Task) -> tuple[int, ...]:
    return rectangle_in(shapes, task.places[0].layer(), task.request.images[0].axes[len(task.places) > 1 :])
