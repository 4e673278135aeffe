"""How the noise's level varies over the frame, as after a flat-field correction or stitching."""

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.noise.model import Noise

_WINDOW_SIZE = 25  # pixels a side, over which the level is measured; with the filters it fits a tile's halo
_FINEST_FILTER = np.array([1, -4, 6, -4, 1]) / 70**0.5  # a high-pass along each axis that keeps white noise's variance
_MIDDLE_FILTER = np.array([1, 0, -2, 0, 1]) / 6**0.5  # a band-pass that does so too
_WHITENESS_RAMP = (0.45, 0.7)  # the finest band's power over the middle one's: texture has less, and noise more
_VARIANCE_TOLERANCE = 1.8  # a factor on the modelled variance, either way; model and measure scatter so far
_MIN_DEVIATING_FRACTION = 0.3  # of the area, beyond that tolerance, for the level to count as varying
_MIN_LEVEL = 0.05  # of the modelled variance; the lowest level that is reported


def noise_level(light: np.ndarray, measured: np.ndarray, noise: Noise) -> np.ndarray:
    """The variance of white noise in (colour, z, y, x) `light` over the modelled one, as (1, z, y, x).

    Only pixels that are `measured` count, and the level is 1 where there are none.
    """
    known = ndimage.minimum_filter(measured.all(axis=0, keepdims=True), len(_FINEST_FILTER), axes=(2, 3))
    nearby = ndimage.uniform_filter(light, len(_FINEST_FILTER), float, axes=(2, 3))
    spread = np.sqrt(noise.floored_variance(nearby))

    def averaged(values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.uniform_filter(values, _WINDOW_SIZE, float, axes=(2, 3)))

    def power(kernel: np.ndarray) -> np.ndarray:
        """From the mean size, which a few edges raise less than they do the mean square."""
        band = ndimage.correlate1d(ndimage.correlate1d(light, kernel, 2, float), kernel, 3) / spread
        return np.pi / 2 * np.square(averaged(known * np.abs(band).mean(axis=0)) / np.maximum(share, 1e-9))

    share = averaged(known)
    finest, middle = power(_FINEST_FILTER), power(_MIDDLE_FILTER)
    belief = np.interp(finest / (middle + 1e-30), _WHITENESS_RAMP, (0, 1)) * (share > 0.25)
    return np.asarray(np.maximum(finest, _MIN_LEVEL) ** belief, np.float32)


def varies(levels: list[np.ndarray]) -> bool:
    """Whether much of the area has clearly more or less noise than the model says."""
    return bool(
        np.mean([np.mean(np.abs(np.log(each)) > np.log(_VARIANCE_TOLERANCE)) for each in levels])
        > _MIN_DEVIATING_FRACTION
    )
