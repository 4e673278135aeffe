"""What the estimators are given to look at."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from napari_tvdeblur._blind.clipped_light import unclipped
from napari_tvdeblur._blind.light_streaks import bright_marks, typical_streak
from napari_tvdeblur._blind.places.local_fit import LocalFit
from napari_tvdeblur._blind.pyramid import Pyramid
from napari_tvdeblur._measure.light import apply_gamma
from napari_tvdeblur._measure.saturation import nearly_white
from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._threads import Once, at_once, side_by_side

_WHITE_LIGHT = 0.85  # of white; where just one colour clips, most of the light is still measured
_GLARE = 6  # pixels around a light's streak that are still lit by it
_MOST_LEFT_OUT = 0.5  # of the picture
_CRISP_AT_LARGE = 0.62  # crispness from level 2 to 6, which no long blur leaves
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601
_BLOCK = 8  # pixels
_BLOCK_STEP = 1.05  # times the usual step, in square roots; noise alone stays under 1.02


class Picture:
    """`regions` of (colour, y, x) up to 1, busiest first, and the gammas that they may be encoded with.

    `gaps` are the pixels of the first region that were not measured. That region starts at the `origin` of a `frame`
    that was shrunk by the `binning`. `whole` is a picture of all of that frame, if it is to be judged place by place.
    """

    def __init__(
        self,
        regions: Sequence[np.ndarray],
        gaps: np.ndarray,
        gammas: Sequence[float],
        frame: tuple[int, int],
        origin: tuple[int, ...] = (0, 0),
        binning: int = 1,
    ) -> None:
        self._regions, self.gaps, self.gammas = regions, gaps, tuple(gammas)
        self.frame, self.origin, self.binning = frame, origin, binning
        self.whole: Picture | None = None
        self.grey = regions[0].mean(axis=0)
        self.is_coloured = len(regions[0]) == len(_LUMA) and bool(np.ptp(regions[0][:, ::8, ::8], axis=0).any())
        self._light, self._unclipped = Once[list[np.ndarray]](), Once[list[np.ndarray]]()
        self._compressed = len(regions[0]) == len(_LUMA) and _shows_blocks(self.grey)
        self._local_fits = Once[LocalFit]()

    def light(self, gamma: float) -> list[np.ndarray]:
        """Grey regions, with the gaps faded out. Each colour is decoded first, since only light adds up."""

        def decoded() -> list[np.ndarray]:
            first, *others = (self._mixed(apply_gamma(each, gamma, 1)) for each in self._regions)
            return [_without(first, _widened(self.gaps, 1)), *others]

        return self._light.get(gamma, decoded)

    def _mixed(self, colours: np.ndarray) -> np.ndarray:
        """The mean has least noise. But JPEG and video keep the detail of luma alone, and any other mixture also has
        the blur and the blocks of their colours."""
        return np.asarray(np.einsum("c,cyx->yx", _LUMA, colours) if self._compressed else colours.mean(axis=0))

    def place_of(self, pixel: np.ndarray) -> np.ndarray:
        """From (y, x) along the first axis: from the middle of the frame, in units of the distance to its corner."""
        return np.asarray((2 * self.binning * (pixel.T + self.origin) - self.frame).T / np.hypot(*self.frame))

    def local_fit(self, pulse: Callable[[], None], gamma: float | None = None) -> LocalFit:
        chosen = gamma or max(self.gammas)
        return self._local_fits.get(chosen, lambda: LocalFit(self.unclipped(chosen)[0], self.grey, chosen, pulse))

    def unclipped(self, gamma: float) -> list[np.ndarray]:
        """The `light`, continued above white where it clipped."""
        return self._unclipped.get(gamma, lambda: list(map(unclipped, self.light(gamma), self._clipped)))

    @cached_property
    def pyramids(self) -> list[Pyramid]:
        """One for each gamma. Lamps fit no kernel well, so they are left out, if there are any."""
        lamps, _ = at_once(lambda: self._lamps, lambda: list(map(self.light, self.gammas)))
        measured = ~(lamps | _widened(self.gaps, 1) | _widened(self._clipped[0], 2))
        return side_by_side(lambda gamma: Pyramid(_without(self.light(gamma)[0], lamps), measured, gamma), self.gammas)

    @cached_property
    def judged_pyramids(self) -> list[Pyramid]:
        """Clipped pixels that are too many to leave out are continued. Their cut edges would favour a short kernel."""
        if not self._clipped[0].any() or _widened(self._clipped[0], 2).any():
            return self.pyramids
        return [Pyramid(self.unclipped(gamma)[0], ~_widened(self.gaps, 1), gamma) for gamma in self.gammas]

    @property
    def is_sharp(self) -> bool:
        """Edges as steep on the finest level as on coarser ones, in every direction, leave no blur to look for."""
        crispness = self.pyramids[0].crispness
        return min(crispness(0, 2), crispness(0, 4)) > 0.9 and self.is_crisp_at_large

    @cached_property
    def is_crisp_at_large(self) -> bool:
        """Whether its edges are too steep for any long blur."""
        return self.pyramids[0].crispness(2, 6) > _CRISP_AT_LARGE

    @property
    def may_be_text(self) -> bool:
        """Most of it is nearly as bright as its brightest parts."""
        middle, top = np.quantile(self.grey[::4, ::4], [0.5, 0.99])
        return bool(middle > 0.72 * top)

    def streak(self, largest: int) -> np.ndarray | None:
        return typical_streak(*self._marks, largest)

    @cached_property
    def _clipped(self) -> list[np.ndarray]:
        return [nearly_white(region.max(axis=0)) for region in self._regions]

    @cached_property
    def _marks(self) -> tuple[np.ndarray, np.ndarray]:
        return bright_marks(self.grey)

    @cached_property
    def _lamps(self) -> np.ndarray:
        """The whole of each thin mark that is partly clipped, with its glare. On a page, those are paper."""
        if self.may_be_text or not self._clipped[0].any():
            return np.zeros_like(self._clipped[0])
        marks, white = self._marks[1], self._clipped[0] & (self.grey > _WHITE_LIGHT * self.grey.max())
        return _widened((np.bincount(marks[white], minlength=marks.max() + 1) > 0)[marks] & (marks > 0), _GLARE)


def _shows_blocks(grey: np.ndarray) -> bool:
    """Whether steps are larger on a grid of 8 pixels, wherever a crop has put it."""
    part = grey[: len(grey) // _BLOCK * _BLOCK - 7, : grey.shape[1] // _BLOCK * _BLOCK - 7][:513, :513]
    steps = (
        np.sqrt(np.abs(np.diff(part, axis=axis))).mean(axis=1 - axis).reshape(-1, _BLOCK).mean(axis=0)
        for axis in (0, 1)
    )
    return all(each.max() > _BLOCK_STEP * np.median(each) for each in steps)


def _widened(spoiled: np.ndarray, reach: int) -> np.ndarray:
    """With its surroundings. If that is most of the picture, as white paper is, nothing can be left out."""
    near = smoothing.extreme(spoiled, 2 * reach + 1, np.maximum) if spoiled.any() else spoiled
    return near & (near.mean() < _MOST_LEFT_OUT)


def _without(light: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Fade from the picture into a smooth fill over the gaps, which adds no edge."""
    if not gaps.any():
        return light
    near = np.flatnonzero((fade := smoothing.gaussian(gaps.astype(np.float32), 2)) > 0)
    fill, light = smoothing.gaussian(_bridged(light, ~gaps), 2), light.copy()
    light.ravel()[near] += np.minimum(1.02 * fade.take(near), 1) * (fill.take(near) - light.take(near))
    return light


def _bridged(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The gaps filled smoothly from their rims, so that they add no edge."""
    if known.all() or min(image.shape) < 4:
        return np.where(known, image, image[known].mean() if known.any() else np.float32(0))
    total, count = (smoothing.box(part, 3)[::2, ::2] for part in (image * known, known.astype(np.float32)))
    coarse = _bridged(total / np.maximum(count, 0.05), count > 0.05)
    fill = coarse.repeat(2, axis=0).repeat(2, axis=1)[: image.shape[0], : image.shape[1]]
    return np.where(known, image, smoothing.box(fill, 3))
