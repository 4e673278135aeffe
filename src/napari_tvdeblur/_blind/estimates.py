"""An estimate of the blur, with the spectrum to check it against."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import fft

from napari_tvdeblur._blind.kernel_geometry import extent
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import binned
from napari_tvdeblur._blind.spectral_fit import Profile, SpectralFit
from napari_tvdeblur._cutoff.search import Cutoff
from napari_tvdeblur._measure.spectrum import Periodogram

SMALLEST_SIDE = 64
DETECTED_GAIN = 0.22  # of a fit to the spectrum; sharp photos reach 0.17, where brickwork or a fence mimics a blur
CONVINCING = 0.85  # evidence beyond which coarser spectra are not searched too
_WINDOW = 256  # pixels


@dataclass(frozen=True, eq=False)
class BlurEstimate:
    """A kernel found in an image.

    Attributes
    ----------
    kind
        ``"motion"``, ``"defocus"``, ``"soft"`` or ``"shake"``, which is a kernel of any shape.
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
    def span(self) -> float:
        """How many pixels the blur is across."""
        return extent(self.psf)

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


@dataclass(frozen=True, eq=False)
class SoftEstimate(BlurEstimate):
    kind: ClassVar[str] = "soft"
    cutoff: Cutoff

    @property
    def span(self) -> float:
        return 2 * self.cutoff.radius if self.cutoff.radius else 1 / self.cutoff.lateral


def described(picture: Picture, psf: np.ndarray, confidence: float = 0.0) -> BlurEstimate:
    """A kernel of any shape."""
    for _, spectrum in spectra(picture.light(picture.gammas[0]), (1,)):
        fitting = SpectralFit(spectrum, lambda: None)
        return BlurEstimate(psf, confidence, *view(spectrum, 1, fitting.profile(fitting.fit(psf, steps=15), None)))
    return BlurEstimate(*nothing())


def evidence(strength: float) -> float:
    """From 0 to 1, with one half at the threshold of detection, which is a `strength` of 1."""
    return max(strength, 0) ** 2 / (1 + max(strength, 0) ** 2)


def spectra(regions: Sequence[np.ndarray], binnings: Sequence[int] = (1, 3, 6)) -> list[tuple[int, Periodogram]]:
    """Spectra at full resolution and, for large images, binned; none if the regions are flat."""
    side = min(min(region.shape) for region in regions)
    found = []
    for binning in binnings:
        if binning == 1 or side // binning >= 1.25 * _WINDOW:
            smaller = [binned(region, binning) for region in regions]
            found.append((binning, Periodogram(smaller, min(_WINDOW, side - side % 2))))
    return [each for each in found if each[1].count]


def view(spectrum: Periodogram, binning: int, profile: Profile) -> tuple[np.ndarray, float, Profile]:
    mirrored = np.roll(spectrum.power[::-1, -2:0:-1], 1, axis=0)
    power = fft.fftshift(np.hstack([spectrum.power, mirrored]))
    magnitude = (np.log(power + 1e-12 * power.max()) / 2).astype(np.float32)
    return magnitude, 1 / binning, Profile(profile.frequency / binning, profile.measured, profile.fitted)


def nothing() -> tuple[np.ndarray, float, np.ndarray, float, Profile]:
    return np.ones((1, 1)), 0.0, np.zeros((SMALLEST_SIDE,) * 2, np.float32), 1.0, Profile(*[np.zeros(0)] * 3)
