"""How inexact a kernel is, measured by how much the parts of the picture disagree about it."""

import numpy as np

from napari_tvdeblur._blind.descent.alternation import Alternation
from napari_tvdeblur._blind.kernel_geometry import centred, extent, framed, odd
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import at_level, level_for
from napari_tvdeblur._blind.scoring import Saving

_MEASURED_EXTENT = 16  # pixels; longer kernels are measured on a smaller copy
_SIDE = 448  # pixels of the part that is looked at
_FREE_KERNEL_FACTOR = 0.5  # the error that restores best, per unit of disagreement
_SYMMETRIC_KERNEL_FACTOR = 0.14  # likewise; a line or a disc carries no noise of its own
_USUAL_SAVING = 0.15  # log variance
_DOUBT_RANGE = (0.5, 1.5)  # of the factor for a kernel that saves more or less than that
_ERROR_RANGE = (0.005, 0.15)


def kernel_error(picture: Picture, psf: np.ndarray, saving: Saving) -> float:
    """A value for `psf_error`. It is larger if the kernel saves little."""
    level = max(level_for(extent(psf), _MEASURED_EXTENT, 3), 1)
    kernel = at_level(centred(psf), level)
    kernel = framed(kernel, odd(extent(kernel) + 4))
    scale = Alternation(picture.pyramids[picture.gammas.index(saving.gamma)], level, len(kernel), _SIDE)
    kernels, weights = scale.fit_to_quarters(kernel)
    deviations = np.square(kernels - np.average(kernels, axis=0, weights=weights)).sum(axis=(1, 2))
    disagreement = np.sqrt(np.average(deviations, weights=weights) / np.square(kernel).sum())
    doubt = np.clip(_USUAL_SAVING / max(saving.value, 1e-3), *_DOUBT_RANGE)
    share = _SYMMETRIC_KERNEL_FACTOR if np.allclose(psf, psf[::-1, ::-1]) else _FREE_KERNEL_FACTOR
    return float(np.clip(share * disagreement * doubt, *_ERROR_RANGE))
