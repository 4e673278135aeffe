"""An image's average power spectrum, and its model ``smooth scene · |K|² + smooth noise``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from napari_tvdeblur._measure.repair.specks import bridged
from napari_tvdeblur._operators.grid import Grid

_MAX_WINDOWS = 96  # that are averaged; bounds the work


class Periodogram:
    """The mean spectrum of overlapping, tapered square windows, as the half plane that ``rfft2`` gives.

    `samples` end in the axes y and x. Windows with holes or with no contrast are left out; `count` says how
    many remain. White noise of variance 1 has a `power` of 1.
    """

    def __init__(self, samples: Sequence[np.ndarray], size: int) -> None:
        self.size, grid = size, Grid((1, size, size), (1, size, size))
        windows = [
            plane[top : top + size, left : left + size]
            for sample in samples
            for plane in bridged(sample.reshape(1, -1, *sample.shape[-2:]))[0]
            for top in window_starts(plane.shape[0], size)
            for left in window_starts(plane.shape[1], size)
        ]
        windows = [window for window in windows if np.ptp(window) > 0]
        windows = windows[:: len(windows) // _MAX_WINDOWS + 1]
        self.count = len(windows)
        self.power = np.zeros((size, size // 2 + 1))
        both_ways = np.outer(taper(size), taper(size)).astype(np.result_type(np.float32, *samples))
        for window in windows:
            spectrum = grid.forward(((window - window.mean()) * both_ways)[None, None])[0, 0]
            self.power += np.square(np.abs(spectrum), dtype=float) / self.count
        self.rows, self.columns = np.meshgrid(
            2 * np.pi * fft.fftfreq(size), 2 * np.pi * fft.rfftfreq(size), indexing="ij"
        )
        self.radius = np.hypot(self.rows, self.columns)

    def blur_power(self, psf: np.ndarray) -> np.ndarray:
        return windowed_power(psf, self.size)


def windowed_power(psf: np.ndarray, size: int) -> np.ndarray:
    """``|K|²`` as windows of that `size` see it: the taper fills its zeros in a little."""
    padded, overlap = [fft.next_fast_len(2 * n, real=True) for n in psf.shape], _overlap(size)
    correlation = fft.irfft2(np.abs(fft.rfft2(psf.astype(np.float32), padded)) ** 2, padded)
    down, across = (np.arange(-min(n, size // 2) + 1, min(n, size // 2)) for n in psf.shape)
    lags, places = np.zeros((size, size), np.float32), (down[:, None], across)
    lags[places] = correlation[places] * np.outer(overlap[down + size - 1], overlap[across + size - 1])
    return np.maximum(Grid((1, size, size), (1, size, size)).forward(lags[None, None])[0, 0].real, 1e-8)


def taper(size: int) -> np.ndarray:
    hann = np.hanning(size + 2)[1:-1]
    return hann / np.sqrt(hann @ hann)


@lru_cache(16)
def _overlap(size: int) -> np.ndarray:
    return np.correlate(taper(size), taper(size), "full")


def window_starts(length: int, size: int) -> np.ndarray:
    return np.linspace(0, length - size, math.ceil(2 * (length - size) / size) + 1).astype(int)


@dataclass(frozen=True)
class Fit:
    """The two parts of a fitted spectrum at the bins used, and the mean squared error of its logarithm."""

    blurred_scene: np.ndarray
    noise: np.ndarray
    parameters: np.ndarray
    misfit: float


class SpectrumModel:
    """Fits ``log power ≈ log(exp(scene_basis · a) · |K|² + exp(noise_basis · b))`` at the bins `used`.

    Each basis has one row per function, of which the first is constant.
    """

    def __init__(
        self, power: np.ndarray, used: np.ndarray, scene_basis: Sequence[np.ndarray], noise_basis: Sequence[np.ndarray]
    ) -> None:
        self.used, self._places = used, np.flatnonzero(used)
        self.floor = float(np.quantile(power[used], 0.2)) + 1e-12 * float(power.max())
        self.observed = np.log(power[used] / self.floor + 1e-6).astype(np.float32)
        self._scene, self._noise = (np.array([f[used] for f in b], np.float32) for b in (scene_basis, noise_basis))

    def fit(self, blur_power: np.ndarray, start: Fit | None = None, steps: int = 12) -> Fit:
        """Damped Gauss-Newton. The parts of the result are in units of `floor`."""
        from napari_tvdeblur._measure.spectrum_loops import fitted  # loads numba, so not before it is needed

        blur = blur_power.take(self._places).astype(np.float32)
        parameters = self._guess(blur) if start is None else start.parameters
        return Fit(*fitted(self._scene, self._noise, self.observed, blur, parameters, steps))

    def _guess(self, blur: np.ndarray) -> np.ndarray:
        """A flat noise floor, and the scene fitted where it stands clear of that and the blur passes it."""
        weights = np.clip(self.observed - 1, 0.02, 1.5) / np.sqrt(1 + np.square(_quantile(blur, 0.6) / blur))
        wanted = np.log(np.maximum(np.expm1(self.observed), 0.1) / blur)
        design = self._scene * weights
        ridge = 1e-4 * float(weights @ weights) * np.eye(len(design))
        scene = np.linalg.solve(design @ design.T + ridge, design @ (wanted * weights))
        return np.concatenate([scene, np.zeros(len(self._noise))]).astype(np.float32)


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """As NumPy's, whose checks take longer than the work."""
    place = share * (len(values) - 1)
    low, high = np.sort(values)[[math.floor(place), math.ceil(place)]]
    return np.asarray(low + (high - low) * (place % 1))


def scene_basis(spectrum: Periodogram, harmonics: int) -> list[np.ndarray]:
    """A bent power law, whose strength varies with direction."""
    log_radius = np.log(np.maximum(spectrum.radius, 1e-3))
    direction = np.arctan2(spectrum.rows, spectrum.columns)
    waves = [wave(2 * k * direction) for k in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return [np.ones_like(log_radius), log_radius, spectrum.radius - 1, *waves]
