"""Noise that a detector, or later processing, has cut off at the lowest value."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from napari_tvdeblur._operators import smoothing

_LOCAL_MEAN_SIGMA = 1.5  # pixels over which the scene is taken to be even
_MAX_HIDDEN_LIGHT = 0.35  # of the light above the background, in places that a cut would have hidden
_BRIGHT_LEVEL = 2.0  # standard deviations above the cut, from which a place counts as bright
_MIN_PULSE_VARIANCE_RATIO = 0.65  # variance per unit of light, in bright places over dark ones


def find_cut(frames: Sequence[np.ndarray], lowest: float) -> float | None:
    """If noise was cut off at the `lowest` value, its standard deviation there.

    Photon counts pile up at zero too, but the pixels beside those then hold a photon or two, not a range of values.
    """
    at_cut = beside_count = 0
    beside = []
    for frame in frames:
        cut = frame == lowest
        at_cut += int(cut.sum())
        among = smoothing.box(cut.astype(np.float32), 5) > 0.3
        beside.append(frame[among & (frame > lowest)][:100_000].astype(float) - lowest)
        beside_count += int(np.sum(among & cut))
    values = np.concatenate(beside)
    if at_cut < 0.005 * sum(frame.size for frame in frames) or values.size < 50:
        return None
    if np.mean(values == values.min()) > 0.6:
        return None
    # The share that was cut says how deep the scene lies there, and the remainder's median then gives the noise.
    depth = special.ndtri(np.clip(values.size / (values.size + beside_count), 0.15, 0.7))
    sigma = float(np.median(values) / (depth - special.ndtri(special.ndtr(depth) / 2)))
    return None if _are_pulses(frames, lowest, sigma) else sigma


def _are_pulses(frames: Sequence[np.ndarray], cut: float, sigma: float) -> bool:
    """A photomultiplier's pulses on a black ground look like cut noise too.

    But they draw a scene where a cut would hide it, or are as noisy for their light in bright places as in dark ones.
    """
    planes = [np.nan_to_num((frame[:, :: frame.shape[1] // 4 + 1] - cut) / sigma) for frame in frames]
    nearby = np.concatenate([smoothing.gaussian(each, 2).ravel() for each in planes])
    wide = np.concatenate([smoothing.box(each, 15).ravel() for each in planes])
    light, hidden = nearby - np.quantile(wide, 0.2), nearby < _clipped_normal_means(np.zeros(1))[0]
    if light[hidden].sum(dtype=float) > _MAX_HIDDEN_LIGHT * light.sum(dtype=float):
        return True
    dark, bright = nearby < 1, nearby > _BRIGHT_LEVEL
    if min(dark.sum(), bright.sum()) < 100:
        return False
    curvature = (
        np.concatenate([ndimage.convolve1d(each, np.array([1, -2, 1]) / 6**0.5).ravel() for each in planes]) ** 2
    )
    # Edges raise the mean of a square more than its median, which for noise is 0.455 of the mean.
    return bool(
        np.median(curvature[bright] / nearby[bright]) / 0.455
        > _MIN_PULSE_VARIANCE_RATIO * curvature[dark].sum() / nearby[dark].sum()
    )


def with_cut_restored(frame: np.ndarray, cut: float, sigma: float) -> np.ndarray:
    """Pixels at the `cut` take the value that they are expected to have had, so that the noise has no mean again."""
    if not (at_cut := frame == cut).any():
        return frame
    nearby = smoothing.gaussian(np.nan_to_num(frame - cut), _LOCAL_MEAN_SIGMA, 3)[at_cut]
    frame = frame.copy()
    frame[at_cut] = cut + sigma * np.interp(
        np.maximum(nearby / sigma, 0.2), *_clipped_normal_means(np.linspace(-3, 4, 141))
    )
    return frame


def _clipped_normal_means(depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a scene that lies so many standard deviations above the cut: the mean after it, and of what was below it."""
    density = np.exp(-(depths**2) / 2) / np.sqrt(2 * np.pi)
    return depths * special.ndtr(depths) + density, depths - density / special.ndtr(-depths)
