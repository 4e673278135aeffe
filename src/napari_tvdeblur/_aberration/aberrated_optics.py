"""One channel's optics together with their aberration, which is all that it takes to make its blur."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_tvdeblur._aberration.search import AberrationFit
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur.psf._optics import checked_objective
from napari_tvdeblur.psf._pupil import Aberration, Microscope, aberrated_psf

_STEP = 0.13  # wavelengths of spherical aberration from one kernel to the next
_MAX_KERNELS = 17  # along z; each costs a convolution
_SPREAD = 14  # how far spherical aberration moves light along z, per unit of it


@dataclass(frozen=True)
class AberratedOptics:
    """`shape` is that of the PSF without aberration, on a (z, y, x) `voxel`."""

    microscope: Microscope
    fit: AberrationFit
    voxel: tuple[float, ...]
    shape: tuple[int, ...]

    def blur(self, frame: Sequence[int]) -> Blur:
        """For a volume of that size. Between a few depths, the PSF is a mixture of its neighbours."""
        planes, shape = self._nodes(frame[0])
        psfs, count = [aberrated_psf(self.microscope, self.fit.at(z), self.voxel, shape) for z in planes], len(planes)
        return Blur.uniform(psfs[0]) if count == 1 else Blur.varying(psfs, np.eye(count)[:, :, None, None], frame)

    def central_psf(self, depth: int) -> np.ndarray:
        """That of the `blur` of a volume so deep, from only the kernels that make it up."""
        planes, shape = self._nodes(depth)
        shares = [np.interp(depth // 2, planes, one) for one in np.eye(len(planes))]
        parts = (
            share * aberrated_psf(self.microscope, self.fit.at(z), self.voxel, shape)
            for z, share in zip(planes, shares, strict=True)
            if share
        )
        return np.asarray(sum(parts))

    @cached_property
    def stated_psf(self) -> np.ndarray:
        return aberrated_psf(self.microscope, Aberration(), self.voxel, self.shape)

    def on_voxel(self, voxel: Sequence[float]) -> "AberratedOptics":
        shape = tuple(
            2 * round(n // 2 * old / new) + 1 for n, old, new in zip(self.shape, self.voxel, voxel, strict=True)
        )
        return replace(self, fit=self.fit.scaled(voxel[0] / self.voxel[0]), voxel=tuple(voxel), shape=shape)

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "AberratedOptics":
        scope, fit = stored["microscope"], stored["fit"]
        parts: dict[str, Any] = {
            name: tuple(each) if isinstance(each, list) else each for name, each in fit["aberration"].items()
        }
        return cls(
            Microscope(**scope | {"objective": checked_objective(**scope["objective"])}),
            AberrationFit(**fit | {"aberration": Aberration(**parts)}),
            tuple(stored["voxel"]),
            tuple(stored["shape"]),
        )

    def _nodes(self, depth: int) -> tuple[np.ndarray, tuple[int, ...]]:
        """The planes that have a kernel of their own, and the kernels' shape."""
        first, last = (self.fit.at(plane).spherical for plane in (0, depth - 1))
        count = min(math.ceil(abs(last - first) / self.microscope.objective.wavelength / _STEP) + 1, _MAX_KERNELS)
        return np.linspace(0, depth - 1, count), self._shape_for(max(abs(first), abs(last)))

    def _shape_for(self, spherical: float) -> tuple[int, ...]:
        objective, spread = self.microscope.objective, _SPREAD * spherical
        height = 0.0 if self.microscope.thickness else objective.axial_scale + spread
        radius = 2 * objective.lateral_scale + (spread / 3 if self.microscope.excitation else objective.cone(height))
        reach = (
            2 * math.ceil(each / size) + 1 for each, size in zip((height, radius, radius), self.voxel, strict=True)
        )
        return tuple(map(max, self.shape, reach))
