"""Which layers stand in for which source, and flipping between the two."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any
from weakref import ReferenceType, WeakKeyDictionary, WeakSet, ref

from psygnal import Signal

from napari_tvdeblur._widgets.layers.reading import levels_of, plain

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
    `pictures` are its kernel and spectrum.
    """

    source: ReferenceType[Any]
    ending: str = ""
    saved: Any = None
    hides: bool = True
    region: tuple[slice, ...] = ()
    pictures: tuple[Any, ...] = ()


class Comparison:
    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = ref(viewer)
        self._stand_ins: WeakKeyDictionary[Any, StandIn] = WeakKeyDictionary()
        self._sources: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # a deleted one still joins its results
        self._flipped: WeakSet[Any] = WeakSet()
        self._rivals: dict[Any, Any] = {}  # by source: the result that is shown as "before" in its place
        self._own_limits: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
        self.same_contrast = True
        self._end_passing: Callable[[], None] | None = None
        viewer.layers.events.removed.connect(self._removed)

    def add(self, layer: Any, stand_in: StandIn) -> None:
        self._stand_ins[layer], self._sources[layer] = stand_in, stand_in.source()
        layer.events.visible.connect(self._announce)

    def show(self, source: Any, layers: Sequence[Any]) -> None:
        """Put `layers` in the place of `source`, and of what stood there before. With none, "before" is shown."""
        for layer in self._of(source):
            layer.visible = layer in layers
            self._flipped.discard(layer)
        uncovered = not any(self._stand_ins[layer].hides for layer in layers)
        if (rival := self._rivals.get(source)) is not None:
            rival.visible, uncovered = not layers, uncovered and bool(layers)
        source.visible = uncovered
        self.changed.emit()

    def shown_for(self, source: Any) -> list[Any]:
        return [layer for layer in self._of(source) if layer.visible]

    def stand_in(self, layer: Any) -> StandIn:
        return self._stand_ins[layer]

    def before_of(self, source: Any) -> Any:
        return self._rivals.get(source, source)

    def levels_under(self, before: Any, result: Any) -> list[Any]:
        """The pixels of `before` that `result` is compared with."""
        own = self._stand_ins[result]
        return [levels_of(before)[0][own.region]] if own.region and before is own.source() else levels_of(before)

    def source_of(self, layer: Any, endings: Sequence[str]) -> Any:
        stand_in = self._stand_ins.get(layer)
        source = stand_in.source() if stand_in and stand_in.ending in endings else None
        return source if source in self._layers() else None

    def results(self) -> list[tuple[Any, StandIn]]:
        """From the oldest to the newest."""
        layers = self._layers()
        return [(layer, each) for layer, each in self._stand_ins.items() if each.saved and layer in layers]

    def runs(self) -> dict[Any, list[Any]]:
        """The layers of each result, by what is `saved` of it."""
        runs: dict[Any, list[Any]] = {}
        for layer, each in self.results():
            runs.setdefault(each.saved, []).append(layer)
        return runs

    def compare(self, layers: Sequence[Any], rival: Any) -> None:
        """Bring these results on screen with all their channels, and flip them against that `rival` from now on."""
        earlier, after, runs = self._rivals, self.pairs(), self.runs()
        self._rivals = {}
        for source, layer in earlier.items():
            self.show(source, after.get(source, []))
            layer.visible = self._stand_ins[layer].source() is not source
        for saved in dict.fromkeys(self._stand_ins[layer].saved for layer in layers):
            others = runs.get(rival, ()) if saved is self._stand_ins[layers[-1]].saved else ()
            for layer, other in zip_longest(runs[saved], others):
                if (source := self._stand_ins[layer].source()) is not None:
                    self._rivals |= {source: other} if other else {}
                    if other or self._has_other_in_place(source, layer):
                        self.show(source, [layer])
        self.changed.emit()

    def pairs(self) -> dict[Any, list[Any]]:
        """For each source that is on screen, before or after, the layers that show it after."""
        pairs = {}
        for source in self._rivals or self._layers():
            before = self.before_of(source)
            own = [layer for layer in self._of(source) if layer is not before]
            hidden = [layer for layer in own if layer in self._flipped] or own[-1:]
            if after := [layer for layer in own if layer.visible] or hidden * before.visible:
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
        self._match_contrast()

    def set_same_contrast(self, same: bool) -> None:
        if same != self.same_contrast:
            self.same_contrast = same
            self._match_contrast()
            self.changed.emit()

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

    def _has_other_in_place(self, source: Any, layer: Any) -> bool:
        """Whether another result of `source` is on screen, or would be after a flip."""
        others = (each for each in self._of(source) if each is not layer and self._stand_ins[each].saved)
        return any(each.visible or each in self._flipped for each in others)

    def _match_contrast(self) -> None:
        """What is shown as "before" takes the limits of the result, until that is no longer wanted."""
        if not self.same_contrast:
            for layer in list(self._own_limits):
                layer.contrast_limits = self._own_limits.pop(layer)
            return
        for source, layers in self.pairs().items():
            if self._stand_ins[after := layers[-1]].saved:
                self._own_limits.setdefault(before := self.before_of(source), before.contrast_limits)
                before.contrast_limits = after.contrast_limits

    def _of(self, source: Any) -> list[Any]:
        layers = self._layers()
        return [layer for layer, each in self._stand_ins.items() if each.source() is source and layer in layers]

    def _removed(self, event: Any) -> None:
        """Deleting a result gives its place back, to the one before it or to the source."""
        layer = plain(event.value)
        self._rivals = {source: each for source, each in self._rivals.items() if layer not in (source, each)}
        source = self._sources.pop(layer, None)
        if (stand_in := self._stand_ins.pop(layer, None)) and stand_in.saved and source is not None:
            if layer.visible and not self.shown_for(source):
                self._rivals.pop(source, None)
                self.show(source, [each for each in self._of(source) if self._stand_ins[each].saved][-1:])
            if source in self._own_limits and not self._of(source):
                source.contrast_limits = self._own_limits.pop(source)
        self.changed.emit()

    def _announce(self, _event: Any) -> None:
        self.changed.emit()
