"""A sample of a stack, and the two things that it says about a PSF.

The phase of the transfer function is judged on a copy whose spectrum was made flat. Undoing a phase keeps the power, so
no PSF wins by being sharper. The right one gathers each point's light again, and fluorescence is skewed toward bright,
so it leaves the largest third moment. The modulus is judged by the stack's spectrum, whose fall in different directions
it must explain.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from napari_tvdeblur._aberration.spectral_fit import spectral_misfit
from napari_tvdeblur.psf._pupil import Aberration, Imaging, Microscope

_HAZE_WIDTH = 1.5  # in wavelength ÷ NA; anything wider is taken off
_NOISE_QUANTILE = 0.15  # of the spectrum, taken as the level of the noise
_SIGNAL_THRESHOLD = 1.4  # times that level, where the signal begins
_BLOCKS = 3  # along y and along x
_SLABS = 3  # into which a deep window is split along z
_MIN_SLAB_PLANES = 16  # a window with less than twice as many is not split
_TAPER = (4, 8, 8)  # voxels along z, y and x, over which a window fades out


class Evidence(NamedTuple):
    """The part of the skewness that each (plane, block) supplies, and the misfit of the spectrum in each slab."""

    skewness: np.ndarray
    misfits: np.ndarray


class StackSample:
    """`planes` and `slab_planes` say where its planes and the middles of its slabs lie in the whole stack.

    `scatter` is the standard error of its skewness, and `clarity` the share of each slab's spectrum that is signal.
    """

    def __init__(self, stack: np.ndarray, first_plane: int, voxel: Sequence[float], microscope: Microscope) -> None:
        """`stack` is (z, y, x) and finite."""
        self.planes, self._frame = first_plane + np.arange(len(stack)), stack.shape
        self._shape = tuple(fft.next_fast_len(n, real=True) for n in (5 * len(stack) // 4, *stack.shape[1:]))
        self._imaging = Imaging(microscope, voxel, self._shape, rough=True)
        self._fade = signal.windows.tukey(self._shape[0] + 1, 0.5)[:-1, None, None].astype(np.float32)
        scale = microscope.objective.lateral_scale
        radial = np.hypot(fft.fftfreq(self._shape[1], voxel[1])[:, None], fft.rfftfreq(self._shape[2], voxel[2]))
        width = max(1 / (n * size) for n, size in zip(self._shape[1:], voxel[1:], strict=True))
        self._rings = np.rint(radial / width).astype(int)
        self._counts = np.bincount(self._rings.ravel())
        # In cycles per wavelength ÷ NA.
        self._axial = scale * fft.fftfreq(self._shape[0], voxel[0])[:, None]
        self._radial = scale * width * np.arange(len(self._counts))

        detail = _detail(stack, _HAZE_WIDTH * scale / np.array(voxel[1:]))
        self._white = self._whitened(self._spectrum(detail, _taper(len(stack), _TAPER[0])), microscope)
        power = np.abs(self._white).astype(float) ** 2
        self.scatter = float(np.sqrt(6 * np.sum(power**2) / (np.sum(power) ** 2 or 1))) or np.inf
        windows = _slab_windows(len(stack))
        self.slab_planes = windows @ self.planes / windows.sum(axis=1)
        self._leaks = np.abs(fft.fft(windows, self._shape[0])) ** 2
        self._slabs = [self._over_noise(self._spectrum(detail, window))[0] for window in windows]
        self.clarity = np.array([np.mean(power > 2 * _SIGNAL_THRESHOLD) for power in self._slabs])

    def evidence(self, aberration: Aberration) -> Evidence:
        transfer = self._transfer(aberration)
        return Evidence(self._skewness(transfer), self._misfits(transfer))

    def both_ways(self, aberration: Aberration) -> tuple[Evidence, Evidence]:
        """For an `aberration`, and for the one with the opposite spherical part, which costs little more."""
        transfer = self._transfer(aberration)
        misfits = self._misfits(transfer)
        if any((*aberration.coma, *aberration.astigmatism)):
            opposite = self._transfer(aberration.with_spherical(-aberration.spherical))
        else:
            opposite = transfer.conj()
        return Evidence(self._skewness(transfer), misfits), Evidence(self._skewness(opposite), misfits)

    def _spectrum(self, detail: np.ndarray, along_z: np.ndarray) -> np.ndarray:
        return fft.rfftn(detail * along_z.astype(np.float32)[:, None, None], self._shape, norm="ortho")

    def _by_ring(self, spectrum: np.ndarray) -> np.ndarray:
        """The mean power in each ring of lateral frequencies, with a row per axial one."""
        power = spectrum.real**2 + spectrum.imag**2
        return np.array([np.bincount(self._rings.ravel(), plane.ravel()) for plane in power]) / np.maximum(
            self._counts, 1
        )

    def _over_noise(self, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power by ring in units of the noise's: as it is, and smoothed."""
        power = self._by_ring(spectrum)
        smooth = ndimage.gaussian_filter(power, 0.8, mode=("wrap", "nearest"))
        noise = max(float(np.quantile(smooth[:, len(self._counts) // 3 :], _NOISE_QUANTILE)), 1e-9)
        return power / noise, smooth / noise

    def _whitened(self, spectrum: np.ndarray, microscope: Microscope) -> np.ndarray:
        power = self._over_noise(spectrum)[1]
        gain = np.sqrt(np.maximum(power - _SIGNAL_THRESHOLD, 0)) / np.maximum(power, 1)
        gain[:, self._radial > 2 * microscope.objective.wavelength / microscope.finest.wavelength] = 0
        return spectrum * gain.astype(np.float32)[:, self._rings]

    def _transfer(self, aberration: Aberration) -> np.ndarray:
        return fft.rfftn(fft.ifftshift(self._imaging.psf(aberration) * self._fade, axes=0))

    def _skewness(self, transfer: np.ndarray) -> np.ndarray:
        undone = fft.irfftn(self._white * (transfer.conj() / (np.abs(transfer) + 1e-12)), self._shape)
        squares = undone * undone
        spread = float(np.sqrt(squares.mean(dtype=float))) or 1.0
        depth, height, width = self._frame
        cubes = squares * undone
        for axis, n in ((2, width), (1, height)):
            cubes = np.add.reduceat(cubes, np.arange(_BLOCKS) * n // _BLOCKS, axis=axis)
        # What has moved into the padding counts for the nearer end.
        middle = (self._shape[0] + depth) // 2
        cubes[depth - 1] += cubes[depth:middle].sum(axis=0)
        cubes[0] += cubes[middle:].sum(axis=0)
        return cubes[:depth].reshape(depth, -1).astype(float) / (spread**3 * undone.size)

    def _misfits(self, transfer: np.ndarray) -> np.ndarray:
        kept = (1 - np.exp(-2 * (np.pi * _HAZE_WIDTH * self._radial) ** 2)) ** 2
        passed = fft.fft(self._by_ring(transfer) * kept, axis=0)
        return np.array(
            [
                spectral_misfit(
                    power,
                    fft.ifft(passed * fft.fft(leak)[:, None], axis=0).real,
                    self._axial,
                    self._radial,
                    self._counts,
                )
                for power, leak in zip(self._slabs, self._leaks, strict=True)
            ]
        )


def _detail(stack: np.ndarray, haze: Sequence[float]) -> np.ndarray:
    """Without the haze, with a variance of 1, and fading toward the sides."""
    detail = stack - ndimage.gaussian_filter(stack, (0, *haze), output=float)
    rows, columns = map(_taper, stack.shape[1:], _TAPER[1:])
    return (detail * (rows[:, None] * columns / (detail.std() or 1))).astype(np.float32)


def _taper(length: int, edge: int) -> np.ndarray:
    return signal.windows.tukey(length + 2, min(2 * edge / length, 1))[1:-1]


def _slab_windows(depth: int) -> np.ndarray:
    """A row per slab. They overlap by half."""
    count = _SLABS if depth >= 2 * _MIN_SLAB_PLANES else 1
    thickness, windows = 2 * depth // (count + 1), np.zeros((count, depth))
    for window, start in zip(windows, np.linspace(0, depth - thickness, count).astype(int), strict=True):
        window[start : start + thickness] = _taper(thickness, max(_TAPER[0], thickness // 4))
    return windows
