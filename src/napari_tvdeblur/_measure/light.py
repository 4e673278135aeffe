"""From a photo's encoded values to light, and back."""

from collections.abc import Sequence

import numpy as np

_MIN_USUAL_PEAK = 1e-4  # in the data's units; a lower maximum is itself taken as white
_MAX_USUAL_PEAK = 1e7  # and so is a higher one
_HEADROOM = 2  # white over the scene's bright parts, in a linear file whose highlights go far beyond
_FAR_BEYOND = 16  # times those bright parts
_LEAST_CONTRAST = 10  # times the step between neighbours, for a scene that is more than a ground for its highlights


def scene_white(planes: Sequence[np.ndarray], brightest: float) -> float:
    """The `brightest` value, or less if that is a lamp far above the scene that the (colour, y, x) `planes` show."""
    rows = [each[:, ::3] for each in planes]
    dark, bright = np.nanquantile(np.concatenate([each[..., ::3].ravel() for each in rows]), (0.02, 0.98)).tolist()
    if not 0 < _FAR_BEYOND * bright < brightest:
        return brightest
    step = np.nanmedian(np.concatenate([np.abs(np.diff(each)).ravel() for each in rows]))
    return float(_HEADROOM * bright if bright - dark > _LEAST_CONTRAST * step else brightest)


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
