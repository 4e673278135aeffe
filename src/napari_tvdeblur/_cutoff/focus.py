"""Telling a z-stack from a movie. Slow motion leaves a missing cone too, but things that move stay in focus."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_DETAIL = 1.5  # pixels; the detail lies between this width and twice as much
_BLOCK = 48  # pixels, which slow things do not leave
_MAX_STEADINESS = 0.25  # the detail of the emptiest planes over that of the fullest; movies have more


def comes_into_focus(samples: Sequence[np.ndarray]) -> bool:
    """Whether the detail of each block of these (z, y, x) samples comes and goes along the first axis."""
    least = most = 0.0
    for sample in samples:
        fine, coarse = (ndimage.gaussian_filter(sample, (0, each, each)) for each in (_DETAIL, 2 * _DETAIL))
        energy = np.square(fine - coarse, dtype=float)
        for axis in (1, 2):
            energy = np.add.reduceat(energy, np.arange(0, energy.shape[axis] - _BLOCK // 2, _BLOCK), axis)
        low, high = np.quantile(energy, [0.1, 0.9], axis=0).sum(axis=(1, 2))
        least, most = least + low, most + high
    return bool(least < _MAX_STEADINESS * most)
