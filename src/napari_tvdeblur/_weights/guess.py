"""A weight of the right order, from which a search starts."""

import numpy as np

from napari_tvdeblur._solvers.priors import Norm, Quadratic, Roughness, Term, stencil_power
from napari_tvdeblur._tile.scaling import ScaledTile

_ROUGHNESS_WEIGHTS = 4.0 ** np.arange(-6, 20)  # on photon counts; the candidates for cross-validation


def first_guess(tile: ScaledTile, term: Term) -> float:
    return _by_cross_validation(tile, term) if isinstance(term, Roughness) else _by_balance(tile, term)


def _by_balance(tile: ScaledTile, term: Norm | Quadratic) -> float:
    """The noise's variance over the term's value per pixel, and less as the blur passes less."""
    problem, grid, channel = tile.problem, tile.problem.grid, tile.parameters.channel
    spectrum = grid.forward(grid.extend(problem.observations[0].data))
    if isinstance(term, Norm):
        power = stencil_power(term.operators, grid.frequencies, problem.steps)
    else:
        power = term.power(grid.frequencies, problem.steps)
    rms = tile.unit * (grid.energy(spectrum, power) / np.prod(grid.shape) + 1e-12) ** 0.5
    passed = float(np.mean(sum(each.precision * each.blur.on(grid).power for each in problem.observations)))
    share = 0.09 + 0.45 * passed**0.5 + passed
    variance = channel.noises[0].sigma ** 2
    if channel.photons:
        variance = channel.noises[0].sigma / channel.photons[0] if isinstance(term, Norm) and term.photon else 1.0
    return float(share * variance / (term.degree * rms**term.degree))


def _by_cross_validation(tile: ScaledTile, term: Roughness) -> float:
    """In the root of the light the problem is nearly linear, so that generalised cross-validation has a closed form."""
    (observation,), grid, photons = tile.problem.observations, tile.problem.grid, tile.parameters.channel.photons
    assert photons
    spectrum = grid.forward(np.sqrt(np.maximum(grid.extend(observation.data, wrapping=True), 0)))
    sparse = np.s_[:: spectrum[0].size // 20_000 | 1]
    power, passed, stiffness = (
        np.broadcast_to(each, spectrum.shape)[0].ravel()[sparse].astype(float)
        for each in (
            np.abs(spectrum) ** 2,
            observation.blur.on(grid).power,
            term.power(grid.frequencies, tile.problem.steps),
        )
    )

    def error(weight: float) -> float:
        left = weight * stiffness / (2 * passed + weight * stiffness + 1e-30)
        return float(np.mean(power * left**2) / (np.mean(left) ** 2 + 1e-30))

    return float(min(_ROUGHNESS_WEIGHTS, key=error) / photons[0])
