"""Adding layers where their source lies."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from itertools import count
from typing import Any
from weakref import ReferenceType, ref

import numpy as np
from napari.utils.transforms import Affine

from napari_tvdeblur._widgets.layers.reading import PICTURE_MARK, plain

_GEOMETRY = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_LOOK = ("colormap", "contrast_limits", "gamma", "blending", "opacity", "rendering", "interpolation2d")
LOOK_EVENTS = ("colormap", "contrast_limits", "gamma")
_GAP = 0.03  # of the source's size

_arranging: list[None] = []


def look_of(layer: Any) -> dict[str, Any]:
    state = layer.as_layer_data_tuple()[1]
    return {key: state[key] for key in _LOOK}


@dataclass(frozen=True, eq=False)
class Place:
    """A source layer's name, geometry and look, which outlive the layer."""

    name: str
    rgb: bool
    geometry: dict[str, Any]
    look: dict[str, Any]
    affine: np.ndarray
    bounds: np.ndarray
    layer: ReferenceType[Any]

    @classmethod
    def of(cls, layer: Any) -> "Place":
        state = layer.as_layer_data_tuple()[1]
        geometry, affine = {key: state[key] for key in _GEOMETRY}, layer.affine.affine_matrix.copy()
        return cls(layer.name, layer.rgb, geometry, look_of(layer), affine, layer.extent.world.copy(), ref(layer))

    def source_in(self, viewer: Any) -> Any:
        """The layer, unless it has been removed."""
        layer = self.layer()
        return layer if layer is not None and layer in viewer.layers else None

    def over(self, origin: tuple[int, ...] | None = None) -> dict[str, Any]:
        """Geometry for data that starts at the source's pixel `origin`."""
        geometry = {key: value if key == "units" else deepcopy(value) for key, value in self.geometry.items()}
        if origin is not None:
            to_physical = Affine(**{key: geometry[key] for key in ("scale", "translate", "rotate", "shear")})
            geometry["translate"] = to_physical(origin[: len(geometry["scale"])])
        return geometry | {"affine": self.affine.copy()}

    def beside(self, row: int, column: int) -> dict[str, Any]:
        """Geometry for data of the source's shape, in a grid whose first cell is the source."""
        geometry = self.over()
        geometry["affine"][-3:-1, -1] += (1 + _GAP) * np.multiply((row, column), self._size())
        return geometry

    def flat(self) -> dict[str, Any]:
        """For a 2-D layer in world coordinates. Other units would make napari drop the units of all layers."""
        return {key: tuple(self.geometry[key][-2:]) for key in ("units", "axis_labels")}

    def within(self, shape: Sequence[int]) -> dict[str, Any]:
        """Geometry that fits a flat picture into the source's frame, so that no slider and no view grows."""
        step = float(min(self._size() / np.add(shape[:2], 1)))
        corner = self.bounds[:, -2:].mean(axis=0) - step * (np.subtract(shape[:2], 1)) / 2
        return {"scale": (step, step), "translate": tuple(corner), **self.flat()}

    def _size(self) -> np.ndarray:
        return np.maximum(np.ptp(self.bounds[:, -2:], axis=0), np.abs(self.geometry["scale"][-2:]))


def is_arranging() -> bool:
    """Whether the layer list is being changed by us, and not by the user."""
    return bool(_arranging)


@contextmanager
def arranging(viewer: Any) -> Iterator[list[Any]]:
    """Layers that are added or removed within the block leave the selection as it was, or as the list is changed."""
    # Selecting is slow, because napari rebuilds its controls, so only the outermost block does it.
    selected = [] if _arranging else [plain(each) for each in viewer.layers.selection]
    _arranging.append(None)
    try:
        yield selected
    finally:
        try:
            kept = [each for each in selected if each in viewer.layers]
            if kept and set(kept) != set(map(plain, viewer.layers.selection)):
                viewer.layers.selection = kept
        finally:
            _arranging.pop()


def select(viewer: Any, layers: Sequence[Any]) -> None:
    """Select `layers` without changing any widget's input."""
    _arranging.append(None)
    try:
        viewer.layers.selection = layers
    finally:
        _arranging.pop()


def add_image(viewer: Any, data: Any, above: Any = None, **options: Any) -> Any:
    """At the top, or right `above` that layer. It is an aside unless it has other metadata."""
    options = {"rgb": False, "multiscale": isinstance(data, list), "metadata": {PICTURE_MARK: True}} | options
    with arranging(viewer):
        viewer.layers.selection.clear()
        layer = plain(viewer.add_image(data, **options))
        if above is not None and above in viewer.layers:
            viewer.layers.selection.clear()
            viewer.layers.move(viewer.layers.index(layer), viewer.layers.index(above) + 1)
    return layer


def remove(viewer: Any, layers: Sequence[Any]) -> None:
    with arranging(viewer), _quick_collection():
        for layer in layers:
            if layer in viewer.layers:
                viewer.layers.selection.clear()  # or napari rebuilds their controls for each layer that goes
                viewer.layers.remove(layer)


@contextmanager
def _quick_collection() -> Iterator[None]:
    """napari collects all garbage for each layer that is removed, which stalls it. Frozen objects are skipped."""
    if ours := not gc.get_freeze_count():
        gc.freeze()
    try:
        yield
    finally:
        if ours:
            gc.unfreeze()


def free_name(viewer: Any, stem: str, ending: str) -> str:
    """A name that no layer has, and that keeps its `ending`."""
    names = (f"{stem} ({number}) {ending}" if number > 1 else f"{stem} {ending}" for number in count(1))
    return next(name for name in names if name not in viewer.layers)


def camera_of(viewer: Any) -> Any:
    return getattr(viewer, "scene", viewer).camera  # the scene came with napari 0.9
