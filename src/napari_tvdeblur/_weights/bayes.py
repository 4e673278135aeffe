"""Oliveira's update rule for the weight of total variation."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.priors import PRIORS, Norm
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.solving import solve
from napari_tvdeblur._weights.search import Choice, Mapper

_BAYES_SHARE = 0.28  # 2θ; the thesis has 0.4, which oversmooths at its fixed point
_BAYES_UPDATES = 4  # repetitions of the rule


def bayes_weight(tiles: Sequence[ScaledTile], variance: float, mapper: Mapper, pulse: Progress) -> Choice:
    """Repeat ``weight ← 2θ N σ² / (TV(x) + β)`` from a rough x, and stop before it oversmooths.

    β is 1 on a scale of 0-255.
    """
    parameters = tiles[0].parameters
    term = PRIORS[parameters.prior][0]
    assert isinstance(term, Norm)
    pixels = sum(tile.problem.observations[0].data[0].size for tile in tiles)
    beta = max(tile.unit for tile in tiles) / 32

    def variation(weight: float, done: float, tile: ScaledTile) -> float:
        x = solve(tile, tile.problem, (weight,), lambda _: pulse(done)).image
        sizes = (
            np.sqrt(sum(np.square(s.apply(x)).sum(axis=0) for s in group)) for group in term.groups(parameters.steps)
        )
        return tile.unit * sum(float(size[: -1 if len(size) > 1 else None, :-1, :-1].sum()) for size in sizes)

    weight = _BAYES_SHARE * variance / (64 * beta)
    for update in range(_BAYES_UPDATES):
        total = sum(mapper(partial(variation, weight, update / _BAYES_UPDATES), tiles))
        weight = _BAYES_SHARE * pixels * variance / (total + beta)
    return Choice(parameters.prior, (weight,))
