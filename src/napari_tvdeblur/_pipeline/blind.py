"""Finding the blur in the image itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tvdeblur._blind.estimates import BlurEstimate, DefocusEstimate, MotionEstimate
from napari_tvdeblur._blind.kernel_geometry import extent
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._estimate import PHOTO_GAMMA, estimate_blur, score_psf
from napari_tvdeblur._notes import Note, info, warning
from napari_tvdeblur._pipeline import varying_photo
from napari_tvdeblur._pipeline.blur_model import BlurModel, uniform_blurs
from napari_tvdeblur._pipeline.photo import may_be_gamma_encoded
from napari_tvdeblur._pipeline.recipe import Recipe
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.compute import Monitor, lent_threads

_UNMEASURED_ERROR = 0.05  # for an image too small to show how well a kernel fits
_WHOLE_SHARE = 0.75  # of the time, for the search for one kernel
_FOUND = "{blur}, confidence {confidence:.2f}."
_DISPUTED_ERROR = 0.07  # the parts of the photo disagree, as they do on a kernel that copies a pattern in one of them
_DOUBTFUL = " The estimate is doubtful, so compare the result with the original."
_NOT_FOUND = {
    "auto": "No linear motion blur was found, and no defocus or camera shake",
    "motion": "No linear motion blur was found",
    "defocus": "No defocus was found",
    "shake": "No camera shake was found",
}


class NoBlurFoundError(ValueError):
    def __init__(self, blur: str, confidence: float) -> None:
        advice = "If only a part is blurred, try that region" if blur == "auto" else "Try the automatic kind of blur"
        super().__init__(f"{nothing_found(blur, confidence)}, so nothing was restored. {advice}.")


def estimated_model(recipe: Recipe, image: Dataset, progress: Progress | None) -> BlurModel:
    """The blur that the image shows. If there is none, the model has only the `estimate`."""
    if not varying_photo.may_vary(recipe, image):
        estimate, found = find_blur(recipe, image, progress), None
    else:
        estimate = find_blur(recipe, image, part_of(progress, 0, _WHOLE_SHARE))
        report = Monitor(part_of(progress, _WHOLE_SHARE, 1)).report
        with lent_threads():
            found = varying_photo.mapped(recipe, image, estimate, _gammas(recipe, image), report)
        estimate = found.estimate if found else estimate
    if not estimate.detected:
        return BlurModel("denoise", estimate=estimate)
    model = _inexact_model([estimate.psf], estimate.gamma, estimate.psf_error)
    model = replace(model, notes=(in_words(estimate),), estimate=estimate)
    if found is None:
        return model
    notes = varying_photo.notes_on(found, image, chosen=recipe.blind.region is not None)
    return replace(model, blurs=(varying_photo.as_blur(found, image),), notes=(*model.notes, *notes))


def scored_model(recipe: Recipe, image: Dataset, psfs: Sequence[np.ndarray]) -> BlurModel:
    """For kernels that were estimated earlier, or by eye."""
    gammas = _gammas(recipe, image)
    score = score_psf(_looked_at(recipe, image), image.axes, psfs[0], gammas)
    return _inexact_model(psfs, *(score or (gammas[0], _UNMEASURED_ERROR)))


def _inexact_model(psfs: Sequence[np.ndarray], gamma: float, error: float) -> BlurModel:
    return BlurModel("blind", uniform_blurs(psfs), gamma=gamma, psf_error=error, rings=gamma != 1)


def nothing_found(kind: str, confidence: float) -> str:
    return f"{_NOT_FOUND[kind]} (confidence {confidence:.2f})"


def find_blur(recipe: Recipe, image: Dataset, progress: Progress | None = None) -> BlurEstimate:
    blind, gammas = recipe.blind, _gammas(recipe, image)
    gamma = gammas[0] if len(gammas) == 1 else None
    data = _looked_at(recipe, image)
    return estimate_blur(data, kind=blind.blur, size=blind.size, axes=image.axes, gamma=gamma, progress=progress)


def _gammas(recipe: Recipe, image: Dataset) -> tuple[float, ...]:
    """Many cameras add an S-curve that nearly cancels their gamma, and decoding those photos makes rings."""
    photo = recipe.blind.photo
    if recipe.settings.gamma != 1 or photo is False:
        return (recipe.settings.gamma,)
    if photo:
        return (PHOTO_GAMMA,)
    return (1.0, PHOTO_GAMMA) if may_be_gamma_encoded(image) else (1.0,)


def _looked_at(recipe: Recipe, image: Dataset) -> Any:
    if (region := recipe.blind.region) is None:
        return image.data
    spans = {"Y": slice(*region[:2]), "X": slice(*region[2:])}
    return image.data[tuple(spans.get(axis, slice(None)) for axis in image.axes)]


def sizes_of(estimate: BlurEstimate) -> dict[str, float | bool]:
    sizes = {name: getattr(estimate, name) for name in ("length", "angle", "radius") if hasattr(estimate, name)}
    return {**sizes, "confidence": estimate.confidence, "detected": estimate.detected}


def in_words(estimate: BlurEstimate) -> Note:
    if not estimate.detected:
        return info("no-blur-found", "No blur found, confidence {confidence:.2f}.", confidence=estimate.confidence)
    blur = f"Camera shake over {extent(estimate.psf)} px"
    if isinstance(estimate, MotionEstimate):
        blur = f"Motion of length {estimate.length:.1f} px at an angle of {estimate.angle:.1f}°"
    elif isinstance(estimate, DefocusEstimate):
        blur = f"Defocus of radius {estimate.radius:.1f} px"
    if not estimate.trusted or estimate.psf_error > _DISPUTED_ERROR:
        return warning("doubtful-blur", _FOUND + _DOUBTFUL, blur=blur, confidence=estimate.confidence)
    return info("blur-found", _FOUND, blur=blur, confidence=estimate.confidence)
