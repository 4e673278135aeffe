"""The one scrolling box of a widget."""

from typing import Any

from magicgui.widgets import Container, Widget
from qtpy.QtCore import QEvent, QPoint, QTimer
from qtpy.QtWidgets import QFrame, QScrollArea, QWidget

_MIN_WIDTH = 400  # pixels
_LAYOUT_MS = 50  # the wait for Qt to lay out what has just appeared


class Scroller(QScrollArea):
    """`pinned` lies on its `slot` in the form. If that is scrolled out of sight, it stays at the nearer edge."""

    def __init__(self, form: Container, slot: Widget, pinned: Widget) -> None:
        super().__init__()
        self._form, self._slot, self._pinned = form.native, slot.native, pinned.native
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumWidth(_MIN_WIDTH)
        self.setWidget(self._form)
        self._pinned.setParent(self._form)
        self._pinned.show()
        for watched in (self._slot, self._pinned):
            watched.installEventFilter(self)
        self._wanted: QWidget = self._slot
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._scroll)

    @property
    def is_revealing(self) -> bool:
        return self._soon.isActive()

    def reveal(self, widget: Widget) -> None:
        self._wanted = widget.native
        self._soon.start(_LAYOUT_MS)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.Move, QEvent.Type.Resize, QEvent.Type.LayoutRequest, QEvent.Type.Show):
            self._pin()
        return super().eventFilter(watched, event)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._pin()

    def _pin(self) -> None:
        height, top = self._pinned.sizeHint().height(), -self._form.y()
        self._slot.setFixedHeight(height)
        row = max(min(self._slot.y(), top + self.maximumViewportSize().height() - height), top)
        self._pinned.setGeometry(self._slot.x(), row, self._slot.width(), height)
        self._pinned.raise_()

    def _scroll(self) -> None:
        """If it is too tall, its top is shown."""
        top, margin = self._wanted.mapTo(self._form, QPoint()).y(), self._pinned.height()
        self.ensureVisible(0, top + self._wanted.height(), 0, margin * (top < self._slot.y()))
        self.ensureVisible(0, top, 0, margin)
