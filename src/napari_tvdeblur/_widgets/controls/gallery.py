"""Kernels and spectra in the widget itself. Their layers stay hidden, so that they never cover the image unasked."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QGridLayout, QPushButton, QWidget

from napari_tvdeblur._widgets.controls.forms import holder, paragraph
from napari_tvdeblur._widgets.layers.pictures import Picture
from napari_tvdeblur._widgets.layers.place import add_image, arranging, free_name

_WIDTH, _HEIGHT = 156, 132  # of a cell, in pixels
_WIDE = 1.25  # a picture of this shape takes both columns


class Gallery:
    def __init__(self, viewer: Any) -> None:
        self._viewer, self._grid = viewer, QGridLayout(cells := QWidget())
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setColumnStretch(0, 1)
        self._grid.setColumnStretch(1, 1)
        self.widget = holder(cells)
        self.pictures: list[Picture] = []
        self.buttons: list[QPushButton] = []
        self._captions: list[Any] = []
        self._layers: WeakValueDictionary[tuple[int, str], Any] = WeakValueDictionary()

    def show(self, pictures: Sequence[Picture], layers: bool = True) -> None:
        """Without `layers`, a picture gets its layer when it is clicked."""
        while item := self._grid.takeAt(0):
            if widget := item.widget():
                widget.hide()
                widget.deleteLater()
        self.pictures, self.buttons, self._captions, cell = list(pictures), [], [], 0
        for picture in pictures:
            span = 2 if picture.rgb.shape[1] > _WIDE * len(picture.rgb) and picture.data.ndim == 3 else 1
            cell += cell % span
            self._add(picture, *divmod(cell, 2), span)
            cell += span
            if layers or self._known(picture) is not None:
                self.layer_for(picture)
        self.widget.visible = bool(pictures)

    def layer_for(self, picture: Picture) -> Any:
        """Only a layer that this gallery added for the same source is brought up to date."""
        place, layer = picture.place, self._known(picture)
        options = picture.options | place.within(picture.data.shape)
        if layer is None or layer.data.ndim != picture.data.ndim:
            name = free_name(self._viewer, place.name, picture.ending)
            layer = add_image(self._viewer, picture.data, name=name, visible=False, **options)
            self._layers[id(place.layer), picture.ending] = layer
        elif layer.data is not picture.data:
            layer.data = picture.data
            for key in options.keys() & {"scale", "translate", "contrast_limits", "metadata"}:
                setattr(layer, key, options[key])
        return layer

    def exchange(self, old: Picture, new: Picture) -> None:
        """For one of the same size, without laying the widget out again."""
        index = self.pictures.index(old)
        self.pictures[index], self._captions[index].value = new, new.caption
        self.buttons[index].setIcon(QIcon(QPixmap.fromImage(_as_image(new))))
        if self._known(new) is not None:
            self.layer_for(new)

    def keep(self) -> None:
        """Leave the present layers as they are from now on."""
        self._layers.clear()

    def adopt(self, picture: Picture, layer: Any) -> None:
        self._layers[id(picture.place.layer), picture.ending] = layer

    def _known(self, picture: Picture) -> Any:
        layer = self._layers.get((id(picture.place.layer), picture.ending))
        return layer if layer is not None and layer in self._viewer.layers else None

    def _add(self, picture: Picture, line: int, column: int, span: int) -> None:
        image, index = _as_image(picture), len(self.buttons)
        size = image.size().scaled(QSize(span * _WIDTH, _HEIGHT), Qt.AspectRatioMode.KeepAspectRatio)
        button, caption = QPushButton(QIcon(QPixmap.fromImage(image)), ""), paragraph()
        button.setIconSize(size)
        button.setToolTip("Click to see it large, over the image. Click again to put it away.")
        button.clicked.connect(lambda: self._toggle(self.pictures[index]))
        caption.value = picture.caption
        caption.native.setAlignment(Qt.AlignmentFlag.AlignBottom)
        self._grid.addWidget(button, 2 * line + 1, column, 1, span, Qt.AlignmentFlag.AlignTop)
        self._grid.addWidget(caption.native, 2 * line, column, 1, span)
        self.buttons.append(button)
        self._captions.append(caption)

    def _toggle(self, picture: Picture) -> None:
        chosen, layers = self.layer_for(picture), self._viewer.layers
        for layer in list(self._layers.values()):
            layer.visible = layer is chosen and not layer.visible
        if chosen.visible:
            with arranging(self._viewer):
                layers.move(layers.index(chosen), len(layers))


def _as_image(picture: Picture) -> QImage:
    rgb = np.ascontiguousarray(picture.rgb)
    return QImage(rgb.tobytes(), rgb.shape[1], len(rgb), rgb.strides[0], QImage.Format.Format_RGB888).copy()
