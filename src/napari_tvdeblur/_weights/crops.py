"""Choosing a few small crops that stand for a whole image."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_tvdeblur._measure.noise.model import Noise
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._operators.blur import Place

_PIXEL_BUDGET = {False: 220_000, True: 330_000}  # in all crops together, for planes and for volumes
_SMALL_CROP_DIVISOR = 1.6  # of a crop's height and width, for a small set
_MAX_EMPTY_RATIO = 0.3  # crops with only noise, per crop with signal


class Crop(NamedTuple):
    """`pixels` are (exposure, colour, z, y, x), and `start` is where they lie."""

    pixels: np.ndarray
    start: Place

    def part(self, spans: Sequence[slice]) -> "Crop":
        start = tuple(int(own + span.start) for own, span in zip(self.start, spans, strict=True))
        return Crop(self.pixels[:, :, *spans], start)


def crop_shape(reach: Sequence[int], volume: bool, small: bool = False) -> tuple[int, ...]:
    """Large enough that most pixels are further than the PSF's `reach` from the crop's border."""
    if small:
        depth, *plane = crop_shape(reach, volume)
        return (min(depth, 12), *(int(n / _SMALL_CROP_DIVISOR) for n in plane))
    if volume:
        return tuple(int(np.clip(5 * r, least, 2 * least)) for r, least in zip(reach, (32, 64, 64), strict=True))
    return (1, *(max(160, 9 * r) for r in reach[1:]))


def representative_crops(
    samples: Samples, shape: Sequence[int], noise: Noise, small: bool = False, exact: bool = False
) -> list[Crop]:
    """Crops of the `samples`, spread evenly from calm to busy.

    An error that is least on these is about least on the image. Crops with nothing but noise would ask
    for any amount of smoothing, so they may not outvote the signal. A `small` set is for a rougher question.
    A window that is little larger than the `shape` is taken whole, unless that is to be `exact`.
    """
    budget = _PIXEL_BUDGET[shape[0] > 1] / (_SMALL_CROP_DIVISOR**2 * 2 if small else 1)
    windows = list(map(Crop, samples.windows, samples.starts))
    if sum(window.pixels[0].size for window in windows) <= 1.25 * budget:
        return windows
    cut = partial(_spans, exact=exact)
    crops = [window.part(spans) for window in windows for spans in product(*map(cut, window.pixels.shape[2:], shape))]
    valid = np.array([np.isfinite(crop.pixels).mean() for crop in crops])
    crops = [crop for crop, share in zip(crops, valid, strict=True) if share >= 0.5 * valid.max()]
    activity = np.array([_activity(crop.pixels[0], noise) for crop in crops])
    order = np.argsort(activity, kind="stable")
    empty = int(np.count_nonzero(activity < max(0.15 * noise.sigma, 0.03 * activity.max())))
    if empty < len(order):
        order = order[max(empty - int(_MAX_EMPTY_RATIO * (len(order) - empty)), 0) :]
    count = min(max(round(budget / crops[0].pixels[0].size), 2), len(order))
    return [crops[order[int((k + 0.5) / count * len(order))]] for k in range(count)]


def _spans(length: int, size: int, exact: bool) -> list[slice]:
    count = max(round(length / size), 1) if length < 1.5 * size else math.ceil(length / size - 0.25)
    if count == 1:
        rim = max(length - size, 0) // 2 if exact else 0
        return [slice(rim, length - rim)]
    return [slice(start, start + size) for start in np.linspace(0, length - size, count).astype(int)]


def _activity(crop: np.ndarray, noise: Noise) -> float:
    """The rms step between neighbouring 4 × 4 means, less the part that noise explains."""
    rows, columns = (n // 4 for n in crop.shape[-2:])
    if not (rows and columns) or rows * columns < 2:
        return 0.0
    cells = crop[..., : 4 * rows, : 4 * columns].reshape(-1, rows, 4, columns, 4).astype(np.float64)
    coarse = cells.mean(axis=(2, 4))
    steps = np.concatenate([np.diff(coarse, axis=axis).ravel() for axis in (1, 2)])
    steps = steps[np.isfinite(steps)]
    return max(float(np.mean(steps**2)) - noise.sigma**2 / 8, 0) ** 0.5 if steps.size else 0.0
