"""Keeping even areas even. Deblurring multiplies a chance pattern in the noise, and patches then agree on it."""

import numpy as np
from scipy import ndimage

from napari_tvdeblur._operators.blur import Blur

_SMOOTH, _WINDOW = 3.0, 13  # pixels
_CHANCE = (0.04, 0.15)  # of the noise's variance


def with_calm_kept(image: np.ndarray, blur: Blur, variance: np.ndarray | float) -> np.ndarray:
    """Without the detail that, blurred again, explains no more of the data than a fit to its noise would."""
    detail = image - ndimage.gaussian_filter(image, (0, 0, _SMOOTH, _SMOOTH), truncate=3)
    seen = ndimage.uniform_filter(np.square(blur.apply(detail)).mean(axis=0), (1, _WINDOW, _WINDOW))
    kept = np.clip((seen / variance - _CHANCE[0]) / (_CHANCE[1] - _CHANCE[0]), 0, 1)
    return image - (1 - ndimage.uniform_filter(kept.astype(np.float32), (1, 5, 5))) * detail
