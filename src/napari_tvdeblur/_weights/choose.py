"""Choosing the prior and the weight of one channel."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._measure.samples import Samples, some_values
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import PRIORS, SMOOTH
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.band_weights import band_weights, fixed_band_weights, may_hatch
from napari_tvdeblur._weights.candidates import best_candidate
from napari_tvdeblur._weights.model_error import with_allowance
from napari_tvdeblur._weights.search import Mapper
from napari_tvdeblur._weights.trials import sample_tiles, stein_judges

_NIGHT_SKEW = 3  # how much further the brightest pixels lie from the median than the darkest, in a night scene


def as_given(channel: Channel, blurs: tuple[Blur, ...], steps: Steps, settings: Settings, solver: str) -> Parameters:
    """What `settings` ask for, with a weight of zero where that is yet to be chosen."""
    prior = settings.first_prior
    automatic = settings.automatic
    return Parameters(
        channel=channel,
        blurs=blurs,
        steps=steps,
        prior=prior,
        weights=(0.0,) * len(PRIORS[prior]) if automatic else tuple(np.ravel(settings.weight).tolist()),
        solver=solver,
        max_iter=settings.max_iter,
        tol=settings.tol,
        periodic=settings.boundary == "periodic",
        derivative=settings.likelihood == "derivative",
        psf_error=settings.psf_error,
        centred=bool(settings.aberration) and blurs[0].is_lopsided,
    )


def with_chosen_weight(
    parameters: Parameters, samples: Samples, settings: Settings, mapper: Mapper, progress: Progress
) -> Parameters:
    """A weight that is given stays, and the search then only chooses the prior, or finds the weight that the patch
    stage measures the given one against.
    """
    low, high = samples.span
    if low == high:
        return parameters
    choice = best_candidate(parameters, samples, settings, mapper, progress)
    searched, *others = choice.weights
    with_psf_error = with_allowance(searched, parameters, choice.prior)
    weights = (with_psf_error, *others) if settings.automatic else parameters.weights
    chosen = replace(parameters, prior=choice.prior, weights=weights, tried=choice.tried)
    chosen = replace(
        chosen, leaves_noise=settings.weight == "auto", lifts_rings=settings.automatic and _may_ring(chosen, samples)
    )
    if searched and has_texture(chosen, settings):
        shares = fixed_band_weights(parameters, with_psf_error / searched)
        if shares is None:
            tiles = sample_tiles(parameters, samples, small=True)
            shares = band_weights(stein_judges(tiles, settings), choice, mapper, progress) if tiles else ()
        # Calls that are told both the weight and the kind of noise keep their released pixels.
        calms = (settings.automatic or settings.noise == "auto") and may_hatch(parameters)
        chosen = replace(chosen, texture=weights[0] / searched, band_weights=shares, calms=calms)
    return chosen


def _may_ring(parameters: Parameters, samples: Samples) -> bool:
    """Dark rings show around lights in a dark scene. In a daylit one, or in print, what is dark is mostly detail."""
    if not (parameters.psf_error > 0 and parameters.deblurs) or parameters.steps[0] or parameters.channel.photons:
        return False
    dark, middle, bright = np.quantile(some_values([window[0] for window in samples.windows]), (0.01, 0.5, 0.99))
    return bool(bright - middle > _NIGHT_SKEW * (middle - dark))


def has_texture(parameters: Parameters, settings: Settings) -> bool:
    """Patches gain nothing in a volume that is deblurred in 3-D, and harm a smooth specimen that is deblurred."""
    return settings.texture and not (parameters.deblurs and (parameters.steps[0] or parameters.prior == SMOOTH))
