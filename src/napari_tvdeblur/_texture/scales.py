"""Planes at half their size and back, and what that does to the noise.

A patch cannot tell noise that is wider than itself from the scene, but on a halved copy it can (Lebrun, Colom and
Morel, "The noise clinic: a blind image denoising algorithm").
"""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._operators.smoothing import correlated
from napari_tvdeblur._texture.patch_noise import Spectrum

_BINOMIAL = np.array([1, 4, 6, 4, 1], np.float32) / 16  # the low-pass before halving and after doubling
_PLATEAU_BAND = (0.6, 1.25)  # radians per pixel, where the noise's level is read
_MAX_FALL = 0.06  # of its log power beyond that band, per squared radian


def halved(planes: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(correlated(planes, _BINOMIAL, repeat_rim=False)[..., ::2, ::2])


def doubled(planes: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    spread = np.zeros(shape, planes.dtype)
    spread[..., ::2, ::2] = planes
    return correlated(spread, 2 * _BINOMIAL, repeat_rim=False)


def halved_spectrum(spectrum: Spectrum | None) -> Spectrum:
    def coarser(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        passed = (np.cos(rows / 4) * np.cos(columns / 4)) ** 8 / 4
        return passed * spectrum(planes, rows / 2, columns / 2) if spectrum else passed

    return coarser


def before_smoothing(spectrum: Spectrum | None) -> Spectrum:
    """Compression and a camera's smoothing empty the finest band of calm places, where it is measured, but leave
    much of it in busy ones."""
    assert spectrum is not None
    angles, radii = np.linspace(0, np.pi / 2, 5)[:, None], np.linspace(*_PLATEAU_BAND, 4)
    plateau = np.exp(np.log(spectrum(np.zeros(1), radii * np.sin(angles), radii * np.cos(angles)) + 1e-9).mean())

    def raised(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        least = plateau * np.exp(-_MAX_FALL * (rows**2 + columns**2 - np.prod(_PLATEAU_BAND)))
        return np.maximum(spectrum(planes, rows, columns), least)

    return raised
