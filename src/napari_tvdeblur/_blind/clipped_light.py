"""A clipped pixel is only a lower bound on its light.

Clipping cuts the top off a blurred lamp, and the soft rim off blurred print. That fills in the dark bands of the
spectrum, and leaves edges that pass for sharp ones.
"""

import numpy as np
from scipy import ndimage, sparse

from napari_tvdeblur._operators.smoothing import extreme

_STEPS = 100  # iterations of the descent
_TENSION = 0.03  # the weight of the squared gradient beside the squared curvature
_DEPTH = 12  # pixels into a clipped area that the steps can reach


def unclipped(light: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """With the least curvature that stays above the data where it is `clipped`, by accelerated projected descent."""
    if not clipped.any():
        return light
    padded = np.pad(light, 2, "symmetric")
    free = np.flatnonzero(np.pad(clipped & ~extreme(clipped, 2 * _DEPTH + 1, np.minimum), 2))
    slope = _slope_matrix(free, padded.shape)
    lifted = bound = padded.flat[free]
    ahead = padded.flatten()
    for count in range(_STEPS):
        previous, lifted = lifted, np.maximum(ahead[free] - slope @ ahead, bound)
        ahead[free] = lifted + count / (count + 3) * (lifted - previous)
    padded.flat[free] = lifted
    return padded[2:-2, 2:-2]


def _slope_matrix(free: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """The rows of ``Δ² − tension · Δ`` for the `free` pixels, scaled to a stable step."""
    laplacian = ndimage.laplace(np.pad(np.ones((1, 1)), 2), mode="constant")
    stencil = ndimage.laplace(laplacian, mode="constant") - _TENSION * laplacian
    rows, columns = np.nonzero(stencil)
    taps = (stencil[rows, columns] / np.abs(stencil).sum()).astype(np.float32)
    sources = free[:, None] + (rows - 2) * shape[1] + columns - 2
    layout = np.tile(taps, len(free)), sources.ravel(), len(taps) * np.arange(len(free) + 1)
    return sparse.csr_array(layout, (len(free), shape[0] * shape[1]))
