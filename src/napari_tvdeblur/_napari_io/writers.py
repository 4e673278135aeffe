"""Saving image layers as OME-TIFF or OME-Zarr, with their axes, voxel size and record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_tvdeblur._dataset import PHOTO_FIELDS, Dataset
from napari_tvdeblur._files.output import Output
from napari_tvdeblur._files.psf_file import psf_image
from napari_tvdeblur._files.record import record_of_image
from napari_tvdeblur._files.saving import write
from napari_tvdeblur._files.stored_psfs import encoded_psfs
from napari_tvdeblur._widgets.jobs.tasks import as_channels, can_stack
from napari_tvdeblur._widgets.layers.reading import colour_of, dataset_of, kept_psfs
from napari_tvdeblur._widgets.layers.source import METADATA_KEY

_DESCRIBING = (
    "name",
    "metadata",
    "rgb",
    "multiscale",
    "scale",
    "translate",
    "rotate",
    "shear",
    "affine",
    "units",
    "axis_labels",
)
# OME knows none of these.
_STORED_AS = {"bool": "uint8", "float16": "float32", "int64": "float64", "uint64": "float64"}
_OF_THE_LAYER = ("files", *PHOTO_FIELDS)


def write_layers(path: str, layers: Sequence[tuple[Any, Mapping[str, Any], str]]) -> list[str]:
    try:
        return [str(_write(Path(path), layers))]
    except ValueError as error:  # napari takes this kind to mean "no writer", and would hide the reason
        raise OSError(str(error)) from error


def _write(path: Path, layers: Sequence[tuple[Any, Mapping[str, Any], str]]) -> Path:
    """Several layers become the channels of one image. napari has already asked before replacing a file."""
    image = _as_one([_image_of(data, state) for data, state, _ in layers])
    dtype = np.dtype(_STORED_AS.get(image.data.dtype.name, image.data.dtype.name))
    records = [record for _, state, _ in layers if (record := _record(state))]
    # Results of separate runs share no settings, so each keeps its own record.
    kept = records[0] if len(layers) == 1 and records else {"channels": records} if records else {}
    output = Output(
        image, lambda: kept | record_of_image(image), dtype, dtype, overwrite=True, progress=None, client=None
    )
    return write(output, path).path


def _image_of(data: Any, state: Mapping[str, Any]) -> Dataset:
    if psfs := kept_psfs(state["metadata"]):  # the layer only shows them
        return psf_image([each.array() for each in psfs], psfs[0].spacing, [state["name"]] * len(psfs))
    layer = Image(
        data, **{key: state[key] for key in _DESCRIBING if key in state}, visible=False, contrast_limits=(0, 1)
    )
    image = dataset_of(layer)
    colormap = state.get("colormap")
    if image.size("C") > 1 or "S" in image.axes or not isinstance(colormap, Mapping):
        return image
    return replace(image, channel_names=(layer.name,), channel_colours=(colour_of(colormap["colors"]),))


def _record(state: Mapping[str, Any]) -> dict[str, Any]:
    record = {key: value for key, value in state["metadata"].get(METADATA_KEY, {}).items() if key not in _OF_THE_LAYER}
    return record | {"psf": encoded_psfs(record["psf"], record.get("psf_models"))} if "psf" in record else record


def _as_one(images: Sequence[Dataset]) -> Dataset:
    if len(images) > 1 and not can_stack(images):
        raise ValueError(
            "Several layers are saved as the channels of one image, so each must be a single channel, "
            "with the same shape, scale and position. Save them one by one."
        )
    return as_channels(images) if len(images) > 1 else images[0]
