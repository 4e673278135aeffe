"""The small tiles on which candidates are tried."""

from dataclasses import replace

from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._operators.blur import widest
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._weights.crops import crop_shape, representative_crops
from napari_tvdeblur._weights.sure import MonteCarloSure

_TOLERANCE = 5e-4  # of a solver; the best weight is plain before the last digits settle
_ROUGH_TOLERANCE = 2e-3  # likewise, under photon noise or haze
_WIDE_MARGIN = 12  # voxels; a wider margin is narrowed in trials
_NARROWED_MARGIN = 0.4  # the share of such a margin that is solved for
_MAX_HAZY_CROP = (48, 96, 96)  # voxels; light from further away counts as haze


def sample_tiles(parameters: Parameters, samples: Samples, small: bool = False) -> list[ScaledTile]:
    """A few crops that stand for the channel, without the flat ones."""
    channel, volume = parameters.channel, parameters.steps[0] > 0
    shape = crop_shape(widest([blur.reach for blur in parameters.blurs]), volume, small)
    if hazy := bool(parameters.blurs[0].haze):  # what comes from further away counts as haze
        shape = tuple(map(min, shape, _MAX_HAZY_CROP))
    crops = representative_crops(samples, shape, channel.noises[0], small, exact=hazy)
    whole = samples.whole and crops[0].pixels.shape == samples.windows[0].shape
    searcher = for_trials(parameters, whole)
    tiles = (ScaledTile(list(crop.pixels), searcher.within(crop.start, crop.pixels.shape[2:])) for crop in crops)
    return [tile for tile in tiles if not tile.flat]


def for_trials(parameters: Parameters, whole: bool) -> Parameters:
    """Trials on repaired crops, which may be `whole` frames, have their own limits, however the user limits the run."""
    channel, volume = parameters.channel, parameters.steps[0] > 0
    return replace(
        parameters,
        channel=replace(channel, flaws=()),
        blurs=tuple(blur.thinned() for blur in parameters.blurs),
        solver="auto",
        tol=_ROUGH_TOLERANCE if (channel.photons and parameters.deblurs) or parameters.blurs[0].haze else _TOLERANCE,
        max_iter=100,
        periodic=parameters.periodic and whole,
        # A widefield PSF's margin is several times the crop, and a narrow one leads to the same weight.
        margin=_NARROWED_MARGIN
        if volume and max(widest([blur.margin for blur in parameters.blurs])) > _WIDE_MARGIN
        else 1.0,
    )


def stein_judges(tiles: list[ScaledTile], settings: Settings) -> list[MonteCarloSure]:
    pixels = sum(tile.problem.observations[0].data.size for tile in tiles)
    # Calls that are told the kind of noise keep their released probe, and with it their pixels.
    return [MonteCarloSure(tile, seed, pixels, by_rank=settings.noise == "auto") for seed, tile in enumerate(tiles)]
