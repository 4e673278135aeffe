"""The bounded sample of a channel from which everything about it is measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_tvdeblur._measure.noise.model import Noise
from napari_tvdeblur._measure.noise.photons import as_photon_noise
from napari_tvdeblur._measure.saturation import find_saturation
from napari_tvdeblur._operators.blur import Place


@dataclass(frozen=True)
class Samples:
    """Windows (exposure, colour, z, y, x) of one channel, with NaN where pixels are missing.

    `starts` say where each lies, and `whole` that each is a complete plane or volume. `following` has, for the first
    few windows of a stack of planes, the first exposure at the same place in the next plane. `dark` is a value that
    was found to mean no light, and `gain` what one photon adds to it, if that was found with it.
    """

    windows: list[np.ndarray]
    starts: list[Place]
    whole: bool
    following: list[np.ndarray] = field(default_factory=list)
    dark: float | None = None
    gain: float | None = None

    @cached_property
    def span(self) -> tuple[float, float]:
        """The lowest and highest value; NaN if there is none."""
        low, high = ([pick.reduce(w, axis=None) for w in self.windows] for pick in (np.fmin, np.fmax))
        return float(np.fmin.reduce(low)), float(np.fmax.reduce(high))

    def unclipped(self, exposure: int, ceiling: float) -> list[np.ndarray]:
        frames = [window[exposure] for window in self.windows]
        return [np.where(frame >= ceiling, np.nan, frame) for frame in frames] if ceiling < np.inf else frames

    def colour(self, index: int) -> "Samples":
        own = slice(index, index + 1)
        return replace(
            self, windows=[window[:, own] for window in self.windows], following=[each[own] for each in self.following]
        )

    def neighbours(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Planes of the first exposure and the planes that follow them, in depth or along the stack."""
        frames = [window[0] for window in self.windows]
        if frames[0].shape[1] == 1:
            return frames[: len(self.following)], self.following
        return [frame[:, :-1:2] for frame in frames], [frame[:, 1::2] for frame in frames]

    def photon_scale(self, noise: Noise) -> tuple[float, float]:
        return as_photon_noise(noise, darkest(self.unclipped(0, np.inf)), None, None)

    def ceiling(self) -> float:
        return find_saturation(self.windows, self.span[1], "auto", blurred=False)[0]


def some_values(frames: Sequence[np.ndarray]) -> np.ndarray:
    values = np.concatenate([frame.ravel()[:: frame.size // 30_000 | 1] for frame in frames])
    return values[np.isfinite(values)]


def darkest(frames: Sequence[np.ndarray]) -> float:
    """The lowest intensity, but for a few outliers."""
    values = some_values(frames)
    return float(np.quantile(values, 0.001, method="lower")) if values.size else 0.0
