"""How much the frames of a movie help each other, by the same estimate of the error as the weight."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from napari_tvdeblur._measure.noise.between_planes import repetition
from napari_tvdeblur._measure.repair.pixels import repaired_frames
from napari_tvdeblur._measure.samples import darkest
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._tile.movie import Temporal, filtered_light, movie_light
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._weights.crops import Crop
from napari_tvdeblur._weights.model_error import with_allowance, without_allowance
from napari_tvdeblur._weights.search import Mapper, WeightSearch
from napari_tvdeblur._weights.sure import MonteCarloSure
from napari_tvdeblur._weights.trials import for_trials

_JUDGED_PIXELS = 140_000  # in all frames that are solved for; bounds the work
_RISK_MARGIN = 0.003  # of the noise, in the filter's favour: a trial has one window per frame, and the run two
_START_FRACTION = 0.2  # of a single frame's weight, where the search for filtered frames starts


class _Judges(NamedTuple):
    """For the same frames and probes."""

    alone: list[MonteCarloSure]
    helped: list[MonteCarloSure]


def help_from_neighbours(
    parameters: Parameters, texture: float, clips: Sequence[Crop], settings: Settings, mapper: Mapper, pulse: Progress
) -> tuple[Temporal, bool]:
    """How the frames are best filtered, and whether that beats restoring them alone.

    The pixels of the `clips` are (time, colour, z, y, x), as many frames as are filtered together. `texture` is the
    strength of the patch stage, or 0.
    """
    clips = [_repaired(clip, parameters) for clip in clips]
    lights = [movie_light(list(clip.pixels), parameters) for clip in clips]
    finishes = bool(texture) and not (parameters.deblurs or parameters.steps[0])
    temporal = Temporal(len(lights[0]), darkest(lights), repetition(lights), finishes)
    judges = _judges(clips, lights, for_trials(parameters, whole=False), temporal, texture, mapper, pulse)
    if not judges.alone:
        return temporal, False
    if finishes:
        alone = sum(mapper(lambda judge: judge.with_texture(pulse).by_place.sum(), judges.alone))
        helped = sum(judge.unsolved().by_place.sum() for judge in judges.helped)
        return temporal, bool(helped < alone + _RISK_MARGIN * sum(judge.noise for judge in judges.alone))
    prior, single = parameters.prior, WeightSearch(judges.alone, mapper, pulse)
    weights = (without_allowance(parameters), *parameters.weights[1:])
    if not settings.automatic:
        weights = single.best([prior]).weights
    best = WeightSearch(judges.helped, mapper, pulse).along(prior, tuple(_START_FRACTION * each for each in weights))
    left = min(
        with_allowance(sum(best.weights), parameters, prior) / with_allowance(sum(weights), parameters, prior), 1.0
    )
    return replace(temporal, noise_left=round(left, 4)), best.score.total < single.score(prior, weights).total


def _repaired(clip: Crop, parameters: Parameters) -> Crop:
    channel = parameters.within(clip.start, clip.pixels.shape[2:]).channel
    return Crop(np.stack([repaired_frames([frame], channel).frames[0] for frame in clip.pixels]), clip.start)


def _judges(
    clips: Sequence[Crop],
    lights: Sequence[np.ndarray],
    trial: Parameters,
    temporal: Temporal,
    texture: float,
    mapper: Mapper,
    pulse: Progress,
) -> _Judges:
    """Every frame of a clip gets a probe and goes through the filter, but only a few in the middle are solved for."""
    frames, size = temporal.frames, sum(clip.pixels[0].size for clip in clips)
    count = int(np.clip(round(_JUDGED_PIXELS / size), 1 if trial.steps[0] else 2, frames))
    judged = range((frames - count) // 2, (frames + count) // 2)
    probed = []
    for seed, clip in enumerate(clips):
        own, fields = trial.within(clip.start, clip.pixels.shape[2:]), _fields(clip.pixels.shape, temporal, seed)
        tiles = (ScaledTile([frame], own) for frame in clip.pixels)
        probed.append(
            [MonteCarloSure(tile, seed, count * size, False, f) for tile, f in zip(tiles, fields, strict=True)]
        )
    nudged = [light + np.stack([each.nudge for each in own]) for light, own in zip(lights, probed, strict=True)]
    filtered = list(
        mapper(
            lambda light: filtered_light(light, judged, trial, temporal, texture, lambda: pulse(1)), [*lights, *nudged]
        )
    )
    judges = _Judges([], [])
    for probes, plain, moved in zip(probed, filtered, filtered[len(lights) :], strict=False):
        for time, *pair in zip(judged, plain, moved, strict=True):
            if not probes[time].tile.flat:
                judges.alone.append(probes[time])
                judges.helped.append(probes[time].after_filter(*pair))
    return judges


def _fields(shape: Sequence[int], temporal: Temporal, seed: int) -> np.ndarray:
    """Random signs for each frame, mixed so that they repeat as the noise does."""
    signs = np.random.default_rng(seed).integers(0, 2, shape).astype(np.float32) * 2 - 1
    values, vectors = linalg.eigh(linalg.toeplitz(np.pad([1, *temporal.repeats], (0, shape[0]))[: shape[0]]))
    return np.tensordot(((vectors * np.sqrt(values.clip(0))) @ vectors.T).astype(np.float32), signs, 1)
