"""PSFs of aberrated microscopes, from the whole two-dimensional pupil.

See Hanser, Gustafsson, Agard and Sedat, "Phase-retrieved pupil functions in wide-field fluorescence microscopy".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import fft, special

from napari_tvdeblur.psf._optics import Objective, checked_objective, checked_wavelength, confocal_shape, haze_shape
from napari_tvdeblur.psf._sectioning import cell_radius

_RADII = np.sqrt((np.arange(256) + 0.5) / 256)  # rings of equal area
_TWO_PHOTON_SHIFT = 1.1  # excitation ÷ emission, which one photon never reaches
_PERIOD = 1.5  # PSF widths; light that wraps around from further away is an even, faint veil


@dataclass(frozen=True)
class Aberration:
    """How a pupil differs from the stated one. Path differences are root mean squares, in micrometres.

    Attributes
    ----------
    spherical
        Positive as in a sample of too low an index, if the planes run away from the objective.
    rim
        The aperture over the index of the layer that causes it. Near 1, it gathers at the pupil's rim.
    coma, astigmatism
        The parts that go with the cosine and with the sine of the angle from the x axis, or of twice that angle.
    falloff
        The amplitude falls to ``exp(-falloff)`` at the rim, which widens the PSF.
    smear
        The standard deviation of a further Gaussian blur, in micrometres.
    """

    spherical: float = 0.0
    rim: float = 0.7
    coma: tuple[float, float] = (0.0, 0.0)
    astigmatism: tuple[float, float] = (0.0, 0.0)
    falloff: float = 0.0
    smear: float = 0.0

    def with_spherical(self, spherical: float) -> "Aberration":
        return replace(self, spherical=float(spherical))


@dataclass(frozen=True)
class Microscope:
    """Any kind that has a model. With an `excitation` it has a pinhole, and with a `thickness` a light sheet.

    `opening` is the pinhole's radius in the sample, and `cell` that of its share of a spinning disk.
    """

    objective: Objective
    excitation: float | None = None
    opening: float = 0.0
    cell: float | None = None
    thickness: float | None = None

    @classmethod
    def of(cls, optics: Mapping[str, float]) -> "Microscope":
        """From the arguments of its model. Their `depth` is an aberration, and no part of it."""
        if optics.get("excitation", 0) > _TWO_PHOTON_SHIFT * optics.get("wavelength", 0):
            # Two photons square the laser's spot, just as a closed pinhole at the laser's own wavelength would.
            optics = {**optics, "wavelength": optics["excitation"], "pinhole": 0.0}
        objective = checked_objective(
            optics["na"], optics["wavelength"], optics["immersion_index"], optics.get("sample_index"), 0
        )
        return cls(
            objective,
            excitation=checked_wavelength("excitation", optics["excitation"]) if "excitation" in optics else None,
            opening=optics.get("pinhole", 1.0) * objective.airy_radius,
            cell=cell_radius(objective, optics["pinhole_spacing"]) if "pinhole_spacing" in optics else None,
            thickness=optics.get("thickness"),
        )

    def usual_shape(self, voxel: tuple[float, ...], shape: Sequence[int] | None) -> tuple[int, ...]:
        """The `shape` if one is given, and else one that holds its PSF."""
        if self.excitation and not self.cell:
            return confocal_shape(self.objective, shape, voxel, self.opening / self.objective.airy_radius)
        return haze_shape(
            self.objective, shape, voxel, min(self.objective.haze_height, 2 * (self.thickness or math.inf))
        )

    @property
    def finest(self) -> Objective:
        """At the wavelength that sets the resolution."""
        return replace(self.objective, wavelength=self.excitation or self.objective.wavelength)


def mismatch_path(objective: Objective, rim: float, radii: np.ndarray) -> np.ndarray:
    """The path through a layer of another index, without what refocusing takes away, and with an rms of 1."""
    sine = objective.aperture / objective.immersion_index
    rim = rim if abs(rim - sine) > 1e-3 else sine - 1e-3  # the shape has a limit there, and a size of zero

    def layer(r: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(1 - (rim * r) ** 2, 0))

    def focus(r: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(1 - (sine * r) ** 2, 0))

    line = np.polyfit(focus(_RADII), layer(_RADII), 1)
    size = np.std(layer(_RADII) - np.polyval(line, focus(_RADII)))
    return np.sign(rim - sine) * (layer(radii) - np.polyval(line, focus(radii))) / size


def per_depth(objective: Objective, index: float) -> tuple[float, float]:
    """For each micrometre into a sample of that `index`: the spherical aberration, and how far the stage must move."""
    aperture, immersion = min(objective.aperture, index), objective.immersion_index
    layer, focus = (np.sqrt(n**2 - (aperture * _RADII) ** 2) for n in (index, immersion))
    line = np.polyfit(focus, layer, 1)
    return math.copysign(float(np.std(layer - np.polyval(line, focus))), immersion - index), float(line[0])


class Pupil:
    """The pupil at one wavelength, on the frequencies of a periodic (y, x) grid with those `steps`."""

    def __init__(self, objective: Objective, shape: Sequence[int], steps: Sequence[float]) -> None:
        self.objective, self._shape = objective, tuple(shape)
        rows, columns = np.meshgrid(*map(fft.fftfreq, shape, steps), indexing="ij")
        place = (columns + 1j * rows) * objective.lateral_scale
        # A rim that is one sample soft stands for a round one.
        sample = objective.lateral_scale / np.sqrt(np.prod(shape) * np.prod(steps))
        opening = np.clip((1 - np.abs(place)) / sample + 0.5, 0, 1)
        self._inside = np.flatnonzero(opening)
        self.radii, self.angles = np.minimum(np.abs(place.flat[self._inside]), 1), np.angle(place.flat[self._inside])
        n = objective.immersion_index
        self.axial = np.sqrt(n**2 - (objective.aperture * self.radii) ** 2)
        self._amplitude = opening.flat[self._inside] / np.sqrt(self.axial / n)

    @cached_property
    def uneven_modes(self) -> np.ndarray:
        """Zernike's two of coma and two of astigmatism."""
        r, turn = self.radii, np.exp(1j * self.angles)
        coma, astigmatism = 8**0.5 * (3 * r**3 - 2 * r) * turn, 6**0.5 * (r * turn) ** 2
        return np.array([coma.real, coma.imag, astigmatism.real, astigmatism.imag])

    def field(self, aberration: Aberration) -> np.ndarray:
        path = aberration.spherical * mismatch_path(self.objective, aberration.rim, self.radii)
        path = path + np.array([*aberration.coma, *aberration.astigmatism]) @ self.uneven_modes
        field = self._amplitude * np.exp(
            2j * np.pi * path / self.objective.wavelength - aberration.falloff * self.radii**2
        )
        return field / np.linalg.norm(field)

    def defocused(self, field: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """A row per height. Focusing deeper shortens the path through the immersion."""
        phase = np.outer(-2 * np.pi * heights / self.objective.wavelength, self.axial - self.axial.mean()).astype(
            np.float32
        )
        return field.astype(np.complex64) * (np.cos(phase) + 1j * np.sin(phase))

    def intensity(self, aberration: Aberration, heights: np.ndarray) -> np.ndarray:
        """As (z, y, x), with the axis at index 0 and a sum of 1 in each plane."""
        planes = np.zeros((len(heights), math.prod(self._shape)), np.complex64)
        planes[:, self._inside] = self.defocused(self.field(aberration), heights)
        fields = fft.ifft2(planes.reshape(-1, *self._shape), norm="ortho", overwrite_x=True)
        return fields.real**2 + fields.imag**2

    def on_axis(self, aberration: Aberration, heights: np.ndarray) -> np.ndarray:
        """The intensity there, which coma and astigmatism are not let to move."""
        index = np.unique(np.round(self.radii * 200), return_inverse=True)[1]
        field = self.field(replace(aberration, coma=(0, 0), astigmatism=(0, 0)))
        total = np.bincount(index, field.real) + 1j * np.bincount(index, field.imag)
        axial = np.bincount(index, self.axial) / np.bincount(index)
        return np.abs(np.exp(-2j * np.pi * np.outer(heights, axial) / self.objective.wavelength) @ total) ** 2


class Imaging:
    """The PSFs of one microscope on a periodic grid of (z, y, x) `shape`, for any aberration."""

    def __init__(
        self, microscope: Microscope, voxel: Sequence[float], shape: Sequence[int], rough: bool = False
    ) -> None:
        """A `rough` PSF is sampled as coarsely as its field allows, and not integrated along z."""
        self._microscope, self._voxel, self._shape = microscope, tuple(voxel), tuple(shape)
        finest = microscope.finest
        self._splits = [math.ceil(size / finest.lateral_scale * (2.1 if rough else 4)) for size in voxel[1:]]
        self._layers = 1 if rough else math.ceil(4 * voxel[0] / finest.axial_scale)
        self._fine = tuple(np.multiply(shape[1:], self._splits).tolist())
        steps = np.divide(voxel[1:], self._splits).tolist()
        self._emission = Pupil(microscope.objective, self._fine, steps)
        self._laser = Pupil(finest, self._fine, steps) if microscope.excitation else None
        self._frequencies = fft.fftfreq(self._fine[0], steps[0])[:, None], fft.rfftfreq(self._fine[1], steps[1])

    def psf(self, aberration: Aberration, shift: Sequence[float] = (0, 0, 0)) -> np.ndarray:
        """With its brightest point at index 0 of y and x and at ``n // 2`` of z, but for a `shift` in voxels."""
        depth, focus = self._shape[0], self._focus(aberration)
        heights = (np.arange(depth) - depth // 2 - shift[0]) * self._voxel[0]
        offsets = ((np.arange(self._layers) + 0.5) / self._layers - 0.5) * self._voxel[0]
        planes = reduce(np.add, (self._intensity(aberration, heights + offset, focus) for offset in offsets))
        rows, columns = self._frequencies
        pixel = np.sinc(rows * self._voxel[1]) * np.sinc(columns * self._voxel[2])
        smear = np.exp(-2 * (np.pi * aberration.smear) ** 2 * (rows**2 + columns**2))
        moved = np.exp(-2j * np.pi * (rows * shift[1] * self._voxel[1] + columns * shift[2] * self._voxel[2]))
        kernel = self._filtered(planes, pixel * smear * moved)[:, :: self._splits[0], :: self._splits[1]]
        return np.maximum(kernel, 0) / kernel.sum()

    def _focus(self, aberration: Aberration) -> float:
        scale, wavelength = self._microscope.objective.axial_scale, self._microscope.objective.wavelength
        nearby = np.linspace(-1, 1, 401) * scale * (1 + 8 * abs(aberration.spherical) / wavelength)
        return float(nearby[np.argmax((self._laser or self._emission).on_axis(aberration, nearby))])

    def _intensity(self, aberration: Aberration, heights: np.ndarray, focus: float) -> np.ndarray:
        microscope, detected = self._microscope, self._emission.intensity(aberration, heights + focus)
        if microscope.thickness:
            return detected * (0.5 ** ((2 * heights / microscope.thickness) ** 2)).astype(np.float32)[:, None, None]
        if self._laser is None:
            return detected
        passed = self._filtered(detected, self._pinholes)
        return self._laser.intensity(aberration, heights + focus) * passed

    @cached_property
    def _pinholes(self) -> np.ndarray:
        """The transfer function of one pinhole, and of the even veil that a turning disk's others make."""
        frequency, microscope = np.hypot(*self._frequencies), self._microscope

        def disc(radius: float) -> np.ndarray:
            x = np.maximum(2 * np.pi * radius * frequency, 1e-9)
            return 2 * special.j1(x) / x

        if microscope.cell is None:
            return disc(microscope.opening)
        area = math.prod(self._shape[1:]) * math.prod(self._voxel[1:])
        cells = area / (np.pi * microscope.cell**2)
        return disc(microscope.opening) + ((frequency == 0) * cells - disc(microscope.cell)) * (cells > 1)

    def _filtered(self, planes: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(planes) * transfer.astype(np.complex64), self._fine, overwrite_x=True)


def aberrated_psf(
    microscope: Microscope, aberration: Aberration, voxel: Sequence[float], shape: Sequence[int]
) -> np.ndarray:
    """Of (z, y, x) `shape`, with its origin at ``n // 2`` and a sum of 1."""
    least = 32 * microscope.objective.lateral_scale
    period = [
        fft.next_fast_len(int(max(_PERIOD * n, least / size)), real=True)
        for n, size in zip(shape[1:], voxel[1:], strict=True)
    ]
    planes = Imaging(microscope, voxel, (shape[0], *period)).psf(aberration)
    rows, columns = (np.arange(n) - n // 2 for n in shape[1:])
    kernel = planes[:, rows[:, None], columns].astype(np.float64)
    return kernel / kernel.sum()
