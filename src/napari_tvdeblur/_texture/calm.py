"""Keeping even areas even. Deblurring multiplies a chance pattern in the noise, and patches then agree on it."""

import numpy as np

from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._operators.blur import Blur

_DETAIL_SIGMA = 3.0  # pixels; what this Gaussian removes counts as detail
_WINDOW_SIZE = 13  # pixels a side, over which the blurred detail's power is averaged
_KEEP_RAMP = (0.04, 0.15)  # of the noise's variance; detail is dropped below the first, and kept above the second


def with_calm_kept(image: np.ndarray, blur: Blur, variance: np.ndarray | float) -> np.ndarray:
    """Without the detail that, blurred again, explains no more of the data than a fit to its noise would."""
    detail = image - smoothing.gaussian(image, _DETAIL_SIGMA, 3)
    seen = smoothing.box(np.square(blur.apply(detail)).mean(axis=0), _WINDOW_SIZE)
    kept = np.clip((seen / variance - _KEEP_RAMP[0]) / (_KEEP_RAMP[1] - _KEEP_RAMP[0]), 0, 1)
    return image - (1 - smoothing.box(kept.astype(np.float32), 5)) * detail
