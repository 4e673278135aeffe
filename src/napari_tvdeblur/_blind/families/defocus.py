"""Defocus, from the dark rings that a disc leaves in the spectrum."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.descent.multistart import adapt_kernel
from napari_tvdeblur._blind.estimates import (
    CONVINCING,
    DETECTED_GAIN,
    DefocusEstimate,
    described,
    evidence,
    nothing,
    spectra,
    view,
)
from napari_tvdeblur._blind.families.family import Family, Proposal, Search, under_best_gamma
from napari_tvdeblur._blind.kernel_geometry import likeness
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import Pyramid
from napari_tvdeblur._blind.spectral_fit import SpectralFit, by_misfit, refined
from napari_tvdeblur._measure.spectrum import Fit, Periodogram, windowed_power
from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._progress import Progress
from napari_tvdeblur.psf import disk

_SMALLEST_RADIUS = 1.5  # pixels that are tried
_SMALLEST_DISC = 1.7  # pixels; below it, any lens is as soft
_LARGEST_RADIUS = 0.21  # of the window
_FIRST_ZERO = 3.83  # of a disc's spectrum, as radius · frequency
_DETECTED_DEPTH = 0.105  # of rings, in log power; sharp photos stay below it
_SHALLOW_STRENGTH = 1.5  # the most that rings count for by their spacing alone
_USUAL_SIDE = 512  # pixels, of the photos for which these two hold
_STILL_A_DISC = 0.55  # likeness; a path that curls leaves rings too, and the reshaped disc turns into that path
_SPACED_RADII = np.geomspace(4.5, 20, 120)  # pixels
_FIRST_RINGS = (2.6, 11.5)  # radius · frequency around the first three
_SECTORS = 6  # of the spectrum, most of which must show the rings
_LEAST_FALL = 6.0  # in log power across those rings; sharp scenes fall by 4 to 5
_RADIUS_STEP = 0.5  # pixels between the discs that the solver mixes, unless that makes too many
_MOST_DISCS = 9  # each costs the solver two transforms a step
_MAPPED_ERROR = 0.02  # the PSF error that restores best under discs that were found place by place


def _propose(search: Search) -> Iterator[Proposal]:
    return under_best_gamma(search, find_defocus)


def find_defocus(regions: Sequence[np.ndarray], pulse: Progress) -> DefocusEstimate:
    found: list[DefocusEstimate] = []
    averaging = max(min(regions[0].shape) / _USUAL_SIDE, 1) ** 0.25  # the more scene, the shallower its own rings
    for binning, spectrum in spectra(regions):
        spectral_fit = SpectralFit(spectrum, pulse=lambda: pulse(len(found) / 3))
        radius, fit = fit_defocus(spectral_fit)
        is_disc = radius >= _SMALLEST_DISC and _shows_rings(spectral_fit, radius, fit)
        strength = spectral_fit.gain(fit) / DETECTED_GAIN if is_disc else 0.0
        if strength < 1:
            spacing, depth = _ring_spacing(spectrum)
            if depth / _DETECTED_DEPTH > strength:
                radius, strength = spacing, min(depth / _DETECTED_DEPTH, _SHALLOW_STRENGTH) * averaging
                fit = spectral_fit.fit(disk(radius), steps=15)
        seen = view(spectrum, binning, spectral_fit.profile(fit, None))
        found.append(DefocusEstimate(disk(radius * binning), evidence(strength), *seen, radius * binning))
        if found[-1].confidence > CONVINCING:
            break
    best = max(found, key=lambda each: each.confidence, default=DefocusEstimate(*nothing(), 0.0))
    if best.detected and best.confidence <= evidence(_SHALLOW_STRENGTH * averaging):
        # The rings give the size, but this lens's disc is uneven, and an even one would restore with ripples.
        pyramid = Pyramid(regions[0], np.ones(regions[0].shape, bool), 1)
        if likeness(adapted := adapt_kernel(pyramid, best.psf, lambda: pulse(1)), best.psf) > _STILL_A_DISC:
            return replace(best, psf=adapted)
    return best


def fit_defocus(spectral_fit: SpectralFit) -> tuple[float, Fit]:
    """Scan the radius, and refine the best few."""
    radii = [_SMALLEST_RADIUS]
    while radii[-1] < _LARGEST_RADIUS * spectral_fit.spectrum.size:
        radii.append(radii[-1] + max(0.25, 0.035 * radii[-1]))
    powers = (_disc_power(radius, spectral_fit.spectrum.size) for radius in radii)
    misfits = np.array([spectral_fit.fit_power(power, steps=4).misfit for power in powers])
    dips = np.flatnonzero(misfits == ndimage.minimum_filter1d(misfits, 3))
    fits = [
        refined(
            spectral_fit,
            lambda r: disk(max(r[0], 0.5)),
            np.array([radii[k]]),
            spectral_fit.fit(disk(radii[k]), steps=10),
            0.15,
            12,
        )
        for k in dips[np.argsort(misfits[dips])[:3]]
    ]
    fit, (radius,) = min(fits, key=by_misfit)
    return max(float(radius), 0.5), fit


@lru_cache(128)
def _disc_power(radius: float, size: int) -> np.ndarray:
    """Every scan of one picture tries the same radii."""
    return windowed_power(disk(radius), size)


def _shows_rings(spectral_fit: SpectralFit, radius: float, fit: Fit) -> bool:
    """Whether the spectrum comes back beyond the disc's first zero. That of an enlarged picture just ends there."""
    power = spectral_fit.spectrum.blur_power(disk(radius))
    core = np.where(radius * spectral_fit.spectrum.radius < _FIRST_ZERO, power, 1e-6)
    ringed, plain = (spectral_fit.fit_power(each, fit, steps=12).misfit for each in (power, core))
    return ringed < plain


def _ring_spacing(spectrum: Periodogram) -> tuple[float, float]:
    """The radius whose rings match best, and the depth in log power that most directions agree on.

    A real lens leaves rings far shallower than an ideal disc's, so that the disc can fit worse than no blur. Their
    places still follow ``−sin(2 · radius · frequency)``.
    """
    ring = np.rint(spectrum.radius * spectrum.size / (2 * np.pi)).astype(int)
    sector = (np.arctan2(spectrum.rows, spectrum.columns) % np.pi / np.pi * _SECTORS).astype(int) % _SECTORS
    cell, cells = (ring * _SECTORS + sector).ravel(), (ring.max() + 1) * _SECTORS
    total = np.bincount(cell, np.log(spectrum.power + 1e-30).ravel(), cells)
    profiles = (total / np.maximum(np.bincount(cell, minlength=cells), 1)).reshape(-1, _SECTORS)
    frequency = np.arange(len(profiles)) * 2 * np.pi / spectrum.size
    best = 0.0, 0.0
    for radius in _SPACED_RADII:
        phase = radius * frequency
        band = (phase > _FIRST_RINGS[0]) & (phase < _FIRST_RINGS[1])
        fall = profiles[max(int(np.searchsorted(phase, 1.5)), 3)] - profiles[band][-1]
        if band.sum() < 15 or fall.min() < max(_LEAST_FALL, 0.7 * fall.max()):
            continue
        design = np.column_stack([-np.sin(2 * phase[band]), np.vander(phase[band] / _FIRST_RINGS[1], 4)])
        depth = float(np.quantile(np.linalg.lstsq(design, profiles[band])[0][0], 0.25))
        best = max(best, (depth, float(radius)))
    # A best match at the end of the scan is a slope, not a ring.
    return (best[1], best[0]) if best[1] > _SPACED_RADII[3] else (1.0, 0.0)


def disc_estimate(picture: Picture, radius: float) -> DefocusEstimate:
    """A disc that was found place by place, with the spectrum to check it against."""
    return replace(DefocusEstimate(**vars(described(picture, disk(radius))), radius=radius), psf_error=_MAPPED_ERROR)


def discs_blur(radii: np.ndarray, least: float, most: float) -> tuple[list[np.ndarray], np.ndarray]:
    """A few discs within that range, and each one's share in making up the `radii`."""
    steps = np.linspace(least, most, int(np.clip(round((most - least) / _RADIUS_STEP) + 1, 2, _MOST_DISCS)))
    return list(map(disk, steps)), np.array([np.interp(radii, steps, one) for one in np.eye(len(steps))])


def radii_note(least: float, most: float) -> Note:
    template = "The defocus changes over the photo, from a radius of {least:.1f} to {most:.1f} px."
    return info("defocus-map", template, least=least, most=most)


def _dark_bands(frequencies: np.ndarray, radius: float) -> np.ndarray:
    return np.asarray((np.abs(frequencies) * radius - 0.107) / 0.503)  # the zeros of Bessel's J₁


FAMILY = Family(
    "defocus",
    _propose,
    noun="defocus",
    label="Out of focus",
    described=lambda estimate: f"Defocus of radius {estimate.radius:.1f} px",
    shape="disk",
    parameters=("radius",),
    dark_bands=_dark_bands,
)
