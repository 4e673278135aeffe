"""How inexact a kernel is, measured by how much the parts of the picture disagree about it."""

import numpy as np

from napari_tvdeblur._blind.descent.alternation import Alternation
from napari_tvdeblur._blind.descent.multistart import at_level
from napari_tvdeblur._blind.kernel_geometry import centred, extent, framed, odd
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import level_for
from napari_tvdeblur._blind.scoring import KernelScore

_MEASURED_EXTENT, _SIDE = 16, 448
# The error that restores best, per unit of disagreement. A line or a disc carries no noise of its own.
_OF_A_PATH, _OF_A_SHAPE = 0.5, 0.14
_USUAL_GAIN = 0.15
_LEAST, _MOST = 0.005, 0.15


def kernel_error(picture: Picture, psf: np.ndarray, score: KernelScore, scored: bool = True) -> float:
    """A value for `psf_error`. If the kernel can be `scored`, the lower its score, the larger it is."""
    level = max(level_for(extent(psf), _MEASURED_EXTENT, 3), 1)
    kernel = at_level(centred(psf), level)
    kernel = framed(kernel, odd(extent(kernel) + 4))
    scale = Alternation(picture.pyramids[picture.gammas.index(score.gamma)], level, len(kernel), _SIDE)
    kernels, weights = scale.fit_to_quarters(kernel)
    deviations = np.square(kernels - np.average(kernels, axis=0, weights=weights)).sum(axis=(1, 2))
    disagreement = np.sqrt(np.average(deviations, weights=weights) / np.square(kernel).sum())
    doubt = np.clip(_USUAL_GAIN / max(float(np.mean(score.gains)), 1e-3), 0.5, 1.5 if score.gain > 0 else 4)
    share = _OF_A_SHAPE if np.allclose(psf, psf[::-1, ::-1]) else _OF_A_PATH
    return float(np.clip(share * disagreement * (doubt if scored else 0.5), _LEAST, _MOST))
