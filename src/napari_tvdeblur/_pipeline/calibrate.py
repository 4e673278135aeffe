"""From a request whose PSFs are known to a plan: each channel is sampled, measured and given its weight once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._measure.cleaning import samples_without_fills, samples_without_flaws
from napari_tvdeblur._measure.describe import describe_channel
from napari_tvdeblur._measure.flaws import Flaws
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._notes import Message, Note, warning
from napari_tvdeblur._operators.blur import NO_BLUR, Blur, widest
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._pipeline.channels import blurs_per_channel, colour_groups, fit_to_frame, own_settings
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.recipe import Recipe, Request
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.arrays import aligned_mask, as_array
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import Monitor, thread_count
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.survey import checked_samples, survey
from napari_tvdeblur._stacks.tiling import plan_tiles
from napari_tvdeblur._tile import Parameters
from napari_tvdeblur._weights.choose import as_given, with_chosen_weight
from napari_tvdeblur._weights.crops import crop_shape
from napari_tvdeblur._weights.search import Mapper
from napari_tvdeblur.psf._geometry import normalised

_PHOTON_LIMITED = warning(
    "photon-limited",
    "The noise rises with the brightness, as photon noise does, but it was treated as even. "
    "Setting the noise to automatic or to photons (noise='auto' or 'poisson') should give a better result.",
)
_NO_DEPTH = "The PSF is 3-D, but the image (axes {axes}) has no Z axis. Use a 2-D PSF, or name the Z axis."
_NO_FIT = warning(
    "cautious-weight",
    "The data does not behave as its noise and PSF predict, so a cautious weight was used. Check the PSF, and look "
    "at the result closely.",
)


def calibrate(request: Request, psfs: Sequence[np.ndarray], progress: Progress | None) -> Plan:
    """`psfs` has one per image if there are several images, else one for all channels or one for each."""
    recipe, image = _resolved(request.recipe), request.images[0]
    settings, psfs = recipe.settings, tuple(map(normalised, psfs))
    exposures = _exposures(request.images, request.mask, psfs)
    layout = exposures.layout
    fitted = [fit_to_frame(blur, layout, settings) for blur in list(map(Blur.uniform, psfs)) or [NO_BLUR]]
    tiling = plan_tiles(layout, fitted, settings.tile, settings.boundary == "periodic")
    per_channel = blurs_per_channel(fitted, layout, len(request.images))
    least = crop_shape(widest([blur.reach for blur in fitted]), layout.volume)
    steps, monitor, parameters, notes = layout.steps(image.spacing), Monitor(progress), [], list(image.notes)
    with monitor.pool(thread_count()) as pool:
        for index, own_psfs in enumerate(per_channel):
            monitor.report(index / len(per_channel))
            samples = survey(exposures, index, least, following=_searches(recipe) or settings.repairs)
            samples = checked_samples(samples, index, layout, _searches(recipe))
            samples, found = samples_without_fills(samples) if settings.repairs else (samples, [])
            notes += found
            groups = colour_groups(samples, own_psfs, settings, len(recipe.settled) / len(per_channel))
            total, colours = len(per_channel) * len(groups), []
            for number, group in enumerate(groups, start=index * len(groups)):
                own = _own_recipe(recipe, number, total, len(request.images))
                report = part_of(monitor.report, number / total, (number + 1) / total)
                colours.append(_parameters(own, *group, steps, pool.map, report, notes))
            parameters.append(tuple(colours))
    shown = replace(settings, repair=request.recipe.settings.repair)
    return Plan(recipe.method, image, exposures, psfs, shown, tiling, tuple(parameters), tuple(dict.fromkeys(notes)))


def _resolved(recipe: Recipe) -> Recipe:
    """With the options that its method leaves no choice about."""
    settings = recipe.settings
    if recipe.method == "richardson_lucy" and settings.repair is None:
        settings = replace(settings, repair=False)
    if recipe.method == "blind" and settings.noise == "auto":
        # A camera has already evened out a photo's noise, and the errors of an estimated blur outweigh it.
        settings = replace(settings, noise="gaussian")
    return replace(recipe, settings=settings)


def _searches(recipe: Recipe) -> bool:
    settings = recipe.settings
    open_prior = settings.noise == settings.prior == "auto"
    return (
        (settings.automatic or settings.texture or open_prior)
        and recipe.method != "richardson_lucy"
        and not recipe.settled
    )


def _own_recipe(recipe: Recipe, number: int, total: int, exposures: int) -> Recipe:
    """`recipe` for channel `number` alone."""
    if not recipe.settled:
        return replace(recipe, settings=own_settings(recipe.settings, number, total, exposures))
    if len(recipe.settled) != total:
        raise ValueError(
            f"The result that serves as the recipe has {len(recipe.settled)} channel(s), but this image has {total}."
        )
    settled = recipe.settled[number]
    return replace(recipe, settings=replace(recipe.settings, **settled["options"]), settled=(settled,))


def _parameters(
    recipe: Recipe,
    samples: Samples,
    psfs: tuple[Blur, ...],
    steps: Steps,
    mapper: Mapper,
    progress: Progress,
    notes: list[Note],
) -> Parameters:
    settings, classic = recipe.settings, recipe.method == "richardson_lucy"
    flaws: tuple[Flaws, ...] = ()
    if settings.repairs:
        samples, flaws, found = samples_without_flaws(samples, [blur.focal_plane for blur in psfs])
        notes += found
    channel, photon_limited, fits_psf = describe_channel(samples, psfs, settings, flaws, classic)
    if recipe.settled:
        channel = channel.like(recipe.settled[0]["measured"])
    elif photon_limited and settings.noise == "gaussian" and recipe.method in ("denoise", "deblur"):
        notes.append(_PHOTON_LIMITED)
    parameters = as_given(channel, psfs, steps, settings, classic)
    if recipe.settled:
        strength, *shares = recipe.settled[0]["measured"].get("texture", [0.0])
        parameters = replace(parameters, texture=strength, band_weights=tuple(shares))
    elif _searches(recipe):
        parameters, fits = with_chosen_weight(parameters, samples, settings, mapper, progress)
        if settings.automatic and not (fits and fits_psf) and not settings.psf_error:
            notes.append(_NO_FIT)
    return parameters


def _exposures(images: Sequence[Dataset], mask: Any, psfs: Sequence[np.ndarray]) -> Exposures:
    frames, axes = tuple(as_array(image.data) for image in images), images[0].axes
    shape = tuple(frames[0].shape)
    if any(tuple(frame.shape) != shape for frame in frames):
        raise ValueError(f"The exposures must have one shape, not {[tuple(frame.shape) for frame in frames]}.")
    if any(psf.ndim == 3 and len(psf) > 1 for psf in psfs) and "Z" not in axes:
        raise ValueError(Message("no-depth", _NO_DEPTH, axes=axes))
    flat = Layout(axes, shape, False)
    in_depth = any(psf.ndim == 3 for psf in psfs) or not psfs
    layout = replace(flat, volume=in_depth and flat.size("Z") > 1)
    return Exposures(frames, None if mask is None else aligned_mask(mask, layout), layout)
