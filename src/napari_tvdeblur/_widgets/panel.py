"""What all widgets share: their input, their layout, Run and Cancel, a status line and recipes."""

import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from magicgui.widgets import Container, ProgressBar, PushButton, Widget
from qtpy.QtWidgets import QFileDialog, QSizePolicy

from napari_tvdeblur._notes import message_of
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe, save_recipe
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._widgets.controls.forms import Fold, align_labels, group, row
from napari_tvdeblur._widgets.controls.gallery import Gallery
from napari_tvdeblur._widgets.controls.messages import Messages
from napari_tvdeblur._widgets.controls.scroller import Scroller
from napari_tvdeblur._widgets.controls.selection import Inputs
from napari_tvdeblur._widgets.dock import DockWatcher, keep_in_view
from napari_tvdeblur._widgets.jobs.background import Background, Work
from napari_tvdeblur._widgets.layers.reading import plain

Steps = Generator[None, None, Sequence[str]]
"""Slow work on the GUI thread, which ends in the lines of the status."""

_RECIPE_FILES = "Recipes (*.json)"
_PROGRESS_STEPS = 1000  # of the progress bar


class Panel(Container):
    """Subclasses call `lay_out`, and say what Run does and what a recipe holds."""

    redone: ClassVar[tuple[str, ...]] = ("deblurred",)
    """A selected result with one of these endings stands for its source."""
    shares_layers: ClassVar[bool] = False
    """Whether its kernels and spectra go into the layers that all results share."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.viewer = viewer
        self.inputs = Inputs(viewer, self.native, self.redone, self.guarded(self.image_changed))
        self.image = self.inputs.box
        self.run_button = PushButton(text="Run", tooltip="Work in the background and add the result as a layer.")
        self.run_button.native.setStyleSheet("QPushButton { font-weight: bold; padding: 7px; }")
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop the run.", visible=False)
        self.progress = ProgressBar(max=_PROGRESS_STEPS, visible=False)
        self.messages = Messages(self.guarded(self.run, 1))
        self.status = self.messages.text
        self.gallery = Gallery(viewer, self.shares_layers, self.offer_details)
        self.details = Fold(
            "Details", "The PSF, the spectrum, and all that was measured or assumed.", [self.gallery.widget]
        )
        self.job = Background(self.native, self._show_progress, self.finish)
        self._watcher = DockWatcher(self.native, self.stop)
        keep_in_view(viewer, self.native)
        self.run_button.changed.connect(self.guarded(self.run))
        self.cancel_button.changed.connect(self.cancel)
        viewer.dims.events.current_step.connect(self._sliders_moved)

    def lay_out(
        self,
        main: Sequence[Widget],
        advanced: Sequence[Widget],
        result: Sequence[Widget] = (),
        details: Sequence[Widget] = (),
        batch: Sequence[Widget] = (),
    ) -> None:
        """In the order of the work: choose, run, judge and save, and then do the same to more files."""
        self._options = options = Fold("Advanced", "The settings that are seldom needed.", advanced, labels=True)
        self.advanced, options.widget.visible = options.switch, bool(advanced)
        self.details.content.extend(details)
        save = PushButton(
            text="Save recipe…", tooltip="Store these settings and the PSF, to reuse or to run on many files."
        )
        load = PushButton(text="Load recipe…", tooltip="Take the settings and the PSF from a recipe file.")
        save.changed.connect(self.guarded(lambda: self._ask(QFileDialog.getSaveFileName, self.save_recipe)))
        load.changed.connect(self.guarded(lambda: self._ask(QFileDialog.getOpenFileName, self.load_recipe)))
        reuse = Fold("Use on other files", "Recipes, which hold these settings.", [*batch, row(save, load)])
        slot, running = group(()), group([row(self.run_button, self.cancel_button), self.progress], labels=False)
        self.form = group(
            [*main, options.widget, slot, self.messages.widget, *result, self.details.widget, reuse.widget],
            labels=False,
        )
        self.form.native.layout().addStretch()
        self.append(running)
        self._scroller = Scroller(self.form, slot, running)
        self.native.layout().addWidget(self._scroller)
        for fold in (self.details, reuse):
            fold.switch.changed.connect(lambda opened, fold=fold: self.reveal(fold.widget) if opened else None)
        self.offer_details()
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        layers = self.viewer.layers
        for event in (layers.events.inserted, layers.events.removed, layers.selection.events.changed):
            event.connect(self._layers_changed)
        self._watch_layers()
        self.inputs.begin()
        self.reset_choices()
        if not self.inputs.layers:
            self.image_changed()
        align_labels(self.form)

    @property
    def is_open(self) -> bool:
        """False once Qt has deleted the controls; the viewer's events may still arrive."""
        return self._watcher.alive

    def run(self) -> None:
        raise NotImplementedError

    def recipe(self) -> Recipe:
        raise NotImplementedError

    def show_recipe(self, recipe: Recipe) -> None:
        raise NotImplementedError

    def image_changed(self) -> None:
        """Bring the defaults that depend on the image up to date."""

    def selection_changed(self) -> None:
        """Tell of what is selected now."""

    def save_recipe(self, path: Path) -> None:
        save_recipe(self.recipe(), path)
        self.say(f"Saved {path}.")

    def load_recipe(self, path: Path) -> None:
        self.show_recipe(load_recipe(path))
        self.say(f"Loaded {path}.")

    @staticmethod
    def named(layers: Sequence[Any]) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in layers]

    def layers(self) -> list[Any]:
        if not self.inputs.layers:
            raise ValueError("Open an image first, for instance from File > Open Sample.")
        return self.inputs.layers

    def reset_choices(self, *_: Any) -> None:
        if self.is_open:
            self.inputs.refresh()
            with self.image.changed.blocked():
                self.form.reset_choices()

    def start(
        self, work: Work, on_result: Callable[[Any], Sequence[str] | Steps], expected_seconds: float = 3.0
    ) -> None:
        """Run `work` in the background. `on_result` adds its layers."""
        notes: list[str] = []

        def noting(progress: Progress) -> Any:
            with _collecting_warnings(notes):
                return work(progress)

        def show(result: Any) -> Iterator[None]:
            try:
                shown = on_result(result)
                lines = (yield from shown) if isinstance(shown, Generator) else shown
            except Exception as error:
                lines = [_complaint(error)]
            self.finish(*lines, *(note for note in notes if not self.has_told(note)))

        self.job.start(noting, show, expected_seconds)
        self.show_busy(True)
        self.say("Starting…")

    def has_told(self, note: str) -> bool:
        """Whether the widget shows that note somewhere else than in its status."""
        return False

    def finish(self, *lines: str) -> None:
        self.show_busy(False)
        self.say(*lines)
        if any(lines) and not self._scroller.is_revealing:
            self.reveal(self.messages.widget)

    def say(self, *lines: str) -> None:
        self.messages.show(lines)

    def reveal(self, widget: Widget) -> None:
        """Scroll the form to a control that needs the user."""
        if self.details.content.native.isAncestorOf(widget.native):
            self.details.switch.value = True
        self._scroller.reveal(widget)

    def offer_details(self) -> None:
        self.details.widget.visible = any(not each.native.isHidden() for each in self.details.content)

    def stop(self) -> None:
        """End all background work. The controls are gone unless `is_open`."""
        if self.job.busy and self.is_open:
            self.cancel()
        self.job.cancel()

    def guarded(self, action: Callable[..., None], arguments: int = 0) -> Callable[..., None]:
        """`action`, with a complaint about the input shown in the status line."""

        def call(*given: Any) -> None:
            try:
                action(*given[:arguments])
            except Exception as error:  # Qt would end the whole program
                self.finish(_complaint(error))
            finally:
                self.show_busy(self.job.busy)

        return call

    def _layers_changed(self, event: Any) -> None:
        if not self.is_open:
            return
        if event.type == "changed":
            self.inputs.selected()
            self.selection_changed()
            return
        if event.type in ("inserted", "removed"):
            getattr(self.inputs, event.type)(plain(event.value))
        self._watch_layers()
        self.reset_choices()
        self.selection_changed()

    def _sliders_moved(self, _event: Any) -> None:
        if self.is_open:
            self.gallery.follow_sliders()

    def _source_changed(self, event: Any) -> None:
        if self.is_open and plain(event.source) in self.inputs.layers:
            self.guarded(self.image_changed)()

    def _watch_layers(self) -> None:
        """Before napari 0.9 only a layer itself says that it was renamed. Connecting twice does nothing."""
        for layer in map(plain, self.viewer.layers):
            layer.events.name.connect(self._layers_changed)
            for name in ("name", "data", "scale", "units"):
                getattr(layer.events, name).connect(self._source_changed)

    def cancel(self) -> None:
        self.job.cancel()
        self.finish("Cancelled.")

    def show_busy(self, busy: bool) -> None:
        self.run_button.enabled = not busy
        self.cancel_button.visible, self.progress.visible = busy or self.works_aside(), busy
        if not busy:
            self.progress.value = 0

    def works_aside(self) -> bool:
        """Whether there is something to cancel that does not keep the user from pressing Run."""
        return False

    def _show_progress(self, filled: float, words: str, forecast: str) -> None:
        self.progress.value = int(_PROGRESS_STEPS * filled)
        if forecast and not self.status.value.startswith(forecast):
            self.reveal(self.messages.widget)
        self.say(forecast, words)

    def _ask(self, dialog: Callable[..., tuple[str, str]], action: Callable[[Path], None]) -> None:
        if name := dialog(self.native, "Recipe", "recipe.json", _RECIPE_FILES)[0]:
            action(Path(name))


def _complaint(error: Exception) -> str:
    if isinstance(error, ValueError):
        return message_of(error)
    traceback.print_exception(error)
    return f"That failed: {type(error).__name__}: {error}"


@contextmanager
def _collecting_warnings(notes: list[str]) -> Iterator[None]:
    """Copy our own warnings into `notes`. ``catch_warnings`` would swallow those of other threads too."""
    previous = warnings.showwarning

    def show(message: Any, category: type[Warning], filename: str, *details: Any) -> None:
        if category is UserWarning and "napari_tvdeblur" in filename:
            notes.append(message_of(message))
        else:
            previous(message, category, filename, *details)

    warnings.filterwarnings("always", category=UserWarning, module="napari_tvdeblur")
    setattr(warnings, "showwarning", show)  # noqa: B010 (the documented hook; mypy forbids assigning it)
    try:
        yield
    finally:
        if warnings.showwarning is show:
            setattr(warnings, "showwarning", previous)  # noqa: B010
