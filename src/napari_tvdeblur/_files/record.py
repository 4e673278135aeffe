"""The record of how a result was made, which is stored with it as JSON."""

import json
from collections.abc import Mapping
from typing import Any

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.stored_psfs import decoded_psfs, encoded_psfs, psf_models
from napari_tvdeblur._notes import note_kinds, verbatim
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._version import __version__

RECORD_KEY = "napari-tvdeblur"
RECORD_VERSION = 4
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
        "shifts": {axis: table.round(3).tolist() for axis, table in result.shifts.items()},
        "converged": result.converged,
        "notes": (notes := result.notes),
        "note_kinds": note_kinds(notes),
        "psf_models": (models := psf_models(result)),
        "psf": encoded_psfs(result.psf, models),
        "haze": [blur.haze for blur in result.blur[: len(result.psf)]],
        "band": [blur.band for blur in result.blur[: len(result.psf)]],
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
    opened = {**record, "psf": decoded_psfs(record.get("psf", []), record.get("psf_models"))}
    if "notes" in record:
        kinds = record.get("note_kinds") or [{}] * len(record["notes"])  # version 2 has only their words
        opened["notes"] = [verbatim(text, **kind) for text, kind in zip(record["notes"], kinds, strict=True)]
    return opened
