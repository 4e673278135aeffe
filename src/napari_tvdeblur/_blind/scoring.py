"""How much code a proposed blur saves, in windows all over the picture. Every family is judged by this."""

import math
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from napari_tvdeblur._blind.code_length import CodeLength
from napari_tvdeblur._blind.kernel_geometry import centred, extent
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import RATIO, Pyramid, at_level, busiest_part, level_for
from napari_tvdeblur._threads import Once, side_by_side

_SCORED_EXTENT = 24  # pixels; longer kernels are scored on a smaller copy
_SMALLEST_COPY = 400  # pixels a side, from level 3 on
_WIDTH_STEP = 8  # pixels; kernels of about one size share their windows
_LEAST_SIDE = 112  # pixels of a window
_SIDE_PER_WIDTH = 5  # of a window, so that it has enough edges to answer for a kernel
_MOST_ACROSS = 4  # windows
_BETTER_LEVEL = 0.75  # its share; a real kernel may fail on the finest detail, and still do much good

Window = tuple[slice, ...]
KernelAt = Callable[[np.ndarray], np.ndarray]
"""From a place, as `Picture.place_of` gives it."""


class Saving(NamedTuple):
    """In log variance per pixel, under the `gamma` that suits the blur best."""

    value: float
    gamma: float


class Scorer:
    def __init__(self, picture: Picture, pulse: Callable[[], None]) -> None:
        self._picture, self._pulse, self._codes = picture, pulse, Once[CodeLength]()

    def saving(self, kernel_at: KernelAt) -> Saving:
        length = extent(kernel_at(np.zeros(2)))
        coarsest = max(level_for(min(self._picture.grey.shape), _SMALLEST_COPY, 6), 3)
        fine = level_for(length, _SCORED_EXTENT, coarsest - 1)
        levels = (fine, min(fine + 2, coarsest) if fine > 1 else 2)
        by_gamma = {
            pyramid.gamma: sorted(self._on_level(pyramid, level, length, kernel_at) for level in levels)
            for pyramid in self._picture.judged_pyramids
        }
        gamma, (worse, better) = max(by_gamma.items(), key=lambda each: sum(each[1]))
        return Saving(_BETTER_LEVEL * better + (1 - _BETTER_LEVEL) * worse, gamma)

    def _on_level(self, pyramid: Pyramid, level: int, length: int, kernel_at: KernelAt) -> float:
        zoom = RATIO**level
        width = _WIDTH_STEP * math.ceil((length / zoom + 3) / _WIDTH_STEP) + 1

        def gain(window: Window) -> float:
            self._pulse()
            place = self._picture.place_of(np.array([zoom * (span.start + span.stop) / 2 for span in window]))
            key = (pyramid.gamma, level, width, repr(window))
            code = self._codes.get(key, lambda: CodeLength(pyramid, level, width, window))
            return code.gain(at_level(centred(kernel_at(place)), level))

        return float(np.mean(side_by_side(gain, _windows(self._picture.pyramids[0].level(level)[0], width))))


def _windows(light: np.ndarray, width: int) -> list[Window]:
    """The cells of a grid, or the busiest part of each if they are large."""
    side, windows = max(_LEAST_SIDE, _SIDE_PER_WIDTH * width), list[Window]()
    edges = (np.linspace(0, n, np.clip(n // side, 1, _MOST_ACROSS) + 1).astype(int).tolist() for n in light.shape)
    for bounds in product(*map(pairwise, edges)):
        cell = [range(*each) for each in bounds]
        if len(cell[0]) * len(cell[1]) > 2 * side**2:
            part = busiest_part(light[np.ix_(*cell)], side)
            cell = [span[own] for span, own in zip(cell, part, strict=True)]
        windows.append(tuple(slice(span.start, span.stop) for span in cell))
    return windows
