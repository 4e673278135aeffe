"""The description of noise, and its measurement from the cosine transform of small blocks.

The flattest blocks at each brightness give the variance, from the frequencies where the scene is weakest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._measure.noise.blocks import (
    EDGE,
    BlockSpectra,
    brightness_groups,
    colour_blocks,
    noisy_blocks,
    variance_line,
)
from napari_tvdeblur._measure.noise.correlated import has_excess, noise_tables
from napari_tvdeblur._measure.noise.floor import FEWEST_BLOCKS, Curve, Floor, Grain, calm_tiers
from napari_tvdeblur._measure.noise.held_out import grain_of

_MAX_BLOCKS = 4000  # that are transformed; bounds the work
_ROUGH_BLOCKS = 120  # likewise, for a rough measure
_MIN_WHOLE_BLOCK_FRACTION = 0.35  # of the measured area, in blocks without gaps; with less, no floor is taken
_MAX_TEXTURE_LEAK = 0.1  # a scene's finest detail is at most this strong beside its middle frequencies
_LOW_BAND = 0.33  # of the Nyquist frequency; the cosines below it rank blocks from flat to busy
_MIN_RELATIVE_VARIANCE = 0.1  # of that at the mean level; keeps divisions finite in the dark

TABLE_FREQUENCIES = np.ix_(*[np.pi * np.arange(EDGE) / EDGE] * 2)


@dataclass(frozen=True)
class Noise:
    """Noise of standard deviation `sigma` at the image's mean `level`.

    Its variance grows by `gain` per unit of intensity, or in a colour photo follows a `curve`. `spectrum` is its power
    spectrum within a plane, with mean 1, at the `TABLE_FREQUENCIES` row by row; an empty one is white. The differences
    between colours may have a `colour_spectrum` of their own. The spectra's `coarse` scales may have been measured, or
    only extrapolated. `along_z` and `across_colours` are its correlation from
    plane to plane and between colours. On top of all that, whole rows and whole columns may have offsets, whose
    variances are `lines`. If its level is `uneven` over the frame, each tile measures that anew.
    """

    sigma: float
    level: float
    gain: float
    spectrum: tuple[float, ...] = ()
    along_z: float = 0.0
    across_colours: float = 0.0
    lines: tuple[float, ...] = (0.0, 0.0)
    colour_spectrum: tuple[float, ...] = ()
    curve: Curve = ()
    coarse: bool = False
    uneven: bool = False

    @classmethod
    def from_table(cls, table: np.ndarray, level: float, slope: float) -> "Noise":
        """From variances at the `TABLE_FREQUENCIES`, which rise by the share `slope` per unit of intensity."""
        variance = float(table.mean())
        return cls(variance**0.5, level, slope * variance, _as_spectrum(table))

    @property
    def white(self) -> bool:
        return not (self.spectrum or self.along_z)

    def variance(self, intensity: np.ndarray) -> np.ndarray:
        if self.curve:
            return np.asarray(self.sigma**2 * np.interp(intensity, self.curve[0], self.curve[1]))
        return np.maximum(self.sigma**2 + self.gain * (intensity - self.level), 0)

    def floored_variance(self, intensity: np.ndarray) -> np.ndarray:
        """The `variance` for dividing by. Its line was fitted to brighter places, and may reach zero in the dark."""
        return np.maximum(self.variance(intensity), _MIN_RELATIVE_VARIANCE * self.sigma**2)

    def power(self, planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The spectrum, with mean 1, at frequencies in radians per pixel."""
        power = np.ones(np.broadcast_shapes(rows.shape, columns.shape))
        if self.spectrum:
            at = np.broadcast_arrays(*(np.abs(frequency) * EDGE / np.pi for frequency in (rows, columns)))
            power = ndimage.map_coordinates(np.reshape(self.spectrum, (EDGE, EDGE)), at, order=1, mode="nearest")
        rho = self.along_z if np.size(planes) > 1 else 0.0
        return (power * (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(planes))).astype(np.float32)

    def correlation(self, distance: int) -> float:
        """Between pixels that lie so far apart along y or x, whichever is more."""
        table = self.power(np.zeros(1), *TABLE_FREQUENCIES)
        return (
            max(float(np.mean(table * np.cos(distance * each)) / table.mean()) for each in TABLE_FREQUENCIES)
            if self.spectrum
            else 0.0
        )

    def of_colours(self) -> "Noise":
        """With the spectrum of the colour differences."""
        return replace(self, spectrum=self.colour_spectrum or self.spectrum)

    def by_component(self, colours: int) -> tuple[float, float]:
        """The variance of the brightness and of the colour differences, in orthonormal units, over that of a colour."""
        return 1 + (colours - 1) * self.across_colours, 1 - self.across_colours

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
    if not rough:
        return NoiseMeter(samples, psf, smallest).noise(photons)
    spectra = _block_spectra(samples, _ROUGH_BLOCKS, smallest)
    return _rough_noise(spectra) if spectra else Noise(0.0, 0.0, 0.0)


class NoiseMeter:
    """`measure_noise` with and without `photons`, from one set of transforms."""

    def __init__(
        self, samples: Sequence[np.ndarray], psf: np.ndarray | None, smallest: int = 2, blurred: bool = False
    ) -> None:
        """The scene may be known to be `blurred`, even if no `psf` is given."""
        self._blurred = blurred or psf is not None
        self._frames = [sample.reshape((1,) * (4 - sample.ndim) + sample.shape) for sample in samples]
        self._psf, self._spectra = psf, _block_spectra(samples, _MAX_BLOCKS, smallest)

    def noise(self, photons: bool) -> Noise:
        if self._spectra is None:
            return Noise(0.0, 0.0, 0.0)
        white = white_noise(self._spectra, photons, self._blurred)
        return (
            white if not (white.sigma and self._floor) else with_shared_part(white, self._floor, self._psf, self._grain)
        )

    @cached_property
    def _grain(self) -> Grain | None:
        """A finished colour photo's noise is shared too widely for held-out rows, and a PSF tells more than they."""
        floor = self._floor
        if floor is None or floor.in_colour or self._psf is not None or not has_excess(floor):
            return None
        return grain_of([frame[:1] for frame in self._frames], floor.weakest[0].item() / floor.colours)

    @cached_property
    def _floor(self) -> Floor | None:
        area = sum(np.count_nonzero(np.isfinite(frame[0])) for frame in self._frames) / EDGE**2
        # Where all flat blocks have clipped pixels, as on white paper, only blurred print is left. It passes for noise.
        if self._psf is not None and sum(map(_whole_blocks, self._frames)) < _MIN_WHOLE_BLOCK_FRACTION * area:
            return None
        blocks = colour_blocks(self._frames, _MAX_BLOCKS)
        if min(len(blocks), 4 * area) < FEWEST_BLOCKS:
            return None
        return Floor.of(blocks, blocks.mean(axis=(1, 2, 3), dtype=float), area)


def _block_spectra(samples: Sequence[np.ndarray], most: int, smallest: int) -> BlockSpectra | None:
    blocks = noisy_blocks(samples, most, smallest)
    return BlockSpectra(blocks) if len(blocks) and blocks[0].size >= 4 else None


def _whole_blocks(frame: np.ndarray) -> int:
    rows, columns = (n // EDGE for n in frame.shape[-2:])
    known = np.isfinite(frame[0, :, : rows * EDGE, : columns * EDGE])
    return int(known.reshape(frame.shape[1], rows, EDGE, columns, EDGE).all(axis=(2, 4)).sum())


def with_shared_part(white: Noise, floor: Floor, psf: np.ndarray | None, grain: Grain | None = None) -> Noise:
    # The two may disagree on how the noise follows the light, so they are compared where both were measured.
    colours, expected = floor.colours, float(white.variance(np.array(floor.calm_level))) / floor.calm_factor
    expected = expected or white.sigma**2
    tables = noise_tables(floor, expected, None if psf is None else _blur_power(psf), grain)
    brightness, differences = tables[0], np.maximum(tables[-1], 1e-6 * tables[0].mean())
    variance = float(brightness.mean() + (colours - 1) * differences.mean()) / colours
    across = 1 - float(differences.mean()) / variance
    if not np.ptp(brightness):  # small differences are within the scatter of the floor, and the white part is surer
        missed = expected * float(np.interp(variance / expected, (1.1, 1.2, 100), (0, 0.2, 99)))
        # Only the floor has seen that part, so it follows the light as the floor does.
        more = 1 + missed / (float(white.variance(np.array(floor.level))) or white.sigma**2)
        across = float(np.interp(across, (0.3, 0.45, 1), (0, 0.45, 1)))
        return replace(white, sigma=white.sigma * more**0.5, gain=white.gain * more, across_colours=across)
    spectra = _as_spectrum(brightness), _as_spectrum(differences) if colours > 1 else ()
    noise = Noise(variance**0.5, floor.level, 0.0 if floor.curve else floor.slope * variance, spectra[0])
    return replace(noise, across_colours=across, colour_spectrum=spectra[1], curve=floor.curve, coarse=True)


def _as_spectrum(table: np.ndarray) -> tuple[float, ...]:
    return tuple(float(f"{share:.3g}") for share in table.ravel() / table.mean())


def white_noise(spectra: BlockSpectra, photons: bool, blurred: bool) -> Noise:
    level = float(spectra.levels.mean())
    ranking_band, noise_band = _ranking_and_noise_bands(spectra)
    # Fine cosines hardly see a block's rim, so its brightness is weighted as they see it.
    down, across = (np.square(fft.dct(np.eye(n), axis=0, norm="ortho")) for n in spectra.shape)
    footprint = down.T @ spectra.as_table(noise_band) @ across / noise_band.sum()
    levels = spectra.levels + np.einsum("byx,yx->b", spectra.centred, footprint)
    groups = brightness_groups(levels, spectra.power[:, ranking_band].mean(axis=1))
    power = spectra.power[:, noise_band].mean(axis=1)
    variance, slope = variance_line(groups, levels - level, power, int(noise_band.sum()), photons)
    if not (blurred or slope):
        variance = _without_texture(variance, spectra, noise_band)
    return Noise(spectra.unit * variance**0.5, level, spectra.unit**2 * slope)


def _rough_noise(spectra: BlockSpectra) -> Noise:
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


def _blur_power(psf: np.ndarray) -> np.ndarray:
    """``|K|²`` as the blocks' cosines see it: each takes in its neighbouring frequencies too."""
    waves = [np.exp(-1j * np.outer(TABLE_FREQUENCIES[0], np.arange(n))) for n in psf.shape]
    power = np.maximum(*(np.abs(waves[0] @ each @ waves[1].T) ** 2 for each in (psf, psf[::-1]))) / psf.sum() ** 2
    return ndimage.uniform_filter(power, 3)


def _ranking_and_noise_bands(spectra: BlockSpectra) -> tuple[np.ndarray, np.ndarray]:
    """The cosines by which blocks are ranked, and those, where the scene is weakest, by which they are measured."""
    radius, power = spectra.radius, spectra.power
    ranking_band = (radius <= max(_LOW_BAND, radius.min())) | ((radius < 2 * _LOW_BAND) & spectra.even)
    ranking_band[-1] = False
    # The scene's own spectrum, which the strongest blocks show, says where it is weakest.
    strength = power[:, ranking_band].sum(axis=1)
    scene = spectra.as_table(power[strength >= np.quantile(strength, 0.7)].mean(axis=0))
    # A cosine is judged by its neighbours; judged by itself, those that are low by chance would be picked.
    around = ndimage.convolve(scene, [[1, 1, 1], [1, 0, 1], [1, 1, 1]], mode="mirror").ravel()[1:]
    scene = np.where(ranking_band, np.inf, around * (1 - 0.2 * radius))
    return ranking_band, scene <= np.quantile(scene[~ranking_band], 0.3)


def _without_texture(variance: float, spectra: BlockSpectra, noise_band: np.ndarray) -> float:
    """Where no block is flat, the `noise_band` still holds some of the scene.

    That part grows with the middle frequencies from block to block, so it can be extrapolated to a block with none.
    """
    if len(spectra.power) < 100 or spectra.shape != (EDGE, EDGE):
        return variance
    tiers = calm_tiers(spectra.tables(), (0, 0.15, 0.5)).reshape(2, -1)[:, 1:]
    fine, middle = (
        tiers[:, band].mean(axis=1) for band in (noise_band, (spectra.radius > 0.2) & (spectra.radius < 0.6))
    )
    if not fine[0]:
        return 0.0  # the calm blocks are drawn, not measured
    leak = float(np.clip((fine[1] - fine[0]) / max(middle[1] - middle[0], 1e-30), 0, _MAX_TEXTURE_LEAK))
    clean = (fine[0] - leak * middle[0]) / (1 - leak)
    if clean >= 0.9 * min(variance, fine[0]):
        return variance  # within the scatter of the measurement itself
    # The larger the correction, the less sure it is, and to keep some noise does less harm than to lose the texture.
    return max(float(clean * (max(clean, 0) / fine[0]) ** 0.5), 0.02 * variance)
