"""The record of how a result was made, which is stored with it as JSON."""

import base64
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_tvdeblur._checks import check_count, check_memory
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import note_kinds, verbatim
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._version import __version__

RECORD_KEY = "napari-tvdeblur"
RECORD_VERSION = 3
SOURCE_KEY = "tvdeblur_source"
"""In a layer's metadata, holds what is known about an image that is no result, under the same keys as a record."""


def record_of_image(image: Dataset) -> dict[str, Any]:
    """The part of a record that an image has even if we did not restore it."""
    return {
        "format_version": RECORD_VERSION,
        "software": RECORD_KEY,
        "version": __version__,
        "axes": image.axes,
        "spacing": image.spacing,
        "units": image.units,
        "optics": list(image.optics),
        "deconvolved": image.deconvolved,
    }


def record_of(result: Restoration) -> dict[str, Any]:
    """It is whole only once the result's tiles have run."""
    record = {
        **record_of_image(result.source),
        "axes": result.axes,
        "spacing": result.spacing,
        "deconvolved": result.source.deconvolved or bool(result.psf),
        "settings": result.settings,
        **{name: getattr(result, name) for name in ("weight", "sigma", "gain", "offset")},
        "measured": result.measured,
        "converged": result.converged,
        "notes": (notes := result.notes),
        "note_kinds": note_kinds(notes),
        "psf": [encode_array(psf) for psf in result.psf],
        "haze": [blur.haze for blur in result.blur[: len(result.psf)]],
        "varied_over_frame": any(blur.varies and blur.is_flat for blur in result.blur),
        "aberrated_optics": [each and each.stored() for each in result.optics],
    }
    return dict(json.loads(json.dumps(record)))


def parse_record(text: str | bytes | None) -> dict[str, Any] | None:
    """The record in a file's comment, or None if the comment is somebody else's."""
    try:
        record = json.loads(text or "")
    except ValueError:
        return None
    return record if isinstance(record, dict) and record.get("software") == RECORD_KEY else None


def opened_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """A stored record as users get it: with its PSFs as arrays, and with typed notes."""
    opened = {**record, "psf": [decode_array(psf) for psf in record.get("psf", [])]}
    if "notes" in record:
        kinds = record.get("note_kinds") or [{}] * len(record["notes"])  # version 2 has only their words
        opened["notes"] = [verbatim(text, **kind) for text, kind in zip(record["notes"], kinds, strict=True)]
    return opened


def encode_array(array: np.ndarray) -> dict[str, Any]:
    packed = zlib.compress(np.ascontiguousarray(array, "<f8").tobytes())
    return {"shape": list(array.shape), "float64_zlib_base64": base64.b64encode(packed).decode()}


def decode_array(stored: Mapping[str, Any]) -> np.ndarray:
    try:
        shape = [check_count("A stored PSF's size", n) for n in stored["shape"]]
        size = 8 * math.prod(shape)
        check_memory(f"The stored PSF of shape {shape}", 4.0 * size, "The file may be damaged.")
        values = zlib.decompressobj().decompress(base64.b64decode(stored["float64_zlib_base64"]), size)
        return np.frombuffer(values, "<f8").reshape(shape).copy()
    except (KeyError, TypeError, zlib.error) as error:
        raise ValueError(f"The stored PSF is damaged ({error!r}).") from error
