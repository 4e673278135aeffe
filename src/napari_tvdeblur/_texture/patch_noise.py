"""What the stages that shrink patches are told about the noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Spectrum = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Noise power at frequencies along z, y and x, in radians per pixel."""


@dataclass(frozen=True)
class PatchNoise:
    """The noise in a problem's units.

    `variance` is its mean, and `relative` maps an image to the factor on that at each pixel, if it is uneven. `colours`
    are the factors, and `spectra` the spectra, for brightness and for the colour differences. They may be known at
    `coarse` scales too. `contrast` is the scene's standard deviation.
    """

    variance: float
    spectra: tuple[Spectrum | None, ...]
    coarse: bool
    relative: Callable[[np.ndarray], np.ndarray] | None
    colours: tuple[float, ...]
    contrast: float
