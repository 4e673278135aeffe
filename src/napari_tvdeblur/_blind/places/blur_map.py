"""Deblurring a photo around its sharp parts, which is done only on request."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.estimates import BlurEstimate, evidence
from napari_tvdeblur._blind.families.defocus import disc_estimate, discs_blur, radii_note
from napari_tvdeblur._blind.kernel_geometry import POINT, likeness, shrunk_kernel
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.places.local_fit import LocalFit, smoothed
from napari_tvdeblur._blind.places.local_kernels import Explanation, explanations
from napari_tvdeblur._blind.selection import Selection
from napari_tvdeblur._notes import Note, info, warning
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur.psf import disk, motion

_WORTHWHILE = 0.03  # the strength at a confidence of one half
_PLAINLY_SHARP = 0.25  # log variance that "no blur" saves
_FAINTLY_SHARP = 0.02  # likewise
_SHOWN = 0.1  # log variance that a blur saves where it shows
_MIN_SHARP_SHARE = 0.004  # of the picture
_MIN_SUBJECT_SHARE = 0.01  # likewise, to overrule a kernel for the whole frame
_MIN_BLURRED_SHARE = 0.04  # likewise
_NOTICEABLE_SHARE = 0.1  # likewise
_LARGE_SHARE = 0.2  # likewise
_SAME = 0.97  # likeness
_PSF_ERROR = 0.02  # which restores best
_REACH = 8  # cells by which a sharp part grows into even areas
_GAP = 13  # cells that it bridges
_SPARED_RIM = 2  # cells
_SPARED = "{share:.0%} of the photo is sharp, or shows no sign of this blur, and was left as it is."
_UNEXPLAINED = "{share:.0%} of the photo looks blurred in a way that no kernel explains, and was left as it is."
_OUTSIDE = info("region", "Only the chosen region was deblurred, and blended into the rest.")


@dataclass(frozen=True)
class BlurMap:
    """The `psf` holds wherever a cell of the `frame` is not `spared`, or else the discs with those `radii`.

    `unexplained` is the share that is spared although it looks blurred. The user may have `drawn` the map.
    """

    psf: np.ndarray
    frame: tuple[int, int]
    spared: np.ndarray
    radii: np.ndarray | None = None
    unexplained: float = 0.0
    drawn: bool = False

    def kernel(self, place: np.ndarray) -> np.ndarray:
        return self.psf

    def blur(self) -> Blur:
        """Where a part is spared, the first kernel is a point."""
        kernels, weights = [self.psf], np.ones((1, *self.spared.shape))
        if self.radii is not None:
            kernels, weights = discs_blur(self.radii, *self._radius_range())
        if self.spared.any():
            spared = np.maximum(ndimage.uniform_filter(ndimage.maximum_filter(1.0 * self.spared, 3), 3), self.spared)
            kernels = [POINT, *kernels]
            # Each kernel keeps a trace of its weight there, for the solver.
            weights = np.concatenate([spared[None], weights * np.maximum(1 - spared, 1e-6)])
        return Blur.varying(kernels, weights[:, None], (1, *self.frame)) if kernels[1:] else Blur.uniform(self.psf)

    def notes(self) -> list[Note]:
        notes = [] if self.radii is None else [radii_note(*self._radius_range())]
        if self.spared.any():
            notes.append(_OUTSIDE if self.drawn else info("spared", _SPARED, share=float(self.spared.mean())))
        if self.unexplained > _NOTICEABLE_SHARE:
            notes.append(warning("unexplained-blur", _UNEXPLAINED, share=self.unexplained))
        return notes

    def _radius_range(self) -> tuple[float, float]:
        assert self.radii is not None
        least, most = np.quantile(self.radii[~self.spared], (0.02, 0.98)).tolist()
        return least, max(most, least + 0.5)


def with_sharp_parts_spared(whole: Picture, found: Selection, kind: str, pulse: Callable[[], None]) -> Selection:
    """What was `found` for the whole frame, or else a disc or a straight path that explains a part of it better."""
    estimate, radii = found.estimate, None
    psf, gamma = shrunk_kernel(estimate.psf, whole.binning), estimate.gamma if estimate.detected else max(whole.gammas)
    fit = whole.local_fit(pulse, gamma)
    sharp = fit.sharp_cost
    spared = _sharp_despite(psf, fit) if estimate.detected else np.zeros(sharp.shape, bool)
    if found.variation and estimate.detected and spared.mean() < _NOTICEABLE_SHARE:
        return found
    rival = max(explanations(fit, kind, pulse), key=lambda each: each.strength, default=None)
    if rival and rival.strength > _WORTHWHILE:
        own = _sharp_parts(rival.cost - sharp)
        own |= ~_supported(rival, sharp, bool(own.any()))
        # Sharp parts mislead the search for one kernel. The same kernel, found again, tells better where they are.
        misled = spared.any() or (_confirms(rival, psf) and own.mean() > _MIN_BLURRED_SHARE)
        better = not estimate.detected or misled or _beats(rival, fit.cost(psf), sharp)
        if better and own.mean() < 1 - _MIN_BLURRED_SHARE:
            estimate, spared = replace(_typical(rival, own, whole), gamma=gamma, psf_error=_PSF_ERROR), own
            radii = None if rival.radii is None or rival.radii.size == 1 else rival.radii * whole.binning
    if spared.mean() > 1 - _MIN_BLURRED_SHARE:
        return Selection(replace(estimate, confidence=0.0))
    soft = smoothed(sharp) - fit.soft_cost > _PLAINLY_SHARP
    unexplained = float((ndimage.minimum_filter(spared, _GAP) & soft).mean())
    return Selection(estimate, BlurMap(estimate.psf, whole.frame, spared, radii, unexplained))


def _sharp_despite(psf: np.ndarray, fit: LocalFit) -> np.ndarray:
    """A kernel from a real photo is inexact, so to overrule it, a part must be sharper than any blur allows."""
    sharp = fit.sharp_cost
    if not (unfit := _sharp_parts(fit.cost(psf) - sharp)).any():
        return unfit
    saved = np.minimum(fit.cost(psf), fit.any_blur_cost) - sharp
    proven = _sharp_parts(np.where(fit.has_detail, saved, saved.clip(max=_SHOWN)), _MIN_SUBJECT_SHARE)
    return np.asarray(proven | _touching(unfit, proven, 0))


def _confirms(rival: Explanation, psf: np.ndarray) -> bool:
    """Whether it is the same kernel, which is then exact enough to tell what is sharp."""
    own = rival.motion.psf if rival.motion else disk(float(np.median(np.asarray(rival.radii))))
    return likeness(own, psf) > _SAME


def _beats(rival: Explanation, standing: np.ndarray, sharp: np.ndarray) -> bool:
    """One kernel for the whole frame wins a close contest."""
    own, other = (np.minimum(smoothed(cost), smoothed(sharp)).mean() for cost in (rival.cost, standing))
    return bool(own < other - _WORTHWHILE / 4)


def _sharp_parts(saved: np.ndarray, least: float = _MIN_SHARP_SHARE) -> np.ndarray:
    """Where "no blur" has `saved` code. What is faintly sharp counts if it touches what is plainly so."""
    plainly = smoothed(saved, 1.5) > _PLAINLY_SHARP
    faintly = smoothed(saved.clip(-_PLAINLY_SHARP, _PLAINLY_SHARP), 1.5) > _FAINTLY_SHARP
    parts = _touching(faintly, plainly, least)
    if parts.mean() > _LARGE_SHARE:  # then a small sharp detail is no accident either
        parts = _touching(faintly, plainly, 0)
    # A subject's even areas show nothing, so it reaches as far as the blur does not show either.
    doubtful = smoothed(saved, 1.5) > -_SHOWN
    parts = ndimage.binary_dilation(parts, np.ones((3, 3)), _REACH, mask=doubtful) if parts.any() else parts
    closed = ndimage.minimum_filter(ndimage.maximum_filter(parts, _GAP), _GAP)
    holes, _ = ndimage.label(ndimage.binary_fill_holes(closed) & ~closed)
    blurred = _touching(holes > 0, smoothed(saved) < -_PLAINLY_SHARP / 2, _MIN_SHARP_SHARE)
    return np.asarray(ndimage.maximum_filter(closed | ((holes > 0) & ~blurred), 2 * _SPARED_RIM + 1))


def _supported(explanation: Explanation, sharp: np.ndarray, any_sharp: bool) -> np.ndarray:
    """Where its kernels fit no worse than "no blur", in one piece with places that show them.

    Even areas fit any kernel. They go with a blurred background, which reaches the frame, but not with a subject.
    """
    shown, saved = explanation.evidence > _WORTHWHILE, smoothed(sharp - explanation.cost)
    rim = np.pad(np.zeros(np.subtract(shown.shape, 2 * _GAP), bool), _GAP, constant_values=True)
    if not any_sharp or 3 * shown[rim].mean() > shown[~rim].mean():
        return ndimage.binary_fill_holes(_touching(saved > -_FAINTLY_SHARP, shown, _MIN_SHARP_SHARE))
    near = ndimage.maximum_filter(explanation.evidence > _WORTHWHILE / 2, _GAP)
    return ndimage.binary_fill_holes(_touching((saved > _SHOWN) & near, shown & ~rim, _MIN_SHARP_SHARE))


def _touching(areas: np.ndarray, seeds: np.ndarray, least: float) -> np.ndarray:
    """Those connected `areas` whose `seeds` cover at least that share of the picture."""
    labels, count = ndimage.label(areas)
    seeded = np.bincount(labels[seeds], minlength=count + 1) > least * areas.size
    return np.asarray(seeded[labels] & areas)


def _typical(best: Explanation, spared: np.ndarray, whole: Picture) -> BlurEstimate:
    confidence = evidence(best.strength / _WORTHWHILE)
    if found := best.motion:
        length = found.length * whole.binning
        return replace(found, psf=motion(length, found.angle), length=length, confidence=confidence)
    assert best.radii is not None
    radius = float(np.median(np.broadcast_to(best.radii, spared.shape)[~spared]))
    disc = replace(disc_estimate(whole, radius), confidence=confidence, bandwidth=1 / whole.binning)
    return replace(disc, psf=disk(radius * whole.binning), radius=radius * whole.binning)
