"""Estimates of the blur in grey regions, with how far they can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy import fft

from napari_tvdeblur._blind.defocus_rings import ring_spacing
from napari_tvdeblur._blind.descent.chan_wong import chan_wong
from napari_tvdeblur._blind.descent.multistart import adapt_kernel
from napari_tvdeblur._blind.kernel_geometry import spread
from napari_tvdeblur._blind.parametric import fit_defocus, fit_motion, shows_rings
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import Pyramid, binned, busiest_part
from napari_tvdeblur._blind.radon import radon_motion
from napari_tvdeblur._blind.spectral_fit import Profile, SpectralFit
from napari_tvdeblur._measure.noise import measure_noise
from napari_tvdeblur._measure.spectrum import Periodogram
from napari_tvdeblur._progress import Progress
from napari_tvdeblur.psf import disk, motion

SMALLEST_SIDE = 64
_WINDOW = 256
_DETECTED_GAIN = 0.22  # sharp photos reach 0.17, where brickwork or a fence mimics a blur
_DETECTED_DEPTH = 0.105
_SHALLOW_STRENGTH = 1.5
_CONFIDENT = 0.85
_SHORTEST_MOTION, _SMALLEST_DISC, _SMALLEST_SHAKE = 3.9, 1.7, 1.2  # below these, any lens is as soft


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """A kernel found in an image.

    Attributes
    ----------
    kind
        ``"motion"``, ``"defocus"`` or ``"shake"``, which is a kernel of any shape.
    psf
        The best kernel of the kind sought. It means nothing unless `detected`.
    confidence
        From 0 to 1; `detected` is true from 0.5 up.
    spectrum
        The centred log magnitude, on a square grid that spans `bandwidth` cycles per pixel.
    profile
        The measured and the fitted spectrum along the motion, or over rings.
    gamma, psf_error
        From `estimate_blur`: the values to pass to `deblur` with this kernel.
    """

    kind: ClassVar[str] = "shake"
    psf: np.ndarray = field(repr=False)
    confidence: float
    spectrum: np.ndarray = field(repr=False)
    bandwidth: float = field(repr=False)
    profile: Profile = field(repr=False)
    gamma: float = field(default=1.0, kw_only=True, repr=False)
    psf_error: float = field(default=0.0, kw_only=True, repr=False)

    @property
    def detected(self) -> bool:
        return self.confidence >= 0.5

    @property
    def trusted(self) -> bool:
        """Below a confidence of 0.7, the result should be compared with the original."""
        return self.confidence >= 0.7


@dataclass(frozen=True, eq=False)
class MotionEstimate(BlurEstimate):
    """A `BlurEstimate` that also has a `length` in pixels, and an `angle` in degrees anticlockwise from +x."""

    kind: ClassVar[str] = "motion"
    length: float
    angle: float


@dataclass(frozen=True, eq=False)
class DefocusEstimate(BlurEstimate):
    """A `BlurEstimate` that also has the disc's `radius`, in pixels."""

    kind: ClassVar[str] = "defocus"
    radius: float


def find_motion(regions: Sequence[np.ndarray], method: str, pulse: Progress) -> MotionEstimate:
    found: list[MotionEstimate] = []
    for binning, spectrum in _spectra(regions):
        if method == "radon":
            length, angle = radon_motion(regions[0], pulse)
            spectral_fit = SpectralFit(spectrum, pulse=lambda: pulse(1))
            fit = spectral_fit.fit(motion(length, angle), steps=15)
        else:
            length, angle, spectral_fit, fit = fit_motion(spectrum, lambda: pulse(len(found) / 3))
        gain = spectral_fit.gain(fit) if length >= _SHORTEST_MOTION else 0.0
        # A disc's rings also pass for faint stripes.
        if _DETECTED_GAIN < gain < 0.45 and spectral_fit.gain(fit_defocus(spectral_fit)[1]) > gain:
            gain = _DETECTED_GAIN / 2
        view = _view(spectrum, binning, spectral_fit.profile(fit, angle))
        length *= binning
        found.append(MotionEstimate(motion(length, angle), confidence(gain / _DETECTED_GAIN), *view, length, angle))
        if method == "radon" or found[-1].confidence > _CONFIDENT:
            break
    return max(found, key=lambda each: each.confidence, default=MotionEstimate(*_nothing(), 0.0, 0.0))


def find_defocus(regions: Sequence[np.ndarray], pulse: Progress) -> DefocusEstimate:
    found: list[DefocusEstimate] = []
    for binning, spectrum in _spectra(regions):
        spectral_fit = SpectralFit(spectrum, pulse=lambda: pulse(len(found) / 3))
        radius, fit = fit_defocus(spectral_fit)
        is_disc = radius >= _SMALLEST_DISC and shows_rings(spectral_fit, radius, fit)
        strength = spectral_fit.gain(fit) / _DETECTED_GAIN if is_disc else 0.0
        if strength < 1:
            spacing, depth = ring_spacing(spectrum)
            if depth / _DETECTED_DEPTH > strength:
                radius, strength = spacing, min(depth / _DETECTED_DEPTH, _SHALLOW_STRENGTH)
                fit = spectral_fit.fit(disk(radius), steps=15)
        view = _view(spectrum, binning, spectral_fit.profile(fit, None))
        found.append(DefocusEstimate(disk(radius * binning), confidence(strength), *view, radius * binning))
        if found[-1].confidence > _CONFIDENT:
            break
    best = max(found, key=lambda each: each.confidence, default=DefocusEstimate(*_nothing(), 0.0))
    if best.detected and best.confidence <= confidence(_SHALLOW_STRENGTH):
        # The rings give the size, but this lens's disc is uneven, and an even one would restore with ripples.
        pyramid = Pyramid(regions[0], np.ones(regions[0].shape, bool), 1)
        return replace(best, psf=adapt_kernel(pyramid, best.psf, lambda: pulse(1)))
    return best


def find_by_chan_wong(picture: Picture, size: int, symmetric: bool, looseness: float, pulse: Progress) -> BlurEstimate:
    regions = picture.light(picture.gammas[0])
    if not (spectra := _spectra(regions)):
        return BlurEstimate(*_nothing())
    region = regions[0][busiest_part(regions[0], max(512, 10 * size))]
    noise = measure_noise([region]).sigma / float(np.ptp(region))
    kernel = chan_wong(region, size, max(noise, 0.015), 1e-4 * looseness * region.size, symmetric, pulse)
    contrast = SpectralFit(spectra[0][1], pulse=lambda: pulse(1)).scene_contrast()
    return described(picture, kernel, confidence(min(spread(kernel) / (2 * _SMALLEST_SHAKE), contrast / 3)))


def described(picture: Picture, psf: np.ndarray, certainty: float) -> BlurEstimate:
    """A kernel of any shape, with the spectrum to check it against."""
    for _, spectrum in _spectra(picture.light(picture.gammas[0]), (1,)):
        spectral_fit = SpectralFit(spectrum, lambda: None)
        return BlurEstimate(
            psf, certainty, *_view(spectrum, 1, spectral_fit.profile(spectral_fit.fit(psf, steps=15), None))
        )
    return BlurEstimate(*_nothing())


def confidence(strength: float) -> float:
    """Maps the threshold of detection, 1, to one half."""
    return max(strength, 0) ** 2 / (1 + max(strength, 0) ** 2)


def _spectra(regions: Sequence[np.ndarray], binnings: Sequence[int] = (1, 3, 6)) -> list[tuple[int, Periodogram]]:
    """Spectra at full resolution and, for large images, binned; none if the regions are flat."""
    side = min(min(region.shape) for region in regions)
    spectra = []
    for binning in binnings:
        if binning == 1 or side // binning >= 1.25 * _WINDOW:
            smaller = [binned(region, binning) for region in regions]
            spectra.append((binning, Periodogram(smaller, min(_WINDOW, side - side % 2))))
    return [each for each in spectra if each[1].count]


def _view(spectrum: Periodogram, binning: int, profile: Profile) -> tuple[np.ndarray, float, Profile]:
    mirrored = np.roll(spectrum.power[::-1, -2:0:-1], 1, axis=0)
    power = fft.fftshift(np.hstack([spectrum.power, mirrored]))
    magnitude = (np.log(power + 1e-12 * power.max()) / 2).astype(np.float32)
    return magnitude, 1 / binning, Profile(profile.frequency / binning, profile.measured, profile.fitted)


def _nothing() -> tuple[np.ndarray, float, np.ndarray, float, Profile]:
    return np.ones((1, 1)), 0.0, np.zeros((SMALLEST_SIDE,) * 2, np.float32), 1.0, Profile(*[np.zeros(0)] * 3)
