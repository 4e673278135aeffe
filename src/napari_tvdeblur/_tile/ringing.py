"""Holding back the ripples of an inexact PSF, which grow with the contrast of whatever lies within its reach."""

import numpy as np
from scipy import ndimage

from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._solvers.problem import Observation

_RIPPLE = 2.5  # times the PSF's error and the height of the edge beside it


def without_dark_rings(image: np.ndarray, observation: Observation, psf_error: float) -> np.ndarray:
    """A result may be darker than all of the data nearby, but only what goes beyond a likely ripple is believed."""
    size = 2 * max(*observation.blur.reach, 2) + 1
    data = smoothing.box(observation.data, 3)
    darkest = ndimage.minimum_filter(data, 2 * size // 3 | 1, axes=(2, 3))
    darkest = smoothing.box(darkest, size // 3 | 1)
    height = ndimage.maximum_filter((data - darkest).max(axis=0), 2 * size + 1, axes=(1, 2))
    ripple = np.float32(_RIPPLE * psf_error) * smoothing.box(height, size)
    return np.asarray(image + np.clip(darkest - image, 0, ripple))
