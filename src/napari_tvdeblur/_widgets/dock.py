"""A widget's life in napari's window: it shares its place with our other docks, and notices when it is closed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget, QMainWindow

from napari_tvdeblur._widgets.layers.place import camera_of, shows_whole

_OURS = "tvdeblur_dock"
_LAYOUT_MS = 200  # the wait for Qt to lay out the dock


def keep_in_view(viewer: Any, owner: Any) -> None:
    """A new dock takes a part of the canvas. Unless the user has zoomed in or panned, the image is fitted again."""
    camera, whole = camera_of(viewer), shows_whole(viewer)
    centre, zoom = camera.center, camera.zoom

    def fit() -> None:
        if whole and np.allclose((*centre, zoom), (*camera.center, camera.zoom), rtol=0.02):
            viewer.reset_view()

    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(fit)
    timer.start(_LAYOUT_MS)


class DockWatcher(QObject):
    """Calls `on_close` when the widget's dock is closed or removed, or the application ends."""

    def __init__(self, widget: Any, on_close: Callable[[], None]) -> None:
        super().__init__()
        self._widget, self._on_close, self.alive, self._hiding = widget, on_close, True, False
        self._docked = QTimer(widget)
        self._docked.setSingleShot(True)
        self._docked.timeout.connect(self._join_tabs)
        widget.installEventFilter(self)
        widget.destroyed.connect(self._destroyed)
        application: Any = QApplication.instance()
        application.aboutToQuit.connect(self._destroyed)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.ParentChange and watched.parent() is not None:
            watched.parent().installEventFilter(self)
            if watched is self._widget:
                self._docked.start(0)  # the dock is not in the window yet
        elif event.type() == QEvent.Type.ChildPolished:  # napari replaces the title bar now and then
            self._watch_hide_button(watched)
        elif event.type() in (QEvent.Type.ParentChange, QEvent.Type.Close):
            if not self._hiding:
                self._on_close()
            self._hiding = False
        return False

    def _join_tabs(self) -> None:
        """Two of our forms above each other would leave no room for either."""
        dock = self._widget.parent()
        if not isinstance(dock, QDockWidget) or not isinstance(window := dock.parent(), QMainWindow):
            return
        neighbours = [
            each
            for each in window.findChildren(QDockWidget)
            if each.property(_OURS)
            and not (each is dock or each.isFloating() or each.isHidden())
            and window.dockWidgetArea(each) == window.dockWidgetArea(dock)
        ]
        dock.setProperty(_OURS, True)
        if neighbours and not dock.isFloating():
            window.tabifyDockWidget(neighbours[-1], dock)
            dock.show()
            dock.raise_()

    def _watch_hide_button(self, dock: Any) -> None:
        """napari's hide button closes the dock too, but then the user wants the run to go on."""
        if button := getattr(getattr(dock, "title", None), "hide_button", None):
            button.pressed.connect(lambda: setattr(self, "_hiding", True))

    def _destroyed(self) -> None:
        self.alive = False
        self._on_close()
