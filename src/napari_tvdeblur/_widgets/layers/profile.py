"""A line whose ends can be dragged, and the values of two images along it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from napari_tvdeblur._stacks.units import unit_size
from napari_tvdeblur._widgets.layers.guide import GRAB_DISTANCE, Drag, Guide, Plane
from napari_tvdeblur._widgets.layers.reading import steps_of

_FIRST_LENGTH = 240  # pixels on the screen
_HANDLE = 5  # pixels on the screen, from an end to the side of its square
_SQUARE = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)])
_PIECE = 512  # samples that are read together, so that a long slanted line does not read the whole plane


class ProfileLine:
    """It starts level, through the middle of the view. Its ends are kept as shares of the frame."""

    def __init__(self, plane: Plane, on_move: Callable[[], None]) -> None:
        self._plane, self._on_move, half = plane, on_move, np.array([0, _FIRST_LENGTH / 2]) / plane.zoom
        centre = np.rint(plane.centre.clip(0, plane.shape - 1))
        self._shares = self._as_shares(np.rint([centre - half, centre + half]))
        self.guide = Guide(plane, "profile line", self._strokes, self._grab)

    @property
    def ends(self) -> np.ndarray:
        return np.asarray(self._shares * (self._plane.shape - 1))

    def move_to(self, layer: Any) -> bool:
        """The line stays where it is for another layer that lies in the same place."""
        own = self._plane.layer
        if alike := own.data.shape == layer.data.shape and np.array_equal(own.extent.world, layer.extent.world):
            self._plane.layer = layer
        return bool(alike)

    def samples(self) -> tuple[np.ndarray, np.ndarray, str]:
        """Points that lie about a pixel apart, in the layer's pixels; their distance from the first; and its unit."""
        (start, end), dims, layer = self.ends, self._plane.dims, self._plane.layer
        points = np.linspace(start, end, max(round(float(np.hypot(*(end - start)))), 1) + 1)
        sizes = [unit_size(layer.units[dim]) for dim in dims]
        steps = np.take(steps_of(layer), dims) * np.array(sizes) if all(sizes) else 1
        return self._plane.whole(points), np.hypot(*((points - start) * steps).T), "µm" if all(sizes) else "pixels"

    def _as_shares(self, points: np.ndarray) -> np.ndarray:
        return np.asarray((points / np.maximum(self._plane.shape - 1, 1)).clip(0, 1))

    def _strokes(self) -> Any:
        squares = self.ends[:, None] + _HANDLE * _SQUARE / self._plane.zoom
        return [self.ends, *(square[k : k + 2] for square in squares for k in range(4))]

    def _grab(self, point: np.ndarray) -> Drag | None:
        """Near an end it takes that end, and elsewhere on the line the whole."""
        ends = self.ends
        start, end = on_screen = (ends - point) * self._plane.zoom
        along = np.clip(-start @ (end - start) / max((end - start) @ (end - start), 1), 0, 1)
        if np.hypot(*(start + along * (end - start))) > GRAB_DISTANCE:
            return None
        distances = np.hypot(*on_screen.T)
        taken = np.arange(2) == distances.argmin() if distances.min() <= GRAB_DISTANCE else np.ones(2)

        def follow(moved: np.ndarray) -> None:
            self._shares = self._as_shares(ends + taken[:, None] * (moved - point))
            self.guide.redraw()
            self._on_move()

        return follow


def values_along(data: Any, points: np.ndarray, pulse: Callable[[float], None]) -> np.ndarray:
    """Interpolated linearly. The colours of a photo are averaged."""
    pieces: list[np.ndarray] = []
    for piece in np.array_split(points, -(-len(points) // _PIECE)):
        pulse(0)
        first, last = np.floor(piece.min(axis=0)).astype(int), np.ceil(piece.max(axis=0)).astype(int)
        window = data[tuple(map(slice, first, last + 1))]
        window = window.compute(scheduler="threads", callbacks=[]) if hasattr(window, "compute") else window
        window = np.asarray(window, float).reshape(*(last + 1 - first), -1)[..., :3].mean(axis=-1)
        pieces.append(ndimage.map_coordinates(window, (piece - first).T, order=1, mode="nearest"))
    return np.concatenate(pieces)
