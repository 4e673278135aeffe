"""From a request whose blur is known to a plan: each channel is sampled, measured and given its weight once."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._measure.cleaning import samples_without_fills
from napari_tvdeblur._measure.drawings import is_drawn
from napari_tvdeblur._measure.specimen import specimen_profile
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Message, Note, about, as_notes, info, without
from napari_tvdeblur._operators.blur import NO_BLUR, Blur, widest
from napari_tvdeblur._pipeline import movie
from napari_tvdeblur._pipeline.blur_model import BlurModel
from napari_tvdeblur._pipeline.channel_task import ChannelTask, calibrate_channel
from napari_tvdeblur._pipeline.channels import (
    blurs_per_channel,
    colour_groups,
    fit_to_frame,
    longest_list,
    own_settings,
)
from napari_tvdeblur._pipeline.fallback import OUTCOMES, checked_channel, drawn_channel
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.recipe import EarlierChannel, Recipe, Request
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._settings import OPTIONS, Settings
from napari_tvdeblur._stacks.arrays import aligned_mask, as_array
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import Monitor
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.restorer import FULLY_SPARED, colour_span
from napari_tvdeblur._stacks.survey import checked_samples, columns, survey, with_alpha_found
from napari_tvdeblur._stacks.tiling import plan_tiles
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.crops import crop_shape

_NO_DEPTH = "The PSF is 3-D, but the image (axes {axes}) has no Z axis. Use a 2-D PSF, or name the Z axis."
_ALPHA = info("alpha", "The last sample of each pixel looks like a mask, so it was taken as alpha and left as it is.")
_NO_ALPHA = "The last sample of each pixel looks like a measurement and not like alpha, so all {count} were restored."
_GLOW = (
    "Detail is in focus in planes {first} to {last}. A widefield microscope cannot tell the depth of an even glow, so "
    "any such glow above and below was counted to those planes."
)
_ABOUT_AN_UNUSED_PSF = (
    "aberration",
    "no-aberration",
    "aberration-unknown",
    "matched-index",
    "undersampled",
    "spared",
    "region",
    "defocus-map",
    "camera-roll",
    "unexplained-blur",
)
_UNUSED = "With this method and noise, these have no effect: {listed}."


def calibrate(
    request: Request, image: Dataset, model: BlurModel, progress: Progress | None, restored: int | None = None
) -> Plan:
    """`image` is the request's first one, with its final axes and voxel size.

    `restored` is how many samples of each pixel are no alpha, if that is known.
    """
    recipe, method, asked = request.recipe, METHODS[model.method], model.completed(request.recipe.settings)
    settings = method.implied(method.own(asked))
    exposures = exposures_of([image, *request.images[1:]], request.mask, model.blurs)
    exposures = with_alpha_found(exposures, restored or _stated_colours(recipe, settings, model, exposures))
    layout, count = exposures.layout, len(exposures.frames)
    own_mask, exposures = exposures.mask, _without_spared(exposures, model.blurs)
    fitted = [fit_to_frame(blur.without_spared(), layout, settings) for blur in model.blurs or [NO_BLUR]]
    tiling = plan_tiles(layout, fitted, settings.tile, settings.boundary == "periodic")
    per_channel = blurs_per_channel(fitted, layout, count)
    least = crop_shape(widest([blur.reach for blur in fitted]), layout.volume)
    searches = settings.searches and not recipe.earlier
    decides = _may_fall_back(recipe)
    monitor, parameters = Monitor(progress), []
    notes = [*without(image.notes, *(note.code for note in model.notes)), *model.notes, *_unused_options(recipe)]
    notes += recipe.inherited
    if layout.may_have_alpha:
        notes.append(_ALPHA if layout.alpha else info("no-alpha", _NO_ALPHA, count=layout.colours))
    with monitor.mapper() as mapper:
        for index, blurs in enumerate(per_channel):
            monitor.report(index / len(per_channel))
            samples = survey(exposures, index, least, following=searches or settings.repairs)
            samples = checked_samples(samples, index, layout, searches)
            choose = checked_channel if decides else calibrate_channel
            if decides and blurs[0].is_identity and is_drawn(samples):
                choose = drawn_channel
            elif settings.repairs:
                samples, found = samples_without_fills(samples, blurs[0].focal_plane)
                notes += found
            groups = colour_groups(samples, blurs, settings, len(recipe.earlier) / len(per_channel))
            total, colours = len(per_channel) * len(groups), []
            for number, group in enumerate(groups, start=index * len(groups)):
                earlier = _earlier(recipe, number, total)
                own = (
                    method.implied(method.own(earlier.settings))
                    if earlier
                    else own_settings(settings, number, total, count)
                )
                task = ChannelTask(
                    *group, layout.steps(image.spacing), own, model, earlier, bool(model.modelled or image.spacing)
                )
                report = part_of(monitor.report, number / total, (number + 1) / total)
                chosen, found = choose(task, mapper, report)
                if chosen.blurs[0].haze and tiling.edge[0] == layout.frame[0]:
                    chosen, found = _with_specimen(chosen, found, columns(exposures, index))
                own_colours = colour_span(layout, number % len(groups), len(groups))
                chosen, said = movie.with_neighbours(
                    chosen, task, exposures, index, own_colours, mapper, part_of(report, 1, 1)
                )
                found += said
                colours.append(chosen)
                notes += (_named(note, image, number, total) for note in found)
            parameters.append(tuple(colours))
    if decides:
        model = _as_used(model, [each for colours in parameters for each in colours], layout)
    exposures = replace(exposures, mask=own_mask)
    if all(blur.is_identity for blur in model.blurs) and any(note.code == "fell-back" for note in notes):
        notes = without(notes, *_ABOUT_AN_UNUSED_PSF)
    if together := max(each.temporal.frames if each.temporal else 0 for colours in parameters for each in colours):
        tiling = tiling.in_time(together, layout)
    notes += movie.stack_notes(layout, settings)
    estimates = (model.estimate,) if model.estimate else ()
    frames, told = (tuple(parameters),), as_notes(notes)
    return Plan(
        model.method,
        image,
        exposures,
        model.blurs,
        asked,
        tiling,
        frames,
        told,
        estimates,
        model.optics,
        model.modelled,
    )


def exposures_of(images: Sequence[Dataset], mask: Any, blurs: Sequence[Blur]) -> Exposures:
    frames, axes = tuple(as_array(image.data) for image in images), images[0].axes
    shape = tuple(frames[0].shape)
    if any(tuple(frame.shape) != shape for frame in frames):
        raise ValueError(f"The exposures must have one shape, not {[tuple(frame.shape) for frame in frames]}.")
    if not all(blur.is_flat for blur in blurs) and "Z" not in axes:
        raise ValueError(Message("no-depth", _NO_DEPTH, axes=axes))
    flat = Layout(axes, shape, False)
    in_depth = any(blur.ndim == 3 for blur in blurs) or not blurs
    layout = replace(flat, volume=in_depth and flat.size("Z") > 1)
    return Exposures(frames, None if mask is None else aligned_mask(mask, layout), layout)


def _without_spared(exposures: Exposures, blurs: Sequence[Blur]) -> Exposures:
    """For the samples. Tiles take their spared parts from the blur that the plan ends up with."""
    if not (blurs and blurs[0].spares):
        return exposures
    seen = blurs[0].spared((0, 0, 0), exposures.layout.frame)[0] < FULLY_SPARED
    valid = aligned_mask(
        seen.T if exposures.layout.axes.index("X") < exposures.layout.axes.index("Y") else seen, exposures.layout
    )
    return replace(exposures, mask=valid if exposures.mask is None else valid & exposures.mask)


def _may_fall_back(recipe: Recipe) -> bool:
    """A call that is told what to do does it, and only warns."""
    psf, settings = METHODS[recipe.method].psf, recipe.settings
    free = psf == "found" or (psf == "none" and settings.noise == "auto")
    return free and settings.weight == "auto" and not recipe.earlier


def _with_specimen(
    parameters: Parameters, notes: list[Note], columns: Iterable[np.ndarray]
) -> tuple[Parameters, list[Note]]:
    profile = () if parameters.channel.floor is None else specimen_profile(columns, parameters.blurs[0].resolution)
    if not profile:
        return parameters, notes
    first, last = np.flatnonzero(np.array(profile) > 0.5)[[0, -1]].tolist()
    return replace(parameters, specimen=profile), [*notes, info("glow", _GLOW, first=first + 1, last=last + 1)]


def _named(note: Note, image: Dataset, number: int, total: int) -> Note:
    """What the check finds, and where the specimen lies, holds for one channel only."""
    if total == 1 or note.code not in (*OUTCOMES, *movie.OUTCOMES, "glow"):
        return note
    names = image.channel_names
    return about(names[number] if len(names) == total else f"Channel {number + 1}", note)


def _as_used(model: BlurModel, parameters: Sequence[Parameters], layout: Layout) -> BlurModel:
    """Without the blurs of the channels that fell back on denoising."""
    if not model.blurs or all(each.deblurs for each in parameters):
        return model
    blurs = model.blurs * len(parameters) if len(model.blurs) == 1 else model.blurs
    share = len(blurs) // len(parameters)
    used = tuple(blur if parameters[k // share].deblurs else NO_BLUR for k, blur in enumerate(blurs))
    # A later run that only denoises would take a z-stack for one volume, where a 2-D PSF does not.
    if all(blur.is_identity for blur in used) and (layout.volume or layout.size("Z") == 1):
        return replace(model, method="denoise", blurs=(), optics=())
    optics = model.optics * (len(blurs) // len(model.blurs))
    return replace(
        model, blurs=used, optics=tuple(None if used[k].is_identity else each for k, each in enumerate(optics))
    )


def _stated_colours(recipe: Recipe, settings: Settings, model: BlurModel, exposures: Exposures) -> int | None:
    """How many samples are restored, if an earlier result or a list of PSFs or of values by channel tells."""
    channels, frames = exposures.layout.size("C"), len(exposures.frames)
    if recipe.earlier:
        return len(recipe.earlier) // channels
    listed = max(len(model.blurs) if frames == 1 else 1, longest_list(settings, frames))
    return listed // channels if listed > channels else None


def _earlier(recipe: Recipe, number: int, total: int) -> EarlierChannel | None:
    if recipe.earlier and len(recipe.earlier) != total:
        raise ValueError(
            f"The result that serves as the recipe has {len(recipe.earlier)} channel(s), but this image has {total}."
        )
    return recipe.earlier[number] if recipe.earlier else None


def _unused_options(recipe: Recipe) -> list[Note]:
    settings, method = recipe.settings, METHODS[recipe.method]
    unused = OPTIONS.keys() - method.options
    if method.regularised:
        unused |= {"poisson": {"sigma"}, "gaussian": {"gain", "offset"}}.get(settings.noise, set())
    given = sorted(name for name in unused if getattr(settings, name) != OPTIONS[name].default)
    return [info("unused-options", _UNUSED, listed=", ".join(given), options=given)] if given else []
