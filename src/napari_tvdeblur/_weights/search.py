"""Choosing the prior and its weight on a few crops, by the score that a judge of each crop gives."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np

from napari_tvdeblur._measure.score import Score
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.priors import PRIORS, SMOOTH, Norm
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._weights.guess import first_guess

Weights = tuple[float, ...]
Mapper = Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]]

_STEP = 2.0  # the factor from one weight to the next
_ROUGHNESS_STEP = 4.0  # likewise; it smooths a fifth more widely
_MAX_STEPS = 12  # from the start, either way
_MAX_STEPS_DOWN = 3  # from the guess for a norm; a wrong PSF makes ever smaller weights look better
_MAX_INITIAL_LAG = 2.0  # standard errors by which a further prior may lag at its first weight
_MIN_FINAL_LEAD = 0.5  # standard errors by which it must lead in the end


class Judge(Protocol):
    """Scores restorations of one crop."""

    tile: ScaledTile

    def __call__(self, prior: str, weights: Sequence[float], pulse: Progress) -> Score: ...


@dataclass(frozen=True)
class Choice:
    """`score` is that of the nearest weights that were `tried`."""

    prior: str
    weights: Weights
    score: Score = Score(np.zeros(0))
    tried: tuple[tuple[float, float], ...] = ()


class WeightSearch:
    """`mapper` may run evaluations side by side; the outcome does not depend on it.

    No prior is tried below its `least` weight. The search for a norm's weight starts there, if it has one.
    """

    def __init__(
        self,
        judges: Sequence[Judge],
        mapper: Mapper,
        pulse: Progress,
        least: Mapping[str, float] | None = None,
    ) -> None:
        self._judges, self._mapper, self._pulse = judges, mapper, pulse
        self._least = least or {}
        self._known: dict[tuple[str, Weights], Score] = {}

    def best(self, priors: Sequence[str]) -> Choice:
        """Each further prior is tried at the weight that matches the best so far, and dropped if it lags clearly."""
        best = self._best_for(priors[0])
        for prior in priors[1:]:
            start = (_STEP**0.5 * best.weights[0] * self._guesses(prior)[0] / self._guesses(best.prior)[0],)
            if self.score(prior, start).lag(best.score) < _MAX_INITIAL_LAG:
                other = self.along(prior, start)
                best = other if best.score.lag(other.score) > _MIN_FINAL_LEAD else best
        return best

    def at_guess(self, prior: str) -> Choice:
        weights = tuple(self._guesses(prior))
        return Choice(prior, weights, score := self.score(prior, weights), ((weights[0], score.total),))

    def score(self, prior: str, weights: Weights) -> Score:
        return self._scores(prior, [weights])[0]

    def _guesses(self, prior: str) -> list[float]:
        return [float(np.median([first_guess(each.tile, term) for each in self._judges])) for term in PRIORS[prior]]

    def _best_for(self, prior: str) -> Choice:
        guesses = self._guesses(prior)
        if len(guesses) == 1:
            return self.along(prior, (guesses[0],))
        # Each term alone sets its scale; the best pair lies near the line between those two optima.
        first = self.along(prior, (guesses[0], 0.0)).weights[0]
        second = self.along(prior, (0.0, guesses[1])).weights[1]
        mixtures = [(share * first, (1 - share) * second) for share in (0.05, 0.25, 0.5, 0.75, 0.95)]
        return self.along(prior, mixtures[int(np.argmin([each.total for each in self._scores(prior, mixtures)]))])

    def along(self, prior: str, start: Weights) -> Choice:
        """Walk downhill over multiples of `start`, then fit a parabola in the logarithm."""

        def at(power: float) -> Weights:
            return tuple(weight * step_of(prior) ** power for weight in start)

        def totals_at(*powers: int) -> dict[int, float]:
            scores = self._scores(prior, list(map(at, powers)))
            return {power: score.total for power, score in zip(powers, scores, strict=True)}

        # Only the guess for a norm is close enough to hold the search near it.
        anchored = all(isinstance(term, Norm) for term, weight in zip(PRIORS[prior], start, strict=True) if weight)
        powers = range(-_MAX_STEPS_DOWN if anchored else -_MAX_STEPS, _MAX_STEPS)
        lowest = max((each for each in powers if sum(at(each)) < self._least.get(prior, 0)), default=powers[0])
        first = lowest if prior in self._least and anchored else max(lowest, 0)
        totals = totals_at(first, first + 1)
        while True:
            best = min(totals, key=totals.__getitem__)
            further = best + (1 if best == max(totals) else -1)
            if further in totals or not lowest <= further <= _MAX_STEPS:
                break
            totals |= totals_at(further)
        if best == powers[0] and anchored and prior not in self._least and self._judges[0].tile.parameters.psf_error:
            best, totals = 0, totals_at(0)  # it was the PSF's error that was being fitted
        shift = _vertex(*(totals.get(best + side, np.inf) for side in (-1, 0, 1)))
        tried = tuple((next(filter(None, at(each))), totals[each]) for each in sorted(totals) if totals[each] < np.inf)
        return Choice(prior, at(best + shift), self.score(prior, at(best)), tried)

    def _scores(self, prior: str, candidates: Sequence[Weights]) -> list[Score]:
        def evaluate(pair: tuple[Weights, Judge]) -> Score:
            weights, judge = pair
            return judge(prior, weights, lambda _: self._pulse(done))

        done, count = len(self._known) / (len(self._known) + 3), len(self._judges)
        new = [weights for weights in candidates if (prior, weights) not in self._known]
        parts = list(self._mapper(evaluate, product(new, self._judges)))
        for k, weights in enumerate(new):
            self._known[prior, weights] = Score.joined(parts[k * count : (k + 1) * count])
        return [self._known[prior, weights] for weights in candidates]


def step_of(prior: str) -> float:
    return _ROUGHNESS_STEP if prior == SMOOTH else _STEP


def _vertex(before: float, here: float, after: float) -> float:
    """Of the parabola through three values, in steps from the middle one."""
    curvature = before + after - 2 * here
    return (before - after) / 2 / curvature if 0 < curvature < np.inf else 0.0
