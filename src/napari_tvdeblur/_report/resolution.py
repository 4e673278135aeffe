"""The resolution of the data that went into a result.

That of the result is not given. Two halves of the data that are restored alike also agree on whatever the prior makes
of their common structure, so their correlation would claim detail that the scene does not have.
"""

import math
from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.light import apply_gamma
from napari_tvdeblur._measure.repair.pixels import filled, repaired_frames
from napari_tvdeblur._measure.resolution import FINEST_PERIOD, Periods, halves, resolved_periods, smeared_along
from napari_tvdeblur._report.excerpt import Excerpt
from napari_tvdeblur._restoration import Restoration

Resolution = dict[str, dict[str, float | None]]
"""By "before" and "after", and then by "XY" and "Z"."""

_SHORT_UNITS = {"micrometer": "µm"}


def resolution_of(excerpt: Excerpt) -> Resolution:
    """Of several exposures, that of the first."""
    channel, steps = excerpt.parameters.channel, _steps(excerpt.result)
    (frame,) = repaired_frames([excerpt.before()], replace(channel, flaws=channel.flaws[:1])).frames
    light, noise = filled(apply_gamma(frame, channel.gamma, channel.white), channel.level), channel.noises[0]
    periods = Periods()
    if np.ptp(light):
        periods = resolved_periods(*halves(light, noise), noise, smeared_along(excerpt.parameters.blurs[0].psf))
    before = {axis: period and period * step for (axis, step), period in zip(steps.items(), periods, strict=True)}
    return {"before": before, "after": dict.fromkeys(steps)}


def resolution_in_words(resolution: Resolution, result: Restoration) -> str:
    """Empty if there is no structure to measure."""
    parts = []
    for axis, step in _steps(result).items():
        if period := resolution["before"][axis]:
            limit = " (the limit of the sampling)" if math.isclose(period, FINEST_PERIOD * step) else ""
            parts.append(f"{axis} {period:.3g} {unit_of(result, axis)}{limit}")
    return ", ".join(parts)


def _steps(result: Restoration) -> dict[str, float]:
    spacing = result.spacing
    return {"XY": (spacing.get("Y", 1.0) * spacing.get("X", 1.0)) ** 0.5, "Z": spacing.get("Z", 1.0)}


def unit_of(result: Restoration, axis: str) -> str:
    """Of a length along that axis, or along "XY"."""
    letter = axis[-1]
    if letter not in result.spacing:
        return "planes" if letter == "Z" else "px"
    return _SHORT_UNITS.get(result.source.units.get(letter, ""), "units")
