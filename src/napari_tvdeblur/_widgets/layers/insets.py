"""Kernel and spectrum layers, small and beside the image, with their captions."""

import math
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from psygnal import Signal

from napari_tvdeblur._widgets.layers.pictures import Picture
from napari_tvdeblur._widgets.layers.place import add_image, arranging, camera_of, free_name, remove, shows_whole
from napari_tvdeblur._widgets.layers.reading import PICTURE_MARK, plain

CAPTIONS = "captions"
_CELL_SIZE = 0.26  # of the image's longer side
_CAPTION_HEIGHT = 0.6  # of a cell
_GAP = 0.25  # of a cell, between columns
_CAPTION_LETTERS = 17  # in one line
_MAX_FONT_SIZE = 10  # points

_insets: WeakKeyDictionary[Any, "Insets"] = WeakKeyDictionary()


def insets_of(viewer: Any) -> "Insets":
    """All our widgets in one viewer share them."""
    viewer = plain(viewer)
    if viewer not in _insets:
        _insets[viewer] = Insets(viewer)
    return _insets[viewer]


class Insets:
    """Those of the latest run are shown. They are flat, so that they add nothing to any slider."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer, self.visible = ref(viewer), True
        self._pictures: WeakKeyDictionary[Any, Picture] = WeakKeyDictionary()
        self._current: list[Any] = []
        self._captions: Any = None
        self._captioned: list[Any] = []
        self._cell, self._folded = 1.0, False
        viewer.layers.events.removed.connect(self._removed)
        viewer.dims.events.order.connect(self._follow_axes)
        viewer.dims.events.ndisplay.connect(self._fit_font)
        camera_of(viewer).events.zoom.connect(self._fit_font)

    @property
    def any(self) -> bool:
        return bool(self._current)

    def layer_for(self, picture: Picture, layer: Any = None) -> Any:
        """A new layer, or that `layer` brought up to date."""
        viewer: Any = self._viewer()
        if layer is None or layer not in viewer.layers:
            name = free_name(viewer, picture.place.name, picture.ending)
            # Within the frame for now, so that the view stays as it is.
            geometry = picture.place.covering(picture.data.shape)
            layer = add_image(viewer, picture.data, name=name, visible=False, **picture.options, **geometry)
        elif layer.data is not picture.data and not self._folded:
            layer.data, layer.metadata = picture.data, picture.options["metadata"]
            layer.contrast_limits_range = layer.contrast_limits = picture.options["contrast_limits"]
        self._pictures[layer] = picture
        return layer

    def show(self, layers: Sequence[Any]) -> None:
        viewer: Any = self._viewer()
        refit = shows_whole(viewer) and list(layers) != self._current
        self._current = list(layers)
        self._arrange()
        if refit:
            viewer.reset_view()
        self.changed.emit()

    def set_visible(self, visible: bool) -> None:
        if visible != self.visible:
            self.visible = visible
            self.show(self._current)

    def _follow_axes(self, _event: Any) -> None:
        viewer: Any = self._viewer()
        whole = all(layer in viewer.layers for layer in self._pictures)  # else napari is removing layers
        if self._pictures and whole and _is_rolled(viewer) != self._folded:
            self._arrange()

    def _arrange(self) -> None:
        viewer: Any = self._viewer()
        unfolding, self._folded = self._folded, _is_rolled(viewer)
        for layer, picture in self._pictures.items():
            layer.visible = layer in self._current and self.visible and not (picture.over or self._folded)
            if self._folded:
                # Rows or columns are a slider now, to which a layer of one pixel within the image adds nothing.
                layer.data, layer.scale = picture.data[:1, :1], np.abs(picture.place.geometry["scale"][-2:])
                layer.translate = picture.place.bounds[0, -2:]
            elif unfolding or picture.over:
                layer.data, geometry = picture.data, picture.place.covering(picture.data.shape)
                layer.scale, layer.translate = geometry["scale"], geometry["translate"]
        self._captioned = [] if self._folded else [each for each in self._current if not self._pictures[each].over]
        with arranging(viewer):
            remove(viewer, [each for each in [self._captions] if each is not None])
            self._captions = self._caption(self._lay_out()) if self._captioned else None
        self._fit_font()

    def _lay_out(self) -> np.ndarray:
        """In columns to the left of the image, where no residual lies. Returns their corners."""
        place, corners = self._pictures[self._captioned[0]].place, []
        rows = max(2, math.ceil(len(self._captioned) / 2))
        self._cell = _CELL_SIZE * float(np.ptp(place.bounds[:, -2:], axis=0).max() or 1) * min(3 / rows, 1)
        for number, layer in enumerate(self._captioned):
            column, row = divmod(number, rows)
            offset = np.array([row * (1 + _CAPTION_HEIGHT) + _CAPTION_HEIGHT, -(column + 1) * (1 + _GAP)])
            corners.append(place.bounds[0, -2:] + self._cell * offset)
            step = self._cell / max(layer.data.shape)
            layer.scale, layer.translate, layer.units = (step, step), corners[-1] + step / 2, place.flat()["units"]
        return np.array(corners)

    def _caption(self, corners: np.ndarray) -> Any:
        viewer: Any = self._viewer()
        pictures = [self._pictures[layer] for layer in self._captioned]
        named = len({each.place.key for each in pictures}) > 1
        words = [
            "\n".join(
                [*([each.place.name[-_CAPTION_LETTERS:]] if named else []), each.ending[-_CAPTION_LETTERS:], each.scale]
            )
            for each in pictures
        ]
        text = {"string": "{caption}", "color": "#a0a0a0", "anchor": "upper_left"}
        look = {"size": 0, "face_color": "transparent", "border_color": "transparent", "visible": self.visible}
        options = {"features": {"caption": words}, "text": text, "metadata": {PICTURE_MARK: True}, **look}
        layer = viewer.add_points(corners, name=CAPTIONS, **options, **pictures[0].place.flat())
        layer.editable = False
        return layer

    def _fit_font(self, _event: Any = None) -> None:
        """So that a line is about as wide as its picture."""
        if self._captions is not None:
            viewer: Any = self._viewer()
            width = (1 + _GAP) * self._cell * camera_of(viewer).zoom
            # In 3-D, napari centres a text on its point.
            centred = viewer.dims.ndisplay == 3
            self._captions.text.translation = self._cell * np.array([-_CAPTION_HEIGHT / 2, 0.5]) * centred
            self._captions.text.size = float(np.clip(round(width / _CAPTION_LETTERS), 1, _MAX_FONT_SIZE))

    def _removed(self, event: Any) -> None:
        """Layers may not be added or removed while napari is at it, so only the words of a caption go."""
        layer = plain(event.value)
        self._pictures.pop(layer, None)
        if layer is self._captions:
            self._captions = None
        if layer in self._captioned and self._captions is not None:
            self._captions.selected_data = {self._captioned.index(layer)}
            self._captions.remove_selected()
        self._captioned = [each for each in self._captioned if each is not layer]
        if layer in self._current:
            self._current.remove(layer)
            self.changed.emit()


def _is_rolled(viewer: Any) -> bool:
    return set(viewer.dims.order[-2:]) != {viewer.dims.ndim - 2, viewer.dims.ndim - 1}
