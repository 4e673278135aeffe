"""Choosing the weight on a few crops: by least estimated error, or by Oliveira's update rule."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.priors import PRIORS, Norm
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.solving import solve
from napari_tvdeblur._weights.sure import MonteCarloSure

Weights = tuple[float, ...]
Mapper = Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]]

_STEP, _MOST_STEPS = 2.0, 12
# A wrong PSF makes ever smaller weights look better, so the search may not go far that way.
_MOST_STEPS_DOWN = 3
_CAUTION = 0.8  # standard errors
_MOST_BACKGROUND_NOISE = 0.5  # of the noise's variance
_BROKEN = 1e300  # the risk of a weight at which the solver breaks down
_BAYES_SHARE = 0.28  # 2θ
_BAYES_UPDATES = 4


@dataclass(frozen=True)
class Choice:
    prior: str
    weights: Weights
    risk: float = 0.0
    tried: tuple[tuple[float, float], ...] = ()
    fits: bool = True


class _Estimate(NamedTuple):
    """`error` is the risk's standard error. `background_noise` is the share of the noise left where nothing is."""

    risk: float
    error: float
    background_noise: float


class UnderHaze(NamedTuple):
    """A widefield stack mostly wants the least weight that is allowed, so its search starts there and walks up.

    That least is the first that is `negligible`. A `confirmed` PSF is not doubted for asking for still less.
    """

    negligible: float
    confirmed: bool


class RiskSearch:
    """`mapper` may run evaluations side by side; the outcome does not depend on it.

    Under an `inexact` PSF the best weight tends to lie well above the guess, so the search starts a step higher.
    """

    def __init__(
        self,
        crops: Sequence[MonteCarloSure],
        mapper: Mapper,
        pulse: Progress,
        haze: UnderHaze | None = None,
        inexact: bool = False,
    ) -> None:
        self._first = int(inexact)
        self._crops, self._mapper, self._pulse, self._haze = crops, mapper, pulse, haze
        self._known: dict[tuple[str, Weights], _Estimate] = {}

    def best(self, priors: Sequence[str]) -> Choice:
        """Each further prior is tried at the weight that matches the best so far, and dropped if clearly worse."""
        best = self._best_for(priors[0])
        for prior in priors[1:]:
            start = (_STEP**0.5 * best.weights[0] * self._guesses(prior)[0] / self._guesses(best.prior)[0],)
            risk, error = self.risk(prior, start), self._known[prior, start].error
            # That weight may be off by a factor of 2. At their best, two estimates share most of their error.
            if risk < best.risk + error / 2 and (other := self.along(prior, start)).risk < best.risk - error / 25:
                best = other
        return best

    def risk(self, prior: str, weights: Weights) -> float:
        return self._risks(prior, [weights])[0]

    def _guesses(self, prior: str) -> list[float]:
        return [float(np.median([crop.first_guess(term) for crop in self._crops])) for term in PRIORS[prior]]

    def _best_for(self, prior: str) -> Choice:
        guesses = self._guesses(prior)
        if len(guesses) == 1:
            return self.along(prior, (guesses[0],))
        # Each term alone sets its scale; the best pair lies near the line between those two optima.
        first = self.along(prior, (guesses[0], 0.0)).weights[0]
        second = self.along(prior, (0.0, guesses[1])).weights[1]
        mixtures = [(share * first, (1 - share) * second) for share in (0.05, 0.25, 0.5, 0.75, 0.95)]
        return self.along(prior, mixtures[int(np.argmin(self._risks(prior, mixtures)))])

    def along(self, prior: str, start: Weights) -> Choice:
        """Walk downhill over multiples of `start`, then fit a parabola in the logarithm."""

        def at(power: float) -> Weights:
            return tuple(weight * _STEP**power for weight in start)

        # Only the guess for a norm is close enough to hold the search near it.
        anchored = all(isinstance(term, Norm) for term, weight in zip(PRIORS[prior], start, strict=True) if weight)
        lowest = -_MOST_STEPS_DOWN if anchored else -_MOST_STEPS
        first, doubted = self._first, anchored
        if self._haze and anchored:
            negligible = [power for power in range(lowest, 1) if sum(at(power)) < self._haze.negligible]
            first = lowest = max(negligible, default=lowest)
            doubted = lowest == -_MOST_STEPS_DOWN and not self._haze.confirmed

        def risks_at(*powers: int) -> dict[int, float]:
            return dict(zip(powers, self._risks(prior, list(map(at, powers))), strict=True))

        risks = risks_at(first, first + 1)
        while True:
            best = min(risks, key=risks.__getitem__)
            further = best + (1 if best == max(risks) else -1)
            noisy = further < best and self._known[prior, at(best)].background_noise > _MOST_BACKGROUND_NOISE
            if further in risks or noisy or not lowest <= further <= _MOST_STEPS:
                break
            risks[further] = self.risk(prior, at(further))
        power, least, fits = float(best), risks[best], True
        if best - 1 in risks and best + 1 in risks:
            slope, bend = ((risks[best + 1] - risks[best - 1]) / 2, risks[best + 1] + risks[best - 1] - 2 * least)
            shift = -slope / bend if bend > 0 else 0.0
            power, least = best + shift, least + slope * shift / 2
        elif doubted and best == lowest:
            risks |= risks_at(0, 1)
            if risks[best + 1] - least > 0.3 * (risks[1] - risks[0]):
                # The curve does not level off, so the noise or the PSF is not as modelled. The guess is safer.
                power, least, fits = 0, risks[0], False
        if (calm := self._least_calm(prior, at, math.floor(power), risks)) > power:
            power, least = calm, float(np.interp(calm, sorted(risks), [risks[each] for each in sorted(risks)]))
        tried = tuple((next(filter(None, at(each))), risks[each]) for each in sorted(risks))
        return Choice(prior, at(power), least, tried, fits)

    def _least_calm(self, prior: str, at: Callable[[float], Weights], power: int, risks: dict[int, float]) -> float:
        """The least power from this one up at which an empty background ends up calmer than it was.

        A few bright stars can outweigh any amount of grain in the sky, but nobody wants that trade.
        """
        before = None
        for step in range(power, _MOST_STEPS + 1):
            risks[step] = self.risk(prior, at(step))
            if (background_noise := self._known[prior, at(step)].background_noise) <= _MOST_BACKGROUND_NOISE:
                break
            before = background_noise
        return (
            -np.inf
            if before is None
            else step
            - float(np.interp(np.log(_MOST_BACKGROUND_NOISE), np.log([background_noise + 1e-9, before]), (0, 1)))
        )

    def _risks(self, prior: str, candidates: Sequence[Weights]) -> list[float]:
        """Cautious estimates: the smaller the weight, the more the estimate scatters, and the more a miss costs."""

        def evaluate(pair: tuple[Weights, MonteCarloSure]) -> np.ndarray:
            weights, crop = pair
            return crop(prior, weights, lambda _: self._pulse(done))

        done = len(self._known) / (len(self._known) + 3)
        new = [weights for weights in candidates if (prior, weights) not in self._known]
        parts = np.reshape(list(self._mapper(evaluate, product(new, self._crops))), (len(new), len(self._crops), 4))
        for weights, (risk, variance, background_noise, noise) in zip(new, parts.sum(axis=1).tolist(), strict=True):
            if not math.isfinite(risk + variance):
                risk, variance = _BROKEN, 0.0
            self._known[prior, weights] = _Estimate(
                risk + _CAUTION * variance**0.5, variance**0.5, background_noise / noise if noise else 0.0
            )
        return [self._known[prior, weights].risk for weights in candidates]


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
