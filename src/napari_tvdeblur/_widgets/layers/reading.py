"""Reading images, regions and PSFs out of layers."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.transforms import Affine

from napari_tvdeblur._dataset import PHOTO_FIELDS, Dataset
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.blurs.optics import voxel_size
from napari_tvdeblur._pipeline.blurs.psfs import psfs_in
from napari_tvdeblur._sample_data import KERNEL_MARK
from napari_tvdeblur._stacks.axes import Region, letter_for, resolve_axes, with_depth
from napari_tvdeblur._stacks.units import Calibration, unit_size
from napari_tvdeblur._widgets.layers.source import full_resolution, known_about, photo_data, source_path

PICTURE_MARK = "tvdeblur_picture"
PSF_KEY = "tvdeblur_psf"
"""Holds a kernel layer's PSF, or a tuple with that of each channel, because the layer itself is only a picture."""
MADE_FOR_KEY = "tvdeblur_made_for"
"""Holds the unique id of the layer, and the channel, that Make PSF made a kernel for."""


def plain(thing: Any) -> Any:
    """What napari's proxy for plugins wraps; the proxy may not be used from a worker."""
    return getattr(thing, "__wrapped__", thing)


def layers_of(viewer: Any, kind: type) -> list[Any]:
    return [plain(layer) for layer in viewer.layers if isinstance(layer, kind)]


def is_aside(layer: Any) -> bool:
    """Whether `layer` is one of our kernels, spectra or previews, and so nothing to restore."""
    return KERNEL_MARK in layer.metadata or PICTURE_MARK in layer.metadata


def looks_like_kernel(layer: Any) -> bool:
    return KERNEL_MARK in layer.metadata or "psf" in layer.name.lower() or "kernel" in layer.name.lower()


def default_axes(layer: Any) -> str:
    """From the layer's labels, else from its file, else with every stack axis unnamed."""
    letters = "".join(map(letter_for, layer.axis_labels))
    colour = "S" if getattr(layer, "rgb", False) else ""
    if "Y" not in letters and "X" not in letters:
        letters = letters[:-2] + "YX"
    if set(letters) <= set("QYX"):
        if known := known_about(layer):
            return known.axes
        # A stack axis with its own step or unit of length is a depth.
        steps = steps_of(layer)
        if layer.ndim > 2 and steps[-3] != 1 and steps[-1] != 1 and not unit_size(layer.units[-3], time=True):
            letters = letters.replace("QYX", "ZYX")
    with suppress(ValueError):
        return resolve_axes(letters + colour, layer.data.shape)
    return "YX".rjust(layer.ndim, "Q") + colour


def steps_of(layer: Any) -> list[float]:
    """The distance between neighbours along each axis, in the layer's units, whether `scale` or `affine` holds it."""
    rotation = Affine(rotate=layer.rotate, ndim=layer.ndim).linear_matrix
    stretch = np.linalg.norm(layer.affine.linear_matrix @ rotation, axis=0)
    # Rounded, so that a rotation alone stretches nothing.
    return [abs(float(scale)) * float(f"{factor:.12g}") for scale, factor in zip(layer.scale, stretch, strict=True)]


def dataset_of(layer: Any, axes: str | None = None) -> Dataset:
    data = full_resolution(layer)
    axes = resolve_axes(axes or default_axes(layer), data.shape)
    calibration, steps = Calibration(), steps_of(layer)
    # An unnamed stack axis keeps its step, in case a 3-D PSF makes it the depth.
    origin = layer.data_to_world((0,) * layer.ndim)
    for dim, letter in enumerate(with_depth(axes)[: layer.ndim]):
        calibration.add(letter, steps[dim], str(layer.units[dim]), origin[dim])
    names = () if "C" in axes or "S" in axes else (layer.name,)
    colours = (colour_of(layer.colormap.colors),) * len(names)
    described: dict[str, Any] = {"channel_names": names, "channel_colours": colours, "path": source_path(layer)}
    image = Dataset(data, axes, **calibration.fields(), **described, **photo_data(layer))
    return _completed(image, known) if (known := known_about(layer)) else image


def _completed(image: Dataset, known: Dataset) -> Dataset:
    """`image` with what its layer cannot hold. The voxel size is taken unless the layer's contradicts it."""
    image = replace(
        image,
        channel_names=image.channel_names or known.channel_names,
        **{name: getattr(image, name) or getattr(known, name) for name in PHOTO_FIELDS},
        **{name: getattr(known, name) for name in ("optics", "deconvolved", "files", "notes")},
    )
    own = {axis: step for axis, step in image.spacing.items() if axis in "ZYX"}
    ratios = [known.spacing.get(axis, np.nan) / step for axis, step in own.items()]
    if voxel_size(image) or not np.allclose(ratios, ratios[:1], rtol=1e-3):
        return image
    moved = {
        axis: start * known.spacing.get(axis, 1) / own.get(axis, 1)
        for axis, start in image.translation.items()
        if axis != "T"
    }
    time = {axis: step for axis, step in image.spacing.items() if axis == "T"}
    spacing, units = known.spacing | time, {a: unit for a, unit in known.units.items() if a not in time} | image.units
    return replace(image, spacing=spacing, units=units, translation=image.translation | moved)


def converted_position(position: Sequence[float], units: Sequence[Any] | None, layer: Any) -> list[float]:
    """A `position` in the world that is given in `units`, in those of `layer`."""
    converted = list(position)
    for back in range(1, min(len(units or ()), layer.ndim, len(converted)) + 1):
        for time in (False, True):
            given, wanted = (unit_size(each[-back], time) for each in (units or (), layer.units))
            converted[-back] *= given / wanted if given and wanted else 1
    return converted


def volume_of(layer: Any) -> Dataset:
    """The layer's image, with an unnamed stack axis taken as its depth."""
    return dataset_of(layer, with_depth(default_axes(layer)))


def kept_psfs(metadata: Mapping[str, Any]) -> list[GivenPsf]:
    kept = metadata.get(PSF_KEY, ())
    return [each for each in (kept if isinstance(kept, tuple) else [kept]) if isinstance(each, GivenPsf)]


def psfs_of(layer: Any) -> list[GivenPsf]:
    return kept_psfs(layer.metadata) or psfs_in(volume_of(layer))


def levels_of(layer: Any) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]


def colour_of(colours: Any) -> str:
    """``RRGGBB`` at the bright end of a colormap's `colours`."""
    return bytes(round(255 * float(part)) for part in colours[-1][:3]).hex().upper()


def visible_region(viewer: Any, layer: Any, longest: int) -> Region:
    """The part of the full resolution that is on screen, cut to `longest` pixels about its middle."""
    shape = full_resolution(layer).shape
    corners = np.asarray(layer.corner_pixels) + np.array([[0], [1]])
    if layer.multiscale:
        corners = corners * layer.downsample_factors[layer.data_level]
    shown = [dim - viewer.dims.ndim + layer.ndim for dim in viewer.dims.displayed]
    point = np.rint(
        layer.world_to_data(converted_position(viewer.dims.point, getattr(viewer.dims, "units", None), layer))
    )
    spans = []
    for dim, n in enumerate(shape[: layer.ndim]):
        start, stop = corners[:, dim] if dim in shown else (point[dim], point[dim] + 1)
        if dim in shown and stop - start <= 1:  # not drawn yet
            start, stop = 0, n
        excess = max(stop - start - longest, 0) / 2
        first = int(np.clip(start + excess, 0, n - 1))
        spans.append(slice(first, int(np.clip(stop - excess, first + 1, n))))
    return (*spans, *(slice(0, n) for n in shape[layer.ndim :]))


def outline_in(shapes: Any, layer: Any, axes: str) -> np.ndarray:
    """The (y, x) corners, in pixels of `layer`, of the selected or else the last shape."""
    if not len(shapes.data):
        raise ValueError("Draw a shape in the Shapes layer first.")
    index = max(shapes.selected_data, default=-1)
    drawn = np.asarray(shapes.data[index], float)
    if len(drawn) < 3:
        raise ValueError("The shape is only a line. Draw a rectangle, an ellipse or a polygon.")
    if shapes.shape_type[index] == "ellipse":  # napari keeps the corners of its box
        turns = np.linspace(0, 2 * np.pi, 48, endpoint=False)[:, None]
        drawn = drawn.mean(axis=0) + (np.cos(turns) * (drawn[1] - drawn[0]) + np.sin(turns) * (drawn[3] - drawn[0])) / 2
    world = [(0,) * (layer.ndim - shapes.ndim) + tuple(shapes.data_to_world(corner)) for corner in drawn]
    corners = np.array([layer.world_to_data(converted_position(point, shapes.units, layer)) for point in world])
    return corners[:, [axes.index("Y"), axes.index("X")]].round(2)


def rectangle_in(shapes: Any, layer: Any, axes: str) -> tuple[int, ...]:
    """Top, bottom, left and right of the box around that shape."""
    corners = outline_in(shapes, layer, axes)
    return tuple(max(round(float(edge)), 0) for along in corners.T for edge in (along.min(), along.max()))
