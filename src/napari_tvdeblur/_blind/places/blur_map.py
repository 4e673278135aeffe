"""Judging a photo's blur place by place, with "no blur" always among the candidates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.estimates import BlurEstimate, DefocusEstimate, confidence, described
from napari_tvdeblur._blind.kernel_geometry import extent, likeness, shrunk_kernel, spread
from napari_tvdeblur._blind.light_streaks import SHORTEST_STREAK
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.places.local_fit import CELL, LocalFit
from napari_tvdeblur._blind.places.local_kernels import (
    Explanation,
    any_blur_cost,
    explanations,
    lesser_cost,
    sharp_cost,
    smoothed,
    soft_cost,
)
from napari_tvdeblur._blind.pyramid import binned
from napari_tvdeblur.psf import disk, motion

_WORTHWHILE = 0.03  # the strength at a confidence of one half
_PLAINLY_SHARP, _FAINTLY = 0.25, 0.02  # log variances that "no blur" saves
_LEAST_SHARP, _LEAST_BLURRED = 0.004, 0.04  # of the picture
_LEAST_SUBJECT = 0.01  # likewise, to overrule a kernel for the whole frame
_SAME, _SYMMETRIC, _TRACED = 0.97, 0.85, 0.65  # likenesses
_PSF_ERROR = 0.02
_MOSTLY = 0.2  # of the picture
_FAINTEST_DETAIL = 0.004  # of white
_SHOWN = 0.1  # the log variance that a blur saves where it shows
_REACH, _GAP = 8, 13  # cells by which a sharp part grows into even areas, and that it bridges
_SPARED_RIM = 2  # cells


@dataclass(frozen=True)
class BlurMap:
    """`estimate` is the typical blur, which holds wherever a cell is not `spared`. A defocus may have `radii`.

    `unexplained` is the share of the picture that is spared although it looks blurred.
    """

    estimate: BlurEstimate
    spared: np.ndarray
    radii: np.ndarray | None = None
    unexplained: float = 0.0


def map_blur(
    picture: Picture, binning: int, whole: BlurEstimate, kind: str, eager: bool, pulse: Callable[[], None]
) -> BlurMap | None:
    """None if the estimate for the `whole` frame stands. The `picture` is the whole photo, shrunk by the `binning`.

    Unless `eager`, a trusted estimate is only checked for parts that are sharp.
    """
    psf, trusted = shrunk_kernel(whole.psf, binning), whole.trusted and not eager
    # A defocus or a pan is symmetric, and may spare a subject. A path that winds is shake, which spares nothing.
    winds = whole.detected and likeness(psf, psf[::-1, ::-1]) < _SYMMETRIC
    if winds and not eager and _lights_show(psf, picture):
        return None
    gamma = whole.gamma if whole.detected else max(picture.gammas)
    fit = LocalFit(picture.light(gamma)[0], gamma, pulse)
    sharp = sharp_cost(fit)
    spared = _sharp_despite(psf, fit, picture) if whole.detected else np.zeros(sharp.shape, bool)
    if whole.detected and whole.kind == "defocus" and not whole.trusted:
        # Most likely the radius changes with distance, and too large a disc rings.
        spared |= _sharp_parts(fit.cost(psf) - lesser_cost(fit, spread(psf) / 4) - _SHOWN)
    if trusted and not spared.any():
        return None
    found = BlurMap(whole, spared) if spared.any() else None
    rival = max(explanations(fit, sharp, kind, pulse), key=lambda each: each.strength, default=None)
    if rival and rival.strength > _WORTHWHILE:
        own = _sharp_parts(rival.cost - sharp)
        own |= ~_supported(rival, sharp, bool(own.any()))
        # Sharp parts mislead the search for one kernel. The same kernel, found again, tells better where they are.
        misled = (spared.any() and not trusted) or (_confirms(rival, psf) and own.mean() > _LEAST_BLURRED)
        if (not whole.detected or misled or _beats(rival, fit.cost(psf), sharp)) and own.mean() < 1 - _LEAST_BLURRED:
            typical = replace(_typical(rival, own, picture, binning), gamma=gamma, psf_error=_PSF_ERROR)
            found = BlurMap(
                typical, own, None if rival.radii is None or rival.radii.size == 1 else rival.radii * binning
            )
    elif trusted and winds:
        return None
    if found is None:
        return None
    if found.spared.mean() > 1 - _LEAST_BLURRED:
        return replace(found, estimate=replace(whole, confidence=0.0))
    soft = smoothed(sharp) - soft_cost(fit) > _PLAINLY_SHARP
    return replace(found, unexplained=float((ndimage.minimum_filter(found.spared, _GAP) & soft).mean()))


def _lights_show(psf: np.ndarray, picture: Picture) -> bool:
    """Whether small lights drew this path. Their thin streaks would pass for sharp detail."""
    streak = picture.streak(min(picture.grey.shape) // 3)
    if streak is None or extent(streak) < SHORTEST_STREAK:
        return False
    return likeness(streak, psf) > _TRACED


def _sharp_despite(psf: np.ndarray, fit: LocalFit, picture: Picture) -> np.ndarray:
    """A kernel from a real photo is inexact, so to overrule it, a part must be sharper than any blur allows."""
    sharp = sharp_cost(fit)
    if not (unfit := _sharp_parts(fit.cost(psf) - sharp)).any():
        return unfit
    saved = np.minimum(fit.cost(psf), any_blur_cost(fit)) - sharp
    proven = _sharp_parts(np.where(_has_detail(picture.grey), saved, saved.clip(max=_SHOWN)), _LEAST_SUBJECT)
    return np.asarray(proven | _touching(unfit, proven, 0))


def _has_detail(grey: np.ndarray) -> np.ndarray:
    """A camera's grain and JPEG's blocks are sharp too, but as strong in the calmest cells as anywhere."""
    detail = smoothed(binned(np.square(grey - ndimage.uniform_filter(grey, 3)), CELL), 1.5)
    return np.asarray(detail > 4 * np.quantile(detail, 0.2) + _FAINTEST_DETAIL**2)


def _confirms(rival: Explanation, psf: np.ndarray) -> bool:
    """Whether it is the same kernel, which is then exact enough to tell what is sharp."""
    own = rival.motion.psf if rival.motion else disk(float(np.median(np.asarray(rival.radii))))
    return likeness(own, psf) > _SAME


def _beats(rival: Explanation, standing: np.ndarray, sharp: np.ndarray) -> bool:
    """One kernel for the whole frame wins a close contest."""
    own, other = (np.minimum(smoothed(cost), smoothed(sharp)).mean() for cost in (rival.cost, standing))
    return bool(own < other - _WORTHWHILE / 4)


def _sharp_parts(saved: np.ndarray, least: float = _LEAST_SHARP) -> np.ndarray:
    """Where "no blur" has `saved` code. What is faintly sharp counts if it touches what is plainly so."""
    plainly = smoothed(saved, 1.5) > _PLAINLY_SHARP
    faintly = smoothed(saved.clip(-_PLAINLY_SHARP, _PLAINLY_SHARP), 1.5) > _FAINTLY
    parts = _touching(faintly, plainly, least)
    if parts.mean() > _MOSTLY:  # then a small sharp detail is no accident either
        parts = _touching(faintly, plainly, 0)
    # A subject's even areas show nothing, so it reaches as far as the blur does not show either.
    doubtful = smoothed(saved, 1.5) > -_SHOWN
    parts = ndimage.binary_dilation(parts, np.ones((3, 3)), _REACH, mask=doubtful) if parts.any() else parts
    closed = ndimage.minimum_filter(ndimage.maximum_filter(parts, _GAP), _GAP)
    holes, _ = ndimage.label(ndimage.binary_fill_holes(closed) & ~closed)
    blurred = _touching(holes > 0, smoothed(saved) < -_PLAINLY_SHARP / 2, _LEAST_SHARP)
    return np.asarray(ndimage.maximum_filter(closed | ((holes > 0) & ~blurred), 2 * _SPARED_RIM + 1))


def _supported(explanation: Explanation, sharp: np.ndarray, any_sharp: bool) -> np.ndarray:
    """Where its kernels fit no worse than "no blur", in one piece with places that show them.

    Even areas fit any kernel. They go with a blurred background, which reaches the frame, but not with a subject.
    """
    shown, saved = explanation.evidence > _WORTHWHILE, smoothed(sharp - explanation.cost)
    rim = np.pad(np.zeros(np.subtract(shown.shape, 2 * _GAP), bool), _GAP, constant_values=True)
    if not any_sharp or 3 * shown[rim].mean() > shown[~rim].mean():
        return ndimage.binary_fill_holes(_touching(saved > -_FAINTLY, shown, _LEAST_SHARP))
    near = ndimage.maximum_filter(explanation.evidence > _WORTHWHILE / 2, _GAP)
    return ndimage.binary_fill_holes(_touching((saved > _SHOWN) & near, shown & ~rim, _LEAST_SHARP))


def _touching(areas: np.ndarray, seeds: np.ndarray, least: float) -> np.ndarray:
    """Those connected `areas` whose `seeds` cover at least that share of the picture."""
    labels, count = ndimage.label(areas)
    seeded = np.bincount(labels[seeds], minlength=count + 1) > least * areas.size
    return np.asarray(seeded[labels] & areas)


def _typical(best: Explanation, spared: np.ndarray, picture: Picture, binning: int) -> BlurEstimate:
    certainty = confidence(best.strength / _WORTHWHILE)
    if found := best.motion:
        length = found.length * binning
        return replace(found, psf=motion(length, found.angle), length=length, confidence=certainty)
    assert best.radii is not None
    radius = float(np.median(np.broadcast_to(best.radii, spared.shape)[~spared]))
    view = described(picture, disk(radius), certainty)
    return DefocusEstimate(
        disk(radius * binning), certainty, view.spectrum, 1 / binning, view.profile, radius * binning
    )
