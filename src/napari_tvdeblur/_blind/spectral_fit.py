"""How well a kernel explains an image's spectrum, compared with no blur at all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from napari_tvdeblur._measure.spectrum import Fit, Periodogram, SpectrumModel, scene_basis


@dataclass(frozen=True)
class Profile:
    """The measured and the fitted log magnitude against frequency in cycles per pixel."""

    frequency: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray


class SpectralFit:
    """The average spectrum of some regions, with the smooth model that any kernel has to beat."""

    def __init__(self, spectrum: Periodogram, pulse: Callable[[], None], highest: float = 2.8) -> None:
        """Frequencies up to `highest` radians per pixel count. `pulse` is called before each fit, and may raise."""
        self.spectrum, self._pulse = spectrum, pulse
        rows, columns = np.indices(spectrum.power.shape)
        radius = spectrum.radius
        # The taper ties neighbouring bins together, and high frequencies are many but say little.
        sparse = np.where(radius < 1.0, (rows + columns) % 2 == 0, (rows % 2 == 0) & (columns % 2 == 0))
        used = (radius > 5 * np.pi / spectrum.size) & (radius < highest) & (sparse | (radius < 0.5))
        scene = scene_basis(spectrum, harmonics=4)
        square = np.cos(4 * np.arctan2(spectrum.rows, spectrum.columns))
        self.model = SpectrumModel(spectrum.power, used, scene, [scene[0], radius - 1, radius * square])
        self.unblurred = self.model.fit(np.ones_like(radius), steps=25)

    def fit(self, psf: np.ndarray, start: Fit | None = None, steps: int = 4) -> Fit:
        return self.fit_power(self.spectrum.blur_power(psf), start, steps)

    def fit_power(self, blur_power: np.ndarray, start: Fit | None = None, steps: int = 4) -> Fit:
        self._pulse()
        return self.model.fit(blur_power, start, steps)

    def scene_contrast(self) -> float:
        """How far, in log power, the lowest frequencies rise above the rest. Pure noise has none."""
        radius, observed = self.spectrum.radius[self.model.used], self.model.observed
        return float(observed[radius <= np.quantile(radius, 0.02)].mean() - np.median(observed))

    def gain(self, fit: Fit) -> float:
        """The fall in misfit where the scene outweighs the noise, as a share of the misfit there."""
        null = self.unblurred
        weight = np.maximum(*(each.blurred_scene / (each.blurred_scene + each.noise) for each in (null, fit)))
        before, after = (np.square(self._residual(each)) for each in (null, fit))
        # The constant keeps a handful of bins, as in pure noise, from looking like evidence.
        return float((before - after).sum() / (before @ weight + 300 * before.mean()))

    def cepstrum(self) -> np.ndarray:
        """The centred cepstrum of what the smooth model leaves. Periodic zeros make a negative peak."""
        null = self.unblurred
        ripple = np.zeros_like(self.spectrum.power)
        share = null.blurred_scene / (null.blurred_scene + null.noise)
        ripple[self.model.used] = np.clip(self._residual(null), -2, 1) * np.sqrt(share)
        return fft.fftshift(fft.irfft2(ripple))

    def profile(self, fit: Fit, angle: float | None) -> Profile:
        """Means along the direction `angle` in degrees, or over rings."""
        spectrum, used = self.spectrum, self.model.used
        position, chosen = spectrum.radius[used], np.ones(used.sum(), bool)
        if angle is not None:
            turned = (spectrum.columns - 1j * spectrum.rows)[used] * np.exp(-1j * np.radians(angle))
            position, chosen = np.abs(turned.real), np.abs(turned.imag) < 0.6
        bins = np.rint(position[chosen] * spectrum.size / (2 * np.pi)).astype(int)
        count = np.bincount(bins)
        filled = np.flatnonzero(count > 2)
        measured, fitted = (
            np.bincount(bins, values[chosen] / 2)[filled] / count[filled]
            for values in (self.model.observed, np.log(fit.blurred_scene + fit.noise))
        )
        return Profile(filled / spectrum.size, measured, fitted)

    def _residual(self, fit: Fit) -> np.ndarray:
        return self.model.observed - np.log(fit.blurred_scene + fit.noise)


def refined(
    spectral_fit: SpectralFit,
    kernel: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    fit: Fit,
    step: float,
    evaluations: int,
) -> tuple[Fit, np.ndarray]:
    """Move the kernel's parameters downhill, while the smooth parts of the model follow."""
    best = fit, start

    def misfit(parameters: np.ndarray) -> float:
        nonlocal best
        trial = spectral_fit.fit(kernel(parameters), best[0], steps=1)
        if trial.misfit < best[0].misfit:
            best = trial, parameters.copy()
        return trial.misfit

    simplex = start + step * np.vstack([np.zeros(len(start)), np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": evaluations, "xatol": 0.02, "fatol": 1.0}
    optimize.minimize(misfit, start, method="Nelder-Mead", options=options)
    return best


def by_misfit(pair: tuple[Fit, np.ndarray]) -> float:
    return pair[0].misfit
