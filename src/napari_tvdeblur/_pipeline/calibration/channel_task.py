"""Calibrating one channel: from its samples to its parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

from napari_tvdeblur._measure.describe import describe_as_counts, describe_channel
from napari_tvdeblur._measure.repair.cleaning import samples_without_flaws
from napari_tvdeblur._measure.repair.flaws import Flaws
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Note, warning
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel
from napari_tvdeblur._pipeline.recipes.recipe import EarlierChannel
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stages import fitted
from napari_tvdeblur._stages.fitting import Fitting, Moment
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.choose import as_given, with_chosen_weight
from napari_tvdeblur._weights.search import Mapper

_PHOTON_LIMITED = warning(
    "photon-limited",
    "The noise rises with the brightness, as photon noise does, but it was treated as even. "
    "Setting the noise to automatic or to photons (noise='auto' or 'poisson') should give a better result.",
)


@dataclass(frozen=True)
class ChannelTask:
    """One channel's own samples, blurs and settings, and the `earlier` channel that it is to match, if any.

    Without a `fitting`, it gets no stages.
    """

    samples: Samples
    blurs: tuple[Blur, ...]
    steps: Steps
    settings: Settings
    model: BlurModel
    earlier: EarlierChannel | None
    from_microscope: bool
    fitting: Fitting | None = None

    @cached_property
    def repaired(self) -> tuple[Samples, tuple[Flaws, ...], list[Note]]:
        """The samples as every trial must see them, the flaws to look for in each tile, and what was found."""
        if not self.settings.repairs:
            return self.samples, (), []
        return samples_without_flaws(self.samples, [blur.focal_plane for blur in self.blurs], self.settings.psf_error)


def calibrate_channel(task: ChannelTask, mapper: Mapper, progress: Progress) -> tuple[Parameters, list[Note]]:
    (samples, flaws, found), settings, method = task.repaired, task.settings, METHODS[task.model.method]
    notes, from_optics = list(found), bool(task.model.modelled)
    if method.regularised:
        channel, photon_limited = describe_channel(samples, task.blurs, settings, flaws, task.model.rings, from_optics)
    else:
        channel, photon_limited = describe_as_counts(samples, task.blurs, settings, flaws)
    parameters = as_given(channel, task.blurs, task.steps, settings, method.solver or settings.solver)
    parameters = replace(
        parameters,
        from_microscope=task.from_microscope,
        from_optics=from_optics,
        confirmed_optics=task.model.confirmed_optics,
    )
    choice = None
    if task.earlier:
        parameters = _like(task.earlier, parameters)
    else:
        if photon_limited and settings.noise == "gaussian" and task.model.method in ("denoise", "deblur"):
            notes.append(_PHOTON_LIMITED)
        if settings.searches:
            parameters, choice = with_chosen_weight(parameters, samples, settings, mapper, progress)
    if task.fitting is None:
        return parameters, notes
    fitting = replace(
        task.fitting,
        settings=settings,
        progress=progress,
        known_samples=samples,
        known_parameters=parameters,
        choice=choice,
    )
    stages, said = fitted(Moment.WEIGHT, fitting)
    return replace(parameters, stages=stages), notes + said


def _like(earlier: EarlierChannel, own: Parameters) -> Parameters:
    """Only the saturation and the flaws are the new image's own."""
    channel = replace(own.channel, photons=earlier.photons or own.channel.photons)
    if earlier.channel:
        channel = replace(earlier.channel, saturation=channel.saturation, flaws=channel.flaws)
    return replace(own, channel=channel)
