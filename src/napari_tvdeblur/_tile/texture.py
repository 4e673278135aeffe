"""Telling the patch stage about a tile's noise."""

import numpy as np

from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.problem import Problem, Solution
from napari_tvdeblur._texture.calm import with_calm_kept
from napari_tvdeblur._tile.scaling import ScaledTile

# Powers of the strength, below 1 and above it, that make the stage lean about as far as the solver does. A threshold
# that is too low lets noise through far more suddenly than a weight does.
_DENOISING_POWERS, _DEBLURRING_POWERS = (1.2, 2), (0.4, 1.25)
_LEAST_VARIANCE = 0.02  # of the mean one


def textured(tile: ScaledTile, problem: Problem, solution: Solution, strength: float, pulse: Progress) -> np.ndarray:
    """What the patch stage makes of the `solution` to a tile's problem, or to a variant of it."""
    from napari_tvdeblur._texture.collaborative_filter import PatchNoise, with_texture  # loads numba

    channel = tile.parameters.channel
    noise = min(channel.noises, key=lambda each: each.sigma)

    def relative(image: np.ndarray) -> np.ndarray:
        variance = noise.variance(image.mean(axis=0, dtype=float) * tile.unit + tile.origin)
        return np.maximum(variance / noise.sigma**2, _LEAST_VARIANCE).astype(np.float32)

    sharper, smoother = _DEBLURRING_POWERS if tile.parameters.deblurs else _DENOISING_POWERS
    scaled = PatchNoise(
        variance=(noise.sigma / tile.unit) ** 2 * strength ** (sharper if strength < 1 else smoother),
        spectra=(None, None) if noise.white else (noise.power, noise.of_colours().power),
        coarse=noise.coarse,
        relative=relative if noise.gain or noise.curve else None,
        colours=noise.by_component(len(tile.light)),
        contrast=max(channel.contrast, noise.sigma) / tile.unit,
    )
    return with_texture(problem, solution, scaled, pulse) if scaled.variance else solution.image


def calmed(tile: ScaledTile, image: np.ndarray) -> np.ndarray:
    noise = tile.parameters.channel.noises[0]
    variance = noise.variance(image.mean(axis=0, dtype=float) * tile.unit + tile.origin)
    least = _LEAST_VARIANCE * noise.sigma**2 + 1e-30 * tile.unit**2
    return with_calm_kept(image, tile.parameters.blurs[0], np.maximum(variance, least) / tile.unit**2)
