"""How much better a picture gets when a kernel is undone.

The measure is the length of a code for the picture. A right kernel shortens it in two ways: it predicts the dark
bands of the spectrum, and undoing it gathers smeared edges into few places. A wrong one spreads them into rings,
which lengthens the code. Mere softness earns nothing, since the code may assume any smooth spectrum.
"""

from itertools import accumulate

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._blind.descent.kernel_step import Plane
from napari_tvdeblur._blind.kernel_geometry import POINT, extent, thickness
from napari_tvdeblur._blind.pyramid import Pyramid
from napari_tvdeblur._measure.spectrum import Periodogram, SpectrumModel
from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._threads import side_by_side
from napari_tvdeblur.psf import gaussian

_OCTAVES = (0.4, 0.35, 0.25)  # their weights, finest first
_SOFTNESS = (1.2,)  # widths in pixels of Gaussians that count as no blur
_DIRECTIONS = 4  # of the filters of an octave
_SECTORS = 36  # of the spectrum, in each of which a scene may have its own power
_SIDE = 416  # pixels of the busiest part
_EVEN = 4.0  # times the median energy of the gradients: stronger places are toned down to that
_SAFE_SHARE = 0.2  # of the picture's side; a longer kernel has too few edges to answer to
_LOSS_PER_DOUBLING = 0.12  # the share of its gain that a kernel loses by twice the extent
_PATH_THICKNESS = 4.0  # pixels; a thicker kernel is clutter
_FILL = 0.05  # of the kernel's mean power: no real kernel's zeros are exact
_QUIET = 0.7  # of a band's variance: emptier places earn no more


class CodeLength:
    """Compares kernels of up to `width` pixels on one level of a pyramid."""

    def __init__(self, pyramid: Pyramid, level: int, width: int, window: tuple[slice, ...] | None = None) -> None:
        """In the busiest part, or in a `window`. There, the scene may have any share of its power in any direction,
        as one long edge gives it."""
        self.level = level
        light, measured = pyramid.part(level, window) if window else pyramid.busiest(level, max(_SIDE, 5 * width))
        self._side = min(light.shape)
        self._plane = Plane(tuple(fft.next_fast_len(n + width // 2, real=True) for n in light.shape))
        self._faded, trusted = _faded(light, measured, self._plane, width)
        faded = self._plane.inverse(self._faded.copy())[: light.shape[0], : light.shape[1]]
        self._spectrum = spectrum = Periodogram([faded], min(256 if width > 40 else 128, min(light.shape) // 2 * 2))
        rows, columns = np.indices(spectrum.power.shape)
        few = (spectrum.radius < 0.8) | ((rows % 2 == 0) & (columns % 2 == 0))
        used = few & (spectrum.radius > 4 * np.pi / spectrum.size) & (spectrum.radius < 3)
        frequencies = self._plane.frequencies()
        bases, own = _bases(spectrum.rows, spectrum.columns), _bases(*frequencies)
        self._model = SpectrumModel(spectrum.power + 1e-12, used, *bases)
        if window:
            excess = _by_direction(self._model, spectrum)
            bases[0].append(excess[_sector(spectrum.rows, spectrum.columns)])
            own[0].append(excess[_sector(*frequencies)])
            self._model = SpectrumModel(spectrum.power + 1e-12, used, *bases)
        self._bases = list(map(np.array, own))
        self._octaves = [_Octave(number, *frequencies, trusted) for number in range(len(_OCTAVES))]
        shares = np.array([_ring(spectrum.radius[used], number) ** 2 for number in range(len(_OCTAVES))])
        shares *= np.where(spectrum.radius[used] < 0.8, 1, 4)
        self._shares = shares / shares.sum(axis=1, keepdims=True)
        self._unblurred = min(side_by_side(self._length, (POINT, *map(gaussian, _SOFTNESS))))

    def gain(self, kernel: np.ndarray) -> float:
        """What the kernel saves, in log variance."""
        return self._unblurred - self._length(kernel)

    def merit(self, kernel: np.ndarray) -> float:
        """The gain of a shake, less if it is wide or cluttered, and so free to copy the scene's own patterns."""
        gain = self.gain(kernel)
        size = 1 - _LOSS_PER_DOUBLING * float(np.log2(max(extent(kernel) / 8, 1)))
        size /= 1 + (15 * max(extent(kernel) / self._side - _SAFE_SHARE, 0)) ** 2
        return min(
            gain, gain * size * min(_PATH_THICKNESS * 2 ** (max(2 - self.level, 0) / 4) / thickness(kernel), 1) ** 2
        )

    def _length(self, kernel: np.ndarray) -> float:
        fill = np.float32(_FILL * np.square(kernel).sum())
        fit = self._model.fit(self._spectrum.blur_power(kernel) + fill, steps=15)
        excess = np.clip(self._model.observed - np.log(fit.blurred_scene + fit.noise), -30, 3)
        bands = np.log(self._shares @ np.exp(excess)) - self._shares @ excess
        transfer = self._plane.transfer(kernel)
        passed = np.abs(transfer) + np.float32(1e-12)
        parts = np.split(fit.parameters, [len(self._bases[0])])
        scene, noise = (
            np.exp(np.clip(np.einsum("k,kyx->yx", *each), -30, 40)) for each in zip(parts, self._bases, strict=True)
        )
        whitening = np.conj(transfer) / np.sqrt((passed**2 + fill) * (scene * (passed**2 + fill) + noise))
        white = self._faded * whitening
        return float((bands + [octave.evenness(white) for octave in self._octaves]) @ _OCTAVES)


class _Octave:
    """Directional filters for one octave, on a grid that is just fine enough for it."""

    def __init__(self, number: int, rows: np.ndarray, columns: np.ndarray, trusted: np.ndarray) -> None:
        height, width = (n >> number for n in trusted.shape)
        self._plane = Plane((height, width))
        self._part = np.ix_(np.rint(fft.fftfreq(height) * height).astype(int), np.arange(width // 2 + 1))
        rows, columns = (each[self._part] for each in np.broadcast_arrays(rows, columns))
        ring, direction = _ring(np.hypot(rows, columns), number), np.arctan2(rows, columns)
        turns = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
        self._filters = np.array([1j * ring * _cubed(np.cos(direction - float(turn))) for turn in turns], np.complex64)
        places = (np.arange(n) * whole // n for n, whole in zip((height, width), trusted.shape, strict=True))
        self._weights = trusted[np.ix_(*places)] + np.float32(1e-9)
        self._weights /= self._weights.sum()

    def evenness(self, spectrum: np.ndarray) -> float:
        """The mean log of the local variance, less the log of its mean: 0 for noise, and lower for sparse edges."""
        from napari_tvdeblur._blind.descent import loops  # here, so that opening a widget never waits for numba

        total = 0.0
        for band in self._plane.inverse(spectrum[self._part] * self._filters):
            variance = loops.local_squares(band)
            variance /= np.vdot(variance, self._weights) + np.float32(1e-30)
            total += float(np.vdot(np.log(variance + np.float32(_QUIET)), self._weights))
        return total * (1 + _QUIET) ** 2 / _DIRECTIONS


def _cubed(values: np.ndarray) -> np.ndarray:
    return np.asarray(values * values * values)  # many times quicker than a power


def _by_direction(model: SpectrumModel, spectrum: Periodogram) -> np.ndarray:
    """For each sector, the log power that a smooth scene without blur leaves unexplained."""
    fit = model.fit(np.ones_like(spectrum.power), steps=15)
    total, sectors = fit.blurred_scene + fit.noise, _sector(spectrum.rows, spectrum.columns)[model.used]
    weights = fit.blurred_scene / total / spectrum.radius[model.used]
    excess = np.bincount(sectors, weights * (model.observed - np.log(total)), _SECTORS)
    return (excess / (np.bincount(sectors, weights, _SECTORS) + 1e-9)).astype(np.float32)


def _sector(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.rint(np.arctan2(rows, columns) / np.pi * _SECTORS).astype(int) % _SECTORS


def _ring(radius: np.ndarray, octave: int) -> np.ndarray:
    return np.cos(np.pi / 2 * np.clip(np.log2(np.maximum(radius, 1e-6) / np.pi) + octave + 1, -1, 1))


def _faded(light: np.ndarray, measured: np.ndarray, plane: Plane, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum of the picture with its gradients faded out near the frame, and where it can be trusted.

    A slow fade keeps the blur as it is, while a cut would ring under any kernel. Very strong edges are toned down.
    """
    reach = max(width // 4, 3)
    kept = np.ones_like(light)
    kept[:reach], kept[-reach:], kept[:, :reach], kept[:, -reach:] = 0, 0, 0, 0
    kept = ndimage.gaussian_filter(kept, reach / 2.5, mode="constant")
    steps = np.stack([np.diff(light, axis=axis, append=light.take([-1], axis)) for axis in (0, 1)]) * kept
    nearby = smoothing.box(smoothing.box(np.square(steps).sum(axis=0), 2 * width), 2 * width)
    steps /= np.sqrt(1 + np.maximum(nearby, 0) / (_EVEN * np.median(nearby) + 1e-12))
    differences = [np.exp(1j * frequency) - 1 for frequency in plane.frequencies()]
    divergence = sum(np.conj(d) * fft.rfft2(step, plane.shape) for d, step in zip(differences, steps, strict=True))
    spectrum = divergence / (np.abs(differences[0]) ** 2 + np.abs(differences[1]) ** 2 + 1e-12)
    padding = [(0, whole - n) for whole, n in zip(plane.shape, light.shape, strict=True)]
    return spectrum.astype(np.complex64), np.pad(np.clip(4 * kept - 3, 0, 1) * measured, padding)


def _bases(rows: np.ndarray, columns: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The shapes that the log spectra of a scene and of noise may take.

    Buildings and lines of print put ridges on the axes, which a straight kernel would otherwise take the credit for.
    """
    radius = np.maximum(np.hypot(rows, columns), 0.01).astype(np.float32)
    turn = ((columns + 1j * rows) / radius).astype(np.complex64) ** 2
    waves = np.array(list(accumulate([turn] * 4, np.multiply)))
    widths = 0.015 + 0.02 * radius, 0.03 + 0.1 * radius, np.full_like(radius, 0.15)
    ridges = [1 / (1 + (axis / width) ** 2) for axis in (rows, columns) for width in widths]
    one = np.ones_like(radius)
    scene = [one, np.log(radius), radius - 1, *waves.real, *waves.imag, *np.array(ridges, np.float32)]
    return scene, [one, radius - 1, radius * waves[1].real]
