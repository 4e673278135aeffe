"""Which layers a widget works on: those that are selected, and those that were just opened."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_tvdeblur._widgets.controls.forms import dropdown
from napari_tvdeblur._widgets.layers.comparison import comparison_of
from napari_tvdeblur._widgets.layers.place import is_arranging
from napari_tvdeblur._widgets.layers.reading import is_aside, layers_of, looks_like_kernel, plain
from napari_tvdeblur._widgets.layers.source import inherit_file, remember_file, turn_upright

_SEVERAL = "several"


class Inputs:
    """The Image box mirrors the selection. A result whose name ends in one of `redone` stands for its source."""

    def __init__(self, viewer: Any, owner: Any, redone: Sequence[str], on_change: Callable[[], None]) -> None:
        self._viewer, self._redone, self._on_change = viewer, redone, on_change
        self.layers: list[Any] = []
        self._arrived: list[Any] = []
        self.box = dropdown("Image", "The layer to work on. Select several in the layer list to do all.", self._choices)
        self.box.changed.connect(self._picked)
        self._opened = QTimer(owner)
        self._opened.setSingleShot(True)
        self._opened.timeout.connect(self._follow_arrivals)
        self._arranged = QTimer(owner)
        self._arranged.setSingleShot(True)
        self._arranged.timeout.connect(self.selected)

    def images(self) -> list[Any]:
        return [layer for layer in layers_of(self._viewer, Image) if not is_aside(layer)]

    def begin(self) -> None:
        """napari selects only the last layer of a file that it opens, so that layer stands for all its channels."""
        selected = [plain(each) for each in self._viewer.layers.selection]
        if len(images := self.images()) == len(self._viewer.layers):  # else something may be drawn on them
            for layer in images:
                turn_upright(layer)
        together = self._opened_with(selected[0]) if len(selected) == 1 else []
        if together and selected[0] is together[-1]:
            self._arrived = together
            self._follow_arrivals()
        self._take(self.layers or self._usable(selected) or self._fallback())

    def inserted(self, layer: Any) -> None:
        if not is_arranging():
            inherit_file(layer)
            turn_upright(layer)
            self._arrived.append(layer)
            self._opened.start(0)  # a file's further channels are yet to come
        self.refresh()

    def removed(self, layer: Any) -> None:
        remember_file(layer)
        self.refresh()

    def selected(self) -> None:
        if is_arranging():
            self._arranged.start(0)  # the selection is not final yet
        elif layers := self._usable(list(map(plain, self._viewer.layers.selection))):
            self._take(layers)

    def refresh(self) -> None:
        self._take([layer for layer in self.images() if layer in self.layers] or self._fallback())

    def _follow_arrivals(self) -> None:
        # Anything but the last arrival was selected on purpose, by a script or by napari's own splitting.
        untouched = list(map(plain, self._viewer.layers.selection)) == self._arrived[-1:]
        arrived, self._arrived = self._usable(self._arrived), []
        if arrived and untouched:
            shown = [layer for layer in arrived if layer.visible] or arrived
            together = self._opened_with(shown[-1])
            channels = [layer for layer in shown if layer in together and layer.data.shape == shown[-1].data.shape]
            if len(channels) > 1 or (channels and channels[0] is not arrived[-1]):
                self._viewer.layers.selection = channels
                self._take(channels)

    def _opened_with(self, layer: Any) -> list[Any]:
        """The layers that came from the same file or sample."""
        origin = layer.source.path, layer.source.sample
        return [
            each
            for each in layers_of(self._viewer, Image)
            if any(origin) and (each.source.path, each.source.sample) == origin
        ]

    def _usable(self, layers: Sequence[Any]) -> list[Any]:
        """From the bottom up, which is the order of a file's channels."""
        made = comparison_of(self._viewer)
        layers = [made.source_of(layer, self._redone) or layer for layer in layers]
        return [layer for layer in self.images() if layer in layers and not looks_like_kernel(layer)]

    def _fallback(self) -> list[Any]:
        return (self._usable(self.images()) or self.images())[-1:]

    def _picked(self, layer: Any) -> None:
        if layer is not None and layer != _SEVERAL:
            self._arrived = []
            self._viewer.layers.selection = [layer]
            self._take([layer])

    def _take(self, layers: list[Any]) -> None:
        changed, self.layers = layers != self.layers, layers
        with self.box.changed.blocked():
            self.box.reset_choices()
            if layers:
                self.box.value = _SEVERAL if layers[1:] else layers[0]
        if changed:
            self._on_change()

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        choices = [(layer.name, layer) for layer in self.images()]
        if len(self.layers) > 1:
            choices.insert(0, (f"{len(self.layers)} layers: {', '.join(each.name for each in self.layers)}", _SEVERAL))
        return choices
