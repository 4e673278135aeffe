"""The shift between two images, from the peak of their cross-correlation.

scikit-image's registration takes one pair at a time, and gives neither a limit on the search nor the peak's height.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from napari_tvdeblur._registration.resampling import resampled

_GRAIN = 1.0  # pixels; anything finer is mostly noise
_BACKGROUND = 15  # pixels; anything wider may be haze or uneven lighting, which does not move with the scene
_TAPERED = 0.4  # of each axis
_REFINEMENTS = 2  # the taper draws a peak toward zero, but less so each time that the image is moved up to it
_RINGS = 12  # up to the Nyquist frequency
_LAST_RING = 9  # beyond it, aliasing and resampling mislead
_MOST_COHERENCE = 0.95
_PIXELS_PER_DETAIL = 20  # that are alike in it
_PLANES_PER_DETAIL = 3  # likewise
_CHANCE_DEVIATIONS = 5  # standard deviations; many shifts are tried
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


class Match(NamedTuple):
    """For each pair: how far the second image lies from the first, and their correlation there and where they are."""

    shift: np.ndarray
    correlation: np.ndarray
    unmoved: np.ndarray


def detail(image: np.ndarray) -> np.ndarray:
    """What images are compared by, plane by plane. Gaps and hot pixels, which stay with the camera, are left out."""
    if (gaps := np.isnan(image)).all():
        return np.zeros(image.shape, np.float32)
    values = np.nan_to_num(image - np.nanmean(image))
    values = (values / (np.abs(values).max() or 1)).astype(np.float32)
    values = np.minimum(values, ndimage.maximum_filter(values, footprint=_NEIGHBOURS, axes=(-2, -1)))
    band = ndimage.gaussian_filter(values, _GRAIN, axes=(-2, -1))
    band -= ndimage.uniform_filter(band, _BACKGROUND, axes=(-2, -1))
    if gaps.any():
        band *= ~ndimage.maximum_filter(gaps, _BACKGROUND, axes=(-2, -1))
    return np.asarray(band / (band.std() or 1))


def matched(references: np.ndarray, images: np.ndarray, reach: float, refinements: int = _REFINEMENTS) -> Match:
    """Of the `detail` of pairs, along the first axis. Shifts of up to `reach` times each side are tried."""
    shape = references.shape[1:]
    taper = reduce(np.multiply.outer, (signal.windows.tukey(n + 2, _TAPERED)[1:-1] for n in shape)).astype(np.float32)

    def spectra(values: np.ndarray) -> np.ndarray:
        tapered = values * taper
        norms = np.sqrt(np.square(tapered).sum(axis=tuple(range(1, values.ndim)), keepdims=True))
        return np.asarray(fft.rfftn(tapered / (norms + np.float32(1e-20)), shape))

    known = spectra(references).conj()
    first = fft.irfftn(known * spectra(images), shape)
    shift, height = _peaks(first, [int(reach * n) for n in shape])
    for _ in range(refinements):
        moved = np.array([resampled(image, own) for image, own in zip(images, shift, strict=True)])
        cross, near = known * (own := spectra(moved)), [min(n // 4, 1) for n in shape]
        height = _peaks(fft.irfftn(cross, shape), near)[1]
        shift += _peaks(fft.irfftn(cross * _coherence_weights(known, own, shape), shape), near)[0]
    return Match(shift, height, first.reshape(len(first), -1)[:, 0])


def _coherence_weights(known: np.ndarray, own: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """For each lateral frequency, by how alike the pairs are there and not by how strong (Knapp and Carter, "The
    generalized correlation method for estimation of time delay"). The first spectra are conjugated."""
    rings = np.rint(2 * _RINGS * np.hypot(*np.ix_(fft.fftfreq(shape[-2]), fft.rfftfreq(shape[-1])))).astype(int)

    def by_ring(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(rings.ravel(), values.reshape(-1, rings.size).mean(axis=0, dtype=float))
        return np.asarray(sums / np.maximum(np.bincount(rings.ravel()), 1))

    power = np.sqrt(by_ring(np.abs(known) ** 2) * by_ring(np.abs(own) ** 2)) + 1e-30
    coherence = np.clip(by_ring((known * own).real) / power, 0, _MOST_COHERENCE)
    weights = coherence / (1 - coherence**2) / power
    weights[_LAST_RING + 1 :] = 0
    return np.asarray((weights / (weights.max() or 1))[rings], np.float32)


def chance_correlation(shape: Sequence[int]) -> float:
    """The most that unrelated detail in windows of that (z, y, x) shape reaches, unless it is a few spots."""
    independent = max(shape[0] / _PLANES_PER_DETAIL, 1) * shape[1] * shape[2] / _PIXELS_PER_DETAIL
    return float(min(_CHANCE_DEVIATIONS / independent**0.5, 0.6))


def _peaks(correlations: np.ndarray, limits: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The highest within the `limits`, refined by a parabola along each axis. Of equal ones, the nearest wins."""
    pairs, shape = np.arange(len(correlations)), np.array(correlations.shape[1:])
    lags = [np.array(sorted(range(-limit, limit + 1), key=abs)) for limit in limits]
    near = correlations[np.ix_(pairs, *lags)]
    best = np.unravel_index(near.reshape(len(near), -1).argmax(axis=1), near.shape[1:])
    peak = np.column_stack([own[index] for own, index in zip(lags, best, strict=True)])
    height, shift = correlations[pairs, *peak.T], peak.astype(float)
    for axis, step in enumerate(np.eye(len(shape), dtype=int)):
        before, after = (correlations[pairs, *((peak + side * step) % shape).T] for side in (-1, 1))
        bend = np.minimum(before + after - 2 * height, -1e-9)
        shift[:, axis] += np.clip((before - after) / 2 / bend, -1, 1)
    return shift, height
