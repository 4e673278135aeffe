"""Straight motion, from the parallel dark bands that it leaves in the spectrum (chapter 5 of Oliveira's thesis)."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.estimates import CONVINCING, DETECTED_GAIN, MotionEstimate, evidence, nothing, spectra, view
from napari_tvdeblur._blind.families.defocus import fit_defocus
from napari_tvdeblur._blind.families.family import Family, Proposal, Search, under_best_gamma
from napari_tvdeblur._blind.radon import radon_motion
from napari_tvdeblur._blind.spectral_fit import SpectralFit, by_misfit, refined
from napari_tvdeblur._measure.spectrum import Fit, Periodogram
from napari_tvdeblur._progress import Progress
from napari_tvdeblur.psf import motion

_SHORTEST = 3.0  # pixels that are tried
_SHORTEST_MOTION = 3.9  # pixels; below it, any lens is as soft
_LONGEST = 0.42  # of the window
_PEAKS = 8  # of the cepstrum that are tried
_LOW_BAND = 1.3  # radians per pixel


def _propose(search: Search) -> Iterator[Proposal]:
    return under_best_gamma(search, lambda light, pulse: find_motion(light, "auto", pulse))


def find_motion(regions: Sequence[np.ndarray], method: str, pulse: Progress) -> MotionEstimate:
    found: list[MotionEstimate] = []
    for binning, spectrum in spectra(regions):
        if method == "radon":
            length, angle = radon_motion(regions[0], pulse)
            spectral_fit = SpectralFit(spectrum, pulse=lambda: pulse(1))
            fit = spectral_fit.fit(motion(length, angle), steps=15)
        else:
            length, angle, spectral_fit, fit = fit_motion(spectrum, lambda: pulse(len(found) / 3))
        gain = spectral_fit.gain(fit) if length >= _SHORTEST_MOTION else 0.0
        # A disc's rings also pass for faint stripes.
        if DETECTED_GAIN < gain < 0.45 and spectral_fit.gain(fit_defocus(spectral_fit)[1]) > gain:
            gain = DETECTED_GAIN / 2
        seen = view(spectrum, binning, spectral_fit.profile(fit, angle))
        length *= binning
        found.append(MotionEstimate(motion(length, angle), evidence(gain / DETECTED_GAIN), *seen, length, angle))
        if method == "radon" or found[-1].confidence > CONVINCING:
            break
    return max(found, key=lambda each: each.confidence, default=MotionEstimate(*nothing(), 0.0, 0.0))


def _path(end: Sequence[float] | np.ndarray) -> tuple[float, float]:
    """Length and angle of the path from the origin to (row, column)."""
    return max(float(np.hypot(*end)), 1.0), float(np.degrees(np.arctan2(-end[0], end[1])) % 180 % 180)


def _kernel(end: np.ndarray) -> np.ndarray:
    return motion(*_path(end))


def fit_motion(spectrum: Periodogram, pulse: Callable[[], None]) -> tuple[float, float, SpectralFit, Fit]:
    """Length and angle, with the model of the spectrum and the fit that speak for them.

    High frequencies show how the path steps from pixel to pixel, which makes their misfit rugged. So the
    search uses the low ones, and the high ones only polish its answer.
    """
    low, full = SpectralFit(spectrum, pulse, _LOW_BAND), SpectralFit(spectrum, pulse)
    of_full = _candidate_paths(full)
    fit, end = _best_path(low, _candidate_paths(low) + of_full[:4], 3)
    across = np.array([-end[1], end[0]]) / np.hypot(*end)
    nearby = [end + step * across for step in (0, -0.5, 0.5, -1, 1, -1.5, 1.5)]
    polished, exact = _best_path(full, nearby + of_full[:2], 2)
    spectral_fit = low
    if full.gain(polished) > 0.9 * low.gain(fit):
        spectral_fit, fit, end = full, polished, exact
    # A path within one row or column gives the same kernel at any tilt; no tilt is the middle of those.
    end = np.where(np.abs(end) < min(1.03, np.abs(end).max()), 0, end)
    return *_path(end), spectral_fit, fit


def _best_path(spectral_fit: SpectralFit, ends: Sequence[np.ndarray], count: int) -> tuple[Fit, np.ndarray]:
    tried = sorted(((spectral_fit.fit(_kernel(end)), end) for end in ends), key=by_misfit)
    fit, end = min((refined(spectral_fit, _kernel, end, fit, 0.6, 20) for fit, end in tried[:count]), key=by_misfit)
    return refined(spectral_fit, _kernel, end, fit, 0.25, 25)


def _candidate_paths(spectral_fit: SpectralFit) -> list[np.ndarray]:
    cepstrum = spectral_fit.cepstrum()
    size = len(cepstrum)
    rows, columns = np.mgrid[-size // 2 : size // 2, -size // 2 : size // 2]
    radius = np.hypot(rows, columns)
    allowed = (radius >= _SHORTEST) & (radius <= _LONGEST * size) & ((rows < 0) | ((rows == 0) & (columns > 0)))
    ends: list[np.ndarray] = []
    # Under heavy noise only the first zeros show, and their dip is broad.
    for smoothing, count in ((0, _PEAKS), (1.5, _PEAKS // 2)):
        depth = ndimage.gaussian_filter(cepstrum, smoothing) * radius**0.25
        dips = allowed & (depth == ndimage.minimum_filter(depth, 3))
        deepest = np.column_stack([rows[dips], columns[dips]])[np.argsort(depth[dips])[:count]]
        ends += [end for end in deepest.astype(float) if all(np.hypot(*(end - other)) > 1.5 for other in ends)]
    # A short blur has too few zeros for a dip, but it darkens the spectrum along its direction.
    cosine, sine = spectral_fit.unblurred.parameters[3:5]
    direction = np.arctan2(-sine, -cosine) / 2
    ends += [length * np.array([np.sin(direction), np.cos(direction)]) for length in (4, 5.5, 7.5, 10, 13)]
    return ends + [end / 2 for end in ends[:2]]


def _described(estimate: MotionEstimate) -> str:
    return f"Motion of length {estimate.length:.1f} px at an angle of {estimate.angle:.1f}°"


def _dark_bands(frequencies: np.ndarray, length: float, angle: float) -> np.ndarray:
    return np.asarray(np.abs((frequencies * np.exp(-1j * np.radians(angle))).real) * length)


FAMILY = Family(
    "motion",
    _propose,
    chance_evidence=0.76,  # a shake that is nearly straight leaves such bands too
    noun="linear motion blur",
    label="Linear motion",
    described=_described,
    shape="motion",
    parameters=("length", "angle"),
    dark_bands=_dark_bands,
)
