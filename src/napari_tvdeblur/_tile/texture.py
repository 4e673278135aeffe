"""Telling the patch stage about a tile's noise."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.problem import Problem, Solution
from napari_tvdeblur._texture.calm import with_calm_kept
from napari_tvdeblur._texture.patch_noise import PatchNoise
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.scaling import ScaledTile

# Powers of the strength, below 1 and above it, that make the stage lean about as far as the solver does. A threshold
# that is too low lets noise through far more suddenly than a weight does.
_DENOISING_POWERS = (1.2, 2)
_DEBLURRING_POWERS = (0.4, 1.25)
_LEAST_VARIANCE = 0.02  # of the mean one


def textured(tile: ScaledTile, problem: Problem, solution: Solution, strength: float, pulse: Progress) -> np.ndarray:
    """What the patch stage makes of the `solution` to a tile's problem, or to a variant of it."""
    from napari_tvdeblur._texture.collaborative_filter import with_texture  # loads numba

    noise = patch_noise(tile.parameters, tile.unit, tile.origin, len(tile.light), strength)
    if tile.noise_level is not None:
        by_light = noise.relative or (lambda image: np.ones(image.shape[1:], np.float32))
        noise = replace(noise, relative=lambda image: tile.with_noise_level(by_light(image)))
    return with_texture(problem, solution, noise, pulse) if noise.variance else solution.image


def patch_noise(parameters: Parameters, unit: float, origin: float, colours: int, strength: float) -> PatchNoise:
    """For values x with ``light = unit · x + origin``."""
    channel = parameters.channel
    noise = min(channel.noises, key=lambda each: each.sigma)

    def relative(image: np.ndarray) -> np.ndarray:
        variance = noise.variance(image.mean(axis=0, dtype=float) * unit + origin)
        return np.maximum(variance / noise.sigma**2, _LEAST_VARIANCE).astype(np.float32)

    sharper, smoother = _DEBLURRING_POWERS if parameters.deblurs else _DENOISING_POWERS
    return PatchNoise(
        variance=(noise.sigma / unit) ** 2 * strength ** (sharper if strength < 1 else smoother),
        spectra=(None, None) if noise.white else (noise.power, noise.of_colours().power),
        coarse=noise.coarse,
        relative=relative if noise.gain or noise.curve else None,
        colours=noise.by_component(colours),
        contrast=max(channel.contrast, noise.sigma) / unit,
    )


def calmed(tile: ScaledTile, image: np.ndarray) -> np.ndarray:
    noise = tile.parameters.channel.noises[0]
    variance = noise.variance(image.mean(axis=0, dtype=float) * tile.unit + tile.origin)
    least = _LEAST_VARIANCE * noise.sigma**2 + 1e-30 * tile.unit**2
    return with_calm_kept(image, tile.parameters.blurs[0], np.maximum(variance, least) / tile.unit**2)
