"""Giving the even glow above and below a specimen in a widefield stack back to it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_tvdeblur._measure.specimen import specimen_profile
from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._stacks.survey import columns
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._tile.glow import with_glow_gathered
from napari_tvdeblur._tile.scaling import ScaledTile

_GLOW = (
    "Detail is in focus in planes {first} to {last}. A widefield microscope cannot tell the depth of an even glow, so "
    "any such glow above and below was counted to those planes."
)


@dataclass(frozen=True)
class Glow(FittedStage):
    """`specimen` says for each plane how far it belongs to the specimen, and not to the medium."""

    specimen: tuple[float, ...]

    moment, is_settled = Moment.TRIAL, False
    methods = "Uniform background in the planes outside the specimen was reassigned to the planes within it."

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        blur = fitting.parameters.blurs[0]
        if not (blur.haze and fitting.tiles_span_depth) or fitting.parameters.channel.floor is None:
            return None, []
        if not (profile := specimen_profile(columns(fitting.exposures, fitting.channel), blur.resolution)):
            return None, []
        first, last = np.flatnonzero(np.array(profile) > 0.5)[[0, -1]].tolist()
        return cls(profile), [info("glow", _GLOW, first=first + 1, last=last + 1)]

    def finish(self, image: np.ndarray, tile: ScaledTile) -> np.ndarray:
        if tile.problem.lower is None or len(self.specimen) != image.shape[1]:
            return image
        return with_glow_gathered(image, tile.problem.lower, self.specimen, tile.parameters.blurs[0].resolution)
