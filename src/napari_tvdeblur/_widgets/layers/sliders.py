"""Keeping napari's sliders as the images make them, whatever we lay beside those."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari_tvdeblur._widgets.layers.reading import is_aside


def fit_sliders(viewer: Any) -> None:
    """napari spans its sliders over all layers, in the finest step of any, and loses their place when that changes."""
    dims, images = viewer.dims, [layer for layer in viewer.layers if not is_aside(layer)]
    if images and len(images) < len(viewer.layers):
        extent = viewer.layers.get_extent(images)
        ranges, point = tuple(zip(*extent.world, extent.step, strict=True)), dims.point
        if len(ranges) == dims.ndim and ranges != dims.range:
            dims.range = ranges
            dims.point = point


@contextmanager
def sliders_kept(viewer: Any) -> Iterator[None]:
    """For changes to flat layers beside the images. Otherwise each would have all layers sliced again."""
    events, point = viewer.dims.events, viewer.dims.point
    with events.range.blocker(), events.point.blocker(), events.current_step.blocker():
        yield
        fit_sliders(viewer)
        viewer.dims.point = point
