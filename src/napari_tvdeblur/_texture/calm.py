"""Keeping even areas even. Deblurring multiplies a chance pattern in the noise, and patches then agree on it."""

import numpy as np

from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._operators.blur import Blur

_SMOOTH, _WINDOW = 3.0, 13  # pixels
_CHANCE = (0.04, 0.15)  # of the noise's variance


def with_calm_kept(image: np.ndarray, blur: Blur, variance: np.ndarray | float) -> np.ndarray:
    """Without the detail that, blurred again, explains no more of the data than a fit to its noise would."""
    detail = image - smoothing.gaussian(image, _SMOOTH, 3)
    seen = smoothing.box(np.square(blur.apply(detail)).mean(axis=0), _WINDOW)
    kept = np.clip((seen / variance - _CHANCE[0]) / (_CHANCE[1] - _CHANCE[0]), 0, 1)
    return image - (1 - smoothing.box(kept.astype(np.float32), 5)) * detail
