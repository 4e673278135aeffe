"""The log spectrum as a picture, with the zeros that a kernel predicts drawn over it."""

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._blind.families.family import Family

_ZOOM = 2
_ZEROS_SHOWN = 5
_ZERO_COLOUR = (255, 140, 30)
_DASH = 24  # pixels


def marked_spectrum(estimate: BlurEstimate, family: Family | None, numbers: list[float]) -> np.ndarray:
    """`numbers` are the parameters of that `family`, or nothing. The marks are dashed, so the dark bands show."""
    spectrum = ndimage.zoom(estimate.spectrum, _ZOOM, order=1, mode="nearest", grid_mode=True)
    low, high = np.quantile(spectrum, (0.02, 0.995))
    grey = 255 * np.clip((spectrum - low) / (high - low + 1e-9), 0, 1) ** 0.6
    picture = np.repeat(grey.astype(np.uint8)[..., None], 3, axis=2)
    rows, columns = np.indices(spectrum.shape) - (len(spectrum) + _ZOOM - 1) / 2
    if family and family.dark_bands and numbers:
        order = family.dark_bands((columns - 1j * rows) * estimate.bandwidth / len(spectrum), *numbers)
        pixels = np.abs(order - np.rint(order).clip(1, _ZEROS_SHOWN)) / (np.hypot(*np.gradient(order)) + 1e-9)
        picture[(pixels < 0.9) & ((rows // _DASH + columns // _DASH) % 2 == 1)] = _ZERO_COLOUR
    return picture
