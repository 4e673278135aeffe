"""Calibrating one channel: from its samples to its parameters."""

from dataclasses import dataclass, replace

from napari_tvdeblur._measure.cleaning import samples_without_flaws
from napari_tvdeblur._measure.describe import describe_as_counts, describe_channel
from napari_tvdeblur._measure.flaws import Flaws
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Note, warning
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._pipeline.blur_model import BlurModel
from napari_tvdeblur._pipeline.recipe import EarlierChannel
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.choose import as_given, with_chosen_weight
from napari_tvdeblur._weights.search import Mapper

_PHOTON_LIMITED = warning(
    "photon-limited",
    "The noise rises with the brightness, as photon noise does, but it was treated as even. "
    "Setting the noise to automatic or to photons (noise='auto' or 'poisson') should give a better result.",
)
_NO_FIT = warning(
    "cautious-weight",
    "The data does not behave as its noise and PSF predict, so a cautious weight was used. Check the PSF, and look "
    "at the result closely.",
)


@dataclass(frozen=True)
class ChannelTask:
    """One channel's own samples, blurs and settings, and the `earlier` channel that it is to match, if any."""

    samples: Samples
    blurs: tuple[Blur, ...]
    steps: Steps
    settings: Settings
    model: BlurModel
    earlier: EarlierChannel | None


def calibrate_channel(task: ChannelTask, mapper: Mapper, progress: Progress) -> tuple[Parameters, list[Note]]:
    samples, settings, method = task.samples, task.settings, METHODS[task.model.method]
    flaws: tuple[Flaws, ...] = ()
    notes: list[Note] = []
    if settings.repairs:
        samples, flaws, notes = samples_without_flaws(
            samples, [blur.focal_plane for blur in task.blurs], settings.psf_error
        )
    if method.regularised:
        channel, photon_limited, fits_psf = describe_channel(samples, task.blurs, settings, flaws, task.model.rings)
    else:
        channel, photon_limited, fits_psf = describe_as_counts(samples, task.blurs, settings, flaws)
    parameters = as_given(channel, task.blurs, task.steps, settings, method.solver or settings.solver)
    parameters = replace(parameters, confirmed_optics=task.model.confirmed_optics)
    if task.earlier:
        return _like(task.earlier, parameters), notes
    if photon_limited and settings.noise == "gaussian" and task.model.method in ("denoise", "deblur"):
        notes.append(_PHOTON_LIMITED)
    if settings.searches:
        parameters, fits = with_chosen_weight(parameters, samples, settings, mapper, progress)
        if settings.automatic and not (fits and fits_psf) and not settings.psf_error:
            notes.append(_NO_FIT)
    return parameters, notes


def _like(earlier: EarlierChannel, own: Parameters) -> Parameters:
    """Only the saturation and the flaws are the new image's own."""
    channel = replace(own.channel, photons=earlier.photons or own.channel.photons)
    if earlier.channel:
        channel = replace(earlier.channel, saturation=channel.saturation, flaws=channel.flaws)
    return replace(
        own,
        channel=channel,
        texture=earlier.texture,
        band_weights=earlier.band_weights,
        calms=earlier.calms,
        lifts_rings=earlier.lifts_rings,
    )
