"""Filtering one window of a movie along the paths on which its patches move.

The patches on a path are transformed together, in space and time, and shrunk twice: judged by themselves, and then by
that first estimate (Maggioni, Boracchi, Foi and Egiazarian, "Video denoising, deblocking, and enhancement through
separable 4-D nonlocal spatiotemporal transforms"). Where the frames disagree, the difference stands out and is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from napari_tvdeblur._texture.collaborative_filter import opponent
from napari_tvdeblur._texture.groups import Groups, cosine_basis, haar_basis
from napari_tvdeblur._texture.patch_noise import PatchNoise
from napari_tvdeblur._time.light import events, flicker, smoothed
from napari_tvdeblur._time.loops import EDGE
from napari_tvdeblur._time.motion import paths

_CHANGES = (0.11, 0.22, 0.5)  # standard deviations by which the smoothed frames change; noise alone gives the first
_THRESHOLDS = (2.6, 2.3, 1.95)  # standard deviations; the hard threshold at each of those changes
_STILL_THRESHOLD = 2.1  # standard deviations; the highest threshold for what stands still
_FAINT_SHARE = 0.5  # of the residual's mean over time, put back in a still scene for its faint texture
_FAINT_WIDTH = 1.0  # pixels, of the Gaussian that smooths that mean
_COLOURED_NOISE = 1.3  # as in the patch stage, matching follows the pattern of such noise
_STILL_NOISE = 0.6  # the pilot has lost some faint texture, which this makes up for
_MATCHED_WIDTH = 0.8  # pixels, of the Gaussian that gives a rough estimate of each frame
_EVENT_WIDTH = 0.7  # pixels, of the Gaussian that smooths an event that is set aside
_GRIDS = 16  # of paths; a solver that follows smooths what a few of them leave
_LEAST_VARIANCE = 0.1  # of the mean one, where paths are sought


@dataclass(frozen=True)
class WindowFilter:
    """For movies whose darkness is 0.

    `repeats` is the noise's correlation with that of the following frames, from the next one on. Unless the filter
    `finishes` the frames, it only removes the noise that changes along a path, and leaves the rest to a solver.
    """

    noise: PatchNoise
    repeats: tuple[float, ...]
    finishes: bool

    def __call__(self, movie: np.ndarray, pulse: Callable[[], None]) -> np.ndarray:
        """`movie` is (colour, time, y, x), with 2, 4, 8 or 16 frames."""
        lamp = flicker(movie.mean(axis=0))[:, None, None]
        data = opponent(movie / lamp)
        rough = smoothed(data[0], _MATCHED_WIDTH)
        relative = self._relative(rough, lamp, len(movie))
        even = self._evened(rough, len(movie))
        followed = paths(even, _GRIDS if self.finishes else len(even), pulse)
        groups = Groups.along(data.shape[1:], EDGE, followed, pulse)
        along_paths, in_place = _change(even.ravel()[followed].T), _change(even)
        threshold = np.interp(np.log(along_paths), np.log(_CHANGES), _THRESHOLDS)
        thresholds = min(_STILL_THRESHOLD, threshold), threshold
        pilot = self._shrunk(groups, data, relative, None, np.square(thresholds))
        # Faint texture that stands still is too weak for any threshold, but shows in the mean of what is left.
        share = np.float32(np.interp(in_place, _CHANGES[:2], (_FAINT_SHARE, 0)))
        pilot += share * smoothed((data - pilot).mean(axis=1, keepdims=True), _FAINT_WIDTH)
        # A brief event is spread over many weak coefficients, so it is set aside, and put back where it happened.
        usual_noise = self._relative(pilot[0], lamp, len(movie))
        sudden = events(
            data[0] - pilot[0],
            np.maximum(relative, usual_noise) * np.float32(self.noise.variance * self.noise.colours[0]),
        )
        aside = np.zeros_like(data)
        for time in np.flatnonzero(sudden.any(axis=(1, 2))):
            usual = np.median(pilot[:, max(time - 3, 0) : time + 4], axis=1)
            aside[:, time] = sudden[time] * smoothed(data[:, time] - usual, _EVENT_WIDTH)
            pilot[:, time] += sudden[time] * (usual - pilot[:, time])
        factors = np.array([_STILL_NOISE if self.finishes else 0, 1])
        filtered = self._shrunk(groups, data - aside, usual_noise, pilot, factors)
        return opponent(filtered + aside, back=True) * lamp

    def _relative(self, brightness: np.ndarray, lamp: np.ndarray, colours: int) -> np.ndarray:
        """The factor on the noise's variance at each pixel, once the flicker is divided out."""
        if self.noise.relative is None:
            return np.broadcast_to(lamp**-2, brightness.shape)
        return np.asarray(self.noise.relative(brightness[None] * (lamp / colours**0.5)) / lamp**2)

    def _evened(self, brightness: np.ndarray, colours: int) -> np.ndarray:
        """In units of the noise at each brightness, as by Anscombe's transform."""
        sigma = np.float32((self.noise.variance * self.noise.colours[0]) ** 0.5)
        if self.noise.relative is None:
            return brightness / sigma
        dark = self.noise.relative(np.zeros((1, 1), np.float32)) + _LEAST_VARIANCE
        own = self.noise.relative(brightness[None] / colours**0.5) + _LEAST_VARIANCE
        return np.asarray(2 * brightness / (sigma * (np.sqrt(own) + np.sqrt(dark))), np.float32)

    def _shrunk(
        self, groups: Groups, data: np.ndarray, relative: np.ndarray, pilot: np.ndarray | None, factors: np.ndarray
    ) -> np.ndarray:
        """`factors` are on the variance of what is constant along a path, and of what changes."""
        frames = data.shape[1]
        # Haar's steps suit what is switched on or off, and cosines what changes gradually.
        basis = haar_basis(frames) if pilot is None else cosine_basis(frames)
        covariance = linalg.toeplitz(np.pad([1, *self.repeats], (0, frames))[:frames])
        in_time = np.maximum(np.einsum("kt,tu,ku->k", basis, covariance, basis), 0.05)
        in_time *= np.repeat(factors, (1, frames - 1))
        scales, shrunk = groups.scales(relative), []
        for c, each in enumerate(data):
            spectrum = self.noise.spectra[c > 0]
            factor = self.noise.variance * self.noise.colours[c > 0] * (_COLOURED_NOISE if spectrum else 1)
            variances = (groups.variances(spectrum).reshape(frames, -1) * (factor * in_time[:, None])).astype(
                np.float32
            )
            shrunk.append(
                groups.shrunk(each, variances.ravel(), scales, None if pilot is None else pilot[c], pilot is None)
            )
        return np.stack(shrunk)


def _change(frames: np.ndarray) -> float:
    """The variance from frame to frame."""
    return float(np.mean(np.diff(frames, axis=0) ** 2) / 2 + 1e-9)
