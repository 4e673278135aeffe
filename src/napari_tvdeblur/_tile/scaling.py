"""From a tile in the user's units to a solver's problem, and back."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.light import apply_gamma
from napari_tvdeblur._measure.noise.level import noise_level
from napari_tvdeblur._measure.repair.pixels import filled, pixel_status
from napari_tvdeblur._solvers.priors import IDENTITY, PRIORS
from napari_tvdeblur._solvers.problem import Observation, Problem
from napari_tvdeblur._solvers.status import SATURATED
from napari_tvdeblur._tile.parameters import Parameters


class ScaledTile:
    """The exposures of one tile as a `problem` that suits float32, in which ``light = unit · x + origin``.

    `light` is the first exposure, decoded and with its gaps filled. A `flat` tile has one value throughout.
    `noise_level` is a factor on the noise's variance, as (1, z, y, x), if that is uneven.
    """

    def __init__(self, frames: Sequence[np.ndarray], parameters: Parameters) -> None:
        """`frames` are (colour, z, y, x), with NaN where pixels are missing."""
        self.parameters, channel = parameters, parameters.channel
        statuses = [pixel_status(frame, channel) for frame in frames]
        first = frames[0]
        frames = [filled(apply_gamma(frame, channel.gamma, channel.white), channel.level) for frame in frames]
        self.light = frames[0]
        # A glance at a few columns nearly always settles it.
        corner = self.light[:, :1, :1, :1]
        self.flat = all((frame[at] == corner).all() for at in (np.s_[..., ::16], ...) for frame in frames)
        self.origin = self._origin()
        self.noise_level = (
            noise_level(self.light, ~np.isnan(first), channel.noises[0]) if channel.noises[0].uneven else None
        )
        frames = [np.maximum(frame - self.origin, 0) if channel.photons else frame - self.origin for frame in frames]
        self.unit = max(float(frames[0].max()), -float(frames[0].min())) / 4 or 1.0
        least = min(noise.sigma for noise in channel.noises)
        precisions = [float(least / noise.sigma) ** 2 if least else 1.0 for noise in channel.noises]
        data = [np.ascontiguousarray(frame / self.unit, np.float32) for frame in frames]
        # The brighter the scene, the more the part of its haze that the PSF misses stands out from the noise.
        hazes = [(channel.contrast / least) ** 2 if blur.haze and least else 0.0 for blur in parameters.blurs]
        self.problem = Problem(
            observations=tuple(map(Observation, data, parameters.blurs, statuses, precisions, hazes)),
            terms=PRIORS[parameters.prior],
            steps=parameters.steps,
            periodic=parameters.periodic,
            poisson=channel.photons is not None,
            lower=self._lower(parameters.prior),
            margin=parameters.margin,
            strength=None if self.noise_level is None else np.sqrt(self.noise_level),
        )

    def posed(self, prior: str) -> Problem:
        """This tile's problem under another prior."""
        return replace(self.problem, terms=PRIORS[prior], lower=self._lower(prior))

    def with_light(self, light: np.ndarray, parameters: Parameters) -> "ScaledTile":
        """In the same units, with other `light` in the measured pixels of its one exposure."""
        (own,), other = self.problem.observations, copy(self)
        data = ((light - self.origin) / self.unit).astype(np.float32)
        if own.status is not None:
            data = np.where(own.status == SATURATED, own.data, data)
        data = np.maximum(data, 0) if self.problem.poisson else data
        other.parameters, other.problem = parameters, replace(self.problem, observations=(replace(own, data=data),))
        return other

    def with_noise_level(self, variance: np.ndarray) -> np.ndarray:
        """A modelled `variance` of each pixel, at the level that the noise has there."""
        return variance if self.noise_level is None else variance * self.noise_level[0]

    def holds(self, x: np.ndarray) -> bool:
        """Whether `x` is finite, also as light."""
        largest = float(np.maximum(x.max(), -x.min())) * self.unit + abs(self.origin)
        return largest <= float(np.finfo(self.light.dtype).max)

    def as_light(self, x: np.ndarray) -> np.ndarray:
        return x.astype(self.light.dtype, copy=False) * self.unit + self.origin

    def as_pixels(self, light: np.ndarray) -> np.ndarray:
        channel = self.parameters.channel
        if channel.floor is not None:
            light = np.maximum(light, min(channel.floor, 0))
        return apply_gamma(light, 1 / channel.gamma, channel.white)

    def _origin(self) -> float:
        channel = self.parameters.channel
        if channel.photons:
            # Read noise counts as that many more photons, so that pixels below the offset keep their say.
            gain, offset = channel.photons
            return offset - channel.read / gain
        if IDENTITY in PRIORS[self.parameters.prior]:
            return 0.0
        if any(blur.varies for blur in self.parameters.blurs):
            return channel.level  # such a blur does not quite keep a constant, so all tiles must take off the same
        return float(self.light.dtype.type(self.light[..., ::4, ::4].mean(dtype=np.float64)))

    def _lower(self, prior: str) -> float | None:
        floor, background = self.parameters.channel.floor, self.parameters.channel.background
        if floor is None:
            return None
        if background is not None:
            floor = max(floor, background.under(self.light, loose=prior in ("tv-photon", "tv2-photon")))
        return (floor - self.origin) / self.unit


def as_recorded(image: np.ndarray, parameters: Parameters) -> np.ndarray:
    """A whole restored plane or volume, decoded, blurred as its first exposure was, and encoded again."""
    channel = parameters.channel
    origin = channel.photons[1] if channel.photons else channel.level
    light = apply_gamma(image, channel.gamma, channel.white) - origin
    return apply_gamma(parameters.blurs[0].apply(light, parameters.periodic) + origin, 1 / channel.gamma, channel.white)
