"""PSFs of the laser scanners that are not plain confocals: two-photon and STED."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from napari_tvdeblur._checks import check_number
from napari_tvdeblur._docstrings import with_parameters_of
from napari_tvdeblur.psf import _optics as optics
from napari_tvdeblur.psf._optics import confocal

_FINEST_WIDTH = 0.01  # micrometres; the work grows as the spot shrinks
_SAMPLED_SCALE = 4  # widths of a STED spot, which are sampled as finely as a wavelength ÷ NA otherwise is


@with_parameters_of(confocal)
def two_photon(
    *,
    na: float,
    excitation: float,
    spacing: Mapping[str, float],
    immersion_index: float,
    wavelength: float | None = None,
    sample_index: float | None = None,
    depth: float = 0,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """The PSF of a two-photon microscope with no pinhole: the square of the laser's spot.

    Parameters
    ----------
    excitation : float
        The wavelength of the infrared laser in micrometres, such as 0.92.
    wavelength : float, optional
        That of the emission. It must be the shorter one, and does not change the PSF.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> optics = {"na": 1.0, "immersion_index": 1.33, "spacing": {"Z": 0.5, "Y": 0.15, "X": 0.15}}
    >>> tv.psf.two_photon(**optics, excitation=0.92, shape=(9, 21, 21)).shape
    (9, 21, 21)
    """
    excitation, voxel = optics.checked_wavelength("excitation", excitation), optics.checked_voxel(spacing)
    if wavelength is not None and optics.checked_wavelength("wavelength", wavelength) >= excitation:
        raise ValueError(f"Two photons of {excitation:g} µm emit shorter light, not {wavelength:g} µm.")
    laser = optics.checked_objective(na, excitation, immersion_index, sample_index, depth)
    optics.warn_if_undersampled(voxel, laser.lateral_scale / 4, laser.axial_scale / 2)

    def intensity(heights: np.ndarray, radii: np.ndarray) -> np.ndarray:
        return laser.intensity(heights, radii) ** 2

    return optics.sampled(intensity, laser, voxel, optics.confocal_shape(laser, shape, voxel, 0))


@with_parameters_of(confocal)
def sted(
    *,
    na: float,
    wavelength: float,
    excitation: float,
    width: float,
    spacing: Mapping[str, float],
    immersion_index: float,
    sample_index: float | None = None,
    depth: float = 0,
    pinhole: float = 1.0,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """The PSF of a STED microscope with a doughnut: a confocal one, depleted away from the axis but not along z.

    Parameters
    ----------
    width : float
        The spot's full width at half maximum, in micrometres. It depends on the depletion's power and on the dye.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> optics = {"na": 1.4, "wavelength": 0.68, "immersion_index": 1.518, "spacing": {"Y": 0.02, "X": 0.02}}
    >>> tv.psf.sted(**optics, excitation=0.64, width=0.06, shape=(21, 21)).shape
    (21, 21)
    """
    emission = optics.checked_objective(na, wavelength, immersion_index, sample_index, depth)
    laser = replace(emission, wavelength=optics.checked_wavelength("excitation", excitation))
    pinhole, voxel = check_number("pinhole", pinhole, least=0), optics.checked_voxel(spacing)
    width, undepleted = (
        check_number("width", width, least=_FINEST_WIDTH),
        optics.through_pinhole(emission, laser, pinhole),
    )
    focus = optics.brightest_height(undepleted, laser)
    peak, *_, rim = undepleted(np.array([focus]), np.linspace(0, min(width, laser.lateral_scale) / 2, 9))[0]
    if rim <= peak / 2:
        raise ValueError(f"width={width:g} is no narrower than the confocal spot. Give micrometres, such as 0.06.")
    optics.warn_if_undersampled(voxel, width / 2, laser.axial_scale / 2)
    depletion = math.log(2 * rim / peak) / (width / 2) ** 2

    def intensity(heights: np.ndarray, radii: np.ndarray) -> np.ndarray:
        return undepleted(heights, radii) * np.exp(-depletion * radii**2)

    if shape is None:
        reach = 2 * math.ceil(3 / math.sqrt(depletion) / min(voxel[-2:])) + 1
        *planes, rows, columns = optics.confocal_shape(emission, None, voxel, pinhole)
        shape = (*planes, min(rows, reach), min(columns, reach))
    finely = replace(laser, wavelength=min(laser.wavelength, _SAMPLED_SCALE * width * laser.aperture))
    return optics.sampled(intensity, finely, voxel, optics.confocal_shape(emission, shape, voxel, pinhole), focus)
