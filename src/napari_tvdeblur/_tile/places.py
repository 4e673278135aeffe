"""A result beside its data, place by place."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from napari_tvdeblur._solvers.problem import Solution
from napari_tvdeblur._solvers.status import MEASURED
from napari_tvdeblur._tile.scaling import ScaledTile

_EDGE = 16  # of a place, in pixels
_DEPTH = 4  # likewise, in planes
_FEWEST_PIXELS = 64  # that are measured, in a place that counts


@dataclass(frozen=True)
class Places:
    """One value per place, in the units of light.

    Attributes
    ----------
    pixels, level, contrast
        The number of measured pixels, and the data's mean and variance.
    noise
        The variance of the noise that was measured for that level.
    bias, misfit
        The mean and the variance of the residual: the data minus the result blurred again.
    restored_contrast, change
        The result's variance, and its mean squared difference from the data.
    """

    pixels: np.ndarray
    level: np.ndarray
    contrast: np.ndarray
    noise: np.ndarray
    bias: np.ndarray
    misfit: np.ndarray
    restored_contrast: np.ndarray
    change: np.ndarray

    @classmethod
    def of(cls, tile: ScaledTile, solution: Solution, ignored: np.ndarray | None) -> "Places":
        """For the first exposure and a finite `solution`, without the pixels that are `ignored`."""
        from napari_tvdeblur._tile.loops import block_sums  # loads numba, so not before it is needed

        observation, noise = tile.problem.observations[0], tile.parameters.channel.noises[0]
        # Counts were raised to zero for the solver, but the result must answer to the data as it is.
        data = (tile.light - tile.origin) / tile.unit if tile.problem.poisson else observation.data
        counted = np.ones(data.shape, bool) if observation.status is None else observation.status == MEASURED
        if ignored is not None:
            counted &= ~ignored
        arrays = (
            np.ascontiguousarray(each, np.float32)
            for each in (data, solution.blurred(observation.blur), solution.image)
        )
        sums = block_sums(*arrays, counted, _DEPTH, _EDGE).reshape(-1, 8)
        kept = sums[:, 0] >= _FEWEST_PIXELS
        sums, noise_level = sums[kept], np.ones(kept.sum())
        if tile.noise_level is not None:
            levels = np.ascontiguousarray(np.broadcast_to(tile.noise_level, data.shape), np.float32)
            noise_level = (
                block_sums(levels, levels, levels, counted, _DEPTH, _EDGE).reshape(-1, 8)[kept, 1] / sums[:, 0]
            )
        level, squares, bias, residuals, restored, restored_squares, change = (sums[:, 1:] / sums[:, :1]).T
        light, scale = level * tile.unit + tile.origin, tile.unit**2
        return cls(
            pixels=sums[:, 0],
            level=light,
            contrast=scale * np.maximum(squares - level**2, 0),
            noise=noise.variance(light) * noise_level,
            bias=tile.unit * bias,
            misfit=scale * np.maximum(residuals - bias**2, 0),
            restored_contrast=scale * np.maximum(restored_squares - restored**2, 0),
            change=scale * change,
        )

    @classmethod
    def joined(cls, parts: Sequence["Places"]) -> "Places":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))
