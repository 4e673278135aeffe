"""The pixels to restore, whatever holds them: NumPy, dask, zarr or a pyramid of those."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from napari_tvdeblur._checks import check_spacing
from napari_tvdeblur._dataset import MICROMETER, Dataset
from napari_tvdeblur._notes import Message
from napari_tvdeblur._stacks.axes import Layout, resolve_axes, with_depth
from napari_tvdeblur._stacks.labels import is_labelled, labelled_dataset


def as_array(image: Any, what: str = "The image") -> Any:
    """A checked NumPy, dask or other lazy array; the full resolution of a pyramid."""
    if is_labelled(image := _finest(image)):
        image = labelled_dataset(image).data
    if isinstance(image, np.ma.MaskedArray):
        image = np.ma.filled(image.astype(result_dtype(image.dtype)), np.nan)
    elif not all(hasattr(image, name) for name in ("shape", "dtype", "__getitem__")):
        image = np.asarray(image)
    elif not isinstance(image, np.ndarray):
        check_dask()
    if np.dtype(image.dtype).kind not in "biuf":
        raise ValueError(f"{what} must hold real numbers, not {image.dtype}. Convert complex or other values first.")
    if len(image.shape) < 2:
        raise ValueError(f"{what} must have at least 2 dimensions, but has shape {image.shape}.")
    if not all(n > 0 for n in image.shape):
        raise ValueError(f"{what} is empty or of unknown size: its shape is {image.shape}.")
    return image


def check_dask() -> None:
    """Query planning swaps dask's array for one that cannot carry our graph. NumPy input needs none."""
    if da.Array is not da.core.Array:
        raise ValueError(
            "Files and lazy arrays cannot be restored while dask's experimental array.query-planning is on. "
            "Turn it off in dask's configuration or DASK_ARRAY__QUERY_PLANNING, and restart Python."
        )


def _finest(image: Any) -> Any:
    return image[0] if isinstance(image, Sequence) and _is_pyramid(image) else image


def _is_pyramid(levels: Sequence[Any]) -> bool:
    if not len(levels) or not all(len(getattr(level, "shape", ())) >= 2 for level in levels):
        return False
    return hasattr(levels, "shapes") or np.prod(levels[-1].shape) < np.prod(levels[0].shape)


def result_dtype(dtype: Any) -> np.dtype:
    dtype = np.dtype(dtype)
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)


def unwrapped(array: Any) -> Any:
    """The file or store behind a dask array that only wraps it, or else `array`.

    Reading each tile straight from it keeps no chunk in memory for the tile's neighbours.
    """
    if isinstance(array, da.Array):
        key = f"original-{array.name}"
        behind = array.dask.layers.get(key, {}).get(key)
        # Other sources may rely on the lock that dask holds around their reads.
        if type(behind).__module__.startswith(("zarr", "napari_tvdeblur")):
            return behind
    return array


def aligned_mask(mask: Any, layout: Layout) -> Any:
    """`mask` with one dimension per image axis; those that it lacks have length 1."""
    mask = as_array(_in_order(mask, layout.axes) if is_labelled(mask) else mask, "The mask")
    if mask.dtype != bool:
        raise ValueError(f"mask must be boolean, true where a pixel is valid, not {mask.dtype}.")
    for letters in (layout.axes, layout.axes.replace("S", ""), "TQZYX", "ZYX", "YX"):
        dims = [dim for dim, letter in enumerate(layout.axes) if letter in letters]
        if len(dims) == len(mask.shape) and all(
            n in (1, layout.shape[d]) for d, n in zip(dims, mask.shape, strict=True)
        ):
            mask = mask if isinstance(mask, np.ndarray) else da.asarray(mask)
            return mask[tuple(slice(None) if dim in dims else None for dim in range(len(layout.axes)))]
    template = "The mask's shape {given} does not match the image's {needed}, nor one plane of it."
    raise ValueError(Message("mask-shape", template, given=mask.shape, needed=layout.shape))


def _in_order(labelled: Any, axes: str) -> Any:
    """Its pixels with their axes in that order, as far as they have the same names."""
    own = labelled_dataset(labelled)
    if "Q" in own.axes or not set(own.axes) <= set(axes):
        return own.data
    return own.data.transpose([own.axes.index(axis) for axis in axes if axis in own.axes])


def as_dataset(image: Any, axes: str | None, spacing: Mapping[str, float] | None, volume: bool = False) -> Dataset:
    """`image` with checked data, axes and spacing. What is given here overrides what a dataset says.

    With `volume`, an unnamed axis before Y is the depth.
    """
    image = _finest(image)
    known = image if isinstance(image, Dataset) else labelled_dataset(image) if is_labelled(image) else None
    data = as_array(known.data if known else image)
    axes = resolve_axes(known.axes if known and axes is None else axes, data.shape)
    axes = with_depth(axes) if volume else axes
    dataset, given = known or Dataset(data, axes), check_spacing(spacing)
    given = _implied_steps(dataset, given) | given
    return replace(
        dataset,
        data=data,
        axes=axes,
        spacing={axis: step for axis, step in (dataset.spacing | given).items() if axis in axes},
        units=dataset.units | {axis: MICROMETER for axis in given if axis in "ZYX" and axis in axes},
    )


def _implied_steps(image: Dataset, given: Mapping[str, float]) -> dict[str, float]:
    """Steps without a unit are only ratios. Once one of them is given in micrometres, the others follow."""
    bare = {axis: step for axis, step in image.spacing.items() if axis in "ZYX" and axis not in image.units}
    known = next((axis for axis in "XYZ" if axis in bare and axis in given), None)
    return {axis: step * given[known] / bare[known] for axis, step in bare.items()} if known else {}
