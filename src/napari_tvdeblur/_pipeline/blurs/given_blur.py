"""The blur that the user or the file states."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.images import DECONVOLVED
from napari_tvdeblur._notes import Message, info, warning
from napari_tvdeblur._pipeline.blurs.aberration import with_aberration
from napari_tvdeblur._pipeline.blurs.blind import scored_model
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel, uniform_blurs
from napari_tvdeblur._pipeline.blurs.contradiction import contradictions
from napari_tvdeblur._pipeline.blurs.from_image import with_blur_from_image
from napari_tvdeblur._pipeline.blurs.given_psf import AUTO, GivenPsf
from napari_tvdeblur._pipeline.blurs.optical_psfs import models_of, not_deblurred
from napari_tvdeblur._pipeline.blurs.optics import channel_optics, voxel_size
from napari_tvdeblur._pipeline.blurs.psfs import optics_by_channel, ready_psfs
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._progress import Progress, announce, part_of
from napari_tvdeblur._stacks.moves import Moves

_REMAINING_BLUR_ERROR = 0.1
_CORE_ONLY = info(
    "core-only",
    "Because of the earlier deconvolution, only the PSF's central spot was used, with more smoothing. "
    "To use the whole PSF, give the kind of microscope as the PSF, such as widefield.",
)
_FLAT_PSF = info("flat-psf", "The PSF is 2-D, so each plane of the z-stack was deblurred on its own.")
_NO_PSF = Message(
    "no-psf",
    "the image neither says nor shows how it was blurred. To deblur it, give a PSF or the microscope's optics.",
)


def stated_psfs(recipe: Recipe, image: Dataset) -> tuple[GivenPsf, ...]:
    """Those of the recipe, or else the optics in the file if the method may take them."""
    if recipe.method == "restore" and not recipe.psfs and any(image.optics):
        return (GivenPsf(AUTO),)
    return recipe.psfs


def stated_model(request: Request, image: Dataset, moves: Moves, progress: Progress | None) -> BlurModel:
    recipe, given = request.recipe, stated_psfs(request.recipe, image)
    if not given:
        model = BlurModel("denoise", notes=(not_deblurred(_NO_PSF),) if recipe.method == "restore" else ())
        return with_blur_from_image(model, channel_optics(image), request, image, moves, progress)
    announce("Making the PSF")
    psfs, notes = ready_psfs(given, image, len(request.images))
    if recipe.method == "deblur_frames" and len(psfs) != len(request.images):
        raise ValueError(f"There are {len(request.images)} exposures and {len(psfs)} PSFs. Give one PSF per exposure.")
    blurring = [each for each in psfs if each.size > 1]
    if recipe.method == "blind":
        model = scored_model(request, image, psfs)
    elif recipe.method != "restore":
        model = BlurModel(recipe.method, uniform_blurs(psfs))
    else:
        model = BlurModel("deblur", uniform_blurs(psfs)) if blurring else BlurModel("denoise")
    if image.size("Z") > 1 and any(each.ndim == 2 or len(each) == 1 for each in blurring):
        notes.append(_FLAT_PSF)
    if blurring and image.deconvolved:
        notes.append(warning("deconvolved", DECONVOLVED))
        if any(each.name == AUTO for each in given):
            # What remains of the blur is known only roughly, and the noise was smoothed away.
            model = replace(model, psf_error=_REMAINING_BLUR_ERROR, rings=True)
            notes.append(_CORE_ONLY)
    rows = optics_by_channel(given, image)
    modelled = (*models_of(list(filter(None, rows)), image), *(each.modelled for each in given if each.modelled))
    model = replace(model, notes=tuple(notes), modelled=modelled)
    if any(each.optics or each.haze or each.band for each in given):
        return _as_before(model, given, image)
    if model.blurs and len(request.images) == 1 and not image.deconvolved:
        doubts = contradictions(rows, request, image, progress) if recipe.method == "restore" else []
        model = with_aberration(replace(model, notes=(*model.notes, *doubts)), rows, request, image, moves, progress)
    return with_blur_from_image(model, rows, request, image, moves, part_of(progress, 1, 1))


def _as_before(model: BlurModel, given: tuple[GivenPsf, ...], image: Dataset) -> BlurModel:
    """With an earlier result's aberration, haze and band, on this image's voxels and as deep as it goes."""
    frame, blurs, fitted = [image.size(axis) for axis in "ZYX"], [], []
    for each, blur in zip(given, model.blurs, strict=True):
        voxel = each.spacing | voxel_size(image)
        zooms = [voxel[axis] / each.spacing[axis] if axis in each.spacing else 1.0 for axis in "ZYX"]
        optics = each.optics.on_voxel(np.multiply(each.optics.voxel, zooms).tolist()) if each.optics else None
        blur = optics.blur(frame) if optics else blur
        if each.haze:
            blur = replace(blur, haze=tuple(np.multiply(each.haze, zooms).tolist()))
        if each.band:
            blur = replace(blur, band=tuple(np.multiply(each.band, zooms).tolist()))
        blurs.append(blur)
        fitted.append(optics)
    return replace(model, blurs=tuple(blurs), optics=tuple(fitted) if any(fitted) else ())
