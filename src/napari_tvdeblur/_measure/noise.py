"""The description of noise, and its measurement from the cosine transform of small blocks.

The flattest blocks at each brightness give the variance, from the frequencies where the scene is weakest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._measure.blocks import EDGE, BlockSpectra, brightness_groups, noisy_blocks, variance_line
from napari_tvdeblur._measure.noise_spectrum import find_spectrum, flat_tiers

_MOST_BLOCKS, _ROUGH_BLOCKS = 4000, 120
_MOST_LEAK = 0.1  # a scene's finest detail is at most this strong beside its middle frequencies
_LOW_BAND = 0.33  # of the Nyquist frequency

TABLE_FREQUENCIES = np.ix_(*[np.pi * np.arange(EDGE) / EDGE] * 2)


@dataclass(frozen=True)
class Noise:
    """Noise of standard deviation `sigma` at the image's mean `level`.

    Its variance grows by `gain` per unit of intensity. `spectrum` is its power spectrum within a plane, with mean 1, at
    the `TABLE_FREQUENCIES` row by row; an empty one is white. `along_z` and `across_colours` are its correlation from
    plane to plane and between a photo's colours. On top of all that, whole rows and whole columns may have offsets,
    whose variances are `lines`.
    """

    sigma: float
    level: float
    gain: float
    spectrum: tuple[float, ...] = ()
    along_z: float = 0.0
    across_colours: float = 0.0
    lines: tuple[float, ...] = (0.0, 0.0)

    @classmethod
    def from_table(cls, table: np.ndarray, level: float, slope: float) -> "Noise":
        """From variances at the `TABLE_FREQUENCIES`, which rise by the share `slope` per unit of intensity."""
        variance = float(table.mean())
        spectrum = tuple(float(f"{share:.3g}") for share in table.ravel() / variance)
        return cls(variance**0.5, level, slope * variance, spectrum)

    @property
    def white(self) -> bool:
        return not (self.spectrum or self.along_z)

    def variance(self, intensity: np.ndarray) -> np.ndarray:
        return np.maximum(self.sigma**2 + self.gain * (intensity - self.level), 0)

    def power(self, planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The spectrum, with mean 1, at frequencies in radians per pixel."""
        power = np.ones(np.broadcast_shapes(rows.shape, columns.shape))
        if self.spectrum:
            at = np.broadcast_arrays(*(np.abs(frequency) * EDGE / np.pi for frequency in (rows, columns)))
            power = ndimage.map_coordinates(np.reshape(self.spectrum, (EDGE, EDGE)), at, order=1, mode="nearest")
        rho = self.along_z if np.size(planes) > 1 else 0.0
        return (power * (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(planes))).astype(np.float32)

    def table(self) -> np.ndarray:
        return self.sigma**2 * self.power(np.zeros(1), *TABLE_FREQUENCIES).astype(float)


def measure_noise(
    samples: Sequence[np.ndarray],
    photons: bool = False,
    rough: bool = False,
    psf: np.ndarray | None = None,
    smallest: int = 2,
) -> Noise:
    """Measure the noise in arrays whose last two axes are y and x, with NaN for pixels to ignore.

    The gain is reported only where the variance clearly depends on brightness, unless `photons` says that it does.
    A `rough` measure takes the noise as white, is good to about a tenth, and is much quicker.
    A 2-D `psf` says how sharp the scene can be. Where there are too few whole blocks, they shrink down to
    the `smallest` edge.
    """
    blocks = noisy_blocks(samples, _ROUGH_BLOCKS if rough else _MOST_BLOCKS, smallest)
    if not len(blocks) or blocks[0].size < 4:
        return Noise(0.0, 0.0, 0.0)
    return _roughly(BlockSpectra(blocks)) if rough else noise_in(BlockSpectra(blocks), photons, psf)


def noise_in(spectra: BlockSpectra, photons: bool, psf: np.ndarray | None) -> Noise:
    level = float(spectra.levels.mean())
    if shared := find_spectrum(spectra, _passed(psf)):
        return Noise.from_table(shared[0], level, shared[1])
    probe, quiet = _bands(spectra)
    # Fine cosines hardly see a block's rim, so its brightness is weighted as they see it.
    down, across = (np.square(fft.dct(np.eye(n), axis=0, norm="ortho")) for n in spectra.shape)
    footprint = down.T @ spectra.as_table(quiet) @ across / quiet.sum()
    levels = spectra.levels + np.einsum("byx,yx->b", spectra.centred, footprint)
    groups = brightness_groups(levels, spectra.power[:, probe].mean(axis=1))
    power = spectra.power[:, quiet].mean(axis=1)
    variance, slope = variance_line(groups, levels - level, power, int(quiet.sum()), photons)
    if psf is None and not slope:
        variance = _without_texture(variance, spectra, quiet)
    return Noise(spectra.unit * variance**0.5, level, spectra.unit**2 * slope)


def _roughly(spectra: BlockSpectra) -> Noise:
    """From the finest detail of the flatter blocks, in the darkest, the middling and the brightest of them."""
    fine = spectra.radius >= min(0.8, spectra.radius.max())
    power, activity = spectra.power @ (fine / fine.sum()), spectra.power @ ~fine
    points = []
    for part in np.split(np.argsort(spectra.levels), [len(power) // 3, 5 * len(power) // 6] if len(power) > 30 else []):
        flat = part[np.argsort(activity[part])[: len(part) // 3 + 1]]
        points.append((spectra.levels[flat].mean(), power[flat].mean() * spectra.unit**2))
    (dark, least), (_, typical), (bright, most) = points[0], points[len(points) // 2], points[-1]
    level = float(spectra.levels.mean())
    if most > 2 * least and bright > dark:
        gain = float((most - least) / (bright - dark))
        return Noise(max(min(least + gain * (level - dark), 2 * typical), least) ** 0.5, level, gain)
    return Noise(float(min(np.mean([least, typical, most]), typical)) ** 0.5, level, 0.0)


def _passed(psf: np.ndarray | None) -> np.ndarray | None:
    """``|K|²`` as the blocks' cosines see it: each takes in its neighbouring frequencies too."""
    if psf is None:
        return None
    waves = [np.exp(-1j * np.outer(TABLE_FREQUENCIES[0], np.arange(n))) for n in psf.shape]
    power = np.maximum(*(np.abs(waves[0] @ each @ waves[1].T) ** 2 for each in (psf, psf[::-1]))) / psf.sum() ** 2
    return ndimage.uniform_filter(power, 3).ravel()[1:]


def _bands(spectra: BlockSpectra) -> tuple[np.ndarray, np.ndarray]:
    """The cosines by which blocks are ranked, and those, where the scene is weakest, by which they are measured."""
    radius, power = spectra.radius, spectra.power
    probe = (radius <= max(_LOW_BAND, radius.min())) | ((radius < 2 * _LOW_BAND) & spectra.even)
    probe[-1] = False
    # The scene's own spectrum, which the strongest blocks show, says where it is weakest.
    strength = power[:, probe].sum(axis=1)
    scene = spectra.as_table(power[strength >= np.quantile(strength, 0.7)].mean(axis=0))
    # A cosine is judged by its neighbours; judged by itself, the lucky low ones would be picked.
    around = ndimage.convolve(scene, [[1, 1, 1], [1, 0, 1], [1, 1, 1]], mode="mirror").ravel()[1:]
    scene = np.where(probe, np.inf, around * (1 - 0.2 * radius))
    return probe, scene <= np.quantile(scene[~probe], 0.3)


def _without_texture(variance: float, spectra: BlockSpectra, quiet: np.ndarray) -> float:
    """Where no block is flat, the quiet band still holds some of the scene.

    That part grows with the middle frequencies from block to block, so it can be extrapolated to a block with none.
    """
    if len(spectra.power) < 100 or spectra.shape != (EDGE, EDGE):
        return variance
    tiers = flat_tiers(spectra, 0.0, ((0.0, 0.15), (0.15, 0.5)))
    fine, middle = (tiers[:, band].mean(axis=1) for band in (quiet, (spectra.radius > 0.2) & (spectra.radius < 0.6)))
    leak = float(np.clip((fine[1] - fine[0]) / max(middle[1] - middle[0], 1e-30), 0, _MOST_LEAK))
    clean = (fine[0] - leak * middle[0]) / (1 - leak)
    if clean >= 0.9 * min(variance, fine[0]):
        return variance  # within the scatter of the measurement itself
    # The larger the correction, the less sure it is, and to keep some noise does less harm than to lose the texture.
    return max(float(clean * (max(clean, 0) / fine[0]) ** 0.5), 0.02 * variance)
