"""A small line plot that follows the viewer's theme."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from magicgui.widgets import Container
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_tvdeblur._report.markup import short_number

_COLOURS = ("#2f9be0", "#f08020")  # legible on dark and on light

Curve = tuple[str, np.ndarray, np.ndarray]


class Plot(Container):
    """Hidden until it has something to show."""

    def __init__(self) -> None:
        super().__init__(visible=False)
        self.canvas = _Canvas()
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self.canvas)

    def draw(
        self,
        x_name: str,
        curves: Sequence[Curve],
        mark: float | None = None,
        log_x: bool = False,
        with_range: bool = False,
    ) -> None:
        """Each curve is a name, x and y. `mark` puts a vertical line at that x. `with_range` labels the y axis."""
        canvas = self.canvas
        canvas.with_range = with_range
        canvas.x_name, canvas.curves, canvas.mark, canvas.log_x = x_name, list(curves), mark, log_x
        self.visible = all(len(x) > 1 for _, x, _ in curves)
        canvas.update()


class _Canvas(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.x_name, self.log_x, self.with_range = "", False, False
        self.curves: list[Curve] = []
        self.mark: float | None = None
        self.setFixedHeight(130)

    def paintEvent(self, _event: Any) -> None:
        if not self.curves or not len(self.curves[0][1]):
            return
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        line = self.fontMetrics().height() + 2
        frame = QRectF(self.rect()).adjusted(1, line, -1, -line)
        xs, ys = (np.concatenate([curve[k] for curve in self.curves]) for k in (1, 2))
        warp = np.log if self.log_x else np.asarray

        def across(x: Any) -> Any:
            return frame.left() + frame.width() * (warp(x) - warp(xs.min())) / (np.ptp(warp(xs)) or 1)

        painter.setPen(self.palette().color(self.foregroundRole()))
        painter.drawRect(frame)
        align = Qt.AlignmentFlag
        for text, side in (
            (f"{xs.min():.3g}", align.AlignLeft),
            (self.x_name, align.AlignHCenter),
            (short_number(xs.max()), align.AlignRight),
        ):
            painter.drawText(self.rect(), side | align.AlignBottom, text)
        low, high = np.nan_to_num([np.nanmin(ys), np.nanmax(ys)]) if np.isfinite(ys).any() else (0, 1)
        for value, side in ((high, align.AlignTop), (low, align.AlignBottom)) * self.with_range:
            painter.drawText(frame.adjusted(3, 0, 0, 0), side | align.AlignLeft, short_number(value))
        if self.mark is not None:
            painter.drawLine(QPointF(across(self.mark), frame.top()), QPointF(across(self.mark), frame.bottom()))
        for (name, x, y), colour, side in zip(self.curves, _COLOURS, (align.AlignLeft, align.AlignRight), strict=False):
            down = frame.bottom() - frame.height() * (0.05 + 0.9 * np.nan_to_num(y - low) / (high - low or 1))
            painter.setPen(QPen(QColor(colour), 1.6))
            painter.drawPolyline(QPolygonF(list(map(QPointF, across(x), down))))
            fitting = self.fontMetrics().elidedText(
                name, Qt.TextElideMode.ElideMiddle, self.width() // len(self.curves)
            )
            painter.drawText(self.rect(), side | align.AlignTop, fitting)
