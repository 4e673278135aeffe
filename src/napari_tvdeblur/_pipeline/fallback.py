"""Trying a channel's parameters on its samples, and falling back on safer ones if the check fails."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from napari_tvdeblur._measure.flaws import changes_pixels
from napari_tvdeblur._notes import Note, info, warning
from napari_tvdeblur._operators.blur import NO_BLUR
from napari_tvdeblur._pipeline.channel_task import ChannelTask, calibrate_channel
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._tile.check import Fault, fault_of, hardly_changed, roughness
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.places import Places
from napari_tvdeblur._tile.stages import solved
from napari_tvdeblur._weights.choose import sample_tiles
from napari_tvdeblur._weights.search import Mapper

_FIRST_SHARE = 0.9  # of the progress
_CALMER = 0.4  # of its roughness, if it was the patch stage that made a calm place rough
_FELL_BACK = "A trial on samples showed that {fault}. Therefore {remedy}."
_HARDLY_CHANGED = info("hardly-changed", "The image hardly changed: on samples, by less than 1 % of its contrast.")
_HATCHED = warning(
    "no-texture", "In a trial on samples, the texture stage turned noise into a pattern, so it was left out."
)
OUTCOMES = ("fell-back", "left-alone", _HATCHED.code, _HARDLY_CHANGED.code)


class _Trial(NamedTuple):
    """`places` are None if the result was not finite, or if there was nothing to restore."""

    parameters: Parameters
    notes: list[Note]
    places: Places | None
    fault: Fault | None

    @property
    def failed(self) -> bool:
        """A misfit alone is only reported, by the tiles: no other choice would be known to be better."""
        return self.fault not in (None, Fault.MISFIT)


def checked_channel(task: ChannelTask, mapper: Mapper, progress: Progress) -> tuple[Parameters, list[Note]]:
    """`calibrate_channel` for a method that is free to choose again."""

    def checked(own: ChannelTask, parameters: Parameters, notes: list[Note]) -> _Trial:
        return _Trial(parameters, notes, *_on_samples(own, parameters, mapper, lambda _: progress(_FIRST_SHARE)))

    first = trial = checked(task, *calibrate_channel(task, mapper, part_of(progress, 0, _FIRST_SHARE)))
    if first.fault and first.failed:
        for remedy, safer in _safer_tasks(task, first):
            trial = checked(safer, *calibrate_channel(safer, mapper, lambda _: progress(_FIRST_SHARE)))
            if not trial.failed:
                trial.notes.append(warning("fell-back", _FELL_BACK, fault=first.fault.value, remedy=remedy))
                task = safer
                break
        else:
            note = warning("left-alone", _FELL_BACK, fault=first.fault.value, remedy="the image was left as it is")
            return _left_alone(first.parameters), [note]
    trial = _without_hatching(trial, lambda parameters: checked(task, parameters, [*trial.notes, _HATCHED]))
    # The trial compares with samples that were repaired already.
    unrepaired = not any(map(changes_pixels, trial.notes)) and task.settings.smoothing == 1
    if trial.places and unrepaired and hardly_changed(trial.places, trial.parameters.channel):
        trial.notes.append(_HARDLY_CHANGED)
    return trial.parameters, trial.notes


def _on_samples(
    task: ChannelTask, parameters: Parameters, mapper: Mapper, pulse: Progress
) -> tuple[Places | None, Fault | None]:
    # A few planes are too thin for a 3-D PSF.
    tiles = sample_tiles(parameters, task.samples, small=parameters.blurs[0].is_flat)
    parts = list(mapper(lambda tile: solved(tile, pulse)[1], tiles))
    if any(part is None for part in parts):
        return None, Fault.NOT_FINITE
    if not parts:
        return None, None
    places = Places.joined(parts)
    return places, fault_of(places, parameters)


def _safer_tasks(task: ChannelTask, failed: _Trial) -> Iterator[tuple[str, ChannelTask]]:
    """Each assumes less than the one before. What the user chose stays, but for the PSF."""
    settings, channel = task.settings, failed.parameters.channel
    even = channel.photons and settings.noise == "auto" and settings.prior == "auto"
    unbounded = channel.floor is not None and settings.nonnegative is None
    if failed.fault is not Fault.RINGS and (even or unbounded):
        noise, nonnegative = "gaussian" if even else settings.noise, False if unbounded else settings.nonnegative
        task = replace(task, settings=replace(settings, noise=noise, nonnegative=nonnegative))
        yield "a plainer model of the noise and the background was used", task
    if failed.parameters.deblurs:
        sharp = replace(task, blurs=(NO_BLUR,) * len(task.blurs), settings=replace(task.settings, psf_error=0.0))
        yield "the PSF was not used and only the noise was treated", sharp


def _without_hatching(trial: _Trial, checked: Callable[[Parameters], _Trial]) -> _Trial:
    """Patches take noise that was measured too low for a pattern, and deblur it."""
    if not (trial.places and trial.parameters.texture) or (rough := roughness(trial.places)) <= 1:
        return trial
    plain = checked(replace(trial.parameters, texture=0.0, band_weights=()))
    calmer = plain.places and not plain.failed and roughness(plain.places) < min(_CALMER * rough, 1)
    return plain if calmer else trial


def _left_alone(parameters: Parameters) -> Parameters:
    channel = replace(parameters.channel, photons=None, floor=None, background=None, flaws=())
    blurs = (NO_BLUR,) * len(parameters.blurs)
    return replace(parameters, channel=channel, blurs=blurs, prior="tv", weights=(0.0,), texture=0.0, band_weights=())
