"""Bringing back fine texture after the solver, from groups of similar patches."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from napari_tvdeblur._notes import Note
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.priors import SMOOTH
from napari_tvdeblur._solvers.problem import Problem, Solution
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._texture.bands import mixed
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.texture import calmed, textured
from napari_tvdeblur._weights.band_weights import band_weights, fixed_band_weights, may_hatch
from napari_tvdeblur._weights.model_error import with_allowance
from napari_tvdeblur._weights.trials import sample_tiles, stein_judges

_TIME_SHARE = 0.6  # beside the solver's


@dataclass(frozen=True)
class Texture(FittedStage):
    """
    Attributes
    ----------
    strength
        The weight over the one that suits the noise.
    band_weights
        How much of each band of detail the patches supply; all of it if there are none.
    removes_hatching
        Whether patterns that the patches may have made of the noise are taken out again.
    """

    strength: float
    band_weights: tuple[float, ...]
    removes_hatching: bool

    moment = Moment.WEIGHT
    methods = "Fine texture was then restored by collaborative filtering of similar patches."

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        """Patches gain nothing in a volume that is deblurred in 3-D, and harm a smooth specimen that is deblurred."""
        own, settings, choice = fitting.parameters, fitting.settings, fitting.choice
        if not (settings.texture and choice and choice.weights[0] and own.weights[0]):
            return None, []
        if own.deblurs and (own.steps[0] or own.prior == SMOOTH):
            return None, []
        suited = choice.weights[0]
        shares = fixed_band_weights(own, with_allowance(suited, own, choice.prior) / suited)
        if shares is None:
            tiles = sample_tiles(replace(own, prior=settings.first_prior), fitting.samples, small=True)
            judges = stein_judges(tiles, settings)
            shares = band_weights(judges, choice, fitting.mapper, fitting.progress) if tiles else ()
        # Calls that are told both the weight and the kind of noise keep their released pixels.
        return cls(
            own.weights[0] / suited, shares, (settings.automatic or settings.noise == "auto") and may_hatch(own)
        ), []

    @property
    def time_shares(self) -> tuple[float, float]:
        return 0.0, _TIME_SHARE

    def smoothed(self, factor: float) -> Self:
        return replace(self, strength=factor * self.strength)

    def refine(self, solution: Solution, problem: Problem, tile: ScaledTile, pulse: Progress) -> Solution:
        if self.band_weights and not any(self.band_weights):
            return solution
        image = mixed(solution.image, textured(tile, problem, solution, self.strength, pulse), self.band_weights)
        if self.removes_hatching:
            image = calmed(tile, image)
        if problem.lower is not None:
            # Putting back the light may have taken the solver's result a little below its bound.
            image = np.maximum(image, min(problem.lower, solution.image.min()))
        return solution.with_image(image)

    def stored(self) -> dict[str, Any]:
        return {"texture": [self.strength, *self.band_weights], "calms": self.removes_hatching}

    @classmethod
    def from_record(cls, measured: Mapping[str, Any]) -> Self | None:
        strength, *shares = measured.get("texture", [0.0])
        return cls(strength, tuple(shares), measured.get("calms", False)) if strength else None
