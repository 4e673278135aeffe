"""Running a request. Every front end comes through here."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import dask.array as da

from napari_tvdeblur._checks import COUNTED_SHARE, check_memory
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._devices import CPU
from napari_tvdeblur._files.origins import unchanged_inputs
from napari_tvdeblur._notes import Message, issue_warnings
from napari_tvdeblur._pipeline.blurs.blind import NoBlurFoundError, estimated_model, find_blur, nothing_found
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel
from napari_tvdeblur._pipeline.blurs.from_image import may_show_optics, with_depth_found
from napari_tvdeblur._pipeline.blurs.given_blur import stated_model
from napari_tvdeblur._pipeline.blurs.optical_psfs import optics_outlook
from napari_tvdeblur._pipeline.blurs.optics import channel_optics
from napari_tvdeblur._pipeline.blurs.photo import is_photo
from napari_tvdeblur._pipeline.calibration.aligning import fitted_moves
from napari_tvdeblur._pipeline.calibration.calibrate import calibrate
from napari_tvdeblur._pipeline.each_frame import plan_each_frame, wants_each_frame
from napari_tvdeblur._pipeline.effort import effort, searches_for_blur
from napari_tvdeblur._pipeline.geometry import placed_image
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._progress import Progress, announce, in_stages, part_of
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stacks.arrays import result_dtype
from napari_tvdeblur._stacks.compute import machine_of, to_memory
from napari_tvdeblur._stacks.moves import Moves

_FINDING_SHARE = 0.7  # of the time before the first tile
_FITTING_SHARE = 0.25  # likewise
_CALIBRATING = ((0.0, "Measuring the noise"), (1e-6, "Choosing the weight"))
_TELL_MORE = "Give the PSF, the noise and the weight, and turn texture off."
_MM_ON_A_DEVICE = Message("mm-on-a-device", "solver='mm' needs float64, and runs only with device='cpu'.")


def run_request(request: Request, progress: Progress | None = None) -> Restoration:
    """The result's image is lazy: `computed` or `save` does the rest."""
    return plan_request(request, progress).lazy()


def plan_request(request: Request, progress: Progress | None = None) -> Plan:
    """Place the image, model its blur, and calibrate each channel."""
    if request.recipe.settings.solver == "mm" and request.machine.device != CPU:
        raise ValueError(_MM_ON_A_DEVICE)
    with request.machine.in_use():
        if request.machine.memory is not None:
            check_memory("Trying out the samples", COUNTED_SHARE * effort(request).planning_bytes, _TELL_MORE)
        image = with_depth_found(request, placed_image(request), part_of(progress, 0, 0))
        plan = replace(_planned(request, image, progress), machine=request.machine)
    issue_warnings(plan.notes)
    return plan


def _planned(request: Request, image: Dataset, progress: Progress | None) -> Plan:
    if wants_each_frame(request.recipe, image):
        return plan_each_frame(request, image, progress)
    moves, notes = fitted_moves(request, image, part_of(progress, 0, 0))
    model, progress = _blur_model(request, image, moves, progress)
    model = replace(model, notes=(*notes, *model.notes))
    if request.recipe.method == "restore":
        model = model.on_needed_grid(request.recipe.settings)
    stages = _CALIBRATING if request.recipe.settings.automatic else _CALIBRATING[:1]
    return calibrate(request, image, model, in_stages(progress, stages), moves=moves)


def _blur_model(
    request: Request, image: Dataset, moves: Moves, progress: Progress | None
) -> tuple[BlurModel, Progress | None]:
    """Also the part of the progress that is left."""
    recipe = request.recipe
    if not searches_for_blur(recipe, image):
        share = _FITTING_SHARE if recipe.settings.aberration and image.size("Z") > 1 else 0.0
        return stated_model(request, image, moves, part_of(progress, 0, share)), part_of(progress, share, 1)
    announce("Finding the blur")
    found = find_blur(request, image, part_of(progress, 0, _FINDING_SHARE))
    if not (model := estimated_model(found, recipe.blind)).blurs:
        if recipe.method == "blind":
            raise NoBlurFoundError(found, recipe.blind.blur)
        model = BlurModel("denoise", notes=(nothing_found(found, recipe.blind.blur, "only the noise is treated"),))
    return model, part_of(progress, _FINDING_SHARE, 1)


def outlook(image: Dataset) -> Message:
    """In one line, what `restore` will do about the blur if it is given no PSF. No pixel is read."""
    image = placed_image(Request(Recipe("restore"), (image,)))
    if any(image.optics):
        return optics_outlook(channel_optics(image), image, estimates=may_show_optics(image))
    if is_photo(image):
        return Message(
            "will-search", "Looks for the blur in the image and undoes it. If there is none, only the noise is removed."
        )
    if may_show_optics(image):
        return optics_outlook(channel_optics(image), image, estimates=True)
    return Message(
        "will-only-denoise", "Only the noise will be removed, because the image does not say how it was blurred."
    )


def computed(result: Restoration, progress: Progress | None) -> Restoration:
    """A lazy result, brought into memory."""
    lazy = cast("da.Array", result.image)
    with machine_of(lazy).in_use():
        check_result_fits(lazy.shape, lazy.dtype)
    with unchanged_inputs(lazy):
        return replace(result, image=to_memory(lazy, progress))


def check_result_fits(shape: Sequence[int], dtype: Any) -> None:
    size = float(math.prod(shape) * result_dtype(dtype).itemsize)
    check_memory("The result", size, Message("write-to-disk", "Write it to disk instead, as OME-Zarr."))
