"""The level of an even background, into which an inexact PSF or a bright spot would otherwise dig dark halos."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_PATCH_SIZE = 4  # pixels a side, averaged to lower the noise


class Background(NamedTuple):
    """`level` is that of the darkest patches. The priors ``tv-photon`` and ``tv2-photon`` are defined with a
    `loose_level` instead: that of the darkest pixels, and none in a plane."""

    level: float
    loose_level: float | None

    def under(self, tile: np.ndarray, loose: bool) -> float:
        """A tile that is darker than the sampled background, as after bleaching, is not lifted to it."""
        if not loose or self.loose_level == self.level:
            return min(self.level, darkest_patches(patch_means([tile])))
        if self.loose_level is None:
            return -np.inf
        return min(self.loose_level, float(np.quantile(tile[..., ::4, ::4], 0.001)))


def has_even_background(values: np.ndarray) -> bool:
    """Whether sampled pixels, or means of patches, show objects on an even background."""
    if not values.size:
        return False
    darkest, dim, bright = np.quantile(values, (0.001, 0.25, 0.999))
    return bool(dim - darkest < 0.15 * (bright - darkest))


def darkest_patches(means: np.ndarray) -> float:
    """The level of the darkest patches, which lies about half the noise below an even background."""
    return float(np.quantile(means, 0.005)) if means.size else -np.inf


def patch_means(frames: Sequence[np.ndarray]) -> np.ndarray:
    means = []
    for frame in frames:
        rows, columns = (max(n // _PATCH_SIZE, 1) for n in frame.shape[-2:])
        height, width = (min(n, _PATCH_SIZE) for n in frame.shape[-2:])
        patches = frame[..., : rows * height, : columns * width].reshape(-1, rows, height, columns, width)
        means.append(patches.sum(axis=2, dtype=float).sum(axis=3).ravel() / (height * width))
    values = np.concatenate(means)
    return values[np.isfinite(values)]
