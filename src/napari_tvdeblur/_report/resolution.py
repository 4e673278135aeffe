"""A result's resolution before and after, from two halves of the data that are restored separately."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.pixels import repaired_frames
from napari_tvdeblur._measure.resolution import Periods, halves, passed_periods, resolved_periods, smeared_along
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._report.excerpt import Excerpt
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stacks.compute import Monitor, thread_count
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.stages import solved
from napari_tvdeblur._weights.choose import for_trials

Resolution = dict[str, dict[str, float | None]]
"""By "before" and "after", and then by "XY" and "Z"."""

_SHORT_UNITS = {"micrometer": "µm"}


def resolution_of(excerpt: Excerpt, pulse: Progress) -> Resolution:
    spacing = excerpt.result.spacing
    steps = {"XY": (spacing.get("Y", 1.0) * spacing.get("X", 1.0)) ** 0.5, "Z": spacing.get("Z", 1.0)}
    return {
        when: {axis: period and period * step for (axis, step), period in zip(steps.items(), periods, strict=True)}
        for when, periods in zip(("before", "after"), _periods(excerpt, pulse), strict=True)
    }


def _periods(excerpt: Excerpt, pulse: Progress) -> tuple[Periods, Periods]:
    own = excerpt.parameters
    # Of several exposures, the result keeps only the first.
    own = replace(
        own,
        blurs=own.blurs[:1],
        channel=replace(own.channel, noises=own.channel.noises[:1], flaws=own.channel.flaws[:1]),
    )
    noise, trial = own.channel.noises[0], for_trials(own, whole=False)
    trial = replace(trial, solver=own.solver, max_iter=min(own.max_iter, trial.max_iter))
    tile = ScaledTile(repaired_frames([excerpt.before()], own.channel).frames, trial)
    if tile.flat:
        return Periods(), Periods()
    pair, psf = halves(tile.light, noise), own.blurs[0].psf
    along = smeared_along(psf)
    if (before := resolved_periods(*pair, noise, along=along)).lateral is None or not (any(own.weights) or own.deblurs):
        return before, before
    kept, monitor = excerpt.spared(), Monitor(pulse)

    def restored(half: np.ndarray) -> np.ndarray:
        image = solved(tile.with_light(half, trial.with_noise_left(2)), monitor.report)[0].image
        return np.asarray(kept * half + (1 - kept) * np.nan_to_num(tile.as_light(image)))

    with monitor.pool(thread_count()) as pool:
        first, second = pool.map(restored, pair)
    after = resolved_periods(first, second, noise, before.lateral, along)
    limits = zip(before, after, passed_periods(psf), strict=True)
    return before, Periods(*(raw and found and max(found, min(finest, raw)) for raw, found, finest in limits))


def unit_of(result: Restoration, axis: str) -> str:
    """Of a figure along "XY" or "Z"."""
    letter = axis[-1]
    if letter not in result.spacing:
        return "planes" if letter == "Z" else "px"
    return _SHORT_UNITS.get(result.source.units.get(letter, ""), "units")


def resolution_in_words(resolution: Resolution, result: Restoration) -> str:
    """Empty if there is no structure to measure."""
    before, after = resolution["before"], resolution["after"]
    return ", ".join(
        f"{axis} from {before[axis]:.3g} to {after[axis]:.3g} {unit_of(result, axis)}"
        for axis in before
        if before[axis] and after[axis]
    )
