"""Fitting a pupil to a measured PSF, which is noisy and cut off."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import fft, ndimage, optimize

from napari_tvdeblur._checks import check_number
from napari_tvdeblur._docstrings import with_parameters_of
from napari_tvdeblur._notes import warning
from napari_tvdeblur.psf import _optics as optics
from napari_tvdeblur.psf._geometry import as_real
from napari_tvdeblur.psf._measured import is_wrapped
from napari_tvdeblur.psf._optics import widefield
from napari_tvdeblur.psf._pupil import Aberration, Imaging, Microscope, aberrated_psf

_REACH = (4, 5, 5)  # of the part that is fitted, in depths of focus and in wavelength ÷ NA
_MIN_PLANES = 5  # of a stack to which a pupil is fitted
_VARIANCE_FLOOR = 0.02  # of the peak; above it, the error is taken to grow as that of photons does
_STARTS = (0.03, 0.1, 0.2, 0.35, 0.55)  # spherical aberration of either sign, in wavelengths
_POOR_MISFIT = 0.2  # the mean squared residual over the variance of the PSF's core
_POOR_FIT = "The fitted pupil leaves {misfit:.0%} of the measured PSF unexplained. Check the optics and the voxel size."


@dataclass(frozen=True)
class FittedPupil:
    """The pupil that explains a measured PSF.

    Attributes
    ----------
    misfit
        The share of the measured PSF that it leaves unexplained, by squared error. Above 0.2, do not trust it.
    """

    misfit: float
    _microscope: Microscope = field(repr=False)
    _aberration: Aberration = field(repr=False)
    _voxel: tuple[float, ...] = field(repr=False)

    @property
    def aberrations(self) -> dict[str, float]:
        """The ``spherical`` aberration, ``coma`` and ``astigmatism``, as root mean squares in wavelengths."""
        found = self._aberration
        sizes = {
            "spherical": found.spherical,
            "coma": np.hypot(*found.coma),
            "astigmatism": np.hypot(*found.astigmatism),
        }
        return {name: float(size / self._microscope.objective.wavelength) for name, size in sizes.items()}

    def psf(
        self,
        *,
        spacing: Mapping[str, float] | None = None,
        wavelength: float | None = None,
        shape: Sequence[int] | None = None,
    ) -> np.ndarray:
        """Make a clean PSF.

        Parameters
        ----------
        spacing : dict, optional
            Voxel size in micrometres, if not the bead's own. The PSF is 2-D if it has no ``Z``.
        wavelength : float, optional
            Emission in micrometres, if not the bead's own. An excitation wavelength changes in proportion.
        shape : sequence of int, optional
            Size in voxels; chosen from the optics unless given.

        Returns
        -------
        numpy.ndarray
            It sums to 1.
        """
        microscope, voxel = self._microscope, self._voxel if spacing is None else optics.checked_voxel(spacing)
        if wavelength is not None:
            objective = replace(microscope.objective, wavelength=optics.checked_wavelength("wavelength", wavelength))
            longer = objective.wavelength / microscope.objective.wavelength
            microscope = replace(
                microscope, objective=objective, excitation=microscope.excitation and microscope.excitation * longer
            )
        sizes = microscope.usual_shape(voxel, shape)
        if len(voxel) == 3:
            return aberrated_psf(microscope, self._aberration, voxel, sizes)
        return aberrated_psf(microscope, self._aberration, (1e-3, *voxel), (1, *sizes))[0]


@with_parameters_of(widefield)
def fit_pupil(
    measured: Any,
    *,
    na: float,
    wavelength: float,
    spacing: Mapping[str, float],
    immersion_index: float,
    excitation: float | None = None,
    pinhole: float = 1.0,
    pinhole_spacing: float | None = None,
    thickness: float | None = None,
) -> FittedPupil:
    """Fit spherical aberration, coma, astigmatism and the spot's width to a z-stack of one bead.

    Parameters
    ----------
    measured : array_like or Dataset
        The image of one bead, raw or mended, or what `from_beads` returns.
    spacing : dict
        Voxel size in micrometres. It needs a ``Z``.
    excitation, pinhole, pinhole_spacing, thickness : float, optional
        An `excitation` makes it a confocal microscope, and with a `pinhole_spacing` a spinning disk. A `thickness`
        makes it a light sheet.

    Returns
    -------
    FittedPupil
        Its ``psf()`` is free of noise and not cut off, at any voxel size and wavelength.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> optics = {"na": 1.2, "wavelength": 0.52, "immersion_index": 1.33, "spacing": {"Z": 0.3, "Y": 0.1, "X": 0.1}}
    >>> bead = tv.psf.widefield(**optics, shape=(9, 15, 15))
    >>> tv.psf.fit_pupil(bead, **optics).misfit < 0.01
    True
    """
    given = {"excitation": excitation, "pinhole": pinhole, "pinhole_spacing": pinhole_spacing, "thickness": thickness}
    known = {name: check_number(name, value, above=0) for name, value in given.items() if value is not None}
    microscope = Microscope.of({"na": na, "wavelength": wavelength, "immersion_index": immersion_index} | known)
    return fitted_pupil(as_real(measured), microscope, optics.checked_voxel(spacing))


def fitted_pupil(measured: np.ndarray, microscope: Microscope, voxel: tuple[float, ...]) -> FittedPupil:
    if measured.ndim != 3 or len(measured) < _MIN_PLANES or len(voxel) != 3:
        raise ValueError(f"A pupil can be fitted only to a z-stack of {_MIN_PLANES} planes or more, with its z step.")
    objective = microscope.objective
    scales = np.array([objective.axial_scale, objective.lateral_scale, objective.lateral_scale])
    core, (planes, rows, columns) = _core(measured, np.ceil(scales * _REACH / voxel).astype(int).tolist())
    depth, period = 2 * np.abs(planes).max() + 1, (fft.next_fast_len(2 * n + 16) for n in core.shape[1:])
    imaging = Imaging(microscope, voxel, (int(depth), *period), rough=True)
    weights = 1 / np.sqrt(np.maximum(ndimage.uniform_filter(core, 3), 0) + _VARIANCE_FLOOR).ravel()

    def aberration(values: np.ndarray) -> Aberration:
        spherical, *uneven = (objective.wavelength * values[:5]).tolist()
        rim, falloff, smear = values[5:8].tolist()
        coma, astigmatism = (uneven[0], uneven[1]), (uneven[2], uneven[3])
        return Aberration(spherical, rim, coma, astigmatism, falloff, smear * objective.lateral_scale)

    def residual(values: np.ndarray) -> np.ndarray:
        """At the best brightness and background."""
        kernel = imaging.psf(aberration(values), values[8:].tolist())[np.ix_(planes + depth // 2, rows, columns)]
        basis = np.stack([kernel.ravel() / kernel.max(), np.ones(kernel.size)], axis=1)
        return basis @ np.linalg.lstsq(basis * weights[:, None], core.ravel() * weights)[0] - core.ravel()

    def errors(values: np.ndarray) -> np.ndarray:
        return weights * residual(values)

    def derivatives(values: np.ndarray) -> np.ndarray:
        # Steps that single precision can feel.
        here = errors(values)
        return np.array([(errors(values + step) - here) / 2e-3 for step in 2e-3 * np.eye(len(values))]).T

    starts = (np.r_[sign * amount, 0, 0, 0, 0, 0.9, 0.1, 0.08, 0, 0, 0] for amount in _STARTS for sign in (1, -1))
    bounds = np.r_[[-2] * 5, 0.3, 0, 0, [-4] * 3], np.r_[[2] * 5, 0.995, 4, 1, [4] * 3]
    start = min(starts, key=lambda values: np.square(errors(values)).sum())
    best = optimize.least_squares(errors, start, derivatives, bounds, x_scale="jac", ftol=1e-3, max_nfev=20).x
    misfit = float(np.mean(residual(best) ** 2) / core.var())
    if misfit > _POOR_MISFIT:
        warnings.warn(warning("poor-pupil", _POOR_FIT, misfit=misfit), stacklevel=3)
    return FittedPupil(misfit, microscope, aberration(best), voxel)


def _core(measured: np.ndarray, reach: Sequence[int]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The part around the peak, scaled to a height of 1, and its distances from the peak along each axis."""
    measured = np.fft.fftshift(measured) if is_wrapped(measured) else measured
    light = measured - np.median(measured)
    if not light.max() > 0:
        raise ValueError("Nothing in the image of the bead rises above its background.")
    peak = [int(at) for at in ndimage.maximum_position(ndimage.gaussian_filter(light, 0.8))]
    spans = [np.arange(max(at - r, 0), min(at + r + 1, n)) for at, r, n in zip(peak, reach, light.shape, strict=True)]
    core = light[np.ix_(*spans)]
    return core / core.max(), [span - at for span, at in zip(spans, peak, strict=True)]
