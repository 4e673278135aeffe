"""The log spectrum as a picture, with the zeros that a kernel predicts drawn over it."""

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.estimates import BlurEstimate

_ZOOM = 2
_ZEROS_SHOWN = 5
_ZERO_COLOUR, _DIRECTION_COLOUR = (255, 140, 30), (60, 200, 255)


def marked_spectrum(estimate: BlurEstimate, numbers: list[float]) -> np.ndarray:
    """`numbers` are a length and an angle, a radius, or nothing. The marks are dashed, so the dark bands show."""
    spectrum = ndimage.zoom(estimate.spectrum, _ZOOM, order=1, mode="nearest", grid_mode=True)
    low, high = np.quantile(spectrum, (0.02, 0.995))
    grey = 255 * np.clip((spectrum - low) / (high - low + 1e-9), 0, 1) ** 0.6
    picture = np.repeat(grey.astype(np.uint8)[..., None], 3, axis=2)
    rows, columns = np.indices(spectrum.shape) - (len(spectrum) + _ZOOM - 1) / 2
    position, period = columns - 1j * rows, len(spectrum) / estimate.bandwidth

    def draw_zeros(distance: np.ndarray, first: float, step: float, dashes: np.ndarray) -> None:
        order = np.clip(np.rint((distance - first) / step), 0, _ZEROS_SHOWN - 1)
        picture[(np.abs(distance - first - order * step) < 0.9) & dashes] = _ZERO_COLOUR

    if len(numbers) == 2:
        turned = position * np.exp(-1j * np.radians(numbers[1]))
        draw_zeros(np.abs(turned.real), period / numbers[0], period / numbers[0], np.abs(turned.imag) // 24 % 2 == 1)
        picture[(np.abs(turned.imag) < 0.9) & (np.abs(turned.real) > len(spectrum) / 4)] = _DIRECTION_COLOUR
    elif numbers:
        draw_zeros(
            np.abs(position),
            0.61 * period / numbers[0],
            0.503 * period / numbers[0],
            np.angle(position, deg=True) // 30 % 2 == 0,
        )
    return picture
