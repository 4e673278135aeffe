"""From a photo's encoded values to light, and back."""

import numpy as np

_MIN_USUAL_PEAK = 1e-4  # in the data's units; a lower maximum is itself taken as white
_MAX_USUAL_PEAK = 1e7  # and so is a higher one


def white_of(brightest: float) -> float:
    """The value that means white: 1, 255 or 65535, whichever the data fits.

    Data that is far from all three takes its brightest value, or float32 could not hold its light.
    """
    if brightest > 0 and not _MIN_USUAL_PEAK < brightest < _MAX_USUAL_PEAK:
        return brightest
    return next((level for level in (1.0, 255.0) if brightest <= 2 * level), 65535.0)


def apply_gamma(image: np.ndarray, gamma: float, white: float) -> np.ndarray:
    if gamma == 1:
        return image
    light = np.asarray(image / white)
    np.abs(light, out=light)
    light **= gamma
    light *= white
    return np.copysign(light, image, out=light)
