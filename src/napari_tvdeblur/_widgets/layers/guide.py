"""A line over a result. It keeps its width on the screen, and can be dragged whichever layer is selected."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from napari_tvdeblur._widgets.layers.place import Place, arranging, camera_of, remove
from napari_tvdeblur._widgets.layers.reading import PICTURE_MARK, converted_position

OUTLINE_COLOUR = "#ffb000"
GRAB_DISTANCE = 10  # pixels on the screen, within which a drag takes a line
_LINE_WIDTH = 2  # pixels on the screen

Drag = Callable[[np.ndarray], None]


class Plane:
    """The part of a layer that is on the screen. Its points are (down, across), in the layer's pixels."""

    def __init__(self, viewer: Any, layer: Any) -> None:
        self.viewer, self.layer = viewer, layer

    @property
    def dims(self) -> list[int]:
        dims = [dim - self.viewer.dims.ndim + self.layer.ndim for dim in self.viewer.dims.displayed[-2:]]
        return dims if min(dims) >= 0 else [self.layer.ndim - 2, self.layer.ndim - 1]

    @property
    def shape(self) -> np.ndarray:
        return np.take(self.layer.data.shape, self.dims)

    @property
    def zoom(self) -> np.ndarray:
        """Pixels on the screen for one of the layer."""
        return np.asarray(camera_of(self.viewer).zoom * np.abs(np.take(self.layer.scale, self.dims)))

    @property
    def centre(self) -> np.ndarray:
        """The point in the middle of the canvas."""
        position = np.array(self.viewer.dims.point)
        position[list(self.viewer.dims.displayed[-2:])] = camera_of(self.viewer).center[-2:]
        return self.point_at(position)

    def point_at(self, position: Any) -> np.ndarray:
        return self._in_pixels(position)[self.dims]

    def whole(self, points: Any) -> np.ndarray:
        """With the coordinates of the sliders."""
        last = np.array(self.layer.data.shape[: self.layer.ndim]) - 1
        whole = np.tile(np.rint(self._in_pixels(self.viewer.dims.point)).clip(0, last), (*np.shape(points)[:-1], 1))
        whole[..., self.dims] = np.clip(points, 0, self.shape - 1)
        return whole

    def _in_pixels(self, position: Any) -> np.ndarray:
        position = converted_position(position, getattr(self.viewer.dims, "units", None), self.layer)
        return np.asarray(self.layer.world_to_data(position))


class Guide:
    """`strokes` gives pairs of points. `grab` is asked at each press, and returns what follows the mouse, or None."""

    def __init__(
        self, plane: Plane, name: str, strokes: Callable[[], Any], grab: Callable[[np.ndarray], Drag | None]
    ) -> None:
        self._plane, self._strokes, self._grab, viewer = plane, strokes, grab, plane.viewer
        look = {"edge_color": OUTLINE_COLOUR, "vector_style": "line", "opacity": 1.0, "metadata": {PICTURE_MARK: True}}
        with arranging(viewer):
            geometry = Place.of(plane.layer).over()
            self.layer = viewer.add_vectors(
                self._vectors(), name=name, blending="translucent_no_depth", **look, **geometry
            )
        self._events = camera_of(viewer).events.zoom, viewer.dims.events.order, viewer.dims.events.point
        for event in self._events:
            event.connect(self.redraw)
        viewer.mouse_drag_callbacks.append(self._drag)
        self.redraw()

    def redraw(self, _event: Any = None) -> None:
        if all(each in self._plane.viewer.layers for each in (self.layer, self._plane.layer)):
            if not np.array_equal(vectors := self._vectors(), self.layer.data):
                self.layer.data = vectors
            if (width := _LINE_WIDTH / self._plane.zoom[1]) != self.layer.edge_width:
                self.layer.edge_width = width

    def close(self) -> None:
        for event in self._events:
            event.disconnect(self.redraw)
        self._plane.viewer.mouse_drag_callbacks.remove(self._drag)
        remove(self._plane.viewer, [self.layer])

    def _vectors(self) -> np.ndarray:
        vectors = self._plane.whole(self._strokes())
        vectors[:, 1] -= vectors[:, 0]
        return vectors

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        if viewer.dims.ndisplay == 3 or not (follow := self._grab(self._plane.point_at(event.position))):
            return
        camera = camera_of(viewer)
        pans, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move" and self.layer in viewer.layers:
                follow(self._plane.point_at(event.position))
                yield
        finally:
            camera.mouse_pan = pans
