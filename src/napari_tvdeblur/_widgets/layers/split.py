"""Before on the left and after on the right of a line that can be dragged."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from napari_tvdeblur._widgets.layers.comparison import StandIn, comparison_of
from napari_tvdeblur._widgets.layers.lazy_arrays import Spliced
from napari_tvdeblur._widgets.layers.place import (
    LOOK_EVENTS,
    Place,
    add_image,
    arranging,
    camera_of,
    look_of,
    remove,
    shows_whole,
)
from napari_tvdeblur._widgets.layers.reading import PICTURE_MARK, converted_position, levels_of, plain

OUTLINE_COLOUR = "#ffb000"
_LINE_WIDTH = 2  # pixels on the screen
_GRAB_DISTANCE = 10  # pixels on the screen, within which a drag takes the line
_MAX_PLANE_PIXELS = 2**26  # in the coarsest level of a layer that can be split


class Split:
    """napari cannot clip a flat image, so each pair is shown by one layer that is spliced from both."""

    def __init__(self, viewer: Any, on_move: Callable[[float], None]) -> None:
        self._viewer, self._on_move = plain(viewer), on_move
        self._shown: list[tuple[Any, Any, Any]] = []  # source, result, and the layer that shows both
        self._line: Any = None
        self._share = 0.5

    @property
    def layers(self) -> list[Any]:
        return [*(layer for trio in self._shown for layer in trio), self._line] if self._shown else []

    @property
    def is_whole(self) -> bool:
        """Whether none of its layers has been removed."""
        return all(layer in self._viewer.layers for layer in self.layers)

    def open(self) -> float:
        """Returns the share of the width that shows the source. The line starts in the middle of the view."""
        viewer, comparison = self._viewer, comparison_of(self._viewer)
        pairs = [(source, after[-1]) for source, after in comparison.pairs().items()]
        if not pairs:
            raise ValueError("Press Run first, so that there is a result to compare.")
        centre = list(viewer.dims.point)
        centre[viewer.dims.displayed[-1]] = camera_of(viewer).center[-1]
        self._share = float(np.clip(self._share_at(pairs[-1][1], centre), 0.02, 0.98))
        self._share = 0.5 if shows_whole(viewer) else self._share
        for (source, result), data in zip(pairs, [self._spliced(*pair) for pair in pairs], strict=True):
            options = {"name": f"{source.name} before | after", "rgb": result.rgb, **look_of(result)}
            both = add_image(viewer, data, result, **options, **Place.of(result).over())
            comparison.add(both, StandIn(Place.of(source).layer, hides=not source.visible))
            comparison.show(source, [both])
            self._shown.append((source, result, both))
        self._listen("connect")
        look = {"edge_color": OUTLINE_COLOUR, "vector_style": "line", "opacity": 1.0, "metadata": {PICTURE_MARK: True}}
        with arranging(viewer):
            geometry = Place.of(pairs[-1][1]).over()
            self._line = viewer.add_vectors(
                self._vector(), name="split line", blending="translucent_no_depth", **look, **geometry
            )
        self._keep_width()
        camera_of(viewer).events.zoom.connect(self._keep_width)
        viewer.dims.events.order.connect(self._follow_axes)
        viewer.dims.events.point.connect(self._follow_slice)
        viewer.mouse_drag_callbacks.append(self._drag)
        return self._share

    def move(self, share: float) -> None:
        self._share = share
        for source, result, both in self._shown:
            both.data = self._spliced(source, result)
        if self._shown:
            self._line.data = self._vector()

    def close(self) -> None:
        self._listen("disconnect")
        viewer, (shown, self._shown) = self._viewer, (self._shown, [])
        if shown:
            camera_of(viewer).events.zoom.disconnect(self._keep_width)
            viewer.dims.events.order.disconnect(self._follow_axes)
            viewer.dims.events.point.disconnect(self._follow_slice)
            viewer.mouse_drag_callbacks.remove(self._drag)
            remove(viewer, [self._line, *(both for *_, both in shown)])
            self._line = None
        for source, result, _ in shown:
            comparison_of(viewer).show(source, [result] if result in viewer.layers else [])
            result.visible = True

    def _listen(self, how: str) -> None:
        for source, result, _ in self._shown:
            for event in (source.events.contrast_limits, *(getattr(result.events, name) for name in LOOK_EVENTS)):
                getattr(event, how)(self._follow_look)

    def _follow_look(self, _event: Any) -> None:
        for _, result, both in self._shown:
            for name in LOOK_EVENTS:
                setattr(both, name, getattr(result, name))
        self.move(self._share)

    def _follow_axes(self, _event: Any) -> None:
        if self.is_whole:
            self.move(self._share)
            self._keep_width()

    def _follow_slice(self, _event: Any) -> None:
        if self.is_whole and not np.array_equal(vector := self._vector(), self._line.data):
            self._line.data = vector

    def _shown_dims(self, layer: Any) -> list[int]:
        """The layer's axes that run down and across the screen."""
        dims = [dim - self._viewer.dims.ndim + layer.ndim for dim in self._viewer.dims.displayed[-2:]]
        return dims if min(dims) >= 0 else [layer.ndim - 2, layer.ndim - 1]

    def _spliced(self, source: Any, result: Any) -> Any:
        """Each side keeps its own contrast limits."""
        (low, high), (bottom, top) = source.contrast_limits, result.contrast_limits
        gain, (down, across), levels = (top - bottom) / (high - low), self._shown_dims(result), []
        region = comparison_of(self._viewer).region_of(result)
        for before, after in zip(
            [levels_of(source)[0][region]] if region else levels_of(source), levels_of(result), strict=False
        ):
            if before.shape != after.shape:
                break
            box = (*[slice(None)] * across, slice(round(self._share * after.shape[across]), None))
            levels.append(Spliced.of(after, before, box, gain, bottom - gain * low))
        if not levels or levels[-1].shape[down] * levels[-1].shape[across] > _MAX_PLANE_PIXELS:
            raise ValueError("This image is too large for a split. Flip between before and after instead.")
        return levels if levels[1:] else levels[0]

    def _vector(self) -> np.ndarray:
        result = self._shown[-1][1]
        shape, (down, across) = np.array(result.data.shape[: result.ndim]), self._shown_dims(result)
        point = converted_position(self._viewer.dims.point, getattr(self._viewer.dims, "units", None), result)
        start, length = np.rint(result.world_to_data(point)).clip(0, shape - 1), np.zeros(result.ndim)
        start[down], length[down] = 0, shape[down] - 1
        start[across] = np.clip(round(self._share * shape[across]) - 0.5, 0, shape[across] - 1)
        return np.array([[start, length]])

    def _share_at(self, layer: Any, position: Any) -> float:
        position = converted_position(position, getattr(self._viewer.dims, "units", None), layer)
        across = self._shown_dims(layer)[1]
        return float((layer.world_to_data(position)[across] + 0.5) / layer.data.shape[across])

    def _keep_width(self, _event: Any = None) -> None:
        self._line.edge_width = (
            _LINE_WIDTH / camera_of(self._viewer).zoom / abs(self._line.scale[self._shown_dims(self._line)[1]])
        )

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        result, camera = self._shown[-1][1], camera_of(viewer)
        width = np.ptp(result.extent.world[:, self._shown_dims(result)[1]]) * camera.zoom
        if (
            viewer.dims.ndisplay == 3
            or abs(self._share_at(result, event.position) - self._share) * width > _GRAB_DISTANCE
        ):
            return
        pans, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move" and self._shown:
                self._on_move(float(np.clip(self._share_at(result, event.position), 0, 1)))
                yield
        finally:
            camera.mouse_pan = pans
