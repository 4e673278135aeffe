"""Giving the even glow of the empty medium back to the specimen.

A widefield microscope records light that is even across a plane alike wherever in depth it comes from. So the data
cannot place it, and the solver leaves it spread through the stack.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_EVEN_OVER = 16  # times the lateral resolution


def with_glow_gathered(image: np.ndarray, lower: float, specimen: Sequence[float], resolution: float) -> np.ndarray:
    """`image` is (colour, z, y, x), through the whole stack. Columns keep their light, and none goes below `lower`."""
    share, light = np.array(specimen, np.float32)[:, None, None], np.maximum(image - np.float32(lower), 0)

    def lateral(size: float) -> tuple[int, ...]:
        return (1, 1, *(2 * round(size * resolution / 2) + 1,) * 2)

    even = ndimage.grey_opening(ndimage.uniform_filter(light, lateral(3)), lateral(_EVEN_OVER))
    glow = (1 - share) * np.minimum(ndimage.uniform_filter(even, lateral(_EVEN_OVER / 2)), light)
    gathered = ndimage.uniform_filter(glow.sum(axis=1, keepdims=True), lateral(3))
    return image - glow + share / share.sum() * gathered
