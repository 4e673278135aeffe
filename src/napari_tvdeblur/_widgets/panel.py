"""What all widgets share: their input, a scrolling form, Run and Cancel, a status line and recipes."""

import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from magicgui.widgets import CheckBox, Container, ProgressBar, PushButton, Widget
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QFileDialog, QSizePolicy

from napari_tvdeblur._notes import message_of
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe, save_recipe
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._widgets.controls.forms import Fold, align_labels, group, paragraph, row, scrolling
from napari_tvdeblur._widgets.controls.gallery import Gallery
from napari_tvdeblur._widgets.controls.selection import Inputs
from napari_tvdeblur._widgets.dock import DockWatcher, keep_in_view
from napari_tvdeblur._widgets.jobs.background import Background, Work
from napari_tvdeblur._widgets.layers.reading import plain
from napari_tvdeblur._widgets.wording import for_widgets

_RECIPE_FILES = "Recipes (*.json)"
_PROGRESS_STEPS = 1000  # of the progress bar
_MIN_WIDTH = 400  # pixels, of the panel
_REVEALED_HEIGHT = 200  # pixels of a widget that are scrolled into view


class Panel(Container):
    """Subclasses call `lay_out`, and say what Run does and what a recipe holds."""

    redone: ClassVar[tuple[str, ...]] = ("deblurred",)
    """A selected result with one of these endings stands for its source."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.viewer = viewer
        self.inputs = Inputs(viewer, self.native, self.redone, self.guarded(self.image_changed))
        self.image = self.inputs.box
        self.run_button = PushButton(text="Run", tooltip="Work in the background and add the result as a layer.")
        self.run_button.native.setStyleSheet("QPushButton { font-weight: bold; padding: 7px; }")
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop the run.", visible=False)
        self.progress = ProgressBar(max=_PROGRESS_STEPS, visible=False)
        self.status, self.details = paragraph(), Fold("Details")
        self.gallery = Gallery(viewer)
        self.job = Background(self.native, self._show_progress, self.finish)
        self._watcher = DockWatcher(self.native, self.stop)
        keep_in_view(viewer, self.native)
        self.run_button.changed.connect(self.guarded(self.run))
        self.cancel_button.changed.connect(self._cancel)

    def lay_out(
        self,
        main: Sequence[Widget],
        advanced: Sequence[Widget],
        below: Sequence[Widget] = (),
        actions: Sequence[Widget] = (),
    ) -> None:
        """The form and the status scroll, so that Run and the `actions` stay in view on a small screen."""
        self.advanced = CheckBox(text="Advanced", tooltip="Show the settings that are seldom needed.")
        folded = group(advanced, visible=False)
        self.advanced.visible = bool(advanced)
        self.advanced.changed.connect(lambda shown: setattr(folded, "visible", shown))
        self.form = group([*main, self.advanced, folded, self.gallery.widget, *below], labels=False)
        self.form.native.layout().addStretch()
        told = group([self.status, self.details.widget], labels=False)
        told.native.layout().addStretch()
        self._scroller, report = scrolling(self.form), scrolling(told)
        self._scroller.setMinimumWidth(_MIN_WIDTH)
        save = PushButton(
            text="Save recipe…", tooltip="Store these settings and the PSF, to reuse or to run on many files."
        )
        load = PushButton(text="Load recipe…", tooltip="Take the settings and the PSF from a recipe file.")
        save.changed.connect(self.guarded(lambda: self._ask(QFileDialog.getSaveFileName, self.save_recipe)))
        load.changed.connect(self.guarded(lambda: self._ask(QFileDialog.getOpenFileName, self.load_recipe)))
        self.extend([row(self.run_button, self.cancel_button), self.progress, *actions, row(save, load)])
        self.native.layout().insertWidget(0, self._scroller, 5)
        self.native.layout().insertWidget(3, report, 3)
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
        self.status.value = f"Saved {path}."

    def load_recipe(self, path: Path) -> None:
        self.show_recipe(load_recipe(path))
        self.status.value = f"Loaded {path}."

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

    def start(self, work: Work, on_result: Callable[[Any], Sequence[str]], expected_seconds: float = 3.0) -> None:
        """Run `work` in the background. `on_result` adds its layers and returns the lines of the status."""
        notes: list[str] = []

        def noting(progress: Progress) -> Any:
            with _collecting_warnings(notes):
                return work(progress)

        done = self.guarded(lambda result: self.finish(*on_result(result), *notes), 1)
        self.job.start(noting, done, expected_seconds)
        self.show_busy(True)
        self.details.show("")
        self.say("Starting…")

    def finish(self, *lines: str) -> None:
        self.show_busy(False)
        self.say(*lines)

    def say(self, *lines: str) -> None:
        self.status.value = "\n".join(filter(None, map(for_widgets, dict.fromkeys(lines))))

    def reveal(self, widget: Widget) -> None:
        """Scroll the form to a control that needs the user."""
        self.form.native.adjustSize()
        top = widget.native.mapTo(self.form.native, QPoint()).y()
        self._scroller.ensureVisible(0, top + min(widget.native.height(), _REVEALED_HEIGHT), 0, 0)

    def stop(self) -> None:
        """End all background work. The controls are gone unless `is_open`."""
        if self.job.busy and self.is_open:
            self._cancel()
        self.job.cancel()

    def guarded(self, action: Callable[..., None], arguments: int = 0) -> Callable[..., None]:
        """`action`, with a complaint about the input shown in the status line."""

        def call(*given: Any) -> None:
            try:
                action(*given[:arguments])
            except ValueError as error:
                self.say(message_of(error))
            except Exception as error:  # Qt would end the whole program
                traceback.print_exc()
                self.say(f"That failed: {type(error).__name__}: {error}")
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

    def _source_changed(self, event: Any) -> None:
        if self.is_open and plain(event.source) in self.inputs.layers:
            self.guarded(self.image_changed)()

    def _watch_layers(self) -> None:
        """Before napari 0.9 only a layer itself says that it was renamed. Connecting twice does nothing."""
        for layer in map(plain, self.viewer.layers):
            layer.events.name.connect(self._layers_changed)
            for name in ("name", "data", "scale", "units"):
                getattr(layer.events, name).connect(self._source_changed)

    def _cancel(self) -> None:
        self.job.cancel()
        self.finish("Cancelled.")

    def show_busy(self, busy: bool) -> None:
        self.run_button.enabled = not busy
        self.cancel_button.visible = self.progress.visible = busy
        if not busy:
            self.progress.value = 0

    def _show_progress(self, filled: float, words: str) -> None:
        self.progress.value, self.status.value = int(_PROGRESS_STEPS * filled), words

    def _ask(self, dialog: Callable[..., tuple[str, str]], action: Callable[[Path], None]) -> None:
        if name := dialog(self.native, "Recipe", "recipe.json", _RECIPE_FILES)[0]:
            action(Path(name))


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
