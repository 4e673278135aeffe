"""Telling which pixels are saturated, and so only lower bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._measure.repair.fills import LEAST_ROUGHNESS, roughness

_JPEG_RIPPLE = 0.02  # of the ceiling; how far below it compression scatters a clipped highlight
_MIN_CLIPPED_PIXELS = 20  # within one such ripple of the maximum, for a photo to count as clipped
_MIN_CLIPPED_FRACTION = 0.42  # their share of the pixels within two ripples


@dataclass(frozen=True)
class Saturation:
    """Pixels from `level` up are saturated. If it is only `suspected`, they must also pile up there within a tile."""

    level: float = np.inf
    suspected: bool = False

    def pixels(self, frame: np.ndarray, encoded: bool) -> np.ndarray:
        """Which are saturated. An `encoded` photo has most likely been compressed too."""
        if not self.suspected:
            return frame >= self.level
        return frame >= piled_up_ceiling(frame, self.level) * (1 - _JPEG_RIPPLE if encoded else 1)


def find_saturation(
    windows: Sequence[np.ndarray], top: float, asked: str | float | None, blurred: bool
) -> tuple[float, Saturation]:
    """The level from which the sampled `windows` say nothing about the noise, and what a solver is to allow for.

    `top` is their highest value. Only undoing a blur carries the light of a highlight into its surroundings.
    """
    if asked == "auto":
        ceiling = min(piled_up_ceiling(window, top) for window in windows)
        return ceiling, Saturation(top, suspected=True) if blurred else Saturation()
    level = asked if isinstance(asked, float) else np.inf
    return level, Saturation(level)


def nearly_white(brightest: np.ndarray) -> np.ndarray:
    """The saturated pixels of a photo whose white is not known, from each pixel's `brightest` colour."""
    clipped, nearly = (brightest >= (1 - steps * _JPEG_RIPPLE) * brightest.max() for steps in (1, 2))
    # In a scene that is not clipped, ever fewer pixels reach ever higher values.
    return clipped & (clipped.sum() >= max(_MIN_CLIPPED_PIXELS, _MIN_CLIPPED_FRACTION * nearly.sum()))


def piled_up_ceiling(image: np.ndarray, least: float) -> float:
    """The image's maximum, if it is at least `least` and more pixels sit there than a scene explains."""
    top = np.fmax.reduce(image, axis=None)
    if not top >= least:
        return np.inf
    at_top = image == top
    count = np.count_nonzero(at_top)
    if count < 4:
        return np.inf
    if count > 0.6 * image.size and roughness(np.where(at_top, np.nan, image)) < LEAST_ROUGHNESS:
        return np.inf  # the ground of a drawing, and not an overexposed page
    below = image[image < top]
    if not below.size:
        return np.inf
    second = below.max()
    # With few grey levels, as in a mask or a drawing, a flat top is the scene itself.
    finely_graded = top - second < 0.1 * (top - below.min())
    return float(top) if finely_graded and count > 2 * np.count_nonzero(below == second) else np.inf
