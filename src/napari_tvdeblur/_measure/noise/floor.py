"""The floor of an image: the power that even its calmer blocks have, by frequency, in brightness and in colour.

Noise is everywhere, so it cannot exceed the floor by much. Whether the floor *is* noise is for `shared_noise` to weigh.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._measure.noise.blocks import EDGE, BlockSpectra, brightness_groups, variance_line
from napari_tvdeblur._threads import at_once, side_by_side

RADIUS = np.hypot(*np.indices((EDGE, EDGE)))
"""Of each cosine of a block, in half periods per block: 1 is a period of 32 pixels, and 16 one of 2."""

Curve = tuple[tuple[float, ...], ...]
"""Intensities, and the factor on the variance at each; or empty."""

FEWEST_BLOCKS = 60  # from which a floor is measured
_BATCH = 128  # blocks that stay in the cache
_RING_RADII = (0, 1, 2, 3, 4.5, 6.5)  # the inner radii of the coarse rings, in the unit of `RADIUS`
_MAX_COARSE_RISE = (0.03, 0.12)  # of log power toward them, per squared radius: in brightness and in colour


def ring(low: float, high: float) -> np.ndarray:
    return np.asarray((low <= RADIUS) & (high > RADIUS))


class Unevenness(NamedTuple):
    """The logarithm of how much more power the busier blocks have than the calmest. For noise it is 0."""

    middle: float
    coarse: float
    colour: float


class Grain(NamedTuple):
    """Detail beyond the `cut`, in radians per pixel, does not help to predict held-out rows.

    Up to the `sure_cut` it helps even across a wide gap, and so is scene. What lies beyond the first
    is `unrelated` to the scene, as noise is and texture is not, by a belief from 0 to 1.
    """

    cut: float
    sure_cut: float
    unrelated: float


@dataclass(frozen=True)
class Floor:
    """Tables (component, y, x) of variances at the mean `level`; the components are brightness and, if any, colour.

    `levelled` is `power` without the steep rise toward coarse scales that marks a scene. The `unevenness` of the
    brightness's middle and coarse scales and of the colour was measured on an `area`, in blocks. `peakiness` is the
    mean over the median within a ring of middle frequencies. The variance rises by the share `slope` per unit of
    intensity, or more exactly follows the `curve`. `span` is the range of the brightness. The calm blocks lie
    at the `calm_level`, where the variance is `calm_factor` times that of the tables.
    """

    power: np.ndarray
    levelled: np.ndarray
    unevenness: Unevenness
    area: float
    peakiness: float
    slope: float
    curve: Curve
    span: float
    level: float
    colours: int
    calm_level: float
    calm_factor: float

    @cached_property
    def weakest(self) -> np.ndarray:
        """The level of the weakest frequencies, as (component, 1, 1)."""
        return np.asarray(np.quantile(self.power, 0.15, axis=(1, 2), keepdims=True) + 1e-12 * self.span**2)

    @property
    def in_colour(self) -> bool:
        return _in_colour(self.power)

    @classmethod
    def of(cls, blocks: np.ndarray, levels: np.ndarray, area: float) -> "Floor":
        """From (block, colour, y, x) pixels, the intensity of each block, and the `area` that they cover, in blocks."""
        level = float(levels.mean())
        low, high = np.quantile(blocks[:, :, ::3, ::3], (0.001, 0.999)).astype(float)
        # Near white, a camera has clipped or squeezed the noise.
        clipped = blocks.mean(axis=(2, 3)).max(axis=1) > high - 0.02 * (high - low)
        if np.count_nonzero(~clipped) > FEWEST_BLOCKS:
            blocks, levels = blocks[~clipped], levels[~clipped]
        (power, unit), slope = at_once(
            lambda: _scaled_power(blocks), lambda: _variance_slope(BlockSpectra(blocks.mean(axis=1), levels))
        )
        slope *= float(np.interp(area, (45, 100), (0, 1)))  # in a small image every bright block may hold an edge
        curve = _variance_curve(power, levels, slope) if _in_colour(power) else ()
        expected = np.interp(levels, curve[0], curve[1]) if curve else _linear_variance(levels - levels.mean(), slope)
        power /= expected.astype(np.float32)[:, None, None]
        # Calm is judged by the scene's strong, coarse cosines: compression and a camera's smoothing follow the noise.
        by_scene = _tiers(power, np.ones_like(RADIUS), (0, 0.1, 0.2, 0.3))
        calm = np.argsort(np.tensordot(power[0], ring(1, 10)), kind="stable")[: int(0.3 * len(levels))]
        floors = np.array([_smoothed(each) for each in by_scene.mean(axis=0)])
        around = by_scene[:, 0, ring(4.5, 6.5)].mean(axis=0) + 1e-20
        peakiness = float(around.mean() / np.median(around))
        middle, coarse = _unevenness(power[0]), _log_tier_ratio(by_scene[:, 0, ring(1, 3)])
        colour = _log_tier_ratio(calm_tiers(power[1], (0, 0.15, 0.35, 0.6))[:, ring(1, 6.5)]) if len(power) > 1 else 0.0
        # The brightness's noise rises about as steeply as it does further out, where the scene is weak.
        own = np.log(floors[0][ring(4.5, 6.5)].mean() / (floors[0][ring(6.5, 9)].mean() + 1e-30) + 1e-30) / 25
        levelled = np.array(list(map(_levelled, floors, (np.clip(own, 0, _MAX_COARSE_RISE[0]), _MAX_COARSE_RISE[1]))))
        return cls(
            floors * unit**2,
            levelled * unit**2,
            Unevenness(middle, coarse, colour / 2),
            area,
            peakiness,
            slope,
            curve,
            (float(high - low) or unit) * blocks.shape[1] ** 0.5,
            level,
            blocks.shape[1],
            float(levels[calm].mean()),
            float(expected[calm].mean()),
        )


def _scaled_power(blocks: np.ndarray) -> tuple[np.ndarray, float]:
    """The power `_by_component`, and the unit in which it suits float32."""
    means = blocks.mean(axis=(2, 3), dtype=float)
    unit = float(np.maximum(blocks.max(axis=(2, 3)) - means, means - blocks.min(axis=(2, 3))).max()) or 1.0
    power = np.empty((min(blocks.shape[1], 2), len(blocks), EDGE, EDGE), np.float32)

    def fill(first: int) -> None:
        part = slice(first, first + _BATCH)
        scaled = ((blocks[part] - means[part, :, None, None]) / unit).astype(np.float32)
        power[:, part] = _by_component(fft.dctn(scaled, axes=(1, 2, 3), norm="ortho", overwrite_x=True, workers=1))

    side_by_side(fill, range(0, len(blocks), _BATCH))
    return power, unit


def _in_colour(power: np.ndarray) -> bool:
    """Not for a grey picture that is only stored so."""
    return len(power) > 1 and bool(power[1].mean() > 1e-4 * power[0].mean())


def _variance_curve(power: np.ndarray, levels: np.ndarray, slope: float) -> Curve:
    """A photo's encoding bends the noise's rise with the light, and may turn it into a fall. The colours and the finest
    band show that, since they hold little texture."""
    noise_proxy = np.sqrt(power[0][:, ring(8, 16)].mean(axis=1) * power[1][:, ring(2, 9)].mean(axis=1))
    groups = np.array_split(np.argsort(levels, kind="stable"), int(np.clip(len(levels) // FEWEST_BLOCKS, 1, 8)))
    factors = np.array([np.quantile(noise_proxy[group], 0.25) for group in groups]) + 1e-20
    # Texture only adds, so a high value is less sure than a low one.
    factors = np.clip(factors / np.median(factors), 0.3, 2)
    knots = np.array([levels[group].mean() for group in groups])
    # The curve is trusted as far as it explains why some blocks are calmer than others.
    trust = np.interp(_unevenness(power[0] / np.interp(levels, knots, factors)[:, None, None]), (0.2, 0.6), (1, 0))
    factors = factors**trust * _linear_variance(knots - levels.mean(), slope) ** (1 - trust)
    return tuple(knots.tolist()), tuple((factors / factors.mean()).round(3).tolist())


def _linear_variance(levels: np.ndarray, slope: float) -> np.ndarray:
    return np.maximum(1 + slope * levels, 0.05)


def _unevenness(power: np.ndarray) -> float:
    return _log_tier_ratio(calm_tiers(power, (0, 0.05, 0.15, 0.35))[:, ring(3, 9)])


def _log_tier_ratio(tiers: np.ndarray) -> float:
    """The logarithm of the last tier's power over the first one's."""
    total = tiers.sum(axis=0) + 1e-20
    shares = (tiers + 1e-20) / np.maximum(total, np.median(total))
    return float(np.log(shares[-1].mean() / shares[0].mean()))


def _by_component(cosines: np.ndarray) -> np.ndarray:
    """Power as (component, block, y, x). Colour that follows the brightness within a block is the scene's."""
    cosines = np.moveaxis(cosines, 1, 0)
    brightness, colours = cosines[0], cosines[1:]
    coarse = ring(1, 6.5)
    along = brightness * (RADIUS * coarse).astype(np.float32)
    shares = np.einsum("cbyx,byx->cb", colours, along) / (np.einsum("byx,byx->b", brightness, along) + 1e-20)
    colours = colours - shares[..., None, None] * (brightness * coarse)
    return np.stack([brightness**2, *([np.square(colours).mean(axis=0)] if len(colours) else [])])


def calm_tiers(power: np.ndarray, cuts: tuple[float, ...]) -> np.ndarray:
    """`_tiers` for one component's (block, y, x) power, with equal weight for every cosine."""
    typical = np.quantile(power[:: len(power) // 300 + 1], 0.3, axis=0) + 1e-20
    # Cosines with next to no noise, as enlarging leaves them, would show nothing but the scene.
    return _tiers(power[None], 1 / np.maximum(typical, np.quantile(typical[ring(3, 9)], 0.3)), cuts)[:, 0]


def _tiers(power: np.ndarray, weights: np.ndarray, cuts: tuple[float, ...]) -> np.ndarray:
    """The mean (tier, component, y, x) power of the blocks between successive quantiles, from calm to busy.

    Blocks are ranked by one half of the cosines and measured by the other, or the selection would bias it low.
    """
    even = np.indices(RADIUS.shape).sum(axis=0) % 2 == 0
    means = np.zeros((len(cuts) - 1, len(power), *RADIUS.shape))
    for half in (even, ~even):
        order = np.argsort(np.tensordot(power[0], weights * (half & ring(1, 10))), kind="stable")
        for mean, tier in zip(means, np.split(order, (np.array(cuts[1:]) * len(order)).astype(int)), strict=False):
            mean[:, ~half] = power[:, tier].mean(axis=1)[:, ~half]
    return means


def _smoothed(table: np.ndarray) -> np.ndarray:
    """Averaged over neighbouring cosines. Noise falls with frequency, so a peak is a weave or a grating."""
    fine = RADIUS >= 3
    total, count = (ndimage.gaussian_filter(each * 1.0, 0.8) for each in (table * fine, fine))
    lowest = np.where(fine, ndimage.median_filter(table, 2), np.inf)
    smooth = np.minimum(total / np.maximum(count, 1e-9), 2 * np.minimum.accumulate(np.minimum.accumulate(lowest), 1))
    for each in map(ring, _RING_RADII[3:], (*_RING_RADII[4:], 9)):
        smooth[each] = np.minimum(smooth[each], 2.5 * np.median(table[each]))
    # Slopes and edges lie on the axes, so the diagonal and the median are nearer to the noise.
    smooth[ring(0, 2)], smooth[ring(2, 3)] = (
        min(np.median(table[ring(1, 2)]), table[1, 1]),
        np.median(table[ring(2, 3)]),
    )
    return smooth


def _levelled(table: np.ndarray, max_rise: float) -> np.ndarray:
    """With the rise toward coarse scales limited to that of a Gaussian, ``exp(−max_rise · radius²)``."""
    rings, table = list(map(ring, _RING_RADII, _RING_RADII[1:])), table.copy()
    for outer, inner in zip(rings[::-1], rings[-2::-1], strict=False):
        most = table[outer].mean() * np.exp(max_rise * (np.mean(RADIUS[outer] ** 2) - np.mean(RADIUS[inner] ** 2)))
        table[inner] *= min(most / (table[inner].mean() + 1e-30), 1)
    return table


def _variance_slope(spectra: BlockSpectra) -> float:
    """Bright areas tend to have more texture, but unlike photon noise that does not show in two bands alike."""
    levels, slopes = spectra.levels - spectra.levels.mean(), []
    groups = brightness_groups(levels, spectra.power[:, (spectra.radius <= 0.3) | ~spectra.even].mean(axis=1))
    for low, high in ((0.3, 0.6), (0.6, 0.9)):
        band = (spectra.radius > low) & (spectra.radius <= high) & spectra.even
        variance, slope = variance_line(groups, levels, spectra.power[:, band].mean(axis=1), int(band.sum()), True)
        slopes.append(slope / variance if variance > 0 else 0.0)
    return min(slopes)
