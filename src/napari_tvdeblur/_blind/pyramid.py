"""A grey picture at ever coarser levels."""

import numpy as np
from scipy import ndimage, sparse

from napari_tvdeblur._blind.kernel_geometry import centred
from napari_tvdeblur._measure.noise.model import measure_noise
from napari_tvdeblur._operators.smoothing import gaussian_taps
from napari_tvdeblur._threads import Once
from napari_tvdeblur.psf._geometry import resampled

RATIO = 2**0.5  # between neighbouring levels
_STRONG_QUANTILE = 0.99  # of the steps
_STRONG_NOISE = 2.58  # standard deviations at which normal noise has it
_STRIP = 48  # rows

Level = tuple[np.ndarray, np.ndarray]


class Pyramid:
    """Each level is the light, scaled to a variance of 1, and the share of each pixel that was measured."""

    def __init__(self, light: np.ndarray, measured: np.ndarray, gamma: float) -> None:
        self.gamma = gamma
        light = (light - light.mean()) / (light.std() or np.float32(1))
        self._finest, self._complete = (light, measured.astype(np.float32)), bool(measured.all())
        self._levels, self._parts = Once[Level](), Once[tuple[slice, slice]]()
        self._noise = measure_noise([np.where(measured, light, np.nan)], rough=True).sigma

    def noise(self, level: int) -> float:
        return self._noise * RATIO**-level * (0.7 if level else 1)

    def level(self, level: int) -> Level:
        return self._levels.get(level, lambda: self._from_finer(level)) if level else self._finest

    def _from_finer(self, level: int) -> Level:
        finer, zoom = (level - 2, 0.5) if level > 1 else (0, 1 / RATIO)
        light, measured = self.level(finer)
        light = shrunk(light, zoom)
        return light, np.ones_like(light) if self._complete else shrunk(measured, zoom)

    def busiest(self, level: int, side: int) -> Level:
        """A part of about `side` across, so that the cost does not grow with the picture."""
        light = self.level(level)[0]
        large = light.size > 1.3 * side**2
        part = self._parts.get((level, side), lambda: busiest_part(light, side)) if large else np.s_[:, :]
        return self.part(level, part)

    def part(self, level: int, window: tuple[slice, ...]) -> Level:
        light, measured = self.level(level)
        return light[window], np.clip(2 * measured[window] - 1, 0, 1)

    def crispness(self, fine: int, coarse: int) -> float:
        """The strongest steps on one level over those on a coarser one, in the worst direction.

        A sharp edge is one step on every level, which gives about 1. A wide blur halves the steps with each octave.
        """
        return float((self._steps(fine) / (self._steps(coarse) + 1e-9)).min())

    def _steps(self, level: int) -> np.ndarray:
        light = self.busiest(level, 512)[0]
        here, below, right, across = light[:-1, :-1], light[1:, :-1], light[:-1, 1:], light[1:, 1:]
        strong = np.quantile(
            np.abs([below - here, right - here, across - here, below - right]), _STRONG_QUANTILE, axis=(1, 2)
        )
        return np.sqrt(np.maximum(strong**2 - 2 * (_STRONG_NOISE * self.noise(level)) ** 2, 0))


def at_level(psf: np.ndarray, level: int) -> np.ndarray:
    return centred(resampled(psf, [RATIO**level] * 2) if level else psf)


def level_for(size: float, wanted: float, coarsest: int) -> int:
    """The first level, up to the `coarsest`, on which `size` pixels have shrunk to the `wanted` number."""
    return int(np.clip(np.ceil(np.log(size / wanted) / np.log(RATIO)), 0, coarsest))


def binned(image: np.ndarray, factor: int) -> np.ndarray:
    if factor == 1:
        return image
    rows, columns = (n // factor for n in image.shape)
    lines = image[: rows * factor, : columns * factor].reshape(rows, factor, -1).mean(axis=1)
    return np.asarray(sum(lines[:, k::factor] for k in range(factor)) / factor)


def busiest_part(image: np.ndarray, side: int) -> tuple[slice, slice]:
    """The part, at most `side` across, with the strongest edges in its weakest direction."""
    sizes = [min(side, n) // 4 for n in image.shape]
    steps = np.gradient(binned(image, 4))
    score = np.minimum(*(ndimage.uniform_filter(np.abs(step), sizes, mode="constant") for step in steps))
    centre = 4 * np.array(np.unravel_index(np.argmax(score), score.shape))
    top, left = np.clip(centre - side // 2, 0, np.maximum(np.array(image.shape) - side, 0))
    return slice(top, top + side), slice(left, left + side)


def shrunk(image: np.ndarray, zoom: float) -> np.ndarray:
    if zoom == 1:
        return image
    image, across = _shrinking(len(image), zoom) @ image, _shrinking(image.shape[1], zoom)
    # A sparse matrix acts on columns only, and a few rows at a time are turned within the cache.
    strips = [(across @ image[top : top + _STRIP].T).T for top in range(0, len(image), _STRIP)]
    return np.concatenate(strips, out=np.empty((len(image), across.shape[0]), image.dtype))


def _shrinking(n: int, zoom: float) -> sparse.csr_array:
    """A Gaussian, and then Catmull and Rom's cubic. That blurs all places nearly alike, which a line does not."""
    bell = gaussian_taps(0.4 * np.sqrt(zoom**-2 - 1))
    around = np.arange(len(bell)) - len(bell) // 2
    below, t = np.divmod(np.arange(int((n - 1) * zoom) + 1) / zoom, 1)
    cubic = np.vander(t, 4) @ np.array([[-1, 3, -3, 1], [2, -5, 4, -1], [-1, 0, 1, 0], [0, 2, 0, 0]]) / 2
    nearest = np.clip(below.astype(int)[:, None] + np.arange(-1, 3), 0, n - 1)
    columns = np.pad(np.arange(n), around[-1], "symmetric")[nearest[..., None] + around + around[-1]]
    weights = (cubic[..., None] * bell).astype(np.float32)
    return sparse.csr_array((weights.ravel(), (np.indices(columns.shape)[0].ravel(), columns.ravel())), (len(t), n))
