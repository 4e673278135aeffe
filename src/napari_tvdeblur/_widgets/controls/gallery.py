"""Kernels and spectra as layers beside the image, and as small pictures in the widget."""

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QGridLayout, QPushButton, QWidget

from napari_tvdeblur._widgets.controls.forms import holder, paragraph
from napari_tvdeblur._widgets.layers.insets import insets_of
from napari_tvdeblur._widgets.layers.pictures import Picture
from napari_tvdeblur._widgets.layers.place import arranging, camera_of, canvas_size

_CELL_WIDTH = 156  # pixels
_CELL_HEIGHT = 110  # pixels
_CELL_PADDING = 10  # pixels that a button is higher than its picture
_FILLED = 0.7  # of the canvas, by a layer that was clicked
_WIDE_ASPECT = 1.25  # width over height; a wider picture takes both columns


class Gallery:
    """A `shared` one shows its pictures in the layers that all results share. Another adds a layer for each."""

    def __init__(self, viewer: Any, shared: bool, on_change: Callable[[], None]) -> None:
        self._viewer, self._grid = viewer, QGridLayout(cells := QWidget())
        self._shared, self._on_change, self._insets = shared, on_change, insets_of(viewer)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setColumnStretch(0, 1)
        self._grid.setColumnStretch(1, 1)
        self.widget = holder(cells)
        self.pictures: list[Picture] = []
        self.buttons: list[QPushButton] = []
        self._given: Sequence[Picture] = ()
        self._captions: list[Any] = []
        self._layers: WeakValueDictionary[tuple[Any, str], Any] = WeakValueDictionary()
        self._view_before: Any = None

    def show(self, pictures: Sequence[Picture]) -> None:
        self.clear()
        self._given = pictures
        self.pictures = [each for each in self._in_view() if each.rgb is not None]
        cell = 0
        for picture in self.pictures:
            image = _as_image(picture)
            span = 2 if image.width() > _WIDE_ASPECT * image.height() else 1
            cell += cell % span
            self._add(picture, *divmod(cell, 2), span)
            cell += span
        self.widget.visible = bool(self.pictures)
        self._on_change()
        if self._shared:
            self._insets.share(self._in_view())
        else:
            with arranging(self._viewer):
                self._insets.show(list(map(self.layer_for, pictures)))

    def follow_sliders(self) -> None:
        """Pictures keep their size, so the widget is not laid out again."""
        pictures = self._in_view()
        if (drawn := [each for each in pictures if each.rgb is not None]) != self.pictures:
            self.pictures = drawn
            for picture, button, caption in zip(drawn, self.buttons, self._captions, strict=True):
                button.setIcon(QIcon(QPixmap.fromImage(_as_image(picture))))
                caption.value = picture.caption
            self._insets.share(pictures)

    def clear(self) -> None:
        """The layers stay."""
        while item := self._grid.takeAt(0):
            if widget := item.widget():
                widget.hide()
                widget.deleteLater()
        self.pictures, self.buttons, self._captions, self.widget.visible = [], [], [], False
        self._given = ()
        self._on_change()

    def layer_for(self, picture: Picture) -> Any:
        """Only a layer that this gallery added for the same source is brought up to date."""
        self.adopt(picture, layer := self._insets.layer_for(picture, self._known(picture)))
        return layer

    def keep(self) -> None:
        """Leave the present layers as they are from now on."""
        self._layers.clear()

    def adopt(self, picture: Picture, layer: Any) -> None:
        self._layers[picture.place.key, picture.channel] = layer

    def _in_view(self) -> list[Picture]:
        return [each.in_view(self._viewer) if each.in_view else each for each in self._given]

    def _known(self, picture: Picture) -> Any:
        layer = self._layers.get((picture.place.key, picture.channel))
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
        self._insets.set_visible(True)
        if self._shared:
            self._insets.share(self._in_view())  # its layer may have been deleted, or given to another widget's picture
        layer = self._insets.shared(picture.ending) if self._shared else self.layer_for(picture)
        if picture.over:
            layer.visible = not layer.visible
            return
        camera, middle = camera_of(self._viewer), layer.extent.world.mean(axis=0)
        if self._view_before and np.allclose(camera.center[-2:], middle):
            (camera.center, camera.zoom), self._view_before = self._view_before, None
        else:
            self._view_before = self._view_before or (camera.center, camera.zoom)
            size = np.multiply(layer.data.shape, layer.scale)
            camera.center, camera.zoom = middle, _FILLED * float((canvas_size(self._viewer) / size).min())


def _as_image(picture: Picture) -> QImage:
    assert picture.rgb is not None
    rgb = np.ascontiguousarray(picture.rgb)
    return QImage(rgb.tobytes(), rgb.shape[1], len(rgb), rgb.strides[0], QImage.Format.Format_RGB888).copy()
