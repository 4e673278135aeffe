"""What is wrong with a channel's data, and its repair in any one tile."""

from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._measure.clipping import with_cut_restored
from napari_tvdeblur._measure.fills import find_fills
from napari_tvdeblur._measure.lines import without_lines
from napari_tvdeblur._measure.noise import Noise
from napari_tvdeblur._measure.spikes import find_spikes, find_tracks
from napari_tvdeblur._notes import Note, info

_DROPPED = "Dropped planes, filled with {values}, were treated as missing and keep that value."
_FILLED = "Areas filled with {values} are no measurement. They were treated as missing and keep that value."
_SPIKES = info("hot-pixels", "Hot or dead pixels were treated as missing and filled in from their neighbours.")
_TRACKS = info("tracks", "Short bright tracks, such as cosmic rays leave, were treated as missing and filled in.")
_CUT = "The noise was cut off at {level:.6g}, so pixels with that value count as upper bounds."
_LINES = "The {which} have offsets of their own, such as scan lines, which were taken out."


@dataclass(frozen=True)
class Flaws:
    """What to look for in each tile.

    Spikes that spill less than `spill` are defects, and so are short bright `tracks` if that is set. `cut` is a level
    at which noise was cut off, with the noise's standard deviation there. `noise` is what spikes are measured against,
    and holds the strength of scan lines. An even area is a fill unless its value is `dark`.
    """

    noise: Noise
    spill: float = 0.0
    cut: tuple[float, float] | None = None
    tracks: bool = False
    dark: float | None = None


@dataclass
class Repaired:
    """`frame` has NaN for what is no measurement. `fills` is (z, y, x). `found` has a note per kind of flaw."""

    frame: np.ndarray
    fills: np.ndarray | None = None
    found: tuple[Note, ...] = ()


def without_fills(frame: np.ndarray, dark: float | None = None) -> Repaired:
    if (fills := find_fills(frame, dark)) is None:
        return Repaired(frame)
    values = ", ".join(f"{value:.6g}" for value in np.unique(frame[:, fills][:, ::11])[:3])
    dropped, found = fills.all(axis=(1, 2)), []
    if dropped.any():
        found.append(info("dropped-planes", _DROPPED, values=values))
    if fills[~dropped].any():
        found.append(info("fill-areas", _FILLED, values=values))
    return Repaired(np.where(fills, np.nan, frame), fills, tuple(found))


def mended(repaired: Repaired, flaws: Flaws) -> Repaired:
    """A frame without fills, now also without spikes, cut noise and scan lines."""
    frame, found = repaired.frame, list(repaired.found)
    if flaws.tracks and (tracks := find_tracks(frame, flaws.noise)).any():
        frame = np.where(tracks, np.nan, frame)
        found.append(_TRACKS)
    if (spikes := find_spikes(frame, flaws.noise, flaws.spill)).any():
        frame = np.where(spikes, np.nan, frame)
        found.append(_SPIKES)
    if flaws.cut:
        frame = with_cut_restored(frame, *flaws.cut)
        found.append(info("cut-noise", _CUT, level=flaws.cut[0]))
    if any(flaws.noise.lines):
        frame = without_lines(frame, flaws.noise.lines)
        which = (name for name, variance in zip(("rows", "columns"), flaws.noise.lines, strict=True) if variance)
        found.append(info("scan-lines", _LINES, which=" and ".join(which)))
    return Repaired(frame, repaired.fills, tuple(found))
