"""Choosing the prior and the weight of one channel."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import PRIORS
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.candidates import best_candidate
from napari_tvdeblur._weights.model_error import with_allowance
from napari_tvdeblur._weights.search import Choice, Mapper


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
) -> tuple[Parameters, Choice | None]:
    """Also what suits the noise, unless the samples are flat.

    A weight that is given stays, and the search then only chooses the prior, or finds the weight that the patch stage
    measures the given one against.
    """
    low, high = samples.span
    if low == high:
        return parameters, None
    choice = best_candidate(parameters, samples, settings, mapper, progress)
    suited, *others = choice.weights
    weights = (with_allowance(suited, parameters, choice.prior), *others) if settings.automatic else parameters.weights
    leaves_noise = settings.weight == "auto"
    return replace(
        parameters, prior=choice.prior, weights=weights, tried=choice.tried, leaves_noise=leaves_noise
    ), choice
