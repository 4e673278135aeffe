"""Running a request. Every front end comes through here."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_tvdeblur._checks import check_memory
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.images import DECONVOLVED
from napari_tvdeblur._notes import Message, Note, info, issue_warnings, warning, without
from napari_tvdeblur._pipeline.blind import NoBlurFoundError, is_photo, plan_blind, restore_each_frame, wants_each_frame
from napari_tvdeblur._pipeline.calibrate import calibrate
from napari_tvdeblur._pipeline.geometry import placed_image
from napari_tvdeblur._pipeline.given_psf import AUTO, GivenPsf
from napari_tvdeblur._pipeline.optical_psfs import not_deblurred, optics_outlook
from napari_tvdeblur._pipeline.optics import channel_optics
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.psfs import ready_psfs
from napari_tvdeblur._pipeline.recipe import Recipe, Request
from napari_tvdeblur._progress import Progress, announce, in_stages, part_of
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._settings import OPTIONS, RICHARDSON_LUCY_OPTIONS
from napari_tvdeblur._stacks.arrays import result_dtype
from napari_tvdeblur._stacks.compute import thread_count, to_memory

_CALIBRATION_PIXELS = 2e6  # the search costs about as much as restoring this many
_PIXELS_PER_SECOND = 3e5  # a first guess, which the run's own pace soon replaces
_FINDING_SHARE = 0.7  # of the time before the first tile
_CALIBRATING = ((0.0, "Measuring the noise"), (1e-6, "Choosing the weight"))
_FINDING = ((0.0, "Finding the blur"), *((0.5 + start / 2, stage) for start, stage in _CALIBRATING))
_REMAINING_BLUR_ERROR = 0.1
_CORE_ONLY = info(
    "core-only",
    "Because of the earlier deconvolution, only the PSF's central spot was used, with more smoothing. "
    "To use the whole PSF, give the kind of microscope as the PSF, such as widefield.",
)
_FLAT_PSF = info("flat-psf", "The PSF is 2-D, so each plane of the z-stack was deblurred on its own.")
_NO_PSF = Message(
    "no-psf", "the image does not say how it was blurred. To deblur it, give a PSF or the microscope's optics."
)
_NOT_FOUND = "{finding}, so only the noise is treated. If you know the blur, give it as the PSF."


def run_request(request: Request, progress: Progress | None = None) -> Restoration:
    """Settle everything about a request. The result's image is lazy: `computed` or `save` does the rest."""
    if wants_each_frame(request.recipe, image := placed_image(request)):
        announce("Finding each frame's blur")
        return restore_each_frame(replace(request, images=(image,)), progress)
    return plan_request(request, progress).lazy()


def plan_request(request: Request, progress: Progress | None = None) -> Plan:
    """Place the image, find or mend its PSFs, and settle each channel."""
    recipe, image = request.recipe, placed_image(request)
    automatic = recipe.method == "restore" and not recipe.psfs and any(image.optics)
    given = (GivenPsf(AUTO),) if automatic else recipe.psfs
    announce("Making the PSF" if given else _CALIBRATING[0][1])
    psfs, notes = ready_psfs(given, image, len(request.images))
    notes += _about_deblurring(psfs, image)
    image = replace(image, files=tuple(path for each in request.images for path in (each.path, *each.files) if path))
    if recipe.method == "deblur_frames" and len(psfs) != len(request.images):
        raise ValueError(f"There are {len(request.images)} exposures and {len(psfs)} PSFs. Give one PSF per exposure.")
    request = _noted(replace(request, images=(image, *request.images[1:])), *notes, *_unused_options(recipe))
    if image.deconvolved and any(each.name == AUTO for each in given) and any(each.size > 1 for each in psfs):
        request = _gentler(request)
    plan = _plan_by_method(request, psfs, progress)
    issue_warnings(plan.notes)
    return plan


def _plan_by_method(request: Request, psfs: list[np.ndarray], progress: Progress | None) -> Plan:
    recipe, image = request.recipe, request.images[0]
    if recipe.method == "blind":
        return plan_blind(request, psfs, in_stages(progress, _CALIBRATING) if psfs else _while_finding(progress))
    if recipe.method == "restore" and not psfs and is_photo(image):
        try:
            return plan_blind(_as_method(request, "blind"), [], _while_finding(progress))
        except NoBlurFoundError as error:
            note = info("no-blur-in-photo", _NOT_FOUND, finding=error.finding)
            request, progress = _noted(_as_method(request, "denoise"), note), part_of(progress, _FINDING_SHARE, 1)
    elif recipe.method == "restore":
        request = _noted(request, *([] if psfs else [not_deblurred(_NO_PSF)]))
        psfs = psfs if any(each.size > 1 for each in psfs) else []
        request = _as_method(request, "deblur" if psfs else "denoise")
    return calibrate(
        request, psfs, in_stages(progress, _CALIBRATING if request.recipe.settings.automatic else _CALIBRATING[:1])
    )


def _while_finding(progress: Progress | None) -> Progress:
    """The search for the blur reports the first half of the fractions, but takes longer than the rest."""
    report = part_of(progress, 0, 1)
    return in_stages(lambda done: report(float(np.interp(done, (0, 0.5, 1), (0, _FINDING_SHARE, 1)))), _FINDING)


def outlook(image: Dataset) -> Message:
    """In one line, what `restore` will do about the blur if it is given no PSF. No pixel is read."""
    image = placed_image(Request(Recipe("restore"), (image,)))
    if any(image.optics):
        return optics_outlook(channel_optics(image), image)
    if is_photo(image):
        return Message(
            "will-search", "Looks for the blur in the photo and undoes it. If there is none, only the noise is removed."
        )
    return Message(
        "will-only-denoise", "Only the noise will be removed, because the image does not say how it was blurred."
    )


def _about_deblurring(psfs: Sequence[np.ndarray], image: Dataset) -> list[Note]:
    blurs = [each for each in psfs if each.size > 1]
    notes = [_FLAT_PSF] if image.size("Z") > 1 and any(each.ndim == 2 or len(each) == 1 for each in blurs) else []
    if blurs and image.deconvolved:
        notes.append(warning("deconvolved", DECONVOLVED))
    return notes


def _gentler(request: Request) -> Request:
    """For a deconvolved image, whose remaining blur is known only roughly and whose noise was smoothed away."""
    settings = replace(request.recipe.settings, psf_error=request.recipe.settings.psf_error or _REMAINING_BLUR_ERROR)
    unsigned = request.images[0].data.dtype.kind == "u"
    if unsigned and (settings.nonnegative, settings.solver, settings.likelihood) == (None, "auto", "plain"):
        settings = replace(settings, nonnegative=True)
    return _noted(replace(request, recipe=replace(request.recipe, settings=settings)), _CORE_ONLY)


def _as_method(request: Request, method: str) -> Request:
    psfs = () if method == "denoise" else request.recipe.psfs or (GivenPsf(AUTO),) * (method == "deblur")
    return replace(request, recipe=replace(request.recipe, method=method, psfs=psfs))


def _noted(request: Request, *notes: Note) -> Request:
    first, *others = request.images
    return replace(
        request,
        images=(
            replace(
                first, notes=(*without(first.notes, *(each.code for each in notes if each.level == "warning")), *notes)
            ),
            *others,
        ),
    )


def _unused_options(recipe: Recipe) -> list[Note]:
    settings = recipe.settings
    unused = {"iterations", *{"poisson": ["sigma"], "gaussian": ["gain", "offset"]}.get(settings.noise, [])}
    if recipe.method == "richardson_lucy":
        unused = OPTIONS.keys() - RICHARDSON_LUCY_OPTIONS
    given = sorted(name for name in unused if getattr(settings, name) != OPTIONS[name].default)
    template = "With this method and noise, these have no effect: {listed}."
    return [info("unused-options", template, listed=", ".join(given), options=given)] if given else []


def computed(result: Restoration, progress: Progress | None) -> Restoration:
    """A lazy result, brought into memory."""
    check_result_fits(result.image.shape, result.image.dtype)
    return replace(result, image=to_memory(result.image, progress, thread_count(result.bytes_per_tile)))


def check_result_fits(shape: Sequence[int], dtype: Any) -> None:
    size = float(math.prod(shape) * result_dtype(dtype).itemsize)
    check_memory("The result", size, Message("write-to-disk", "Write it to disk instead, as OME-Zarr."))


class Effort(NamedTuple):
    """Roughly how long a run takes, and the share of that which passes before the first tile."""

    seconds: float
    calibrating: float


def effort(request: Request) -> Effort:
    recipe, image = request.recipe, request.images[0]
    pixels = math.prod(image.data.shape)
    total = pixels + _CALIBRATION_PIXELS * (1 if isinstance(recipe.settings.weight, str) else 0.01)
    if not recipe.psfs and (recipe.method == "blind" or (recipe.method == "restore" and is_photo(image))):
        total += _CALIBRATION_PIXELS * _FINDING_SHARE / (1 - _FINDING_SHARE)
    return Effort(1 + total / _PIXELS_PER_SECOND, 1 - pixels / total)
