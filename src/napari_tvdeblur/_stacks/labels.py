"""Axes, steps and channel names from labels: those of an xarray or a bioio image, neither of which is imported."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import MICROMETER, SECOND, Dataset
from napari_tvdeblur._notes import info
from napari_tvdeblur._stacks.axes import letter_for, resolve_axes
from napari_tvdeblur._stacks.units import Calibration

_EVEN = 0.05  # of the mean step, by which a stage's or a clock's steps may differ
_BIOIO_MARK = "unprocessed"  # an attribute of its arrays, whose coordinates are in micrometres and seconds
_COLOUR_NAMES = ("s", "samples", "rgb", "rgba")
_UNEVEN = "The coordinates along {axis} are unevenly spaced, so no step was taken from them."
_UNNAMED = "The dimensions {names} were read as {axes}; set axes if that is wrong."


def is_labelled(image: Any) -> bool:
    return hasattr(type(image), "xarray_dask_data") or all(hasattr(type(image), name) for name in ("dims", "coords"))


def labelled_dataset(image: Any) -> Dataset:
    if hasattr(type(image), "xarray_dask_data"):
        return _from_bioio(image)
    if not hasattr(type(image), "data"):
        raise ValueError("An xarray Dataset holds several arrays. Choose one, as in dataset['name'].")
    if image.ndim < 2:
        raise ValueError(f"The image must have at least 2 dimensions, but has shape {image.shape}.")
    names = list(map(str, image.dims))
    axes, calibration, notes = _axes_of(names, image.shape), Calibration(), []
    if axes != "".join(map(letter_for, names)) and "Q" in axes:
        notes.append(info("unnamed-axes", _UNNAMED, names=", ".join(names), axes=axes))
    labels = {axis: image.coords[dim] for axis, dim in zip(axes, image.dims, strict=True) if dim in image.coords}
    for axis in (each for each in "TZYX" if each in labels):
        positions, unit = _positions(labels[axis])
        unit = unit or ((SECOND if axis == "T" else MICROMETER) if _BIOIO_MARK in image.attrs else None)
        if not (steps := np.diff(positions)).size:
            continue
        if np.all(np.abs(steps - steps.mean()) <= _EVEN * abs(steps.mean())):
            calibration.add(axis, float(f"{steps.mean():.7g}"), unit, positions[0] * (steps.mean() > 0))
        else:
            notes.append(info("uneven-steps", _UNEVEN, axis=axis))
    channels = np.asarray(labels.get("C", ()))
    channel_names = tuple(channels.astype(str).tolist()) if channels.dtype.kind in "USOT" else ()
    return Dataset(image.data, axes, **calibration.fields(), channel_names=channel_names, notes=tuple(notes))


def _from_bioio(image: Any) -> Dataset:
    """Its coordinates leave out the step of a single plane, and not every reader gives them."""
    found, calibration = labelled_dataset(image.xarray_dask_data), Calibration()
    for axis, step in image.physical_pixel_sizes._asdict().items():
        calibration.add(axis, step, MICROMETER)
    # Only the reader knows the file, which no output may replace.
    name = getattr(getattr(image, "reader", image), "_path", None)
    files = (Path(name),) if isinstance(name, str) else ()
    return replace(
        found, spacing=found.spacing | calibration.spacing, units=found.units | calibration.units, files=files
    )


def _axes_of(names: Sequence[str], shape: Sequence[int]) -> str:
    if set(map(letter_for, names)) == {"Q"}:
        return resolve_axes(None, shape)
    colours = [dim for dim, name in enumerate(names) if name.lower() in _COLOUR_NAMES and shape[dim] <= 4][:1]
    others = [dim for dim in range(len(names)) if dim not in colours]
    try:
        letters = iter(letters_of([{"name": names[dim]} for dim in others], [shape[dim] for dim in others]))
    except RefusalError:
        raise ValueError(f"The dimensions {', '.join(names)} hold no plane. Rename two of them to y and x.") from None
    return "".join("S" if dim in colours else next(letters) for dim in range(len(names)))


def _positions(coordinate: Any) -> tuple[np.ndarray, str | None]:
    """As numbers, if they are any, with their unit."""
    values = np.asarray(coordinate.values)
    if values.dtype.kind in "mM":
        return (values - values[0]) / np.timedelta64(1, "s"), SECOND
    unit = coordinate.attrs.get("units") or coordinate.attrs.get("unit")
    return values.astype(float) if values.dtype.kind in "iuf" else np.empty(0), unit


def letters_of(axes: Sequence[Mapping[str, Any]], shape: Sequence[int]) -> str:
    """By type, then by name. Axes in space that have other names are X, Y and Z, from the last one back."""
    letters: list[str] = []
    for axis in axes:
        letter = {"time": "T", "channel": "C"}.get(axis.get("type", ""), letter_for(axis.get("name")))
        misnamed = axis.get("type") == "space" and letter in "TC"
        letters.append("Q" if letter in letters or misnamed else letter)
    if letters[-1] == "Q" and {"Y", "X"} <= set(letters) and shape[-1] in (3, 4) and axes[-1].get("type") != "space":
        letters[-1] = "S"
    unnamed = [dim for dim, letter in enumerate(letters) if letter == "Q"]
    spatial = [dim for dim in unnamed if axes[dim].get("type") == "space"]
    for letter in (each for each in "XYZ" if each not in letters):
        if free := spatial or (unnamed if letter != "Z" else []):
            letters[dim := free[-1]] = letter
            spatial, unnamed = ([each for each in dims if each != dim] for dims in (spatial, unnamed))
    if not {"Y", "X"} <= set(letters):
        raise RefusalError("it has fewer than two dimensions in space")
    return resolve_axes("".join(letters), shape)
