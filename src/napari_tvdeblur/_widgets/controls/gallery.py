"""Kernels and spectra as layers beside the image, and as small pictures in the widget."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QGridLayout, QPushButton, QWidget

from napari_tvdeblur._widgets.controls.forms import holder, paragraph
from napari_tvdeblur._widgets.layers.insets import insets_of
from napari_tvdeblur._widgets.layers.pictures import Picture
from napari_tvdeblur._widgets.layers.place import arranging, camera_of

_CELL_WIDTH = 156  # pixels
_CELL_HEIGHT = 110  # pixels
_CELL_PADDING = 10  # pixels that a button is higher than its picture
_WIDE_ASPECT = 1.25  # width over height; a wider picture takes both columns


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
        self._layers: WeakValueDictionary[tuple[Any, str], Any] = WeakValueDictionary()

    def show(self, pictures: Sequence[Picture]) -> None:
        self.clear()
        self.pictures = [each for each in pictures if each.rgb is not None]
        cell = 0
        for picture in self.pictures:
            image = _as_image(picture)
            span = 2 if image.width() > _WIDE_ASPECT * image.height() else 1
            cell += cell % span
            self._add(picture, *divmod(cell, 2), span)
            cell += span
        self.widget.visible = bool(self.pictures)
        with arranging(self._viewer):
            insets_of(self._viewer).show(list(map(self.layer_for, pictures)))

    def clear(self) -> None:
        """The layers stay."""
        while item := self._grid.takeAt(0):
            if widget := item.widget():
                widget.hide()
                widget.deleteLater()
        self.pictures, self.buttons, self._captions, self.widget.visible = [], [], [], False

    def layer_for(self, picture: Picture) -> Any:
        """Only a layer that this gallery added for the same source is brought up to date."""
        self.adopt(picture, layer := insets_of(self._viewer).layer_for(picture, self._known(picture)))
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
        self._layers[picture.place.key, picture.ending] = layer

    def _known(self, picture: Picture) -> Any:
        layer = self._layers.get((picture.place.key, picture.ending))
        return layer if layer is not None and layer in self._viewer.layers else None

    def _add(self, picture: Picture, line: int, column: int, span: int) -> None:
        image, index = _as_image(picture), len(self.buttons)
        size = image.size().scaled(QSize(span * _CELL_WIDTH, _CELL_HEIGHT), Qt.AspectRatioMode.KeepAspectRatio)
        button, caption = QPushButton(QIcon(QPixmap.fromImage(image)), ""), paragraph()
        button.setIconSize(size)
        button.setMinimumHeight(size.height() + _CELL_PADDING)
        button.setToolTip("Click to look at its layer. Click again to go back.")
        button.clicked.connect(lambda: self._toggle(self.pictures[index]))
        caption.value = picture.caption
        caption.native.setAlignment(Qt.AlignmentFlag.AlignBottom)
        self._grid.addWidget(button, 2 * line + 1, column, 1, span, Qt.AlignmentFlag.AlignTop)
        self._grid.addWidget(caption.native, 2 * line, column, 1, span)
        self.buttons.append(button)
        self._captions.append(caption)

    def _toggle(self, picture: Picture) -> None:
        layer, camera = self.layer_for(picture), camera_of(self._viewer)
        layer.visible = not (picture.over and layer.visible)
        middle = layer.extent.world.mean(axis=0)
        looking = np.allclose(camera.center[-2:], middle)
        self._viewer.reset_view()
        if not (picture.over or looking):
            whole = np.ptp(self._viewer.layers.extent.world[:, -2:], axis=0).min()
            camera.center, camera.zoom = middle, 0.7 * camera.zoom * whole / np.ptp(layer.extent.world, axis=0).max()


def _as_image(picture: Picture) -> QImage:
    assert picture.rgb is not None
    rgb = np.ascontiguousarray(picture.rgb)
    return QImage(rgb.tobytes(), rgb.shape[1], len(rgb), rgb.strides[0], QImage.Format.Format_RGB888).copy()
