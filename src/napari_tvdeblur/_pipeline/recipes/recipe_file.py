"""Recipes as versioned JSON."""

import difflib
import json
from collections import Counter
from collections.abc import Collection
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from napari_tvdeblur._checks import check_choice, check_count, check_spacing
from napari_tvdeblur._files.placing import replacing
from napari_tvdeblur._files.stored_psfs import decode_array, encode_array
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._settings import OPTIONS, Settings, from_text
from napari_tvdeblur.psf._geometry import as_real

RECIPE_VERSION = 4
# What version 1 meant by the keys that it left out, where that is no longer the default.
_VERSION_1_BLIND = {"blur": "motion", "size": 35}
_SINCE_VERSION = {"aberration": 3, "varying": 3, "temporal": 3, "align_planes": 4}
_PATHS = [name for name, declared in OPTIONS.items() if declared.metadata["path"]]
_FORMAT = "napari-tvdeblur-recipe"
_KEYS = ("format", "format_version", "method", "options", "psf", "axes", "spacing", "blind", "controls")
_LARGEST = 2**30  # bytes


def save_recipe(recipe: Recipe, path: Path) -> None:
    stored = {
        "format": _FORMAT,
        "format_version": RECIPE_VERSION,
        "method": recipe.method,
        "options": asdict(recipe.settings),
        "axes": recipe.axes,
        "spacing": recipe.spacing,
        **({"blind": asdict(recipe.blind)} if recipe.method == "blind" else {}),
        "controls": recipe.controls,
        "psf": [
            psf.shape if psf.values is None else {"spacing": psf.spacing, **encode_array(psf.values)}
            for psf in recipe.psfs
        ],
    }
    try:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(stored, indent=2) + "\n")
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}.") from error


def load_recipe(path: Path) -> Recipe:
    try:
        if path.stat().st_size > _LARGEST:
            raise ValueError(f"it is larger than the limit of {_LARGEST / 1e9:.1f} GB")
        # Given bytes, json recognises UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
        return _recipe(json.loads(path.read_bytes(), object_pairs_hook=_without_repeats))
    except UnicodeDecodeError as error:
        raise ValueError(f"Cannot use the recipe {path}: it is not UTF-8 or UTF-16 text. Save it as UTF-8.") from error
    except json.JSONDecodeError as error:
        raise ValueError(f"Cannot use the recipe {path}: it is not valid JSON. {error}") from error
    except (OSError, ValueError, RecursionError) as error:
        raise ValueError(f"Cannot use the recipe {path}: {getattr(error, 'strerror', None) or error}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"the key {repeated[0]!r} is given twice.")
    return dict(pairs)


def _recipe(stored: Any) -> Recipe:
    stored = _section(stored, "the recipe", _KEYS)
    if _clean(stored.get("format")) != _FORMAT:
        raise ValueError(f'it lacks "format": "{_FORMAT}".')
    if (version := check_count("format_version", _clean(stored.get("format_version")))) > RECIPE_VERSION:
        raise ValueError(
            f"its format_version is {version}, and this release reads up to version {RECIPE_VERSION}. "
            "Upgrade napari-tvdeblur."
        )
    method, psfs, axes = (
        check_choice("method", _clean(stored.get("method")), METHODS),
        stored.get("psf") or [],
        stored.get("axes"),
    )
    if not isinstance(axes, str | None):
        raise ValueError(f'axes must be text such as "CZYX", not {axes!r}.')
    options = _clean(_section(stored.get("options", {}), "options", OPTIONS))
    blind = _clean(_section(stored.get("blind", {}), "blind", [each.name for each in fields(BlindOptions)]))
    return Recipe(
        method=method,
        settings=replace(_defaults(method, version), **options),
        psfs=tuple(map(_psf, psfs if isinstance(psfs, list) else [psfs])),
        axes=axes and axes.strip(),
        spacing=check_spacing(_clean(stored.get("spacing"))),
        blind=BlindOptions(**(_VERSION_1_BLIND if version == 1 else {}) | blind),
        controls=_section(stored.get("controls", {}), "controls"),
    )


def _defaults(method: str, version: int) -> Settings:
    """A recipe keeps its meaning, so what came after its version is off."""
    if version == 1:
        return Settings()
    off = {name: getattr(Settings, name) for name, since in _SINCE_VERSION.items() if version < since}
    return replace(METHODS[method].defaults, **off)


def _clean(value: Any) -> Any:
    """As it was meant, if an editor or a script has changed its case, padded it, quoted it or made it a float."""
    if isinstance(value, dict):
        return {key: each if key in _PATHS and isinstance(each, str) else _clean(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_clean, value))
    # In quotes, 1,5 may be a decimal or a pair, so it stays text and is refused.
    if isinstance(value, str) and not set(value) & set(",;"):
        value = from_text(value)
        value = {"true": True, "false": False, "null": None}.get(value, value)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _psf(stored: Any) -> GivenPsf:
    if isinstance(stored, str):
        if not (psf := GivenPsf(stored.strip().lower())).optical:
            psf.array()
        return psf
    stored = _section(stored, "psf", ("shape", "float64_zlib_base64", "spacing"))
    return GivenPsf(
        values=as_real(decode_array(stored | {"shape": _clean(stored.get("shape"))})),
        spacing=check_spacing(_clean(stored.get("spacing"))),
    )


def _section(stored: Any, name: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(stored, dict):
        raise ValueError(f"{name} must be a JSON object.")
    for key in stored:
        if keys is not None and key not in keys:
            alike = difflib.get_close_matches(key, list(keys), 1)
            hint = f"Did you mean {alike[0]!r}?" if alike else f"Known keys: {', '.join(keys)}."
            raise ValueError(f"unknown key {key!r} in {name}. {hint}")
    return stored
