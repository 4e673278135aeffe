"""Adding layers where their source lies."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import count
from typing import Any
from weakref import ReferenceType, ref

import numpy as np
from napari.utils.transforms import Affine

from napari_tvdeblur._dataset import MICROMETER, Dataset
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.units import unit_size
from napari_tvdeblur._widgets.layers.reading import PICTURE_MARK, plain, steps_of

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
    key: Any
    region: Region = ()

    @classmethod
    def of(cls, layer: Any) -> "Place":
        state = layer.as_layer_data_tuple()[1]
        geometry, affine = {key: state[key] for key in _GEOMETRY}, layer.affine.affine_matrix.copy()
        return cls(
            layer.name,
            layer.rgb,
            geometry,
            look_of(layer),
            affine,
            layer.extent.world.copy(),
            ref(layer),
            layer.unique_id,
        )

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

    @property
    def frame(self) -> np.ndarray:
        """The outer corners of the source's picture."""
        return self.bounds[:, -2:] + np.outer((-0.5, 0.5), np.abs(self.geometry["scale"][-2:]))

    def covering(self, shape: Sequence[int]) -> dict[str, Any]:
        """Geometry that stretches a flat picture over the source's frame."""
        steps = self._size() / shape
        return {"scale": tuple(steps), "translate": tuple(self.frame[0] + steps / 2), **self.flat()}

    def cropped(self, region: Region) -> "Place":
        """For a result of only that part of the source."""
        return replace(
            self,
            geometry=self.geometry | {"translate": self.over(tuple(span.start for span in region))["translate"]},
            region=region,
        )

    def _size(self) -> np.ndarray:
        return np.asarray(np.ptp(self.frame, axis=0))


def covers(layer: Any) -> bool:
    """Whether nothing shines through it."""
    return bool(layer.opacity == 1 and layer.blending.startswith(("translucent", "opaque")))


@contextmanager
def view_kept_on(viewer: Any, layer: Any) -> Iterator[None]:
    """The same pixels of `layer` stay in view, although it gets another scale within the block."""
    camera, shown = camera_of(viewer), list(viewer.dims.displayed)
    centre, width = np.array(viewer.dims.point), np.ptp(layer.extent.world[:, -1])
    centre[shown] = camera.center[-len(shown) :]
    point, centre = layer.world_to_data(viewer.dims.point), layer.world_to_data(centre)
    yield
    if (now := np.ptp(layer.extent.world[:, -1])) != width or not np.allclose(
        point, layer.world_to_data(viewer.dims.point)
    ):
        outer = viewer.dims.point[: viewer.dims.ndim - layer.ndim]
        viewer.dims.point = (*outer, *layer.data_to_world(point))
        camera.center = tuple(np.take((*outer, *layer.data_to_world(centre)), shown))
        camera.zoom *= width / now if now else 1


def take_voxel(layer: Any, image: Dataset) -> bool:
    """Give the layer the image's voxel size, and say whether that changed it."""
    scale, units, steps = list(layer.scale), list(layer.units), steps_of(layer)
    for dim, axis in enumerate(image.axes[: layer.ndim]):
        known = axis in "ZYX" and axis in image.units
        if known and not np.isclose(steps[dim] * (unit_size(units[dim]) or np.nan), image.spacing[axis]):
            scale[dim], units[dim] = scale[dim] * image.spacing[axis] / steps[dim], MICROMETER
    if changed := units != list(layer.units) or scale != list(layer.scale):
        layer.units, layer.scale = units, scale
    return changed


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
            if len(_arranging) == 1 and set(kept) != set(map(plain, viewer.layers.selection)):
                viewer.layers.selection = kept
        finally:
            _arranging.pop()


@contextmanager
def unselected(viewer: Any) -> Iterator[None]:
    """For layers that are added in steps, after each of which napari would rebuild the controls of the selection."""
    selected = list(viewer.layers.selection)
    viewer.layers.selection.clear()
    try:
        yield
    finally:
        if not viewer.layers.selection:
            viewer.layers.selection = [each for each in selected if each in viewer.layers]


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
            if layer is not None and layer in viewer.layers:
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


def free_name(viewer: Any, stem: str, ending: str, own: Any = None) -> str:
    """A name that no layer but that one has, and that keeps its `ending`."""
    names = (f"{stem} ({number}) {ending}" if number > 1 else f"{stem} {ending}" for number in count(1))
    return next(name for name in names if name not in viewer.layers or viewer.layers[name] is own)


def camera_of(viewer: Any) -> Any:
    return getattr(viewer, "scene", viewer).camera  # the scene came with napari 0.9


def canvas_size(viewer: Any) -> tuple[int, int]:
    """Its height and width in pixels."""
    return tuple(viewer.canvas.size if hasattr(viewer, "canvas") else viewer._canvas_size)  # public since napari 0.9


def shows_whole(viewer: Any) -> bool:
    """Whether the user has neither zoomed in nor panned."""
    if not len(viewer.layers) or viewer.dims.ndisplay == 3:
        return False
    camera = camera_of(viewer)
    centre, zoom = camera.center, camera.zoom
    viewer.reset_view()
    whole = np.allclose(centre, camera.center) and zoom < 1.2 * camera.zoom
    camera.center, camera.zoom = centre, zoom
    return bool(whole)
