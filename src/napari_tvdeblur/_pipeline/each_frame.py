"""Finding each frame's own blur."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import Message, as_notes, info, without
from napari_tvdeblur._operators.blur import NO_BLUR
from napari_tvdeblur._pipeline.blurs.blind import NoBlurFoundError, estimated_model, find_blur
from napari_tvdeblur._pipeline.calibration.calibrate import calibrate, exposures_of
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._progress import Progress, announce, part_of
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.survey import with_alpha_found
from napari_tvdeblur._stacks.tiling import plan_tiles

_UNCHANGED = Recipe("denoise", Settings(weight=0.0))


def wants_each_frame(recipe: Recipe, image: Dataset) -> bool:
    stacked = bool(Layout(image.axes, image.data.shape, False).stack_dims)
    return recipe.method == "blind" and recipe.blind.per_frame and not recipe.psfs and stacked


def plan_each_frame(request: Request, image: Dataset, progress: Progress | None) -> Plan:
    """Frames in which no blur is found pass unchanged."""
    if request.mask is not None:
        raise ValueError(Message("mask-per-frame", "A mask cannot be combined with one kernel per frame."))
    if (options := request.recipe.settings).align_frames or options.align_channels or options.align_planes is True:
        raise ValueError(Message("align-per-frame", "Aligning cannot be combined with one kernel per frame."))
    announce("Finding each frame's blur")
    recipe, exposures = request.recipe, exposures_of([image], None, [NO_BLUR])
    exposures = with_alpha_found(exposures)
    dims, plans, found = exposures.layout.stack_dims, [], []
    stack = [n if dim in dims else 1 for dim, n in enumerate(image.data.shape)]
    for count, position in enumerate(np.ndindex(*stack)):
        region = tuple(slice(i, i + 1) if dim in dims else slice(None) for dim, i in enumerate(position))
        frame, own = (
            replace(image, data=image.data[region]),
            part_of(progress, *np.divide([count, count + 1], np.prod(stack))),
        )
        found.append(find_blur(request, frame, part_of(own, 0, 0.5)))
        model = estimated_model(found[-1], recipe.blind)
        asked = Request(recipe if model.blurs else _UNCHANGED, (frame,))
        plans.append(calibrate(asked, frame, model, part_of(own, 0.5, 1), exposures.layout.colours))
    estimates, restored = tuple(plan.estimates[0] for plan in plans), [plan for plan in plans if plan.blurs]
    if not restored:
        raise NoBlurFoundError(max(found, key=lambda each: each.estimate.confidence), recipe.blind.blur)
    # Each frame's blur is told by its estimate.
    notes = without((note for plan in restored for note in plan.notes), "blur-found")
    if sharp := len(plans) - len(restored):
        notes.append(info("sharp-frames", "{count} frame(s) with no blur were left unchanged.", count=sharp))
    used = [each.blurs[0] for plan in plans for colours in plan.parameters[0] for each in colours]
    return replace(
        restored[0],
        image=image,
        exposures=exposures,
        blurs=tuple(plan.blurs[0] if plan.blurs else NO_BLUR for plan in plans),
        tiling=plan_tiles(exposures.layout, used, recipe.settings.tile, restored[0].tiling.wraps),
        parameters=tuple(plan.parameters[0] for plan in plans),
        notes=as_notes(notes),
        estimates=estimates,
    )
