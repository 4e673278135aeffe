"""What held-out rows say about the noise. Linear filters predict them, which takes no solver and little time."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._measure.noise.floor import Grain
from napari_tvdeblur._measure.score import Score
from napari_tvdeblur._measure.spectrum import Periodogram

_REACH = 3  # rows on either side of a band, and columns on either side of a pixel, that predict it
_MAX_PIXELS = 20_000  # that are predicted to tell the kind of noise
_MIN_PIXELS = 300  # for a filter with 43 coefficients
_WINDOW_SIZE = 64  # pixels a side, of the periodogram's windows
_CUTOFFS = np.geomspace(0.2, 4, 27)  # radians per pixel; the cutoff frequencies that are tried
_BAND_HEIGHTS = (3, 7)  # rows; the noise of an enlarged image reaches across the first
_CROP_SIZE = 256  # pixels a side, of each sample, in which grain is compared with the scene's edges
_GRAIN_VARIANCE_RAMP = (0.3, 0.6)  # of the image's variance; grain that is most of it is the scene
_AREA_SIZE = 24  # pixels a side, over which the grain's power is averaged
_QUARTILE_RATIO_RAMP = (2.2, 3.0)  # of that power; an electron micrograph has up to 2.2, fur beside skin 3.4
_EDGE_RATIO_RAMP = (1.35, 1.6)  # power on edges over flat places: noise has under 1.3, and gravel over 1.6


class Prediction(NamedTuple):
    """Of some pixels, in the order of their rows."""

    predicted: np.ndarray
    measured: np.ndarray


def from_other_rows(frame: np.ndarray, where: np.ndarray, band: int) -> Prediction:
    """The best linear prediction of the pixels `where`, from outside a `band` of rows around each.

    `frame` is finite, and its last axes are y and x.
    """
    *planes, y, x = np.nonzero(where)
    down = np.outer((-1, 1), band // 2 + 1 + np.arange(_REACH)).ravel()
    rows = y[:, None] + down
    rows = np.where((rows < 0) | (rows >= frame.shape[-2]), y[:, None] - down, rows).clip(0, frame.shape[-2] - 1)
    columns = (x[:, None] + np.arange(-_REACH, _REACH + 1)).clip(0, frame.shape[-1] - 1)
    around = frame[*(each[:, None, None] for each in planes), rows[:, :, None], columns[:, None]]
    around, measured = around.reshape(len(y), down.size * columns.shape[1]).astype(float), frame[where].astype(float)
    if len(y) < _MIN_PIXELS:
        return Prediction(around.mean(axis=1), measured)
    around -= around.mean(axis=0)
    weights = np.linalg.lstsq(around.T @ around, around.T @ measured)[0]
    return Prediction(measured.mean() + around @ weights, measured)


def some_rows(frames: Sequence[np.ndarray]) -> Prediction:
    """Of single rows all over `frames`, which have NaN for gaps."""
    parts, step = [], max(sum(each.size for each in frames) // _MAX_PIXELS, 2)
    for frame in frames:
        where = np.zeros(frame.shape, bool)
        where.reshape(-1, frame.shape[-1])[::step] = True
        if (gaps := np.isnan(frame)).any():
            where &= ~ndimage.maximum_filter(gaps, 2 * _REACH + 1, axes=(-2, -1))
        parts.append(from_other_rows(frame, where, 1))
    return Prediction(*map(np.concatenate, zip(*parts, strict=True)))


def scatter_score(prediction: Prediction, variance: np.ndarray) -> Score:
    """How unlikely the errors are if their variance is in proportion to that one.

    Laplace's law has the long tails that the scene's own detail gives them.
    """
    errors = np.abs(prediction.measured - prediction.predicted) / np.sqrt(variance)
    scale = errors.mean() + 1e-300
    return Score.of(errors / scale + np.log(scale * np.sqrt(variance)))


def grain_of(frames: Sequence[np.ndarray], white: float) -> Grain | None:
    """For grey `frames` whose white noise has that variance. None if they are too small."""
    size = min(_WINDOW_SIZE, *(min(each.shape[-2:]) for each in frames))
    if size < _WINDOW_SIZE // 2 or not (spectrum := Periodogram(frames, size)).count:
        return None
    cut, wide_band_cut = (float(min(_CUTOFFS, key=partial(_band_error, spectrum, band))) for band in _BAND_HEIGHTS)
    edge_ratio, quartile_ratio = _grain_power_ratios(frames, cut, white)
    unrelated = np.interp(edge_ratio, _EDGE_RATIO_RAMP, (1, 0)) * np.interp(
        quartile_ratio, _QUARTILE_RATIO_RAMP, (1, 0)
    )
    variance = np.nanvar(
        np.concatenate([each.ravel()[:: each.size // _MAX_PIXELS | 1] for each in frames]), dtype=float
    )
    share = np.mean(spectrum.power * _high_pass(spectrum.radius, cut) ** 2) / variance
    unrelated *= np.interp(share, _GRAIN_VARIANCE_RAMP, (1, 0))
    return Grain(cut, min(cut, wide_band_cut), float(unrelated))


def _high_pass(radius: np.ndarray, cut: float) -> np.ndarray:
    """The share of each frequency that the roughness prior takes out, if it halves the one at the `cut`."""
    return 1 - 1 / (1 + (radius / cut) ** 8)


def _band_error(spectrum: Periodogram, band: int, cut: float) -> float:
    """The mean squared error of that smoothing, in the middle of a `band` of rows that it has not seen.

    For a linear smoother S it is ``(1 − S)_band⁻¹ · (1 − S) y``, with one small matrix for each frequency along x.
    """
    removed = _high_pass(spectrum.radius, cut)
    rows = np.arange(band) - band // 2
    waves = np.cos(np.multiply.outer(np.arange(band), spectrum.rows[:, 0]))
    matrices = (waves @ removed / len(removed)).T[:, np.abs(rows[:, None] - rows)]
    middle = waves[np.abs(rows)].T @ np.linalg.solve(matrices, 1.0 * (rows == 0)).T
    return float(np.mean(spectrum.power * np.square(removed * middle)))


def _grain_power_ratios(frames: Sequence[np.ndarray], cut: float, white: float) -> tuple[float, float]:
    """Two ratios of the power that lies beyond the `cut` and above white noise.

    The first is that on the low-passed image's edges over that in its flat places. The second is the upper over the
    lower quartile of its local means.
    """
    powers, areas = np.zeros(2), [np.zeros(0)]
    for frame in frames:
        plane = frame.reshape(-1, *frame.shape[-2:])[frame[..., 0, 0].size // 2, :_CROP_SIZE, :_CROP_SIZE].astype(float)
        if (known := ndimage.minimum_filter(np.isfinite(plane), 9)).any():
            plane = np.nan_to_num(plane, nan=np.nanmean(plane))
            removed = _high_pass(np.hypot(*np.ix_(*(np.pi * np.arange(n) / n for n in plane.shape))), cut)
            grain = fft.idctn(fft.dctn(plane) * removed)
            edges = np.hypot(*np.gradient(ndimage.gaussian_filter(plane - grain, 2)))[known]
            power = np.square(grain) - white * np.mean(removed**2)
            ordered, quarter = power[known][np.argsort(edges)], max(len(edges) // 4, 1)
            powers += ordered[-quarter:].sum(), ordered[:quarter].sum()
            areas.append(ndimage.uniform_filter(power, _AREA_SIZE)[known][::_AREA_SIZE])
    if powers[1] <= 0:
        return np.inf, np.inf
    lower, upper = np.quantile(np.concatenate(areas), (0.25, 0.75))
    return float(powers[0] / powers[1]), float(upper / lower) if lower > 0 else np.inf
