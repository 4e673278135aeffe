"""Linear motion and defocus, by fitting their kernels to the spectrum."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage, optimize

from napari_tvdeblur._blind.spectral_fit import SpectralFit
from napari_tvdeblur._measure.spectrum import Fit, Periodogram, windowed_power
from napari_tvdeblur.psf import disk, motion

_SHORTEST, _SMALLEST_RADIUS = 3.0, 1.5
_LONGEST = 0.42  # of the window
_PEAKS = 8
_LOW_BAND = 1.3  # radians per pixel
_FIRST_ZERO, _NOTHING = 3.83, 1e-6  # of a disc's spectrum, as radius · frequency; and a share of the power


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
    fit, end = _best_path(low, _candidate_paths(low) + _candidate_paths(full)[:4], 3)
    across = np.array([-end[1], end[0]]) / np.hypot(*end)
    nearby = [end + step * across for step in (0, -0.5, 0.5, -1, 1, -1.5, 1.5)]
    polished, exact = _best_path(full, nearby + _candidate_paths(full)[:2], 2)
    spectral_fit = low
    if full.gain(polished) > 0.9 * low.gain(fit):
        spectral_fit, fit, end = full, polished, exact
    # A path within one row or column gives the same kernel at any tilt; no tilt is the middle of those.
    end = np.where(np.abs(end) < min(1.03, np.abs(end).max()), 0, end)
    return *_path(end), spectral_fit, fit


def _best_path(spectral_fit: SpectralFit, ends: Sequence[np.ndarray], refined: int) -> tuple[Fit, np.ndarray]:
    tried = sorted(((spectral_fit.fit(_kernel(end)), end) for end in ends), key=_misfit)
    fit, end = min((_refine(spectral_fit, _kernel, end, fit, 0.6, 20) for fit, end in tried[:refined]), key=_misfit)
    return _refine(spectral_fit, _kernel, end, fit, 0.25, 25)


def _misfit(pair: tuple[Fit, np.ndarray]) -> float:
    return pair[0].misfit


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


def fit_defocus(spectral_fit: SpectralFit) -> tuple[float, Fit]:
    """Scan the radius, and refine the best few."""
    radii = [_SMALLEST_RADIUS]
    while radii[-1] < _LONGEST * spectral_fit.spectrum.size / 2:
        radii.append(radii[-1] + max(0.25, 0.035 * radii[-1]))
    powers = (_disc_power(radius, spectral_fit.spectrum.size) for radius in radii)
    misfits = np.array([spectral_fit.fit_power(power, steps=4).misfit for power in powers])
    dips = np.flatnonzero(misfits == ndimage.minimum_filter1d(misfits, 3))
    refined = [
        _refine(
            spectral_fit,
            lambda r: disk(max(r[0], 0.5)),
            np.array([radii[k]]),
            spectral_fit.fit(disk(radii[k]), steps=10),
            0.15,
            12,
        )
        for k in dips[np.argsort(misfits[dips])[:3]]
    ]
    fit, (radius,) = min(refined, key=_misfit)
    return max(float(radius), 0.5), fit


@lru_cache(128)
def _disc_power(radius: float, size: int) -> np.ndarray:
    """Every scan of one picture tries the same radii."""
    return windowed_power(disk(radius), size)


def shows_rings(spectral_fit: SpectralFit, radius: float, fit: Fit) -> bool:
    """Whether the spectrum comes back beyond the disc's first zero. That of an enlarged picture just ends there."""
    power = spectral_fit.spectrum.blur_power(disk(radius))
    core = np.where(radius * spectral_fit.spectrum.radius < _FIRST_ZERO, power, _NOTHING)
    ringed, plain = (spectral_fit.fit_power(each, fit, steps=12).misfit for each in (power, core))
    return ringed < plain


def _refine(
    spectral_fit: SpectralFit,
    kernel: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    fit: Fit,
    step: float,
    evaluations: int,
) -> tuple[Fit, np.ndarray]:
    """Move the kernel's parameters downhill, while the smooth parts of the model follow."""
    best = fit, start

    def misfit(parameters: np.ndarray) -> float:
        nonlocal best
        trial = spectral_fit.fit(kernel(parameters), best[0], steps=1)
        if trial.misfit < best[0].misfit:
            best = trial, parameters.copy()
        return trial.misfit

    simplex = start + step * np.vstack([np.zeros(len(start)), np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": evaluations, "xatol": 0.02, "fatol": 1.0}
    optimize.minimize(misfit, start, method="Nelder-Mead", options=options)
    return best
