"""The referee: bands of pixels are left out, and a candidate is scored by how well it predicts their middles.

The candidate restores the rest and is blurred again. That needs no model of the noise (Reeves and Mersereau, "Optimal
estimation of the regularization parameter and stabilizing functional for regularized image restoration"). Whole rows
are left out because a scanner's errors run along them, and the band keeps out noise that near neighbours share
(Broaddus et al., "Removing structured noise with self-supervised blind-spot networks").
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.noise.held_out import from_other_rows
from napari_tvdeblur._measure.score import Score
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.problem import Observation
from napari_tvdeblur._solvers.status import MEASURED, MISSING, SATURATED
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.solving import solve

_ROWS_BETWEEN_BANDS = {1: 6, 3: 8}  # by the band's width
_STAGGER = 4  # rows from one plane to the next, so that a band is predicted from above and below too
_BORDER = 4  # pixels at a crop's border that are not scored
_DETAIL_WIDTH = 15  # pixels along a row; wider errors are no sign of too sharp an image
_GLARE_WIDTH = 7  # pixels; beside a clipped highlight any candidate is far off
_MIN_PSF_WIDTH_ONE_ROW = 0.75  # pixels; from this width on, the referee's weight is as good as Stein's
_MIN_PSF_WIDTH_THREE_ROWS = 1.4  # likewise, for a band of three rows
_MAX_CORRELATION = 0.1  # of the noise in a scored row with that outside its band
_MIN_SCORED_PIXELS = 500  # in all crops together; with fewer there is no referee


def band_width(blur: Blur) -> int:
    """The rows that a band may have under this blur, or 0. The blur must carry light across it."""
    width = max(blur.widths) if blur.is_flat else blur.core_width
    return 3 if width >= _MIN_PSF_WIDTH_THREE_ROWS else int(width >= _MIN_PSF_WIDTH_ONE_ROW)


def held_out(tiles: Sequence[ScaledTile], width: int) -> list["HeldOut"]:
    """A judge for each tile, with bands of at least that `width`.

    There are none if too few pixels are left to score, or if noise reaches across every band, as a camera's does.
    """
    noises = tiles[0].parameters.channel.noises
    usable = [
        band
        for band in _ROWS_BETWEEN_BANDS
        if band >= width and all(n.correlation(band // 2 + 1) < _MAX_CORRELATION for n in noises)
    ]
    if not (width and usable) or noises[0].curve:
        return []
    judges = [HeldOut(tile, usable[0]) for tile in tiles]
    return judges if sum(each.pixels for each in judges) >= _MIN_SCORED_PIXELS else []


class HeldOut:
    """One crop with bands left out. They are rows, unless the blur runs along the rows."""

    def __init__(self, tile: ScaledTile, width: int) -> None:
        self.tile, observations = tile, tile.problem.observations
        down, across = observations[0].blur.widths
        self._axis = 3 if across > 1.5 * down else 2
        self._phase = self._phases(observations[0].data.shape, width + _ROWS_BETWEEN_BANDS[width])
        self._width = width
        self._rest = tuple(map(self._without_bands, observations))
        self._scored = [self._bands_as_rows(self._middles(each)) for each in observations]

    @property
    def pixels(self) -> int:
        return int(self._scored[0].sum())

    def __call__(self, prior: str, weights: Sequence[float], pulse: Progress) -> Score:
        return self._score(self._errors(prior, weights, pulse))

    def detail_scores(self, prior: str, weights: Sequence[float], pulse: Progress) -> tuple[Score, Score]:
        """Of a candidate and of plain interpolation, without the smooth part of their errors, which haze can cause."""
        interpolated = [np.zeros(scored.shape) for scored in self._scored]
        for error, each, scored in zip(interpolated, self.tile.problem.observations, self._scored, strict=True):
            error[scored] = np.subtract(*from_other_rows(self._bands_as_rows(each.data), scored, self._width))
        own, other = (
            self._score([each - ndimage.uniform_filter1d(each, _DETAIL_WIDTH) for each in errors])
            for errors in (self._errors(prior, weights, pulse), interpolated)
        )
        return own, other

    def _errors(self, prior: str, weights: Sequence[float], pulse: Progress) -> list[np.ndarray]:
        """For each exposure, with the bands as rows."""
        solution = solve(self.tile, replace(self.tile.posed(prior), observations=self._rest), weights, pulse)
        return [self._bands_as_rows(solution.blurred(each.blur) - each.data) for each in self.tile.problem.observations]

    def _score(self, errors: Sequence[np.ndarray]) -> Score:
        parts = zip(errors, self.tile.problem.observations, self._scored, strict=True)
        squares = [each.precision * np.square(error[scored], dtype=float) for error, each, scored in parts]
        return Score.of(np.concatenate(squares) * self.tile.unit**2)

    def _bands_as_rows(self, array: np.ndarray) -> np.ndarray:
        """With the bands as rows."""
        return array.swapaxes(self._axis, 2)

    def _phases(self, shape: Sequence[int], period: int) -> np.ndarray:
        """For each (z, row), how many rows it lies past the start of a band."""
        planes, rows = np.ogrid[: shape[1], : shape[self._axis]]
        return np.asarray((rows + _STAGGER * planes + period // 2) % period)

    def _without_bands(self, observation: Observation) -> Observation:
        """The solvers start from the data, so nothing of the bands may be left in it."""
        data, status = observation.data.copy(), _status(observation).copy()
        rows, last = self._bands_as_rows(data), data.shape[self._axis] - 1
        z, y = np.nonzero(self._phase < self._width)
        before = y - self._phase[z, y] - 1
        after = before + self._width + 1
        before, after = np.where(before < 0, after, before).clip(0, last), np.where(after > last, before, after)
        rows[:, z, y] = (rows[:, z, before] + rows[:, z, after.clip(0, last)]) / 2
        self._bands_as_rows(status)[:, z, y] = MISSING
        return replace(observation, data=data, status=status)

    def _middles(self, observation: Observation) -> np.ndarray:
        status, scored = _status(observation), np.zeros(observation.data.shape, bool)
        scored[..., _BORDER:-_BORDER, _BORDER:-_BORDER] = True
        self._bands_as_rows(scored)[:, self._phase != self._width // 2] = False
        if (clipped := status == SATURATED).any():
            scored &= ~ndimage.maximum_filter(clipped, (1, 1, _GLARE_WIDTH, _GLARE_WIDTH))
        return np.asarray(scored & (status == MEASURED))


def _status(observation: Observation) -> np.ndarray:
    return np.full(observation.data.shape, MEASURED, np.uint8) if observation.status is None else observation.status
