"""The selected result: its verdict, its notes and pictures, and what can be done with it."""

from collections.abc import Sequence
from typing import Any

from dask.tokenize import tokenize
from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer

from napari_tvdeblur._widgets.controls.comparing import CompareControls
from napari_tvdeblur._widgets.controls.export import ExportControls
from napari_tvdeblur._widgets.controls.forms import group, paragraph
from napari_tvdeblur._widgets.controls.messages import Messages
from napari_tvdeblur._widgets.jobs.delivery import Keepsake
from napari_tvdeblur._widgets.layers.comparison import comparison_of
from napari_tvdeblur._widgets.layers.focus import in_focus
from napari_tvdeblur._widgets.layers.insets import insets_of
from napari_tvdeblur._widgets.layers.place import is_arranging
from napari_tvdeblur._widgets.layers.reading import plain
from napari_tvdeblur._widgets.wording import for_widgets


class ResultControls:
    """They are there only while a result is, and always speak of the one that their title names."""

    def __init__(self, panel: Any) -> None:
        self._panel, self._viewer = panel, plain(panel.viewer)
        self._comparison, self._insets = comparison_of(self._viewer), insets_of(self._viewer)
        self._followed: tuple[list[Any], Any, list[str]] = [], None, []
        self.title, self.notes, self.verdict = paragraph(), paragraph(), Messages(panel.guarded(panel.run, 1))
        self.title.native.setStyleSheet("QLabel { font-weight: bold; }")
        self.compare, self.export = CompareControls(panel), ExportControls(panel, self.keepsakes)
        self.insets = CheckBox(
            text="Show PSF and spectrum beside the image", tooltip="Show or hide the kernel and spectrum layers."
        )
        self.widget = group([self.title, self.verdict.widget, self.compare.widget, self.export.widget], labels=False)
        self._soon = QTimer(panel.native)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(panel.guarded(self.follow))
        self.insets.changed.connect(self._insets.set_visible)
        self._insets.changed.connect(self._offer_insets)
        self._offer_insets()

    def refresh(self) -> None:
        """The words follow at once. The layers wait, since napari may be in the middle of changing its list."""
        if not is_arranging():
            self._tell(self._in_focus()[0])
        self._soon.start(0)

    def follow(self) -> None:
        results, rival = self._in_focus()
        focus = results, rival, [layer.name for layer, _ in self._comparison.results()]
        self._tell(results)
        if focus != self._followed:
            earlier, self._followed = self._followed[0], focus
            self.compare.follow(results, rival)
            self._panel.gallery.show([each for layer in results for each in self._comparison.stand_in(layer).pictures])
            self._panel.result_changed(self._keepsakes_of(results))
            if any(layer not in self._viewer.layers for layer in earlier):
                self._insets.drop_unused()

    def keepsakes(self) -> Sequence[Keepsake]:
        """Those of the selected results, else those that stand for the selected images."""
        selected = [layer for layer, _ in self._comparison.results() if layer in self._viewer.layers.selection]
        if not (found := self._keepsakes_of(selected or self._in_focus()[0])):
            raise ValueError("Select a result in the layer list, or press Run first.")
        if self._panel.preview.switch.value:
            previewed = [tokenize(task.request.recipe) for task in self._panel.tasks()]
            if any(tokenize(each.recipe) not in previewed for each in found):
                raise ValueError(
                    "The preview shows other settings than any result. Press Run first, or untick Preview."
                )
        return found

    def _in_focus(self) -> tuple[list[Any], Any]:
        return in_focus(self._viewer, *self._followed[:2])

    def _keepsakes_of(self, results: Sequence[Any]) -> list[Keepsake]:
        return list(dict.fromkeys(self._comparison.stand_in(layer).saved for layer in results))

    def _tell(self, results: Sequence[Any]) -> None:
        """A preview hides the result, and so its verdict."""
        told = [] if self._panel.preview.switch.value else self._keepsakes_of(results)
        named = len(told) > 1
        self.title.value = ", ".join(layer.name for layer in results) if told else ""
        self.verdict.show([line for each in told for line in each.said(each.lines, named)])
        self.notes.value = "\n".join(for_widgets(line) for each in told for line in each.said(each.details, named))
        self.widget.visible = self.notes.visible = bool(told)
        self._panel.offer_details()

    def _offer_insets(self) -> None:
        if self._panel.is_open:
            self.insets.visible, self.insets.value = self._insets.any, self._insets.visible
