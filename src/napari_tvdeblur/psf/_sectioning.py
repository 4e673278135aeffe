"""PSFs of the camera-based microscopes that reject haze: the light sheet and the spinning disk."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from napari_tvdeblur._checks import check_number
from napari_tvdeblur._docstrings import with_parameters_of
from napari_tvdeblur.psf import _optics as optics
from napari_tvdeblur.psf._optics import confocal, widefield

USUAL_PINHOLE_SPACING = 10  # pinhole diameters, as on a Yokogawa CSU-W1
_SHEET_REACH = 1.5  # thicknesses from its middle, where a sheet has 0.2 % of its light left
_COARSE_SAMPLES = 10  # per wavelength ÷ NA


@with_parameters_of(widefield)
def lightsheet(
    *,
    na: float,
    wavelength: float,
    thickness: float,
    spacing: Mapping[str, float],
    immersion_index: float,
    sample_index: float | None = None,
    depth: float = 0,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """The PSF of a light-sheet microscope: that of the detecting objective times a Gaussian sheet in its focus.

    Z runs along the detecting objective's axis, so a skewed stack must be deskewed first.

    Parameters
    ----------
    thickness : float
        The sheet's full width at half maximum, in micrometres.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> optics = {"na": 1.2, "wavelength": 0.52, "immersion_index": 1.33, "spacing": {"Z": 0.3, "Y": 0.1, "X": 0.1}}
    >>> tv.psf.lightsheet(**optics, thickness=3, shape=(9, 21, 21)).shape
    (9, 21, 21)
    """
    objective = optics.checked_objective(na, wavelength, immersion_index, sample_index, depth)
    thickness, voxel = check_number("thickness", thickness, above=0), optics.checked_voxel(spacing)
    optics.warn_if_undersampled(voxel, objective.lateral_scale / 4, min(objective.axial_scale, thickness) / 2)
    focus = optics.brightest_height(objective.intensity, objective)

    def intensity(heights: np.ndarray, radii: np.ndarray) -> np.ndarray:
        return objective.intensity(heights, radii) * 0.5 ** ((2 * (heights[:, None] - focus) / thickness) ** 2)

    height = min(objective.haze_height, _SHEET_REACH * thickness)
    return optics.sampled(intensity, objective, voxel, optics.haze_shape(objective, shape, voxel, height), focus)


@with_parameters_of(confocal)
def spinning_disk(
    *,
    na: float,
    wavelength: float,
    excitation: float,
    spacing: Mapping[str, float],
    immersion_index: float,
    sample_index: float | None = None,
    depth: float = 0,
    pinhole: float = 1.0,
    pinhole_spacing: float | None = None,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """The PSF of a spinning disk: a confocal one, plus the haze that passes through the neighbouring pinholes.

    Parameters
    ----------
    pinhole_spacing : float, optional
        The distance between pinholes in Airy units. It is ten times `pinhole` unless given, as on a Yokogawa CSU-W1;
        a CSU-X1 has five.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> optics = {"na": 1.2, "wavelength": 0.52, "immersion_index": 1.33, "spacing": {"Z": 0.3, "Y": 0.1, "X": 0.1}}
    >>> tv.psf.spinning_disk(**optics, excitation=0.488, shape=(9, 21, 21)).shape
    (9, 21, 21)
    """
    emission = optics.checked_objective(na, wavelength, immersion_index, sample_index, depth)
    laser = replace(emission, wavelength=optics.checked_wavelength("excitation", excitation))
    pinhole, voxel = check_number("pinhole", pinhole, above=0), optics.checked_voxel(spacing)
    apart = USUAL_PINHOLE_SPACING * pinhole if pinhole_spacing is None else pinhole_spacing
    cell = cell_radius(emission, check_number("pinhole_spacing", apart, least=pinhole))
    optics.warn_if_undersampled(voxel, laser.lateral_scale / 4, laser.axial_scale / 2)
    own = optics.through_pinhole(emission, laser, pinhole)

    def intensity(heights: np.ndarray, radii: np.ndarray) -> np.ndarray:
        return own(heights, radii) + laser.intensity(heights, radii) * _crosstalk(emission, heights, radii, cell)

    if len(voxel) == 3 and cell < emission.cone(emission.haze_height):
        sizes = optics.haze_shape(emission, shape, voxel, emission.haze_height)
    else:
        sizes = optics.confocal_shape(emission, shape, voxel, pinhole)
    return optics.sampled(intensity, laser, voxel, sizes, optics.brightest_height(own, laser))


def cell_radius(emission: optics.Objective, apart: float) -> float:
    """Of a disc as large as one pinhole's cell in a hexagonal pattern, for pinholes so many Airy units `apart`."""
    return apart * 2 * emission.airy_radius * (0.75**0.5 / math.pi) ** 0.5


def _crosstalk(emission: optics.Objective, heights: np.ndarray, radii: np.ndarray, cell: float) -> np.ndarray:
    """The light on all other pinholes, per area of one. The disk turns, so they act as an even veil beyond the cell."""
    step = emission.lateral_scale / _COARSE_SAMPLES
    lit = 2 * emission.cone(np.abs(heights - emission.paraxial_focus).max()) + 20 * emission.lateral_scale
    rings = np.arange(step / 2, min(cell + radii[-1], lit) + step, step)[:, None]
    # How much of each ring about the source lies within a cell that is centred at each of `radii`.
    cosine = (rings**2 + radii**2 - cell**2) / (2 * rings * np.maximum(radii, 1e-9))
    inside = emission.intensity(heights, rings[:, 0]) @ (2 * rings * step * np.arccos(np.clip(cosine, -1, 1)))
    return np.maximum(emission.light_per_plane - inside, 0) / (math.pi * cell**2)
