"""Taking each band of detail from the patch stage or from the solver, whichever does it better.

Patches see only their own size, so coarse noise passes through them, while total variation removes it.
"""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._operators import smoothing

_WIDTHS = (1.0, 2.5)  # of the Gaussians that part fine from middle and middle from coarse detail, in pixels
BANDS = len(_WIDTHS) + 1


def bands(image: np.ndarray) -> list[np.ndarray]:
    """The fine, middle and coarse detail in each plane of (colour, z, y, x). They add up to the image."""
    smooth = [image, *(smoothing.gaussian(image, width, 3) for width in _WIDTHS)]
    return [*map(np.subtract, smooth, smooth[1:]), smooth[-1]]


def mixed(solved: np.ndarray, textured: np.ndarray, band_weights: Sequence[float]) -> np.ndarray:
    """With no `band_weights`, every band comes from the patch stage."""
    if not band_weights:
        return textured
    return solved + sum(
        np.float32(share) * band for share, band in zip(band_weights, bands(textured - solved), strict=True)
    )
