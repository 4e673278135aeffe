"""The transfer functions that are fitted. Frequencies are in units of the lateral and the axial cut-off."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, special

from napari_tvdeblur.psf._models import ModelledPsf, made

_WAVELENGTH = 0.52  # micrometres; only its ratio to the voxel matters
_INDEX = 1.4  # likewise
_EXCITATION = 0.488  # micrometres
_ZOOM_RANGE = (0.5, 5.0)  # within which the wavelength is still that of light
_TABLE_SHAPE = (128, 96)  # frequencies along z and x
_TABLE_STEP = 0.25  # of the period at the cut-off, which is what a pinhole's doubled band needs
USUAL_APERTURE = 0.87  # NA over the immersion's index


def in_plane(kind: str, radial: np.ndarray, aperture: float) -> np.ndarray:
    """Of a thin specimen in focus."""
    if kind == "confocal":
        table = _confocal_table(aperture)
        passed = table.sum(axis=0) - table[0] / 2
        return np.interp(radial * _TABLE_STEP * _TABLE_SHAPE[1], np.arange(len(passed)), passed / passed[0])
    inside = np.minimum(radial, 1)
    return np.asarray(2 / np.pi * (np.arccos(inside) - inside * np.sqrt(1 - inside**2)))


def out_of_focus(radial: np.ndarray, radius: float) -> np.ndarray:
    """Of a disc. Here, frequencies are in cycles per pixel."""
    phase = 2 * np.pi * radius * radial
    return np.asarray(2 * special.j1(phase) / phase)


def in_depth(kind: str, axial: np.ndarray, radial: np.ndarray, aperture: float) -> np.ndarray:
    return (_confocal if kind == "confocal" else _widefield)(axial, radial, aperture)


def _widefield(axial: np.ndarray, radial: np.ndarray, aperture: float) -> np.ndarray:
    """The overlap of two spherical caps, after Sheppard et al., "Three-dimensional transfer functions for
    high-aperture systems". It is zero within the missing cone."""
    cosine = np.sqrt(1 - aperture**2)
    along, across = np.abs(axial) * (1 - cosine), 2 * aperture * radial
    distance = np.hypot(along, across)
    lowest = distance * (cosine + along / 2) / (across * np.sqrt(np.maximum(1 - distance**2 / 4, 1e-9)))
    return np.asarray(np.arccos(np.minimum(lowest, 1)) / distance)


def _confocal(axial: np.ndarray, radial: np.ndarray, aperture: float) -> np.ndarray:
    """With a pinhole of one Airy unit. The cut-offs are those of the emission alone."""
    places = np.broadcast_arrays(np.abs(axial) * _TABLE_STEP * _TABLE_SHAPE[0], radial * _TABLE_STEP * _TABLE_SHAPE[1])
    return np.asarray(ndimage.map_coordinates(_confocal_table(aperture), places, order=1))


@lru_cache(4)
def _confocal_table(aperture: float) -> np.ndarray:
    psf = made(modelled("confocal", aperture, _TABLE_STEP, _TABLE_STEP))[0]
    return np.abs(fft.rfftn(psf.sum(axis=1), _TABLE_SHAPE))[: _TABLE_SHAPE[0] // 2]


def modelled(
    kind: str, aperture: float, lateral: float, axial: float | None, z_step: float | None = None
) -> ModelledPsf:
    """One of the many microscopes and voxels that have these cut-offs, in cycles per voxel.

    A widefield PSF is cut at a depth in micrometres, so it goes by the real `z_step` if that is known.
    """
    step = (axial or 0) * _WAVELENGTH / (_INDEX * (1 - (1 - aperture**2) ** 0.5))
    zoom = float(np.clip(z_step / step, *_ZOOM_RANGE)) if z_step and step else 1.0
    optics = {"na": aperture * _INDEX, "wavelength": zoom * _WAVELENGTH, "immersion_index": _INDEX}
    laser = {"excitation": zoom * _EXCITATION} if kind == "confocal" else {}
    pixel = lateral * optics["wavelength"] / (2 * optics["na"])
    return ModelledPsf.of(kind, optics | laser, ({"Z": zoom * step} if step else {}) | {"Y": pixel, "X": pixel})
