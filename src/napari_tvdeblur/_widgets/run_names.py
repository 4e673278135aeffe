"""Names that tell the results of one image apart."""

from collections.abc import Sequence
from itertools import count
from typing import Any

from dask.tokenize import tokenize

from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._settings import OPTIONS, to_text
from napari_tvdeblur._widgets.controls.options import LABELS

_MAX_DIFFERENCES = 2  # that a name tells
_MAX_LENGTH = 28  # letters of one of them
_METHOD_NAMES = {"richardson_lucy": "Richardson-Lucy", "deblur_frames": "combined", "blind": "blind"}


def run_label(viewer: Any, sources: Sequence[str], ending: str, recipe: Recipe, earlier: Sequence[Recipe]) -> str:
    """What follows the names of the `sources`: nothing for a first result, and else how this run differs from that."""
    words = ", ".join(_differences(recipe, earlier[0])[:_MAX_DIFFERENCES]) if earlier else ""
    numbered = (f" ({words}{', ' * bool(words)}run {number})" for number in count(max(len(earlier), 1) + 1))
    label = f" ({words})" if words else next(numbered) if earlier else ""
    while any(f"{name}{label} {ending}" in viewer.layers for name in sources):
        label = next(numbered)
    return label


def _differences(recipe: Recipe, first: Recipe) -> list[str]:
    if recipe.method != first.method and recipe.method in _METHOD_NAMES:
        return [_METHOD_NAMES[recipe.method]]
    words = []
    if tokenize(recipe.psfs) != tokenize(first.psfs):
        shape = (recipe.psfs[0].shape or "") if len(recipe.psfs) == 1 else ""
        words.append(shape.removeprefix("auto").strip(":").replace(":", " ").replace("=", " ") or "other PSF")
    if (factor := recipe.settings.smoothing / first.settings.smoothing) != 1:
        words.append(f"{'smoother' if factor > 1 else 'sharper'} ×{max(factor, 1 / factor):.2g}")
    for name in OPTIONS:
        if name != "smoothing" and (value := getattr(recipe.settings, name)) != getattr(first.settings, name):
            text = ("on" if value else "off") if isinstance(value, bool) else to_text(value) or "unset"
            words.append(f"{LABELS[name].lower()} {text}")
    return [each if len(each) <= _MAX_LENGTH else f"{each[: _MAX_LENGTH - 1]}…" for each in words]
