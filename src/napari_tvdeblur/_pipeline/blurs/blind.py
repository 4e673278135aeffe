"""From the blur that an image itself shows to the model that is restored."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from skimage.draw import polygon2mask

from napari_tvdeblur._blind.estimates import SMALLEST_SIDE, BlurEstimate, SoftEstimate
from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._blind.kernel_error import kernel_error
from napari_tvdeblur._blind.places.blur_map import BlurMap, with_sharp_parts_spared
from napari_tvdeblur._blind.places.local_fit import CELL
from napari_tvdeblur._blind.scoring import Scorer
from napari_tvdeblur._blind.selection import Selection, select_blur
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import Message, Note, info, warning
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel, uniform_blurs
from napari_tvdeblur._pipeline.blurs.optical_psfs import from_image_note
from napari_tvdeblur._pipeline.blurs.photo import is_one_picture, may_be_gamma_encoded
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.compute import Monitor, lent_threads
from napari_tvdeblur._stacks.cutoffs import selection_in
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.pictures import PHOTO_GAMMA, checked_size, picture_of, planes_of

_UNMEASURED_ERROR = 0.05  # for an image too small to show how well a kernel fits
_DISPUTED_ERROR = 0.07  # the parts of the photo disagree, as they do on a kernel that copies a pattern in one of them
_FOUND = "{blur}, confidence {confidence:.2f}."
_DOUBTFUL = " The estimate is doubtful, so compare the result with the original."
_SHARP_SUBJECT = (
    "A part of the photo is sharp, so the blur around it was taken to be intended, and {outcome}. "
    "To deblur the rest, set varying=True (--varying)."
)
_NO_BLUR = "{finding} (confidence {confidence:.2f}), so {outcome}. {advice}"
_GUESS = "The best guess is: {blur}. To try it, use tvdeblur blind --best-guess, or give the blur as the PSF."
_NO_GUESS = "If you know the blur, give it as the PSF."


class NoBlurFoundError(ValueError):
    def __init__(self, found: Selection, kind: str) -> None:
        super().__init__(nothing_found(found, kind, "nothing was restored"))


def find_blur(request: Request, image: Dataset, progress: Progress | None = None) -> Selection:
    blind, varying = request.recipe.blind, request.recipe.settings.varying
    report, may_vary = Monitor(progress).report, bool(varying) and is_one_picture(image)
    least = 3 * (checked_size(blind.size) or 0) * (blind.blur == "shake")
    planes = _looked_at(request, image)
    picture = picture_of(planes, _gammas(request.recipe, image), least, may_vary and not blind.region)
    with lent_threads():
        if varying is True and picture.whole:
            found = select_blur(picture, blind.blur, blind.size, part_of(report, 0, 0.75), heed_subject=False)
            return with_sharp_parts_spared(picture.whole, found, blind.blur, lambda: report(0.9))
        found = selection_in(planes, picture, blind.blur, blind.size, report)
    if may_vary and blind.region and (outside := _outside(blind, frame := (image.size("Y"), image.size("X")))).any():
        return replace(found, variation=BlurMap(found.estimate.psf, frame, outside, drawn=True))
    return found


def estimated_model(found: Selection, blind: BlindOptions) -> BlurModel:
    """If no blur is to be undone, the model has only the `estimate`."""
    estimate = found.estimate
    if not (estimate.detected or (blind.best_guess and estimate.psf.size > 1)):
        return BlurModel("denoise", estimate=estimate)
    if isinstance(estimate, SoftEstimate):
        model = _soft_model(estimate)
    else:
        model = _inexact_model([estimate.psf], estimate.gamma, estimate.psf_error)
        model = replace(model, notes=(found_note(estimate),), estimate=estimate)
    if found.variation is None:
        return model
    return replace(model, blurs=(found.variation.blur(),), notes=(*model.notes, *found.variation.notes()))


def _soft_model(estimate: SoftEstimate) -> BlurModel:
    """Optics are restored as stated ones are, under whatever noise the image has."""
    notes = (from_image_note(estimate.cutoff, {}), *([] if estimate.trusted else [found_note(estimate)]))
    model = BlurModel("blind" if estimate.cutoff.radius else "deblur", uniform_blurs([estimate.psf]), notes)
    return replace(model.with_cutoffs([estimate.cutoff]), estimate=estimate)


def scored_model(request: Request, image: Dataset, psfs: Sequence[np.ndarray]) -> BlurModel:
    """For kernels that were estimated earlier, or by eye."""
    gammas, planes = _gammas(request.recipe, image), _looked_at(request, image)
    if psfs[0].ndim != 2 or min(planes.layout.frame[1:]) < max(SMALLEST_SIDE, 2 * max(psfs[0].shape)):
        return _inexact_model(psfs, gammas[0], _UNMEASURED_ERROR)
    picture = picture_of(planes, gammas)
    saving = Scorer(picture, lambda: None).saving(lambda _: psfs[0])
    return _inexact_model(psfs, saving.gamma, kernel_error(picture, psfs[0], saving))


def _inexact_model(psfs: Sequence[np.ndarray], gamma: float, error: float) -> BlurModel:
    return BlurModel("blind", uniform_blurs(psfs), gamma=gamma, psf_error=error, rings=gamma != 1)


def _gammas(recipe: Recipe, image: Dataset) -> tuple[float, ...]:
    """Many cameras add an S-curve that nearly cancels their gamma, and decoding those photos makes rings."""
    photo = recipe.blind.photo
    if recipe.settings.gamma != 1 or photo is False:
        return (recipe.settings.gamma,)
    if photo:
        return (PHOTO_GAMMA,)
    return (1.0, PHOTO_GAMMA) if may_be_gamma_encoded(image) else (1.0,)


def _looked_at(request: Request, image: Dataset) -> Exposures:
    planes = planes_of(image, None, request.mask)
    if (region := request.recipe.blind.region) is None:
        return planes
    spans = {"Y": slice(*region[:2]), "X": slice(*region[2:])}
    return planes.cropped(tuple(spans.get(axis, slice(None)) for axis in image.axes))


def _outside(chosen: BlindOptions, frame: tuple[int, int]) -> np.ndarray:
    assert chosen.region is not None
    cells = frame[0] // CELL, frame[1] // CELL
    if chosen.outline:
        return np.asarray(~polygon2mask(cells, np.reshape(chosen.outline, (-1, 2)) / CELL - 0.5))
    outside = np.ones(cells, bool)
    outside[tuple(slice(a // CELL, math.ceil(b / CELL)) for a, b in (chosen.region[:2], chosen.region[2:]))] = False
    return outside


def sizes_of(estimate: BlurEstimate) -> dict[str, float | bool]:
    sizes = {name: getattr(estimate, name) for name in KINDS[estimate.kind].parameters}
    return {**sizes, "confidence": estimate.confidence, "detected": estimate.detected}


def estimates_in_words(estimates: Sequence[BlurEstimate]) -> list[Note]:
    """Those of a result: the one that was undone, or one for each frame."""
    if len(estimates) == 1:
        return [found_note(estimates[0])]
    none = partial(info, "no-blur-found", "No blur found, confidence {confidence:.2f}.")
    return [found_note(each) if each.detected else none(confidence=each.confidence) for each in estimates]


def found_note(estimate: BlurEstimate) -> Note:
    facts = {"blur": KINDS[estimate.kind].described(estimate), "confidence": estimate.confidence}
    if not estimate.trusted or (estimate.psf_error > _DISPUTED_ERROR and estimate.kind != "soft"):
        return warning("doubtful-blur", _FOUND + _DOUBTFUL, **facts)
    return info("blur-found", _FOUND, **facts)


def nothing_found(found: Selection, kind: str, outcome: str) -> Note:
    estimate = found.estimate
    if found.sharp_in_part:
        return info("sharp-subject", _SHARP_SUBJECT, outcome=outcome)
    first, *others = (family.noun for name, family in KINDS.items() if kind in ("auto", name))
    finding = f"No {first} was found" + (f", and no {' or '.join(others)}" if others else "")
    advice = Message("no-guess", _NO_GUESS)
    if estimate.psf.size > 1:
        advice = Message("best-guess", _GUESS, blur=KINDS[estimate.kind].described(estimate))
    return info(
        "no-blur-in-photo", _NO_BLUR, finding=finding, confidence=estimate.confidence, outcome=outcome, advice=advice
    )
