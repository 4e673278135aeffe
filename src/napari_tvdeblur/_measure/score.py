"""How badly a candidate did, and whether another did clearly better."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

CLEAR_LEAD = 3.5  # standard errors; real confocal images favour flat shapes by less, and simulated ones by more
_GROSS_LOSS_RATIO = 4.0  # times the loss; optics that are stated 1.5 times too wide cost less
_PLACE_LENGTH = 32  # pixels along a row; neighbouring errors are related, but those of such places hardly are
_CAUTION_SIGMAS = 0.8  # standard deviations of an estimate's own scatter, which are added to its total


@dataclass(frozen=True)
class Score:
    """A loss for each of many places. If the losses are only estimates, their sum has that `variance`."""

    by_place: np.ndarray
    variance: float = 0.0

    @classmethod
    def of(cls, losses: np.ndarray, variance: float = 0.0) -> "Score":
        """From the `losses` of single pixels, in the order of their rows."""
        flat = losses.ravel()
        return cls(np.add.reduceat(flat, np.arange(0, flat.size, _PLACE_LENGTH), dtype=float), variance)

    @classmethod
    def joined(cls, parts: Iterable["Score"]) -> "Score":
        parts = list(parts)
        return cls(np.concatenate([each.by_place for each in parts]), sum(each.variance for each in parts))

    @property
    def total(self) -> float:
        """Infinite if the solver broke down. An estimate that scatters counts for more, since a miss costs more."""
        total = float(self.by_place.sum()) + _CAUTION_SIGMAS * self.variance**0.5
        return total if np.isfinite(total) else np.inf

    def is_grossly_worse(self, other: "Score") -> bool:
        """Even if a few bright places carry it all. An estimate lacks a constant, so that its ratios say nothing."""
        return self.total == np.inf if self.variance else self.total > _GROSS_LOSS_RATIO * other.total

    def evened(self) -> "Score":
        """Weighted toward dim places, whose squared errors scatter less. Estimates, which may be negative, stay."""
        return self if self.variance else Score(np.sqrt(self.by_place))

    def lag(self, other: "Score") -> float:
        """By how many standard errors this is worse than the `other`, which was taken at the same places."""
        if np.inf in (self.total, other.total):
            return np.inf if self.total == np.inf else -np.inf
        differences = self.by_place - other.by_place
        error = float(differences.std()) * differences.size**0.5
        return (self.total - other.total) / error if error else 0.0
