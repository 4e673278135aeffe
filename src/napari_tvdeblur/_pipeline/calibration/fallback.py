"""Trying a channel's parameters on its samples, and falling back on safer ones if the check fails."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from napari_tvdeblur._measure.repair.flaws import changes_pixels
from napari_tvdeblur._notes import Note, info, warning
from napari_tvdeblur._operators.blur import NO_BLUR
from napari_tvdeblur._pipeline.calibration.channel_task import ChannelTask, calibrate_channel
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.moves import Alignment
from napari_tvdeblur._tile.check import Fault, fault_of, hardly_changed
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.places import Places
from napari_tvdeblur._tile.restoring import solved
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._weights.referee import held_out
from napari_tvdeblur._weights.search import Mapper
from napari_tvdeblur._weights.trials import sample_tiles

_FIRST_SHARE = 0.9  # of the progress
_NOTABLE_MISFIT = 0.02  # of the local variance of the data, in held-out rows
_GROSS_MISFIT = 0.1  # likewise; optics that are stated 1.5 times too wide leave less, and still restore well
_FELL_BACK = "A trial on samples showed that {fault}. Therefore {remedy}."
_HARDLY_CHANGED = info("hardly-changed", "The image hardly changed: on samples, by less than 1 % of its contrast.")
_DRAWN = info("hardly-changed", "The image is drawn, as a screenshot is. It has no noise, and was left as it is.")
_TOO_WIDE = warning(
    "psf-too-wide",
    "In a trial on samples, plain interpolation predicted held-out rows far better than the restoration did, so the "
    "image is sharper than this PSF allows. Check the pixel size, the NA and whether it was deconvolved already.",
)
_WITHOUT_THE_PSF = (
    "the PSF was not used and only the noise was treated. Check the PSF or the optics and the pixel size, "
    "or use deblur to apply them anyway"
)
OUTCOMES = ("fell-back", "left-alone", _TOO_WIDE.code, _HARDLY_CHANGED.code)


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

    def checked(own: ChannelTask, report: Progress) -> _Trial:
        return _on_samples(own, *calibrate_channel(own, mapper, report), mapper, lambda _: progress(_FIRST_SHARE))

    first = trial = checked(task, part_of(progress, 0, _FIRST_SHARE))
    if first.fault and first.failed:
        for remedy, safer in _safer_tasks(task, first):
            trial = checked(safer, lambda _: progress(_FIRST_SHARE))
            if not trial.failed:
                trial.notes.append(warning("fell-back", _FELL_BACK, fault=first.fault.value, remedy=remedy))
                break
        else:
            note = warning("left-alone", _FELL_BACK, fault=first.fault.value, remedy="the image was left as it is")
            return _left_alone(first.parameters), [note]
    # The trial compares with samples that were repaired already.
    unrepaired = not any(map(changes_pixels, trial.notes)) and task.settings.smoothing == 1
    if trial.places and unrepaired and hardly_changed(trial.places, trial.parameters.channel):
        trial.notes.append(_HARDLY_CHANGED)
    return trial.parameters, trial.notes


def drawn_channel(task: ChannelTask, mapper: Mapper, progress: Progress) -> tuple[Parameters, list[Note]]:
    untouched = replace(task, settings=Settings(weight=0.0, sigma=0.0))
    return _left_alone(calibrate_channel(untouched, mapper, progress)[0]), [_DRAWN]


def _on_samples(
    task: ChannelTask, parameters: Parameters, notes: list[Note], mapper: Mapper, pulse: Progress
) -> _Trial:
    # A few planes are too thin for a 3-D PSF.
    tiles = sample_tiles(parameters, task.repaired[0], small=parameters.blurs[0].is_flat)
    parts = list(mapper(lambda tile: solved(tile, pulse)[1], tiles))
    if any(part is None for part in parts):
        return _Trial(parameters, notes, None, Fault.NOT_FINITE)
    if not parts:
        return _Trial(parameters, notes, None, None)
    places, misfit = Places.joined(parts), _misfit_of_the_psf(tiles[-1], parts[-1], pulse)
    fault = Fault.RINGS if misfit > _GROSS_MISFIT else fault_of(places, parameters)
    return _Trial(parameters, notes + [_TOO_WIDE] * (misfit > _NOTABLE_MISFIT), places, fault)


def _misfit_of_the_psf(tile: ScaledTile, places: Places, pulse: Progress) -> float:
    """The error in held-out rows over the data's local variance, if assuming no blur does grossly better; else 0.

    Doing only a little better is no evidence, since no blur can always predict as well as the right one.
    """
    own = tile.parameters
    if not own.deblurs or own.psf_error or not places.contrast.any():
        return 0.0
    for judge in held_out([tile], 1):
        score, interpolated = judge.detail_scores(own.prior, own.weights, pulse)
        if score.is_grossly_worse(interpolated):
            return float(score.total / judge.pixels / places.contrast.mean())
    return 0.0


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
        yield _WITHOUT_THE_PSF, sharp


def _left_alone(parameters: Parameters) -> Parameters:
    channel = replace(parameters.channel, photons=None, floor=None, background=None, flaws=())
    blurs = (NO_BLUR,) * len(parameters.blurs)
    stages = tuple(each for each in parameters.stages if isinstance(each, Alignment))
    return replace(parameters, channel=channel, blurs=blurs, prior="tv", weights=(0.0,), stages=stages)
