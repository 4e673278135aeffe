"""A tile of a movie: its frames help each other, and each then goes through the stages of a single tile."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from napari_tvdeblur._measure.light import apply_gamma
from napari_tvdeblur._measure.pixels import filled, repaired_frames
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.stages import RestoredTile, restore_tile
from napari_tvdeblur._tile.texture import patch_noise

_FILTERS_TIME = 0.4  # its share when a solver follows
SMALLEST_FRAME = 8  # pixels a side


def restore_movie(
    movie: Sequence[np.ndarray], wanted: range, parameters: Parameters, pulse: Progress
) -> Iterator[RestoredTile]:
    """The `wanted` frames of a `movie`, each as (exposure, colour, z, y, x) with NaN where pixels are missing."""
    temporal = parameters.temporal
    if temporal is None or min(movie[0].shape[-2:]) < SMALLEST_FRAME:
        repaired, share = {t: repaired_frames(list(movie[t]), parameters.channel) for t in wanted}, 0.0
        helped: Sequence[np.ndarray | None] | np.ndarray = [None] * len(wanted)
    else:
        repaired = {t: repaired_frames(list(frames), parameters.channel) for t, frames in enumerate(movie)}
        share = 0.9 if temporal.finishes else _FILTERS_TIME
        light = movie_light([each.frames[0] for each in repaired.values()], parameters)
        helped = filtered_light(light, wanted, parameters, lambda: pulse(share / 2))
    for k, (time, own) in enumerate(zip(wanted, helped, strict=True)):
        report = part_of(pulse, *(share + (1 - share) * np.array([k, k + 1]) / len(wanted)))
        yield restore_tile(movie[time][0], repaired[time], parameters, report, own)


def movie_light(frames: Sequence[np.ndarray], parameters: Parameters) -> np.ndarray:
    """Decoded, as (time, colour, z, y, x). A gap takes the pixel of the nearest frame that has it, or one beside it."""
    channel = parameters.channel
    light = np.stack([apply_gamma(frame, channel.gamma, channel.white) for frame in frames])
    light[np.ptp(light, axis=(1, 2, 3, 4)) == 0] = np.nan  # a dropped frame
    if not np.isnan(light).any():
        return light
    for ordered in (light, light[::-1]):
        for before, frame in pairwise(ordered):
            np.copyto(frame, before, where=np.isnan(frame))
    return np.stack([filled(frame, channel.level) for frame in light])


def filtered_light(light: np.ndarray, wanted: range, parameters: Parameters, pulse: Callable[[], None]) -> np.ndarray:
    """The `wanted` frames of the `light`, with the help of their neighbours."""
    from napari_tvdeblur._time.movie_filter import filtered_frames  # these load numba, so not before they are needed
    from napari_tvdeblur._time.window_filter import WindowFilter

    temporal, channel = parameters.temporal, parameters.channel
    assert temporal is not None
    sigma = channel.noises[0].sigma
    origin, unit = channel.photons[1] if channel.photons else temporal.dark, max(channel.contrast, sigma)
    noise = patch_noise(parameters, unit, origin, light.shape[1], parameters.texture if temporal.finishes else 1.0)
    dark = None if channel.floor is None else (channel.floor - origin) / unit
    scaled = ((light - origin) / unit).astype(np.float32, copy=False)
    of_window = WindowFilter(noise, temporal.repeats, temporal.finishes)
    return filtered_frames(scaled, wanted, temporal.frames, of_window, dark, pulse).astype(light.dtype) * unit + origin
