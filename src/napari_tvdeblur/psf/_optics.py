"""PSFs of widefield and confocal microscopes, from scalar diffraction theory.

The field is the Debye integral of an aplanatic objective, with the path difference of Gibson and Lanni,
"Experimental test of an analytical model of aberration in an oil-immersion objective lens used in
three-dimensional light microscopy", for a source at some depth in a sample of another refractive index.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from napari_tvdeblur._checks import check_count, check_memory, check_number, check_spacing
from napari_tvdeblur._docstrings import with_parameters_of
from napari_tvdeblur._notes import Message, Note, info

_WIDEST_PINHOLE = 100  # Airy units; real ones open to a few tens, and the work grows with the width
_RADIAL_SAMPLES = 40  # per wavelength ÷ NA
_AIRY_RADIUS = 0.61  # in wavelength ÷ NA
_HAZE_DEPTH = 4.5  # micrometres; about half a cell
_NYQUIST_SLACK = 1.05  # the factor by which a voxel may exceed the Nyquist limit before it counts as too large

_collected: ContextVar[list[Note] | None] = ContextVar("collected", default=None)

Intensity = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Maps heights and radii in micrometres to a table with one row per height."""


@dataclass(frozen=True)
class Objective:
    na: float
    wavelength: float
    immersion_index: float
    sample_index: float
    depth: float

    @property
    def aperture(self) -> float:
        # Rays beyond the critical angle do not cross into the sample.
        return min(self.na, self.sample_index)

    @property
    def lateral_scale(self) -> float:
        return self.wavelength / self.aperture

    @property
    def axial_scale(self) -> float:
        n = self.immersion_index
        return self.wavelength / (n - math.sqrt(n**2 - self.aperture**2))

    @property
    def aberration(self) -> float:
        """How far, in micrometres, the index mismatch can move the focus of a ray."""
        return 2 * self.depth * abs(self.immersion_index - self.sample_index)

    @property
    def paraxial_focus(self) -> float:
        return -self.depth * self.immersion_index / self.sample_index

    @property
    def airy_radius(self) -> float:
        return _AIRY_RADIUS * self.lateral_scale

    @property
    def haze_height(self) -> float:
        """Every plane holds as much light as the focal one, so a shallow PSF would leave bands of haze."""
        return 3 * self.axial_scale + _HAZE_DEPTH + self.aberration

    @property
    def light_per_plane(self) -> float:
        """The integral of `intensity` over any plane, by Parseval's theorem."""
        angle = math.asin(self.aperture / self.immersion_index)
        return 2 * (1 - math.cos(angle)) * (self.wavelength / self.immersion_index / angle) ** 2 / math.pi

    def cone(self, height: float) -> float:
        """The radius that light fills out of focus. At high apertures its faint outermost rays are left out."""
        return height * math.tan(min(math.asin(self.aperture / self.immersion_index), math.pi / 4))

    def intensity(self, heights: np.ndarray, radii: np.ndarray) -> np.ndarray:
        wavenumber = 2 * math.pi / self.wavelength
        extent = radii.max() + np.abs(heights - self.paraxial_focus).max() + 4 * self.aberration
        nodes, weights = special.roots_legendre(64 + int(wavenumber * self.aperture * extent))
        angles = (nodes + 1) / 2 * math.asin(self.aperture / self.immersion_index)
        across = self.immersion_index * np.sin(angles)
        path = np.outer(heights, self.immersion_index * np.cos(angles))
        path += self.depth * np.sqrt(np.maximum(self.sample_index**2 - across**2, 0))
        pupil = np.exp(1j * wavenumber * path) * (weights * np.sin(angles) * np.sqrt(np.cos(angles)))
        return np.abs(pupil @ special.j0(wavenumber * np.outer(across, radii))) ** 2


def widefield(
    *,
    na: float,
    wavelength: float,
    spacing: Mapping[str, float],
    immersion_index: float,
    sample_index: float | None = None,
    depth: float = 0,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """The PSF of a widefield fluorescence microscope, integrated over each voxel and centred on its peak.

    Parameters
    ----------
    na : float
        Numerical aperture of the objective.
    wavelength : float
        Emission wavelength in micrometres.
    spacing : dict
        Voxel size in micrometres. The PSF is 3-D if it has a ``Z``.
    immersion_index : float
        Refractive index of the immersion.
    sample_index : float, optional
        That of the sample, which is the immersion's unless given.
    depth : float
        Distance of the source from the coverslip, in micrometres. It matters if the indices differ; the
        PSF is then asymmetric, with z increasing away from the objective.
    shape : sequence of int, optional
        Size in voxels; chosen from the optics unless given.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> optics = {"na": 1.2, "wavelength": 0.52, "immersion_index": 1.33, "spacing": {"Z": 0.3, "Y": 0.1, "X": 0.1}}
    >>> tv.psf.widefield(**optics, shape=(9, 21, 21)).shape
    (9, 21, 21)
    """
    objective = checked_objective(na, wavelength, immersion_index, sample_index, depth)
    voxel = checked_voxel(spacing)
    warn_if_undersampled(voxel, objective.lateral_scale / 4, objective.axial_scale / 2)
    return sampled(objective.intensity, objective, voxel, haze_shape(objective, shape, voxel, objective.haze_height))


@with_parameters_of(widefield)
def confocal(
    *,
    na: float,
    wavelength: float,
    excitation: float,
    spacing: Mapping[str, float],
    immersion_index: float,
    sample_index: float | None = None,
    depth: float = 0,
    pinhole: float = 1.0,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """The PSF of a confocal microscope: the excitation spot times the emission seen through the pinhole.

    Parameters
    ----------
    excitation : float
        Its wavelength in micrometres.
    pinhole : float
        Its diameter in Airy units of the emission.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> optics = {"na": 1.2, "wavelength": 0.52, "immersion_index": 1.33, "spacing": {"Z": 0.3, "Y": 0.1, "X": 0.1}}
    >>> tv.psf.confocal(**optics, excitation=0.488, shape=(9, 21, 21)).shape
    (9, 21, 21)
    """
    emission = checked_objective(na, wavelength, immersion_index, sample_index, depth)
    laser = replace(emission, wavelength=checked_wavelength("excitation", excitation))
    pinhole, voxel = check_number("pinhole", pinhole, least=0), checked_voxel(spacing)
    warn_if_undersampled(voxel, laser.lateral_scale / 4, laser.axial_scale / 2)
    return sampled(
        through_pinhole(emission, laser, pinhole), laser, voxel, confocal_shape(emission, shape, voxel, pinhole)
    )


def through_pinhole(emission: Objective, laser: Objective, pinhole: float) -> Intensity:
    opening = check_number("pinhole", pinhole, most=_WIDEST_PINHOLE) * emission.airy_radius

    def intensity(heights: np.ndarray, radii: np.ndarray) -> np.ndarray:
        wider = np.arange(0, radii[-1] + opening + 2 * radii[1], radii[1])
        detected = emission.intensity(heights, wider) @ _pinhole_average(wider, radii, opening)
        return laser.intensity(heights, radii) * detected

    return intensity


def haze_shape(
    objective: Objective, shape: Sequence[int] | None, voxel: tuple[float, ...], height: float
) -> tuple[int, ...]:
    radius = 6 * objective.lateral_scale if len(voxel) == 2 else 2 * objective.lateral_scale + objective.cone(height)
    return _shape(shape, voxel, height, radius)


def confocal_shape(
    emission: Objective, shape: Sequence[int] | None, voxel: tuple[float, ...], pinhole: float
) -> tuple[int, ...]:
    height = (2 + min(pinhole, 4) / 2) * emission.axial_scale + emission.aberration
    opening = min(pinhole * emission.airy_radius, 4 * emission.lateral_scale)
    return _shape(shape, voxel, height, 2 * emission.lateral_scale + opening + emission.aberration / 2)


def _pinhole_average(table_radii: np.ndarray, radii: np.ndarray, opening: float) -> np.ndarray:
    """The matrix that averages a radial profile over a disc centred at each of `radii`."""
    count = 2000  # points of a sunflower pattern, which covers a disc evenly
    points = opening * np.sqrt((np.arange(count) + 0.5) / count) * np.exp(2.399963j * np.arange(count))
    position = np.abs(radii[:, None] + points) / table_radii[1]
    below, column = position.astype(int), np.arange(radii.size)[:, None]
    matrix = np.zeros((table_radii.size, radii.size))
    np.add.at(matrix, (below, column), 1 - (position - below))
    np.add.at(matrix, (below + 1, column), position - below)
    return matrix / count


def brightest_height(intensity: Intensity, objective: Objective) -> float:
    nearby = np.linspace(-1, 1, 801) * (objective.axial_scale + 2 * objective.aberration) + objective.paraxial_focus
    return float(nearby[np.argmax(intensity(nearby, np.array([0, objective.lateral_scale / _RADIAL_SAMPLES]))[:, 0])])


def sampled(
    intensity: Intensity,
    objective: Objective,
    voxel: tuple[float, ...],
    shape: tuple[int, ...],
    focus: float | None = None,
) -> np.ndarray:
    step = objective.lateral_scale / _RADIAL_SAMPLES
    y, x = (_subsamples(n, size, 5 * step) for n, size in zip(shape[-2:], voxel[-2:], strict=True))
    distance = np.hypot(y[:, :, None, None], x)
    radii = np.arange(0, distance.max() + 2 * step, step)
    focus = brightest_height(intensity, objective) if focus is None else focus
    z = _subsamples(shape[0], voxel[0], objective.axial_scale / 8) if len(shape) == 3 else np.zeros((1, 1))
    # Focusing deeper shortens the path through the immersion.
    profiles = intensity(focus - z.ravel(), radii).reshape(*z.shape, -1).mean(axis=1)
    kernel = np.array([np.interp(distance, radii, profile).mean(axis=(1, 3)) for profile in profiles])
    return (kernel / kernel.sum()).reshape(shape)


def _subsamples(voxels: int, size: float, finest: float) -> np.ndarray:
    """Evenly spread positions inside each voxel, one row per voxel."""
    count = min(max(math.ceil(size / finest), 3), 64)
    return (np.arange(voxels)[:, None] - voxels // 2 + (np.arange(count) + 0.5) / count - 0.5) * size


def checked_objective(
    na: float, wavelength: float, immersion_index: float, sample_index: float | None, depth: float
) -> Objective:
    na = check_number("na", na, above=0)
    immersion = check_number("immersion_index", immersion_index, least=1)
    if na >= immersion:
        raise ValueError(
            f"The numerical aperture (NA {na:g}) must be below the immersion index ({immersion:g}). "
            "Air has 1.0, water 1.33 and oil about 1.515."
        )
    sample = immersion if sample_index is None else check_number("sample_index", sample_index, least=1)
    depth = check_number("depth", depth, least=0)
    return Objective(na, checked_wavelength("wavelength", wavelength), immersion, sample, depth)


def checked_wavelength(name: str, value: float) -> float:
    value = check_number(name, value, above=0)
    if not 0.1 <= value <= 3:
        raise ValueError(f"{name}={value:g} is not light: give micrometres, not nanometres (0.52 for 520 nm).")
    return value


def checked_voxel(spacing: Mapping[str, float]) -> tuple[float, ...]:
    known = check_spacing(spacing)
    if not {"Y", "X"} <= known.keys():
        raise ValueError('spacing needs the pixel size in micrometres, such as {"Y": 0.1, "X": 0.1}.')
    return tuple(known[axis] for axis in "ZYX" if axis in known)


def _shape(shape: Sequence[int] | None, voxel: tuple[float, ...], height: float, radius: float) -> tuple[int, ...]:
    if shape is None:
        reach = (height, radius, radius)[-len(voxel) :]
        shape = [2 * math.ceil(distance / size) + 1 for distance, size in zip(reach, voxel, strict=True)]
    elif np.shape(shape) != (len(voxel),):
        raise ValueError(f"shape must have {len(voxel)} sizes to match spacing, not {shape!r}.")
    sizes = tuple(check_count("Each size in shape", n) for n in shape)
    check_memory(
        f"A PSF of {' × '.join(map(str, sizes))} voxels",
        40.0 * math.prod(sizes) + 400.0 * math.prod(sizes[-2:]),  # one plane at a time is sampled finely
        Message("smaller-psf", "Check that spacing is in micrometres, or give a smaller shape."),
    )
    return sizes


def warn_if_undersampled(voxel: tuple[float, ...], lateral: float, axial: float) -> None:
    limits = (axial, lateral, lateral)[-len(voxel) :]
    coarse = [
        f"{axis} is {size:.3g} µm, where the optics need {limit:.3g} µm or less"
        for axis, size, limit in zip("ZYX"[-len(voxel) :], voxel, limits, strict=True)
        if size > _NYQUIST_SLACK * limit
    ]
    if coarse:
        message = info(
            "undersampled", "The image is undersampled, so deblurring will gain less: {steps}.", steps="; ".join(coarse)
        )
        if (collected := _collected.get()) is None:
            warnings.warn(message, stacklevel=3)
        else:
            collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[Note]]:
    """This thread's warnings about sampling go into the list. ``catch_warnings`` is not safe in threads."""
    messages: list[Note] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
