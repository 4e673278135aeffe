"""Removing the sideways wobble of a z-stack's planes, before they are restored together."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from napari_tvdeblur._measure.repair.pixels import filled
from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._registration.resampling import resampled
from napari_tvdeblur._registration.wobble import Wobble, wobble
from napari_tvdeblur._stacks.moves import Alignment
from napari_tvdeblur._stacks.survey import richest_place, stack_positions
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._stages.windows import grid, read_details, volume_shape
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.stage import Frame

_FEWEST_PLANES = 4
_SMALLEST_WINDOW = 24  # pixels a side
_VOXELS = 2e6  # that are looked at in a volume
_SIDES = (96, 320)  # pixels, of that part
_TRIED_VOLUMES = 2
_ALIGNED = "The planes wobbled sideways by {rms:.2f} px (rms), and were moved onto their mean position."
_TOO_SMALL = info(
    "not-aligned", "The planes were not aligned, since the image has no depth (Z) or is too small to show a wobble."
)


@dataclass(frozen=True, eq=False)
class PlaneAlignment(Alignment, FittedStage):
    """`by_plane` is (..., plane, 3), for each volume. All channels share it."""

    by_plane: np.ndarray

    axis, moment, is_settled = "Z", Moment.IMAGE, False
    methods = "Lateral jitter between planes was measured by cross-correlation and removed beforehand."

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        asked, frame = fitting.settings.align_planes, fitting.exposures.layout.frame
        if not asked or frame[0] < _FEWEST_PLANES or min(frame[1:]) < 2 * _SMALLEST_WINDOW:
            return None, [_TOO_SMALL] * (asked is True)
        if (shifts := fitting.shared.get(cls.axis, lambda: _shifts(fitting))) is None:
            return None, []
        return cls(shifts), [
            info("planes-aligned", _ALIGNED, rms=float(np.sqrt(np.square(shifts).sum(axis=-1).mean())))
        ]

    def shifts(self, volume: tuple[int, ...], planes: np.ndarray) -> np.ndarray:
        return np.asarray(self.by_plane[volume][planes])

    def table(self) -> np.ndarray:
        return self.by_plane

    def prepare(self, frames: list[Frame], wanted: range, parameters: Parameters, pulse: Progress) -> list[Frame]:
        """The shift differs from plane to plane, so it can be neither part of the PSF nor left for the result."""

        def moved(pixels: np.ndarray, fractions: np.ndarray) -> np.ndarray:
            whole = filled(pixels, parameters.channel.level)
            floor = float(whole.min())
            planes = [resampled(whole[:, z], own[1:], floor) for z, own in enumerate(fractions)]
            if (clipped := parameters.channel.saturation.pixels(whole, encoded=False)).any():
                return np.where(np.isnan(pixels) | clipped, pixels, np.minimum(np.stack(planes, axis=1), whole.max()))
            return np.where(np.isnan(pixels), pixels, np.stack(planes, axis=1))

        return [
            replace(
                each,
                repaired=each.repaired._replace(
                    frames=[moved(own, self.fractions(each.location)) for own in each.repaired.frames]
                ),
            )
            for each in frames
        ]


def _shifts(fitting: Fitting) -> np.ndarray | None:
    exposures, layout = fitting.exposures, fitting.exposures.layout
    side = int(np.clip((_VOXELS / layout.frame[0]) ** 0.5, *_SIDES))
    count = 3 if min(layout.frame[1:]) >= 3 * _SMALLEST_WINDOW else 2
    places = grid(richest_place(exposures, 0, (layout.frame[0], side, side)), count, side)

    @cache
    def of_volume(volume: tuple[int, ...]) -> Wobble:
        fitting.progress(0)
        return wobble(read_details(exposures, range(layout.size("C")), volume, places))

    tried = map(tuple, stack_positions(layout, _TRIED_VOLUMES))
    if fitting.settings.align_planes is not True and not any(of_volume(each).is_real for each in tried):
        return None
    volumes = volume_shape(layout)
    lateral = np.reshape([of_volume(each).shifts for each in np.ndindex(volumes)], (*volumes, -1, 2))
    return np.insert(lateral, 0, 0.0, axis=-1)
