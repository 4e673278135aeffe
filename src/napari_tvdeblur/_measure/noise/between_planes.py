"""What neighbouring planes and time points say about the noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.noise.blocks import BlockSpectra, paired_blocks
from napari_tvdeblur._measure.noise.floor import Floor
from napari_tvdeblur._measure.noise.model import Noise, white_noise, with_shared_part

_MAX_BLOCKS = 2500  # pairs of blocks; bounds the work
_VARIANCE_TOLERANCE = 0.2  # relative; closer variances are equal within the scatter of their measurement
_MIN_CORRELATION = 0.02  # between frames; a lower one is taken for chance
_MAX_CORRELATION = 0.7  # between planes; a pattern that repeats more belongs to the scene


def refine_with_neighbours(
    noise: Noise, frames: Sequence[np.ndarray], following: Sequence[np.ndarray], photons: bool, blurred: bool
) -> Noise:
    """`noise` is what single planes show; their difference is nearly free of the scene.

    If the scene is `blurred`, its finest detail is noise for certain.
    """
    first, second = paired_blocks(frames, following, _MAX_BLOCKS)
    if len(first) < 100 or not noise.sigma:
        return noise
    levels = (first + second).mean(axis=(1, 2), dtype=float) / 2
    change = (second - first) / 2**0.5
    changing = white_noise(BlockSpectra(change, levels), photons, False)
    if changing.sigma:
        changing = with_shared_part(changing, Floor.of(change[:, None], levels, len(change)), None)
    variance = float(changing.variance(np.array(noise.level)))
    if not variance:
        return noise
    changing = replace(changing, sigma=variance**0.5, level=noise.level, across_colours=noise.across_colours)
    if (
        changing.spectrum
        and not noise.spectrum
        and np.quantile(changing.table(), 0.15) < (1 + _VARIANCE_TOLERANCE) * noise.sigma**2 < variance
    ):
        return changing  # in single planes, texture hid that the noise is not white
    repeating = 1 - float(np.median(changing.table() / noise.table()))
    if repeating < _VARIANCE_TOLERANCE:
        return noise
    if repeating > _MAX_CORRELATION and not blurred:
        return changing
    return replace(noise, along_z=min(repeating, _MAX_CORRELATION))


def repetition(clips: Sequence[np.ndarray]) -> tuple[float, ...]:
    """The noise's correlation with that of each later frame, in (time, ..., y, x) clips; empty if there is none.

    A camera's fixed pattern repeats, and so does the noise of a doubled or averaged frame. Only the signs of the finest
    detail count, so that a few sharp objects that stand still do not.
    """
    signs = [np.sign(np.nan_to_num(np.diff(np.diff(clip, 2, axis=-1), 2, axis=-2))) for clip in clips]
    lags = np.arange(len(signs[0]))
    agreeing = np.array(
        [sum(np.sum(each[lag:] * each[: len(each) - lag], dtype=float) for each in signs) for lag in lags]
    )
    agreeing /= np.maximum(agreeing[0] * (1 - lags / len(lags)), 1)
    correlations = np.minimum.accumulate(np.sin(np.pi / 2 * agreeing[1:].clip(0, 1)))
    return tuple(correlations[correlations > _MIN_CORRELATION].round(3).tolist())
