"""Setting aside highlights that lie far above white, while the rest of a linear photo is denoised."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from napari_tvdeblur._measure.light import scene_white
from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.stage import Frame

_KEPT = "Highlights lie far above the rest of the photo. What they have above {white:.3g} was kept as it is."


@dataclass(frozen=True)
class Headroom(FittedStage):
    """Such lamps would decide the noise, the weight and when the solver stops, although they need no denoising."""

    white: float

    moment = Moment.SAMPLES

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        if fitting.deblurs or not (fitting.decides and fitting.is_photo and "S" in fitting.image.axes):
            return None, []
        brightest, planes = fitting.samples.span[1], [window[0, :, 0] for window in fitting.samples.windows]
        white = scene_white(planes, brightest)
        return cls(white).reused(fitting) if white < brightest else (None, [])

    def reused(self, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        return self, [info("highlights-kept", _KEPT, white=self.white)]

    def as_seen(self, window: np.ndarray) -> np.ndarray:
        return np.minimum(window, self.white)

    def prepare(self, frames: list[Frame], wanted: range, parameters: Parameters, pulse: Progress) -> list[Frame]:
        return [
            replace(each, repaired=each.repaired._replace(frames=list(map(self.as_seen, each.repaired.frames))))
            for each in frames
        ]

    def deliver(self, pixels: np.ndarray, frame: Frame) -> np.ndarray:
        return np.where(frame.original > self.white, frame.original, pixels)

    def stored(self) -> dict[str, Any]:
        return {"headroom": self.white}

    @classmethod
    def from_record(cls, measured: Mapping[str, Any]) -> Self | None:
        return cls(measured["headroom"]) if "headroom" in measured else None
