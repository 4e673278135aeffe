"""Letting the frames of a movie help each other."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._operators.blur import widest
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.survey import clips
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._stages.texture import Texture
from napari_tvdeblur._tile.movie import Temporal, filtered_light, movie_light
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.stage import Frame, Help
from napari_tvdeblur._weights.crops import Crop, crop_shape, representative_crops
from napari_tvdeblur._weights.temporal import help_from_neighbours

_MOST_FRAMES = 16  # that are filtered together
_MOST_VOLUMES = 8  # likewise
_SMALLEST_FRAME = 8  # pixels a side
_BYTES_PER_FRAME = 20  # per pixel of a tile's frames
_BYTES_PER_FILTERED = 60  # per pixel of the planes that are being filtered
_WIDE_ENOUGH = 224  # pixels, for a scene that pans
_TRIAL_PIXELS = 60_000  # of one frame of each clip, together
_HELPED = "The frames helped each other, {count} at a time, along the paths on which things move."
_ALONE = info("frames-alone", "Each frame was restored alone, since a trial showed that its neighbours do not help.")
_NO_MOVIE = "Each frame was restored alone, since {reason}."
_NAME_IT = info(
    "name-the-stack",
    "The planes along the unnamed axis were restored one by one. If it is time (T) or depth (Z), name it in axes, "
    "so that they help each other.",
)


@dataclass(frozen=True)
class Neighbours(FittedStage):
    temporal: Temporal

    moment = Moment.TRIAL
    methods = "Neighbouring time points were filtered together."

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        layout, asked, parameters = fitting.exposures.layout, fitting.settings.temporal, fitting.parameters
        notes = _why_not(layout, asked)
        if not (asked and (frames := _frames_together(fitting)) > 1):
            return None, notes
        crops = _crops(fitting)
        places = [[slice(a, a + n) for a, n in zip(crop.start, crop.pixels.shape[2:], strict=True)] for crop in crops]
        read = clips(fitting.exposures, fitting.channel, places, frames)
        trials = [Crop(clip[:, fitting.colours], crop.start) for clip, crop in zip(read, crops, strict=True)]
        temporal, helps = help_from_neighbours(
            parameters, _texture(parameters), trials, fitting.settings, fitting.mapper, fitting.progress
        )
        if not (helps or asked is True):
            return None, [_ALONE, *notes]
        return cls(temporal), [info("temporal", _HELPED, count=frames), *notes]

    def reused(self, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        if (frames := min(self.temporal.frames, _frames_together(fitting))) < 2:
            return None, _why_not(fitting.exposures.layout, fitting.settings.temporal)
        return replace(self, temporal=replace(self.temporal, frames=frames)), [info("temporal", _HELPED, count=frames)]

    @property
    def frames_together(self) -> int:
        return self.temporal.frames

    @property
    def time_shares(self) -> tuple[float, float]:
        return 0.9 if self.temporal.finishes else 0.4, 0.0

    def bytes_per_pixel(self, block: int, planes: int) -> float:
        return _BYTES_PER_FRAME * (block + self.temporal.frames) + _BYTES_PER_FILTERED * self.temporal.frames / planes

    def prepare(self, frames: list[Frame], wanted: range, parameters: Parameters, pulse: Progress) -> list[Frame]:
        if min(frames[0].original.shape[-2:]) < _SMALLEST_FRAME:
            return frames
        light = movie_light([each.repaired.frames[0] for each in frames], parameters)
        filtered = filtered_light(light, wanted, parameters, self.temporal, _texture(parameters), lambda: pulse(0.5))
        left, helped = None if self.temporal.finishes else self.temporal.noise_left, list(frames)
        for time, own in zip(wanted, filtered, strict=True):
            helped[time] = replace(frames[time], help=Help(own, left))
        return helped

    def stored(self) -> dict[str, Any]:
        return {"temporal": asdict(self.temporal)}

    @classmethod
    def from_record(cls, measured: Mapping[str, Any]) -> Self | None:
        stored = measured.get("temporal")
        return cls(Temporal(**{**stored, "repeats": tuple(stored["repeats"])})) if stored else None


def _texture(parameters: Parameters) -> float:
    return next((each.strength for each in parameters.stages if isinstance(each, Texture)), 0.0)


def _why_not(layout: Layout, asked: str | bool) -> list[Note]:
    """Why frames that could help each other do not."""
    if asked and any(letter == "Q" and n > 1 for letter, n in zip(layout.axes, layout.shape, strict=True)):
        return [_NAME_IT]
    if asked is True and (layout.size("T") < 2 or min(layout.frame[1:]) < _SMALLEST_FRAME):
        reason = "the frames are too small" if layout.size("T") > 1 else "the image has no time axis (T)"
        return [info("no-movie", _NO_MOVIE, reason=reason)]
    return []


def _frames_together(fitting: Fitting) -> int:
    """The filter takes a power of two."""
    layout, parameters = fitting.exposures.layout, fitting.parameters
    if min(layout.frame[1:]) < _SMALLEST_FRAME or not (any(parameters.weights) and parameters.channel.noises[0].sigma):
        return 1
    return min(1 << layout.size("T").bit_length() - 1, _MOST_VOLUMES if layout.volume else _MOST_FRAMES)


def _crops(fitting: Fitting) -> list[Crop]:
    """A few places, from calm to busy."""
    parameters, volume = fitting.parameters, fitting.exposures.layout.volume
    shape = crop_shape(widest([blur.reach for blur in parameters.blurs]), volume, volume and not parameters.deblurs)
    if not volume:
        shape = (1, *(max(n, _WIDE_ENOUGH) for n in shape[1:]))
    crops = representative_crops(fitting.samples, shape, parameters.channel.noises[0])
    crops = list({crop.start: crop for crop in crops}.values())
    count = int(np.clip(round(_TRIAL_PIXELS / crops[0].pixels[0, 0].size), 1, len(crops)))
    return [crops[(2 * k + 1) * len(crops) // (2 * count)] for k in range(count)]
