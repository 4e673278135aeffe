"""Turning an earlier result into a recipe, so that another image is restored exactly alike."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.images import is_image, load
from napari_tvdeblur._files.record import RECORD_VERSION, opened_record, record_of
from napari_tvdeblur._files.stored_psfs import plain_model
from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Note, about, as_notes, info
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.blurs.psfs import voxel_size
from napari_tvdeblur._pipeline.recipes.recipe import EarlierChannel, Recipe
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import PRIORS
from napari_tvdeblur._stages import from_record

_CONTROL = "In the result whose settings were reused"
_REUSED = info("settings-reused", "The PSF, the noise and the weight are those of an earlier result.")
_ABOUT_THE_PSF = (
    "optics",
    "matched-index",
    "aberration",
    "direction",
    "core-only",
    "blur-found",
    "psf-from-image",
    "coarse-grid",
    "not-deblurred",
)
_ABOUT_THE_PIXELS = ("missing-pixels",)


def as_recipe(given: Any) -> Recipe:
    """From a recipe file, or from one of our results: its file, what `load` returns, or the `Restoration`."""
    if isinstance(given, str | PathLike):
        path = Path(given).expanduser()
        if not is_image(path):
            return load_recipe(path)
        given = load(path)
    if isinstance(given, Restoration):
        given = replace(given.source, record=opened_record(record_of(given)), path=None)
    if not isinstance(given, Dataset):
        raise ValueError(f"A recipe is the path of a recipe file or an earlier result, not {type(given).__name__}.")
    name = given.path or "the image"
    if given.record is None:
        raise ValueError(f"Cannot use {name} as a recipe: it has no record of how napari-tvdeblur restored it.")
    try:
        return _from_record(given.record, voxel_size(given))
    except (LookupError, TypeError) as error:
        raise ValueError(f"Cannot use {name} as a recipe: its record is damaged ({error!r}).") from error
    except ValueError as error:
        raise ValueError(f"Cannot use {name} as a recipe: {error}") from error


def _from_record(record: Mapping[str, Any], voxel: dict[str, float]) -> Recipe:
    stored, method = record["settings"], record["settings"]["method"]
    if record["format_version"] > RECORD_VERSION:
        raise ValueError("a later release wrote it. Upgrade napari-tvdeblur.")
    if isinstance(stored.get("estimate"), list):
        raise ValueError("each of its frames had a blur of its own. Use the recipe that made it.")
    if record.get("varied_over_frame"):
        raise ValueError("its blur changed over the frame, so it suits that photo alone. Use the recipe that made it.")
    if method != "denoise" and not record["psf"]:
        raise ValueError(
            "its PSF was too large to be stored in a JPEG, or another program has left it out. "
            "Use the same result as it was saved as PNG or TIFF."
        )
    earlier = _earlier_channels(record)
    nothing = [None] * len(record["psf"])
    optics = [each and AberratedOptics.from_stored(each) for each in record.get("aberrated_optics") or nothing]
    psfs = tuple(
        GivenPsf(None, psf, voxel, "earlier", own, haze and tuple(haze), plain_model(model), band and tuple(band))
        for psf, own, haze, model, band in zip(
            record["psf"], optics, *(record.get(key, nothing) for key in ("haze", "psf_models", "band")), strict=True
        )
    )
    method = "deblur" if method == "blind" else method
    return Recipe(
        method, earlier[0].settings, psfs, record["axes"], voxel, earlier=earlier, inherited=_inherited(record)
    )


def _inherited(record: Mapping[str, Any]) -> tuple[Note, ...]:
    """Where the PSF came from, and every doubt about the settings, still hold for the next image."""
    notes = as_notes(record.get("notes", ()))
    doubts = (note for note in notes if note.level == "warning" and note.code not in _ABOUT_THE_PIXELS)
    return (
        _REUSED,
        *(note for note in notes if note.code in _ABOUT_THE_PSF and note.level != "warning"),
        *(note if note.startswith(_CONTROL) else about(_CONTROL, note) for note in doubts),
    )


def _earlier_channels(record: Mapping[str, Any]) -> tuple[EarlierChannel, ...]:
    stored, regularised = record["settings"], METHODS[record["settings"]["method"]].regularised
    terms = len(PRIORS[np.ravel(stored["prior"])[0]])
    weights = np.reshape(record["weight"], (-1, terms)).tolist()
    # Version 1 knew no repair.
    automatic = isinstance(stored["weight"], str) and regularised
    repaired = automatic if stored.get("repair", False) is None else stored.get("repair", False)
    channels = []
    for number, weight in enumerate(weights):
        own = partial(_own, number=number, channels=len(weights))
        options = {name: own(stored[name]) for name in ("prior", "noise", "gain", "offset")}
        # The stored weights already include the smoothing.
        options |= {"weight": weight if terms > 1 else weight[0], "smoothing": 1.0, "sigma": None, "repair": repaired}
        photons = (own(record["gain"]), own(record["offset"])) if options["noise"] == "poisson" else None
        if regularised and not photons:
            options["sigma"] = own(record["sigma"])
        settings = Settings.among(stored | options)
        measured = record["measured"][number] if "measured" in record else {}
        channel = Channel.from_stored(measured, settings.gamma) if measured else None
        channels.append(
            EarlierChannel(settings, channel, photons, from_record(measured), tuple(measured.get("steps", ())))
        )
    return tuple(channels)


def _own(values: Any, number: int, channels: int) -> Any:
    return values[number] if channels > 1 and isinstance(values, list) else values
