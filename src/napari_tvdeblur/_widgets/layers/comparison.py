"""Which layers stand in for which source, and flipping between the two."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import ReferenceType, WeakKeyDictionary, WeakSet, ref

from psygnal import Signal

from napari_tvdeblur._widgets.layers.reading import plain

KEY = "B"

_comparisons: WeakKeyDictionary[Any, "Comparison"] = WeakKeyDictionary()


def comparison_of(viewer: Any) -> "Comparison":
    """All our widgets in one viewer share it."""
    viewer = plain(viewer)
    if viewer not in _comparisons:
        _comparisons[viewer] = Comparison(viewer)
    return _comparisons[viewer]


@dataclass(frozen=True)
class StandIn:
    """`ending` is that of a result's name. `saved` is what "Save result" writes; a passing layer has none.

    One that shows only a `region` of its source need not be one that `hides` it.
    """

    source: ReferenceType[Any]
    ending: str = ""
    saved: Any = None
    hides: bool = True
    region: tuple[slice, ...] = ()


class Comparison:
    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = ref(viewer)
        self._stand_ins: WeakKeyDictionary[Any, StandIn] = WeakKeyDictionary()
        self._flipped: WeakSet[Any] = WeakSet()
        self._end_passing: Callable[[], None] | None = None
        viewer.layers.events.removed.connect(self._removed)

    def add(self, layer: Any, stand_in: StandIn) -> None:
        self._stand_ins[layer] = stand_in
        layer.events.visible.connect(self._announce)

    def show(self, source: Any, layers: Sequence[Any]) -> None:
        """Put `layers` in the place of `source`, and of what stood there before."""
        for layer in self._of(source):
            layer.visible = layer in layers
            self._flipped.discard(layer)
        source.visible = not any(self._stand_ins[layer].hides for layer in layers)
        self.changed.emit()

    def shown_for(self, source: Any) -> list[Any]:
        return [layer for layer in self._of(source) if layer.visible]

    def region_of(self, layer: Any) -> tuple[slice, ...]:
        return self._stand_ins[layer].region

    def source_of(self, layer: Any, endings: Sequence[str]) -> Any:
        stand_in = self._stand_ins.get(layer)
        source = stand_in.source() if stand_in and stand_in.ending in endings else None
        return source if source in self._layers() else None

    def results(self) -> list[tuple[Any, StandIn]]:
        """From the oldest to the newest."""
        layers = self._layers()
        return [(layer, each) for layer, each in self._stand_ins.items() if each.saved and layer in layers]

    def pairs(self) -> dict[Any, list[Any]]:
        """For each source that is on screen, before or after, the layers that show it after."""
        pairs = {}
        for source in self._layers():
            own = self._of(source)
            hidden = [layer for layer in own if layer in self._flipped] or own[-1:]
            if after := self.shown_for(source) or hidden * source.visible:
                pairs[source] = after
        return pairs

    @property
    def shows_after(self) -> bool:
        return any(layers[0].visible for layers in self.pairs().values())

    def flip(self) -> None:
        pairs, after = self.pairs(), self.shows_after
        for source, layers in pairs.items():
            self.show(source, [] if after else layers)
            self._flipped.update(layers * after)

    def begin_passing(self, end: Callable[[], None] | None) -> None:
        """Only one preview or split is on screen at a time. `end` takes this one away."""
        before, self._end_passing = self._end_passing, end
        if before is not None and before != end:
            before()

    def end_passing(self, end: Callable[[], None]) -> None:
        if self._end_passing == end:
            self._end_passing = None

    def _layers(self) -> list[Any]:
        viewer = self._viewer()
        return [] if viewer is None else list(viewer.layers)

    def _of(self, source: Any) -> list[Any]:
        layers = self._layers()
        return [layer for layer, each in self._stand_ins.items() if each.source() is source and layer in layers]

    def _removed(self, event: Any) -> None:
        """Deleting a result gives its place back."""
        layer = plain(event.value)
        if (stand_in := self._stand_ins.pop(layer, None)) and stand_in.saved and layer.visible:
            source = stand_in.source()
            if source is not None and source in self._layers() and not self.shown_for(source):
                source.visible = True
        self.changed.emit()

    def _announce(self, _event: Any) -> None:
        self.changed.emit()
