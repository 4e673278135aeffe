"""Kernel and spectrum layers, small and beside the image, with their captions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from psygnal import Signal

from napari_tvdeblur._widgets.layers.band import Band
from napari_tvdeblur._widgets.layers.pictures import Picture, merged
from napari_tvdeblur._widgets.layers.place import Place, add_image, canvas_size, free_name, remove
from napari_tvdeblur._widgets.layers.reading import plain
from napari_tvdeblur._widgets.layers.sliders import fit_sliders, sliders_kept

CAPTIONS = "captions"

_insets: WeakKeyDictionary[Any, "Insets"] = WeakKeyDictionary()


def insets_of(viewer: Any) -> "Insets":
    """All our widgets in one viewer share them."""
    viewer = plain(viewer)
    if viewer not in _insets:
        _insets[viewer] = Insets(viewer)
    return _insets[viewer]


class Insets:
    """All results share one layer for each ending, which shows what it was last given. Other layers keep their picture.

    They move neither the camera nor a slider, and are hidden unless the view is flat and from above.
    """

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer, self.visible = ref(viewer), True
        self._pictures: WeakKeyDictionary[Any, Picture] = WeakKeyDictionary()
        self._shared: dict[str, Any] = {}
        self._parts: Sequence[Picture] = ()
        self._current: list[Any] = []
        self._captions: Any = None
        self._folded = False
        viewer.layers.events.removed.connect(self._removed)
        viewer.dims.events.order.connect(self._follow_axes)
        viewer.dims.events.ndisplay.connect(self._follow_axes)
        viewer.dims.events.range.connect(self._fit_sliders)

    @property
    def any(self) -> bool:
        return bool(self._current)

    def layer_for(self, picture: Picture, layer: Any = None) -> Any:
        """A new layer, or that `layer` brought up to date."""
        with self._changing() as viewer:
            if layer is None or layer not in viewer.layers:
                name = free_name(viewer, picture.stem, picture.ending)
                geometry = picture.place.covering(picture.data.shape)
                layer = add_image(viewer, picture.data, name=name, visible=False, **picture.options, **geometry)
            elif layer.data is not picture.data:
                layer.data, layer.metadata = picture.data, picture.options["metadata"]
                layer.contrast_limits_range = layer.contrast_limits = picture.options["contrast_limits"]
                layer.gamma = picture.options["gamma"]
        self._pictures[layer] = picture
        return layer

    def prepare(self, pictures: Sequence[Picture]) -> Iterator[None]:
        """Add the shared layers that these will need, one in each step, since each keeps napari busy for a while."""
        for picture in merged(pictures):
            if picture.ending not in self._shared:
                self._shared[picture.ending] = self.layer_for(picture)
                yield
        if pictures and self._captions is None:
            self._add_captions(pictures[0].place)
            yield

    def share(self, pictures: Sequence[Picture]) -> None:
        """Show them in the shared layers, with the channels side by side."""
        if list(pictures) == self._parts:
            return
        viewer, layers = self._viewer(), []
        for picture in merged(pictures):
            layer = self._shared[picture.ending] = self.layer_for(picture, self._shared.get(picture.ending))
            layer.name = free_name(viewer, picture.stem, picture.ending, layer)
            layers.append(layer)
        self.show(layers)
        self._parts = list(pictures)

    def shared(self, ending: str) -> Any:
        return self._shared.get(ending)

    def keep(self, layer: Any) -> None:
        """From now on it keeps its picture, as it must while it serves as a PSF."""
        self._shared = {ending: each for ending, each in self._shared.items() if each is not layer}
        self._parts = ()

    def drop_unused(self) -> None:
        unused = [layer for layer in self._shared.values() if layer not in self._current]
        with self._changing() as viewer:
            remove(viewer, unused if self._current else [*unused, self._captions])

    def show(self, layers: Sequence[Any]) -> None:
        self._current, self._parts = list(layers), ()
        self._arrange()
        self.changed.emit()

    def set_visible(self, visible: bool) -> None:
        if visible != self.visible:
            self.visible = visible
            self._arrange()
            self.changed.emit()

    @contextmanager
    def _changing(self) -> Iterator[Any]:
        with sliders_kept(viewer := self._viewer()):
            yield viewer

    def _fit_sliders(self, _event: Any) -> None:
        fit_sliders(self._viewer())

    def _follow_axes(self, event: Any) -> None:
        viewer: Any = self._viewer()
        whole = all(layer in viewer.layers for layer in self._pictures)  # else napari is removing layers
        if self._pictures and whole and _is_from_above(viewer) == self._folded:
            self._arrange()
            if event.type == "order" and self._folded:  # napari has just fitted its view to them too
                viewer.reset_view()

    def _arrange(self) -> None:
        with self._changing() as viewer:
            self._folded = not _is_from_above(viewer)
            shown = self._current if self.visible and not self._folded else []
            beside = [layer for layer in shown if not self._pictures[layer].over]
            # Hidden layers count for napari when it fits the view, so they lie within the image.
            for layer, picture in self._pictures.items():
                if layer not in beside:
                    _put(layer, picture.place, picture.place.frame, visible=False)
            if beside:
                self._lay_out(beside, canvas_size(viewer))
            elif self._captions is not None and self._pictures:
                place = next(iter(self._pictures.values())).place
                _put(self._captions, place, place.frame, visible=False)

    def _lay_out(self, layers: Sequence[Any], canvas: Sequence[int]) -> None:
        place = self._pictures[layers[0]].place
        band = Band.beside(place.frame, canvas, [layer.data.shape for layer in layers])
        for layer, box in zip(layers, band.pictures, strict=True):
            _put(layer, place, box, visible=True)
        if self._captions is None:
            self._add_captions(place)
        self._captions.data = band.lettered([f"{layer.name}\n{self._pictures[layer].legend}" for layer in layers])
        _put(self._captions, place, band.box, visible=True)

    def _add_captions(self, place: Place) -> None:
        look = {"rgb": True, "visible": False, "interpolation2d": "linear", "blending": "translucent_no_depth"}
        with self._changing() as viewer:
            blank = np.zeros((2, 2, 4), np.uint8)
            self._captions = add_image(viewer, blank, name=CAPTIONS, **look, **place.covering(blank.shape[:2]))

    def _removed(self, event: Any) -> None:
        layer = plain(event.value)
        self._pictures.pop(layer, None)
        if layer in self._shared.values():
            self.keep(layer)
        if layer is self._captions:
            self._captions = None
        if layer in self._current:
            self._current.remove(layer)
            if self._captions is not None:  # layers may not be changed while napari is removing some
                self._captions.visible = False
            self.changed.emit()


def _put(layer: Any, place: Place, box: np.ndarray, visible: bool) -> None:
    """Only what differs is set, since each change makes napari measure all layers again."""
    steps = (box[1] - box[0]) / layer.data.shape[:2]
    wanted = {"units": place.flat()["units"], "scale": steps, "translate": box[0] + steps / 2, "visible": visible}
    for name, value in wanted.items():
        if not np.array_equal(getattr(layer, name), value):
            setattr(layer, name, value)


def _is_from_above(viewer: Any) -> bool:
    return set(viewer.dims.displayed) == {viewer.dims.ndim - 2, viewer.dims.ndim - 1}
