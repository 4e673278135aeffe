"""Taking out the dark ripples that an inexact PSF leaves around lights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from napari_tvdeblur._measure.samples import some_values
from napari_tvdeblur._notes import Note
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._tile.ringing import without_dark_rings
from napari_tvdeblur._tile.scaling import ScaledTile

_NIGHT_SKEW = 3  # how much further the brightest pixels lie from the median than the darkest, in a night scene
_KEY = "lifts_rings"


@dataclass(frozen=True)
class DarkRings(FittedStage):
    moment = Moment.WEIGHT

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        """They show in a dark scene. In a daylit one, or in print, what is dark is mostly detail."""
        own = fitting.parameters
        inexact = fitting.choice and fitting.settings.automatic and own.psf_error > 0 and own.deblurs
        if not inexact or own.steps[0] or own.channel.photons:
            return None, []
        values = some_values([window[0] for window in fitting.samples.windows])
        dark, middle, bright = np.quantile(values, (0.01, 0.5, 0.99))
        return cls() if bright - middle > _NIGHT_SKEW * (middle - dark) else None, []

    def finish(self, image: np.ndarray, tile: ScaledTile) -> np.ndarray:
        return without_dark_rings(image, tile.problem.observations[0], tile.parameters.psf_error)

    def stored(self) -> dict[str, Any]:
        return {_KEY: True}

    @classmethod
    def from_record(cls, measured: Mapping[str, Any]) -> Self | None:
        return cls() if measured.get(_KEY) else None
