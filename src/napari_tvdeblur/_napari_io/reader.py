"""Opening a microscope's file, an OME-TIFF or a folder of planes as layers."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdeblur._dataset import PHOTO_FIELDS, Dataset
from napari_tvdeblur._files.colours import COLOUR_NAMES, shown_colours
from napari_tvdeblur._files.images import is_image, load, load_levels
from napari_tvdeblur._files.ngff.reader import is_zarr
from napari_tvdeblur._files.plane_folder import planes_in
from napari_tvdeblur._files.record import SOURCE_KEY, record_of_image
from napari_tvdeblur._files.remembering import remembering
from napari_tvdeblur._files.series import listed

LayerData = tuple[Any, dict[str, Any], str]

_MOST_CHANNELS = 8  # more, as in a sweep of wavelengths, get a slider instead
_MOST_SERIES = 32
_SAMPLE_SIDE = 1024  # pixels that are looked at for the contrast


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    return read if all(map(_suits, _paths(path))) else None


def _suits(path: Path) -> bool:
    return is_image(path) or (path.is_dir() and bool(planes_in(path)))


@remembering()
def read(path: str | Sequence[str]) -> list[LayerData]:
    """One layer per channel. The layers of further series start hidden. Several files are opened as one stack."""
    paths = _paths(path)
    return _layers_of(paths[0] if len(paths) == 1 else paths)


def _paths(path: str | Sequence[str]) -> list[Path]:
    return [Path(path)] if isinstance(path, str | Path) else list(map(Path, path))


def _layers_of(source: Path | list[Path]) -> list[LayerData]:
    first = load(source)
    names, path = first.series, Path(first.path or "")
    if len(names) > _MOST_SERIES:
        warnings.warn(
            f"Only {_MOST_SERIES} of the {len(names)} images in {path.name} were opened ({listed(names)}). "
            "The command tvdeblur restore takes any of them with --series.",
            stacklevel=2,
        )
    images = [load(source, name) for name in names[:_MOST_SERIES]]
    # napari lines layers up by their last axes, so all series get the same ones.
    shared = "".join(
        axis for axis in "TCZ" if any(axis in each.axes and not (axis == "C" and _splits(each)) for each in images)
    )
    units = {axis: unit for image in images for axis, unit in image.units.items()}
    return [
        _layer(image, levels, channel, shared, units)
        for image in images
        for levels in [load_levels(source, image.series_index) if source == path and is_zarr(path) else [image.data]]
        for channel in (range(image.size("C")) if _splits(image) else [None])
    ]


def _splits(image: Dataset) -> bool:
    return image.size("C") <= _MOST_CHANNELS


def _layer(image: Dataset, stored: list[Any], channel: int | None, shared: str, units: dict[str, str]) -> LayerData:
    part = tuple(channel if axis == "C" and channel is not None else slice(None) for axis in image.axes)
    own = image.axes if channel is None else image.axes.replace("C", "")
    padding = "".join(axis for axis in shared + "YX" if axis not in own)
    axes = "Q" * own.count("Q") + shared + "YX" + ("S" if "S" in own else "")
    order = sorted(range(len(axes)), key=lambda dim: axes.index((padding + own)[dim]))
    levels = [each[part][(None,) * len(padding)].transpose(order) for each in stored]
    data, shown = levels[0], axes.removesuffix("S")
    picked = slice(None) if channel is None else slice(channel, channel + 1)
    told = record_of_image(image) | {
        "axes": axes,
        "optics": list(image.optics[picked]),
        "channel_names": list(image.channel_names[picked]),
        "files": [str(each) for each in (image.path, *image.files)],
        "reading_notes": list(image.notes),
        **{name: value for name in PHOTO_FIELDS if (value := getattr(image, name))},
    }
    options = {
        "name": _name(image, channel),
        "rgb": "S" in axes,
        "scale": [image.spacing.get(axis, 1.0) for axis in shown],
        "translate": [image.translation.get(axis, 0.0) for axis in shown],
        "units": [(units if axis in padding else image.units).get(axis, "pixel") for axis in shown],
        "axis_labels": list(shown.lower()),
        "visible": image.series_index == 0,
        "metadata": {SOURCE_KEY: told},
    }
    return levels if levels[1:] else data, options | _look(image, channel, data, axes), "image"


def _name(image: Dataset, channel: int | None) -> str:
    names = image.channel_names if len(image.channel_names) == image.size("C") else ("",) * image.size("C")
    own = "" if channel is None else names[channel] or (f"channel {channel + 1}" if len(names) > 1 else "")
    series = image.series[image.series_index] if len(image.series) > 1 else ""
    return " ".join(filter(None, [series, own])) or Path(image.path or "").stem.removesuffix(".ome")


def _look(image: Dataset, channel: int | None, data: Any, axes: str) -> dict[str, Any]:
    if "S" in axes and data.dtype == np.uint8:
        return {}
    middle = (
        slice(max(n - _SAMPLE_SIDE, 0) // 2, (n + _SAMPLE_SIDE) // 2) if axis in "YXS" else n // 2
        for axis, n in zip(axes, data.shape, strict=True)
    )
    sample = np.nan_to_num(np.asarray(data[tuple(middle)]))
    low, high = float(sample.min()), float(sample.max())
    look: dict[str, Any] = {"contrast_limits": (low, high if high > low else low + 1)}
    if "S" in axes or channel is None:
        return look
    several = image.size("C") > 1
    colour = shown_colours(image)[channel]
    named = COLOUR_NAMES.get(colour) or {"colors": ["#000000", f"#{colour}"], "name": f"#{colour.lower()}"}
    return look | {"colormap": named, "blending": "additive" if several else "translucent"}
