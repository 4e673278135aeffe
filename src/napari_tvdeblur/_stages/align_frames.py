"""Removing the drift of a time-lapse, toward its first frame."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from napari_tvdeblur._notes import Note, info, warning
from napari_tvdeblur._registration.drift import followed
from napari_tvdeblur._registration.resampling import resampled
from napari_tvdeblur._stacks.moves import Alignment
from napari_tvdeblur._stacks.survey import richest_place
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._stages.windows import read_details, volume_shape
from napari_tvdeblur._tile.stage import Frame

_PLANE_WINDOW = (1, 512, 512)  # voxels that are followed
_VOLUME_WINDOW = (32, 192, 192)  # likewise
_ALIGNED = "The frames drifted by up to {most:.1f} px, and were moved onto the first. Uncovered borders were filled in."
_LOST = "{count} frame(s) match none before them, the first at time point {first}. Each was moved as the one before it."
_NO_TIME = info("not-aligned", "The frames were not aligned, since the image has no time axis (T).")


@dataclass(frozen=True, eq=False)
class FrameAlignment(Alignment, FittedStage):
    """`by_volume` is (..., 3). All channels share it."""

    by_volume: np.ndarray

    axis, moment, is_settled = "T", Moment.IMAGE, False
    methods = "Drift was measured by cross-correlation with a running mean of the earlier time points, and removed."

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        if not fitting.settings.align_frames or fitting.exposures.layout.size("T") < 2:
            return None, [_NO_TIME] * fitting.settings.align_frames
        shifts, lost = fitting.shared.get(cls.axis, lambda: _drift(fitting))
        notes = [info("frames-aligned", _ALIGNED, most=float(np.linalg.norm(shifts, axis=-1).max()))]
        return cls(shifts), notes + (
            [warning("drift-lost", _LOST, count=len(lost), first=min(lost) + 1)] if lost else []
        )

    def shifts(self, volume: tuple[int, ...], planes: np.ndarray) -> np.ndarray:
        return np.tile(self.by_volume[volume], (len(planes), 1))

    def table(self) -> np.ndarray:
        return self.by_volume

    def deliver(self, pixels: np.ndarray, frame: Frame) -> np.ndarray:
        """The fraction is left for the result, so that the solver sees the noise as it was recorded."""
        return resampled(pixels, self.fractions(frame.location)[0].tolist(), float(pixels.min()))


def _drift(fitting: Fitting) -> tuple[np.ndarray, list[int]]:
    """Also the time points that could not be followed."""
    exposures, layout = fitting.exposures, fitting.exposures.layout
    place = richest_place(exposures, 0, _VOLUME_WINDOW if layout.volume else _PLANE_WINDOW)
    volumes, axis = volume_shape(layout), layout.stack_dims.index(layout.axes.index("T"))
    shifts, lost = np.zeros((*volumes, 3)), []

    def read(others: tuple[int, ...], time: int, offset: np.ndarray) -> np.ndarray:
        fitting.progress(time / layout.size("T"))
        spans = [slice(span.start + by, span.stop + by) for span, by in zip(place, offset.tolist(), strict=True)]
        return np.asarray(
            read_details(exposures, range(layout.size("C")), (*others[:axis], time, *others[axis:]), [spans])[0]
        )

    by_time = np.moveaxis(shifts, axis, -2)
    for others in np.ndindex(by_time.shape[:-2]):
        for time, shift in enumerate(followed(partial(read, others), layout.size("T"))):
            by_time[others][time] = by_time[others][time - 1] if shift is None else shift
            lost += [time] * (shift is None)
    return shifts, lost
