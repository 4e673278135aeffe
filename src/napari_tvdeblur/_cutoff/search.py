"""From samples of an image to the cut-offs of its optics, and how plainly they show."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from napari_tvdeblur._cutoff import transfer
from napari_tvdeblur._cutoff.fit import Expected, Model, SpectrumFit, SpectrumFitter, best_of
from napari_tvdeblur._cutoff.ring_spectrum import ring_spectrum
from napari_tvdeblur.psf import disk
from napari_tvdeblur.psf._models import ModelledPsf, made

SMALLEST_SAMPLE = (8, 48, 48)  # voxels
_PLANE_LEAD = 18.0  # in log posterior over "no blur"; sharp and noisy planes stay below 12
_STACK_LEAD = 4.0  # likewise, and lower since no microscope is sharp along z
_WIDEFIELD_LEAD = 1.0  # likewise, over confocal; taking away haze that is not there does great harm
_MIN_FLOOR = 0.2  # of the spectrum, in which the noise must be all that is left
_NYQUIST = 0.5  # cycles per pixel
_MIN_SLOPE = 0.7  # of the detail; a flatter spectrum is that of points, or of noise that neighbours share
_MIN_POINT_SKEWNESS = 1.0  # which tells the two apart
_MAX_SLIDE_SKEWNESS = 1.0  # of the values; fluorescence is mostly dark, and its round cells pass for a defocus
_STARTS = ((0.25, 0.15), (0.9, 0.5))  # lateral and axial cut-offs of a fine and of a coarse stack
_RADII = (4, 7, 12)  # pixels, from which the fit of a defocus starts
_STRAY_ERROR = 1.5  # the PSF error for each unit of amplitude that passes a defocus by
_PLANE_CAUTION = 1.5  # standard errors toward a narrower PSF, since too wide a one does more harm
_STACK_CAUTION = 0.25  # likewise; these errors already allow for a soft scene


@dataclass(frozen=True)
class Cutoff:
    """The cut-offs in cycles per voxel, of which a plane has no `axial` one, and the `kind` of microscope.

    They are to be believed if the `strength` of the evidence is 1 or more. A slide may also be out of focus by a disc
    of some `radius`, which is then only known to within the `psf_error`.
    """

    kind: str
    lateral: float
    axial: float | None
    aperture: float
    strength: float
    radius: float | None = None
    psf_error: float = 0.0

    @property
    def is_clear(self) -> bool:
        return self.strength >= 1

    def in_words(self, voxel: Mapping[str, float] | None = None) -> str:
        """In micrometres too, along the axes whose step is in `voxel`."""

        def period(cutoff: float, axis: str, unit: str) -> str:
            length = f" ({voxel[axis] / cutoff:.2g} µm)" if voxel and axis in voxel else ""
            return f"{1 / cutoff:.1f} {unit}{length}"

        if self.radius:
            return f"A soft defocus of radius {self.radius:.1f} px"
        across = period(self.lateral, "X", "px")
        if self.axial is None:
            return f"Optics that pass no detail finer than {across}"
        along = period(self.axial, "Z", "planes")
        return f"A {self.kind} microscope that passes no detail finer than {across} across and {along} in depth"

    def modelled(self, z_step: float | None = None) -> ModelledPsf | None:
        return None if self.radius else transfer.modelled(self.kind, self.aperture, self.lateral, self.axial, z_step)

    def psf(self, z_step: float | None = None) -> np.ndarray:
        return made(model)[0].copy() if (model := self.modelled(z_step)) else disk(self.radius or 0)


def find_cutoff(
    samples: Sequence[np.ndarray], expected: Expected, pulse: Callable[[], None], unnamed: bool = False
) -> Cutoff | None:
    """In finite (z, y, x) samples of one shape; None if they have no noise.

    If their first axis is `unnamed`, it may be time, so a blur of each plane by itself competes too.
    """
    if (spectrum := ring_spectrum(samples)) is None:
        return None
    fitter = SpectrumFitter(spectrum, expected, pulse)
    return _in_stack(fitter, expected, unnamed) if spectrum.depth > 1 else _in_plane(fitter, expected, samples[0][0])


def plane_fit(fitter: SpectrumFitter, kinds: Sequence[str]) -> SpectrumFit:
    """It starts from a little and from far beyond where the spectrum sinks into the noise."""
    end = float(fitter.spectrum.radial[np.argmax(fitter.spectrum.log_power[0] < 0.5)])
    return best_of(fitter.fit(Model(kind), lateral=each * end) for kind in kinds for each in (1.15, 2))


def is_scene(fit: SpectrumFit, plane: np.ndarray) -> bool:
    """Whether what falls off is the scene, and not noise that neighbours share."""
    lateral = math.exp(fit.parameters.lateral)
    fine, coarse = (ndimage.gaussian_filter(plane, each / lateral, output=float) for each in (0.3, 0.6))
    return bool(fit.parameters.slope > _MIN_SLOPE or stats.skew(fine - coarse, axis=None) > _MIN_POINT_SKEWNESS)


def _in_plane(fitter: SpectrumFitter, expected: Expected, plane: np.ndarray) -> Cutoff:
    best = plane_fit(fitter, expected.kinds)
    sharp, lateral = fitter.fit(Model()), math.exp(best.parameters.lateral)
    if stats.skew(plane, axis=None) < _MAX_SLIDE_SKEWNESS:
        slide = best_of(fitter.fit(Model("widefield", defocused=True), lateral=lateral, radius=each) for each in _RADII)
        if (strength := _lead(slide, best_of([best, sharp])) / _PLANE_LEAD) >= 1:
            radius, stray = np.exp([slide.parameters.radius, slide.parameters.stray / 2]).tolist()
            return Cutoff("widefield", lateral, None, expected.aperture, strength, radius, _STRAY_ERROR * stray)
    strength = _lead(best, sharp) / _PLANE_LEAD if lateral < _NYQUIST and is_scene(best, plane) else 0.0
    return Cutoff(str(best.model.kind), best.widest("lateral", _PLANE_CAUTION), None, expected.aperture, strength)


def _in_stack(fitter: SpectrumFitter, expected: Expected, unnamed: bool) -> Cutoff:
    best = best_of(
        fitter.fit(Model(kind, deep=True), lateral=x, axial=z) for kind in expected.kinds for x, z in _STARTS
    )
    strength = _lead(best, fitter.fit(Model())) / _STACK_LEAD
    if unnamed and best_of(fitter.fit(Model("confocal"), lateral=x) for x, _ in _STARTS).cost < best.cost:
        strength = 0.0
    sized = _with_soft_scene(fitter, best, expected.kinds)
    lateral, axial = (sized.widest(name, _STACK_CAUTION) for name in ("lateral", "axial"))
    return Cutoff(str(sized.model.kind), lateral, axial, expected.aperture, strength)


def _with_soft_scene(fitter: SpectrumFitter, fit: SpectrumFit, kinds: Sequence[str]) -> SpectrumFit:
    """The optics are only blamed for what a scene of smooth objects does not explain as well."""
    own = fit.parameters
    starts = [own._replace(lateral=own.lateral + d, axial=own.axial + d, softness=2 * d - 0.9) for d in (0, 0.4)]
    fits = (fitter.refit(Model(kind, deep=True, soft=True), each) for kind in kinds for each in starts)
    return min(fits, key=lambda each: each.cost + _WIDEFIELD_LEAD * (each.model.kind == "widefield"))


def _lead(fit: SpectrumFit, rival: SpectrumFit) -> float:
    """Optics cut off the scene and leave the noise, whereas enlarging, demosaicing and deconvolving cut off both."""
    return fit.lead_over(rival) if np.mean(fit.scene < fit.noise) >= _MIN_FLOOR else 0.0
