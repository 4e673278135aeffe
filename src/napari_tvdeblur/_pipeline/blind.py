"""Finding the blur in an image, and the settings that suit an estimated kernel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from napari_tvdeblur._blind.estimates import SMALLEST_SIDE, BlurEstimate, DefocusEstimate, MotionEstimate
from napari_tvdeblur._blind.kernel_geometry import extent
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._estimate import PHOTO_GAMMA, estimate_blur, score_psf
from napari_tvdeblur._notes import Message, Note, info, warning
from napari_tvdeblur._pipeline.calibrate import calibrate
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.recipe import Recipe, Request
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._restoration import Convergence, Restoration
from napari_tvdeblur._stacks.arrays import result_dtype
from napari_tvdeblur._stacks.axes import Layout

_UNMEASURED_ERROR = 0.05  # for an image too small to show how well a kernel fits
_CONFIDENT = 0.7
_FOUND = "{blur}, confidence {confidence:.2f}."
_DOUBTFUL = " The estimate is doubtful, so compare the result with the original."
_NOT_FOUND = {
    "auto": "No linear motion blur was found, and no defocus or camera shake",
    "motion": "No linear motion blur was found",
    "defocus": "No defocus was found",
    "shake": "No camera shake was found",
}


class NoBlurFoundError(ValueError):
    def __init__(self, blur: str, confidence: float) -> None:
        self.finding = f"{_NOT_FOUND[blur]} (confidence {confidence:.2f})"
        advice = "If only a part is blurred, try that region" if blur == "auto" else "Try the automatic kind of blur"
        super().__init__(f"{self.finding}, so nothing was restored. {advice}.")


def is_photo(image: Dataset) -> bool:
    """One picture, with no voxel size, and large enough to show its blur."""
    sizes = dict(zip(image.axes, image.data.shape, strict=True))
    single = all(n == 1 for axis, n in zip(image.axes, image.data.shape, strict=True) if axis not in "YXS")
    least = SMALLEST_SIDE if _is_encoded(image) else 2 * SMALLEST_SIDE
    return single and not image.units and min(sizes["Y"], sizes["X"]) >= least


def _is_encoded(image: Dataset) -> bool:
    return "S" in image.axes or image.data.dtype == np.uint8


def plan_blind(request: Request, psfs: Sequence[np.ndarray], progress: Progress | None) -> Plan:
    """Find the blur unless `psfs` gives it, and settle the image for a PSF that is only an estimate."""
    recipe, image = request.recipe, request.images[0]
    if psfs:
        gammas = _gammas(recipe, image)
        score = score_psf(_looked_at(recipe, image), image.axes, psfs[0], gammas)
        gamma, error = score or (gammas[0], _UNMEASURED_ERROR)
        return _settled(request, psfs, gamma, error, progress)
    estimate = find_blur(recipe, image, part_of(progress, 0, 0.5))
    if not estimate.detected:
        raise NoBlurFoundError(recipe.blind.blur, estimate.confidence)
    return _plan_for(request, estimate, part_of(progress, 0.5, 1))


def _plan_for(request: Request, estimate: BlurEstimate, progress: Progress) -> Plan:
    plan = _settled(request, [estimate.psf], estimate.gamma, estimate.psf_error, progress)
    found = {"blur": estimate.kind, "estimate": findings(estimate)}
    return replace(plan, estimates=(estimate,), found=found, notes=(*plan.notes, in_words(estimate)))


def _settled(
    request: Request, psfs: Sequence[np.ndarray], gamma: float, error: float, progress: Progress | None
) -> Plan:
    settings = request.recipe.settings
    if gamma != 1 and settings.nonnegative is None and settings.solver == "auto":
        settings = replace(settings, nonnegative=True)
    settings = replace(settings, gamma=gamma, psf_error=settings.psf_error or error)
    return calibrate(replace(request, recipe=replace(request.recipe, settings=settings)), psfs, progress)


def wants_each_frame(recipe: Recipe, image: Dataset) -> bool:
    stacked = bool(Layout(image.axes, image.data.shape, False).stack_dims)
    return recipe.method == "blind" and recipe.blind.per_frame and not recipe.psfs and stacked


def restore_each_frame(request: Request, progress: Progress | None) -> Restoration:
    """Find and undo each frame's own blur. Frames in which none is found pass unchanged."""
    if request.mask is not None:
        raise ValueError(Message("mask-per-frame", "A mask cannot be combined with one kernel per frame."))
    recipe, image = request.recipe, request.images[0]
    data, dims = da.asarray(image.data), Layout(image.axes, image.data.shape, False).stack_dims
    frames = np.empty([n if dim in dims else 1 for dim, n in enumerate(data.shape)], object)
    estimates, results = [], []
    for count, position in enumerate(np.ndindex(frames.shape)):
        pixels = data[tuple(slice(i, i + 1) if dim in dims else slice(None) for dim, i in enumerate(position))]
        frame, steps = replace(image, data=pixels), [(count + share) / frames.size for share in (0, 0.5, 1)]
        estimates.append(find_blur(recipe, frame, part_of(progress, *steps[:2])))
        frames[position] = pixels.astype(result_dtype(pixels.dtype))
        if estimates[-1].detected:
            results.append(_plan_for(Request(recipe, (frame,)), estimates[-1], part_of(progress, *steps[1:])).lazy())
            frames[position] = results[-1].image
    if not results:
        raise NoBlurFoundError(recipe.blind.blur, max(each.confidence for each in estimates))
    gathered: dict[str, Any] = {name: tuple(getattr(each, name) for each in results) for name in ("weight", "sigma")}
    sharp = len(estimates) - len(results)
    return replace(
        results[0],
        **gathered,
        image=da.block(frames.tolist()),
        psf=tuple(each.psf if each.detected else np.ones((1, 1)) for each in estimates),
        settings=results[0].settings | {"estimate": [findings(each) for each in estimates]},
        convergence=Convergence(),
        source=image,
        assumed=image.notes
        + ((info("sharp-frames", "{count} frame(s) with no blur were left unchanged.", count=sharp),) if sharp else ()),
        estimates=tuple(estimates),
    )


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
    return (1.0, PHOTO_GAMMA) if _is_encoded(image) or is_photo(image) else (1.0,)


def _looked_at(recipe: Recipe, image: Dataset) -> Any:
    if (region := recipe.blind.region) is None:
        return image.data
    spans = {"Y": slice(*region[:2]), "X": slice(*region[2:])}
    return image.data[tuple(spans.get(axis, slice(None)) for axis in image.axes)]


def findings(estimate: BlurEstimate) -> dict[str, float | bool]:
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
    if estimate.confidence < _CONFIDENT:
        return warning("doubtful-blur", _FOUND + _DOUBTFUL, blur=blur, confidence=estimate.confidence)
    return info("blur-found", _FOUND, blur=blur, confidence=estimate.confidence)
