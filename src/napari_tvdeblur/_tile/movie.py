"""Filtering the frames of a tile along time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_tvdeblur._measure.light import apply_gamma
from napari_tvdeblur._measure.repair.pixels import filled
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.texture import patch_noise


@dataclass(frozen=True)
class Temporal:
    """How the frames of a movie help each other.

    So many `frames` are filtered together. `dark` is the light that does not flicker, and `repeats` the noise's
    correlation with that of each following frame. The filter either `finishes` the frames, or hands them to the
    solver, whose weight and noise then fall to the share `noise_left` of a single frame's.
    """

    frames: int
    dark: float
    repeats: tuple[float, ...]
    finishes: bool
    noise_left: float = 1.0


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


def filtered_light(
    light: np.ndarray,
    wanted: range,
    parameters: Parameters,
    temporal: Temporal,
    strength: float,
    pulse: Callable[[], None],
) -> np.ndarray:
    """The `wanted` frames of the `light`, with the help of their neighbours. `strength` is that of texture."""
    from napari_tvdeblur._time.movie_filter import filtered_frames  # these load numba, so not before they are needed
    from napari_tvdeblur._time.window_filter import WindowFilter

    channel = parameters.channel
    sigma = channel.noises[0].sigma
    origin, unit = channel.photons[1] if channel.photons else temporal.dark, max(channel.contrast, sigma)
    noise = patch_noise(parameters, unit, origin, light.shape[1], strength if temporal.finishes else 1.0)
    dark = None if channel.floor is None else (channel.floor - origin) / unit
    scaled = ((light - origin) / unit).astype(np.float32, copy=False)
    of_window = WindowFilter(noise, temporal.repeats, temporal.finishes)
    return filtered_frames(scaled, wanted, temporal.frames, of_window, dark, pulse).astype(light.dtype) * unit + origin
