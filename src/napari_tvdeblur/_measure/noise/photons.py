"""Reading noise as photon counts."""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._checks import bad_value
from napari_tvdeblur._measure.noise.model import Noise

_MOST_PHOTONS = 3e8  # in a pixel; beyond, their noise is lost in float32 and the solver goes astray


def as_photon_noise(noise: Noise, darkest: float, gain: float | None, offset: float | None) -> tuple[float, float]:
    """Gain and offset: as given, or else from the variance's rise with brightness, or else with no offset."""
    variance = max(noise.sigma**2, 1e-12 * (noise.level - darkest) ** 2, 1e-60)
    slope = gain or (noise.gain if offset is None else 0.0)
    if offset is None:
        # An offset above the darkest pixels would cut them off and add light that is not there.
        offset = min(noise.level - variance / slope if slope else 0.0, darkest)
        offset = offset if abs(offset) > 1e-9 * abs(noise.level) else 0.0  # not a rounding error
    return slope or variance / max(noise.level - offset, variance**0.5), offset


def check_gain(gain: float, span: float) -> None:
    """`span` is the range of the image's values."""
    if span > 0 and not 1 / _MOST_PHOTONS <= span / gain <= _MOST_PHOTONS:
        raise bad_value("gain", f"suit the image, but {gain:g} would make its range {span / gain:.1g} photons")


def counted_photons(frames: Sequence[np.ndarray], lowest: float) -> float | None:
    """The step between grey levels, if each level above the `lowest` is one photon and there are few of them.

    Blocks cannot measure such noise, since most are empty. But counts have a variance equal to their mean. For the
    lone pulses of a photomultiplier, which differ in height, it is the step that would give their variance.
    """
    pairs = _neighbouring_pairs(frames, lowest)
    if np.count_nonzero(pairs[0]) < 20 or np.mean(pairs[0] == 0) < 0.02:
        return None
    step, lit = float(pairs[pairs > 0].min()), pairs > 0
    lone = lit[0].mean() < 0.05 and lit.all(axis=0).sum() < 0.2 * lit[0].sum()
    if lone and np.mean(pairs[lit] == step) < 0.3 and lit[0].sum() > 100:
        return float(np.square(pairs[1] - pairs[0]).sum() / pairs.sum())
    # In the darker places the scene adds nothing to the difference between neighbours.
    dark = pairs[:, pairs.sum(axis=0) < 8.5 * step] / step
    if np.abs(dark - np.rint(dark)).max() > 0.01 or dark.sum() < 20:
        return None
    dispersion = np.square(dark[1] - dark[0]).sum() / dark.sum()
    return step if abs(dispersion - 1) < 0.15 else None


def read_variance(frames: Sequence[np.ndarray], offset: float, noise: Noise) -> float:
    """The variance that is left with no light, if pixels fall below the `offset` that means none."""
    values = np.concatenate([frame.ravel()[:: frame.size // 100_000 | 1] for frame in frames])
    below = offset - values[values < offset].astype(float)
    if below.size < 0.005 * values.size:
        return 0.0
    return max(float(noise.variance(np.array(offset))), float(np.mean(below**2)))


def gain_above_dark(frames: Sequence[np.ndarray], lowest: float) -> float | None:
    """The gain, if the noise of all other pixels is that of photons counted from the `lowest` value.

    An area with that value is then dark, and has no noise for that reason.
    """
    pairs = _neighbouring_pairs(frames, lowest)
    pairs = pairs.compress((pairs > 0).all(axis=0), axis=1)
    if pairs.shape[1] < 200:
        return None
    light = pairs.sum(axis=0)
    dim, bright = np.array_split(np.argsort(light, kind="stable"), 2)
    ratios = np.square(pairs[1] - pairs[0]) / light
    # The scene's edges are left out. The lowest nine tenths of a squared normal have 0.623 of its mean.
    gains = [np.sort(ratios[half])[: int(0.9 * len(half))].mean() / 0.623 for half in (dim, bright)]
    if np.median(light[bright]) < 1.5 * np.median(light[dim]):
        gains = [
            np.mean(gains),
            np.diff(np.unique(np.append(pairs, 0))).min(),
        ]  # one brightness tells only of whole counts
    return float(np.mean(gains)) if min(gains) > 0.75 * max(gains) else None


def _neighbouring_pairs(frames: Sequence[np.ndarray], lowest: float) -> np.ndarray:
    """The heights above the `lowest` value of some pixels, in the first row, and of those to their left."""
    planes = [plane for frame in frames for plane in frame.reshape(-1, *frame.shape[-2:])]
    planes = planes[:: sum(plane.size for plane in planes) // 1_000_000 + 1]
    pairs = np.concatenate([np.reshape([plane[:, 1:], plane[:, :-1]], (2, -1)) for plane in planes], axis=1)
    return pairs.compress(np.isfinite(pairs).all(axis=0), axis=1).astype(float) - lowest
