"""How much more weight an inexact PSF needs."""

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._solvers.priors import PRIORS, ROUGHNESS, SMOOTH
from napari_tvdeblur._tile.parameters import Parameters

_OPTICS_ERROR = 0.005  # of a widefield PSF, even after it was fitted, on pixels of wavelength ÷ NA
_CONFIRMED_FACTOR = 0.2  # on that, if the stated optics explain the data as well as any aberration does
_CAMERA_ERROR = 2.0  # times the noise over the contrast: the PSF error that stands for a camera's processing
_MIN_ROUGHNESS_WEIGHT = 2**-16.5  # for photon counts under a PSF that is one pixel wide
_COVERED_PSF_ERROR = 0.01  # the `psf_error` that this weight is taken to cover


def with_allowance(suited: float, parameters: Parameters, prior: str) -> float:
    """From the weight that `suited` the samples to the one that is used."""
    if prior == SMOOTH and parameters.deblurs:
        return max(suited, allowance(parameters, prior))
    return suited + allowance(parameters, prior)


def without_allowance(parameters: Parameters) -> float:
    """A weight that `with_allowance` turns into the first one of these `parameters`."""
    if parameters.prior == SMOOTH and parameters.deblurs:
        return parameters.weights[0]
    return parameters.weights[0] - allowance(parameters, parameters.prior)


def allowance(parameters: Parameters, prior: str) -> float:
    """The part of an automatic weight that is there for the PSF's error, and not for the noise."""
    if prior == SMOOTH:
        return least_roughness(parameters.blurs[0], parameters.channel) * (
            1 + (parameters.psf_error / _COVERED_PSF_ERROR) ** 2
        )
    psf_error = parameters.psf_error or optics_error(parameters.blurs[0], parameters.confirmed_optics)
    if parameters.deblurs:
        # Where the PSF is known to be inexact, much of what was measured as noise is that same error.
        psf_error = max(psf_error, camera_error(parameters.channel) / (4 if psf_error else 1))
    return model_error_weight(prior, parameters.channel, psf_error)


def optics_error(blur: Blur, confirmed: bool) -> float:
    """The error lies in the band that the optics pass. The finer the pixels, the smaller a part of the spectrum that
    is, and the more the error stands out from the noise."""
    return _OPTICS_ERROR * (_CONFIRMED_FACTOR if confirmed else 1) * blur.resolution if blur.haze else 0.0


def camera_error(channel: Channel) -> float:
    """A camera smooths calm places and sharpens busy ones. No one PSF describes that, and its noise lies on the edges,
    where it was not measured."""
    noise = channel.noises[0]
    return _CAMERA_ERROR * noise.sigma / channel.contrast if noise.curve and channel.contrast else 0.0


def least_roughness(blur: Blur, channel: Channel) -> float:
    """The faint end of a transfer function is never known well. This weight gives up what passes with under 6 %."""
    assert channel.photons
    return float(_MIN_ROUGHNESS_WEIGHT * blur.core_width ** (2 * ROUGHNESS.order) / channel.photons[0])


def model_error_weight(prior: str, channel: Channel, psf_error: float) -> float:
    """A wrong PSF leaves ripples in proportion to the scene's contrast, which no noise estimate sees."""
    extra = 2 * psf_error**2 * channel.contrast ** (2 - PRIORS[prior][0].degree)
    return extra / channel.noises[0].sigma ** 2 if channel.photons else extra
