"""Where kernels and spectra lie: in a band beside the image, with their captions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter

_FILLED = 0.95  # of the canvas, by an image that napari has fitted to it
_MIN_THICKNESS = 0.1  # of the image's longer side
_MAX_THICKNESS = 0.3  # likewise
_PADDING = 0.05  # of the band's thickness
_CAPTION_SHARE = 0.55  # of a picture's slot, at least, in a band above the image
_COLUMN_CAPTION = 0.6  # of the thickness: the height of a caption in a band to the left
_CAPTION_PIXELS = 1200  # along the band
_MAX_FONT = 26  # of those pixels
_CAPTION_COLOUR = "#a0a0a0"  # legible on a dark and on a light canvas


@dataclass(frozen=True)
class Band:
    """Each box is its top left and its bottom right corner, in the world's (y, x)."""

    box: np.ndarray
    pictures: list[np.ndarray]
    captions: list[np.ndarray]

    @classmethod
    def beside(cls, frame: np.ndarray, canvas: Sequence[int], shapes: Sequence[Sequence[int]]) -> "Band":
        """Above the image's `frame` or to its left: where the canvas has more room while it shows the whole image."""
        size = frame[1] - frame[0]
        room = (np.multiply(canvas, (size / canvas).max() / _FILLED) - size) / 2
        across = int(room.argmax())
        thickness = float(np.clip(room[across], _MIN_THICKNESS * size.max(), _MAX_THICKNESS * size.max()))
        box, extent = frame.copy(), size.copy()
        box[:, across] = frame[0, across] - thickness, frame[0, across]
        extent[across], extent[1 - across] = thickness, size[1 - across] / max(len(shapes), 2)
        pictures, captions, padding = [], [], _PADDING * thickness
        for number, shape in enumerate(shapes):
            corner, (height, width) = box[0] + padding + number * extent * np.eye(2)[1 - across], extent - 2 * padding
            if across:
                words = min(_COLUMN_CAPTION * thickness, height / 2)
                fitted = np.multiply(shape, min((height - words) / shape[0], width / max(shape)))
                captions.append(corner + np.array([(0, 0), (words, width)]))
                pictures.append(corner + np.array([(0, 0), fitted]) + (words, 0))
            else:
                fitted = np.multiply(shape, min(height / shape[0], (1 - _CAPTION_SHARE) * width / shape[1]))
                captions.append(corner + np.array([(0, fitted[1] + 2 * padding), (height, width)]))
                pictures.append(corner + np.array([(0, 0), fitted]))
        return cls(box, pictures, captions)

    def lettered(self, texts: Sequence[str]) -> np.ndarray:
        """The captions as an RGBA picture of the band. napari's own text stalls the viewer for each new letter."""
        zoom = _CAPTION_PIXELS / np.ptp(self.box, axis=0).max()
        height, width = np.maximum(np.rint(zoom * np.ptp(self.box, axis=0)), 1).astype(int).tolist()
        image = QImage(width, height, QImage.Format.Format_RGBA8888)
        image.fill(Qt.GlobalColor.transparent)
        painter = QPainter(image)
        painter.setPen(QColor(_CAPTION_COLOUR))
        font, flags = painter.font(), int(Qt.TextFlag.TextWordWrap)
        boxes = [
            QRectF(*(zoom * (box[0] - self.box[0]))[::-1], *(zoom * np.ptp(box, axis=0))[::-1]) for box in self.captions
        ]
        for size in range(_MAX_FONT, 0, -1):
            font.setPixelSize(size)
            painter.setFont(font)
            if all(painter.boundingRect(b, flags, t).height() <= b.height() for b, t in zip(boxes, texts, strict=True)):
                break
        for box, text in zip(boxes, texts, strict=True):
            painter.drawText(box, flags, text)
        painter.end()
        return np.frombuffer(_bytes_of(image), np.uint8).reshape(height, width, 4)


def _bytes_of(image: QImage) -> bytes:
    bits: Any = image.constBits()
    return bits.asstring(image.sizeInBytes()) if hasattr(bits, "asstring") else bytes(bits)  # PyQt, or PySide
