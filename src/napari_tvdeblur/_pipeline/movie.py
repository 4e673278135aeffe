"""Deciding for each channel whether the frames of a movie help each other."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._operators.blur import widest
from napari_tvdeblur._pipeline.channel_task import ChannelTask
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.survey import clips
from napari_tvdeblur._tile.movie import SMALLEST_FRAME
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.crops import Crop, crop_shape, representative_crops
from napari_tvdeblur._weights.search import Mapper
from napari_tvdeblur._weights.temporal import help_from_neighbours

_MOST_FRAMES, _MOST_VOLUMES = 16, 8  # that are filtered together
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
OUTCOMES = ("temporal", _ALONE.code)


def stack_notes(layout: Layout, asked: Settings) -> list[Note]:
    """Why frames that could help each other do not."""
    if asked.temporal and any(letter == "Q" and n > 1 for letter, n in zip(layout.axes, layout.shape, strict=True)):
        return [_NAME_IT]
    if asked.temporal is True and frames_together(layout) < 2:
        reason = "the frames are too small" if layout.size("T") > 1 else "the image has no time axis (T)"
        return [info("no-movie", _NO_MOVIE, reason=reason)]
    return []


def frames_together(layout: Layout) -> int:
    """The filter takes a power of two."""
    if min(layout.frame[1:]) < SMALLEST_FRAME:
        return 1
    return min(1 << layout.size("T").bit_length() - 1, _MOST_VOLUMES if layout.volume else _MOST_FRAMES)


def with_neighbours(
    parameters: Parameters,
    task: ChannelTask,
    exposures: Exposures,
    channel: int,
    colours: slice,
    mapper: Mapper,
    pulse: Progress,
) -> tuple[Parameters, list[Note]]:
    """The `parameters` of those `colours` of that `channel`, with the help that their neighbours in time can give."""
    frames, settings = frames_together(exposures.layout), task.settings
    if frames < 2 or not (any(parameters.weights) and parameters.channel.noises[0].sigma):
        return parameters, []
    if task.earlier:
        temporal = task.earlier.temporal and replace(
            task.earlier.temporal, frames=min(task.earlier.temporal.frames, frames)
        )
    elif settings.temporal:
        crops = _crops(parameters, task, exposures.layout.volume)
        places = [[slice(a, a + n) for a, n in zip(crop.start, crop.pixels.shape[2:], strict=True)] for crop in crops]
        read = [clip[:, colours] for clip in clips(exposures, channel, places, frames)]
        trials = [Crop(clip, crop.start) for clip, crop in zip(read, crops, strict=True)]
        temporal, helps = help_from_neighbours(parameters, trials, settings, mapper, pulse)
        if not (helps or settings.temporal is True):
            return parameters, [_ALONE]
    else:
        return parameters, []
    notes = [info("temporal", _HELPED, count=temporal.frames)] if temporal else []
    return replace(parameters, temporal=temporal), notes


def _crops(parameters: Parameters, task: ChannelTask, volume: bool) -> list[Crop]:
    """A few places, from calm to busy."""
    shape = crop_shape(widest([blur.reach for blur in parameters.blurs]), volume, volume and not parameters.deblurs)
    if not volume:
        shape = (1, *(max(n, _WIDE_ENOUGH) for n in shape[1:]))
    crops = representative_crops(task.samples, shape, parameters.channel.noises[0])
    crops = list({crop.start: crop for crop in crops}.values())
    count = int(np.clip(round(_TRIAL_PIXELS / crops[0].pixels[0, 0].size), 1, len(crops)))
    return [crops[(2 * k + 1) * len(crops) // (2 * count)] for k in range(count)]
