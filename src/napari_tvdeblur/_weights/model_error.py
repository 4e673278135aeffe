"""How much more weight an inexact PSF needs."""

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._solvers.priors import PRIORS

OPTICS_ERROR = 0.015  # of a widefield PSF, even after it was fitted


def model_error_weight(prior: str, channel: Channel, psf_error: float) -> float:
    """A wrong PSF leaves ripples in proportion to the scene's contrast, which no noise estimate sees."""
    extra = 2 * psf_error**2 * channel.contrast ** (2 - PRIORS[prior][0].degree)
    return extra / channel.noises[0].sigma ** 2 if channel.photons else extra
