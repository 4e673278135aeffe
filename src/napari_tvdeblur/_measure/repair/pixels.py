"""Telling a tile's measured pixels from those that are clipped or missing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._measure.repair.flaws import mended, without_fills
from napari_tvdeblur._notes import Note
from napari_tvdeblur._solvers.status import MEASURED, SATURATED

_MAX_SPARSE_HOLES = 1e-3  # of the pixels; so few are filled from their row, without a distance transform


class RepairedFrames(NamedTuple):
    """The exposures without their flaws, where all of them are only filled, and what was found."""

    frames: Sequence[np.ndarray]
    fills: np.ndarray | None
    notes: list[Note]


def repaired_frames(frames: Sequence[np.ndarray], channel: Channel) -> RepairedFrames:
    if not channel.flaws:
        return RepairedFrames(frames, None, [])
    repaired = [
        mended(without_fills(frame, flaws.dark), flaws) for frame, flaws in zip(frames, channel.flaws, strict=True)
    ]
    fills = [each.fills for each in repaired if each.fills is not None]
    found = [note for each in repaired for note in each.found]
    everywhere = np.all(fills, axis=0) if len(fills) == len(frames) else None
    return RepairedFrames([each.frame for each in repaired], everywhere, found)


def pixel_status(frame: np.ndarray, channel: Channel) -> np.ndarray | None:
    """What each pixel says about the scene; None if all are plain measurements."""
    missing, saturated = np.isnan(frame), channel.saturation.pixels(frame, encoded=channel.gamma != 1)
    if not (missing.any() or saturated.any()):
        return None
    return np.where(saturated, np.uint8(SATURATED), np.uint8(MEASURED)) * ~missing


def filled(frame: np.ndarray, fill: float) -> np.ndarray:
    """`frame` with each missing pixel set to its nearest valid one, or to `fill` if there is none."""
    missing = np.isnan(frame)
    if not missing.any():
        return frame
    frame = frame.copy()
    for colour, holes in zip(frame, missing, strict=True):
        if holes.all():
            colour[:] = fill
        elif holes.any() and not _filled_from_beside(colour, holes):
            nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
            colour[holes] = colour[tuple(nearest[:, holes])]
    return frame


def _filled_from_beside(colour: np.ndarray, holes: np.ndarray) -> bool:
    """A few lone holes take their neighbour in the row, which spares a search of the whole tile."""
    if np.count_nonzero(holes) > _MAX_SPARSE_HOLES * holes.size:
        return False
    z, y, x = np.unravel_index(np.flatnonzero(holes), holes.shape)
    beside = colour[z, y, np.abs(x - 1) % holes.shape[2]]
    if np.isnan(beside).any():
        return False
    colour[z, y, x] = beside
    return True
