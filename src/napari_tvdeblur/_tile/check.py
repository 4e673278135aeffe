"""The check that every result gets: blurred again, it must be the data, but for the noise that was measured."""

from enum import Enum

import numpy as np

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._notes import Note, warning
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.places import Places

_FEWEST_PLACES = 8  # on which a fault can be told
_FEWEST_PHOTONS = 30  # in a place whose variance is to mean anything
_LOST_LIGHT = 0.15  # of the light above the darkest place
_UNEXPLAINED = 0.05  # of the data's local variance
_QUIET_QUANTILE = 0.15  # of the places, by their residual
_MIN_NOISE_LEFT = 0.43  # of the measured noise, in such a place
_RINGING = 2  # times the local variance of the data
_HARDLY = 0.01  # of the contrast


class Fault(Enum):
    """What a result can fail on, from the gravest down. The value completes a sentence."""

    NOT_FINITE = "the solver broke down"
    LIGHT = "the result does not keep the level and the light of the data"
    RINGS = "the image is sharper than this PSF allows, so undoing it makes rings and dots"
    MISFIT = "the result, blurred again, differs from the data by more than the noise that was measured"

    @property
    def code(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def note(self) -> Note:
        template = "The check found that {fault}. Look at the result closely, and check the PSF and the other settings."
        return warning(self.code, template, fault=self.value)


def fault_of(places: Places, parameters: Parameters) -> Fault | None:
    """The gravest fault of a finite result."""
    if len(places.pixels) < _FEWEST_PLACES:
        return None
    if _moves_light(places, parameters):
        return Fault.LIGHT
    # A weight that was given leaves what it leaves, and so does a PSF that is known to be inexact.
    if not parameters.leaves_noise or parameters.psf_error:
        return None
    calm, unexplained = _residual(places, parameters.channel)
    # Except under optics, the noise is measured where the PSF passes nothing.
    # If calm places have far less, it was detail.
    too_sharp = parameters.deblurs and not parameters.from_optics and calm < _MIN_NOISE_LEFT
    if too_sharp and places.restored_contrast.sum() > _RINGING * places.contrast.sum():
        return Fault.RINGS
    if parameters.deblurs and parameters.channel.noises[0].curve:
        return _fault_under_camera_noise(calm, unexplained)
    return Fault.MISFIT if unexplained > _UNEXPLAINED else None


def _fault_under_camera_noise(calm: float, unexplained: float) -> Fault | None:
    """Detail that the PSF cannot have passed may have been measured as such noise, and is then left over at the edges.

    A camera smooths calm places, so those have less than the typical noise.
    """
    if unexplained > _UNEXPLAINED:
        return Fault.RINGS
    return Fault.MISFIT if calm < _MIN_NOISE_LEFT / 2 or unexplained > _UNEXPLAINED / 6 else None


def hardly_changed(places: Places, channel: Channel) -> bool:
    return bool(places.pixels.size) and places.change.mean() < (_HARDLY * channel.contrast) ** 2


def _moves_light(places: Places, parameters: Parameters) -> bool:
    channel = parameters.channel
    if channel.flaws and channel.flaws[0].cut:
        return False  # noise that was cut off had raised the data's level, and the result is meant to be lower
    # A tile of empty background is held to the light of the channel, and not to its own.
    light = max(places.level.mean() - np.quantile(places.level, 0.02), channel.contrast) + places.noise.mean() ** 0.5
    return bool(abs(np.average(places.bias, weights=places.pixels)) > _LOST_LIGHT * light)


def _residual(places: Places, channel: Channel) -> tuple[float, float]:
    """The share of the measured noise that is left in calm places, and of the data that is left beyond the noise."""
    least = _FEWEST_PHOTONS * channel.photons[0] ** 2 if channel.photons else 0.0
    telling = places.contrast * places.pixels > least
    if telling.sum() < _FEWEST_PLACES:
        return 1.0, 0.0
    misfit, contrast, measured = places.misfit[telling], places.contrast[telling], places.noise[telling]
    noise = np.maximum(measured, 0.1 * channel.noises[0].sigma ** 2)
    unexplained = np.maximum(misfit - 2 * noise, 0).sum() / np.maximum(contrast, noise).sum()
    return float(np.quantile(misfit / np.maximum(measured, 1e-3 * noise), _QUIET_QUANTILE)), float(unexplained)
