"""Resolution by Fourier ring correlation between two halves of the data.

Detail counts as resolved while the halves' correlation is above 1/7 (Nieuwenhuizen and others, "Measuring image
resolution in optical nanoscopy"). No linear filter changes that, so merely sharpening a picture earns nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._measure.noise.model import Noise

_THRESHOLD = 1 / 7  # the correlation down to which detail is resolved, after Nieuwenhuizen and others
_MIN_COARSE_CORRELATION = 0.5  # in the coarsest rings; with less, no resolution is reported
_CHANCE_SIGMAS = 3.0  # standard deviations of the correlation of noise
_MIN_POWER = 0.03  # of the noise's power; fainter detail was not measured, however well it correlates
FINEST_PERIOD = 2.0  # samples; the Nyquist limit
_MIN_SIZE = 24  # pixels a side, for a lateral resolution
_MIN_PLANES = 8  # for an axial one


class Periods(NamedTuple):
    """The finest that are resolved, in pixels and in planes."""

    lateral: float | None = None
    axial: float | None = None


def halves(light: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Two (colour, z, y, x) copies with independent noise of twice the variance, whose mean is the `light`.

    After Pang, Zheng, Quan and Ji, "Recorrupted-to-recorrupted".
    """
    white = np.random.default_rng(0).standard_normal(light.shape).astype(np.float32)
    shared, own = noise.by_component(len(light))
    mean, frequencies = white.mean(axis=0), _frequencies(light.shape[1:])
    spectrum = fft.rfftn(mean) * np.sqrt(shared * noise.power(*frequencies))
    spectrum = spectrum + fft.rfftn(white - mean, axes=(1, 2, 3)) * np.sqrt(
        own * noise.of_colours().power(*frequencies)
    )
    level = ndimage.uniform_filter(light.mean(axis=0), 3)
    added = fft.irfftn(spectrum, light.shape[1:], axes=(1, 2, 3)) * np.sqrt(noise.variance(level))
    return light + added, light - added


def resolved_periods(first: np.ndarray, second: np.ndarray, noise: Noise, along: float | None = None) -> Periods:
    """Of two (colour, z, y, x) halves, in all lateral directions or only `along` that angle.

    Depth is judged on lateral periods above twice the finest one.
    """
    shape = first.shape[1:]
    if min(shape[1:]) < _MIN_SIZE:
        return Periods()
    one, other = (_spectrum(each.mean(axis=0)) for each in (first, second))
    z, y, x = np.broadcast_arrays(*(each / (2 * np.pi) for each in _frequencies(shape)))
    floor = (
        _MIN_POWER * noise.sigma**2 * noise.by_component(len(first))[0] / len(first) * noise.power(*_frequencies(shape))
    )
    parts = np.array([(one * np.conj(other)).real, np.abs(one) ** 2 + floor, np.abs(other) ** 2 + floor])
    radius, depth = np.hypot(y, x), np.abs(z)
    # The taper spreads the mean over the first two frequencies.
    beyond_mean = radius * min(shape[1:]) > 1.5
    flat = beyond_mean & (depth * shape[0] < 2.5)
    if along is not None:
        flat &= np.abs(np.cos(np.arctan2(y, x) - along)) > 0.92
    lateral = _period(parts[:, flat], radius[flat], min(shape[1:]) / 2)
    if lateral is None or shape[0] < _MIN_PLANES:
        return Periods(lateral)
    coarse = beyond_mean & (radius < 0.5 / lateral)
    return Periods(lateral, _period(parts[:, coarse], depth[coarse], shape[0]))


def smeared_along(psf: np.ndarray) -> float | None:
    """The angle of a PSF that is much longer than it is wide. Across it, a blurred picture is sharp already."""
    plane = psf.sum(axis=0).clip(0)
    if np.count_nonzero(plane) < 3:
        return None
    variances, axes = np.linalg.eigh(np.cov(np.indices(plane.shape).reshape(2, -1), aweights=plane.ravel(), ddof=0))
    return float(np.arctan2(*axes[:, 1])) if variances[1] > 4 * variances[0] else None


def _period(parts: np.ndarray, frequency: np.ndarray, rings_per_cycle: float) -> float | None:
    """Where the correlation first falls to the threshold. None if even the coarsest rings are not alike."""
    rings = np.rint(frequency * rings_per_cycle).astype(int)
    counts = np.bincount(rings)[: int(rings_per_cycle / 2) + 1]
    used = np.flatnonzero(counts)
    cross, first, second = (np.bincount(rings, part)[used] for part in parts)
    correlation = cross / (np.sqrt(first * second) + np.finfo(float).tiny)
    if len(used) < 3 or np.median(correlation[:3]) < _MIN_COARSE_CORRELATION:
        return None
    # A dark band of the blur is a gap, and not the end. The taper makes about four frequencies count as one.
    chance = np.minimum(_CHANCE_SIGMAS / np.sqrt(counts[used] * 3 / 4), _MIN_COARSE_CORRELATION)
    excess = ndimage.uniform_filter1d(correlation, 3, mode="nearest") - np.maximum(_THRESHOLD, chance)
    if not (below := np.flatnonzero(excess[1:] < 0) + 1).size:
        return FINEST_PERIOD
    last = below[0] - 1
    ring = np.interp(0, [excess[last + 1], max(excess[last], 0)], [used[last + 1], used[last]])
    return float(rings_per_cycle / ring) if ring > 0 else None


def _frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.ix_(
        *(2 * np.pi * each for each in (fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])))
    )


def _spectrum(volume: np.ndarray) -> np.ndarray:
    """White noise of variance 1 has a power of 1."""
    z, y, x = np.ix_(*(np.hanning(n + 2)[1:-1] for n in volume.shape))
    taper = z * y * x
    return np.asarray(fft.rfftn((volume - np.average(volume, weights=taper)) * taper / np.sqrt(np.square(taper).sum())))
