"""What is wrong with a channel's data, and its repair in any one tile."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_tvdeblur._measure.noise.model import Noise
from napari_tvdeblur._measure.repair.clipping import with_cut_restored
from napari_tvdeblur._measure.repair.fills import dropped_lines, find_fills
from napari_tvdeblur._measure.repair.lines import without_lines
from napari_tvdeblur._measure.repair.specks import bridged, find_specks
from napari_tvdeblur._measure.repair.spikes import MANY_SPIKES, SIGNIFICANT, find_spikes, find_tracks
from napari_tvdeblur._measure.repair.two_way_scan import with_rows_aligned
from napari_tvdeblur._notes import Note, info, one_of_each_kind

_WORDING = {
    "dropped-planes": "Dropped planes, filled with {values}, were treated as missing and keep that value.",
    "dropped-lines": "Dropped scan lines, filled with {values}, were treated as missing and filled in.",
    "fill-areas": "Areas filled with {values} are no measurement. They were treated as missing and keep that value.",
    "hot-pixels": "Hot or dead pixels were treated as missing and filled in from their neighbours.",
    "tracks": "Short bright tracks, such as cosmic rays leave, were treated as missing and filled in.",
    "cut-noise": "The noise was cut off at {level:.6g}, so pixels with that value count as upper bounds.",
    "scan-lines": "The {which} have offsets of their own, such as scan lines, which were taken out.",
    "two-way-scan": "Odd and even rows lay {shift:g} pixels apart, as a two-way scan leaves them. They were aligned.",
}


def _note(code: str, **facts: Any) -> Note:
    return info(code, _WORDING[code], **facts)


def changes_pixels(note: Note) -> bool:
    """Whether it tells of a repair that shows in the result."""
    return note.code in ("dropped-lines", "hot-pixels", "tracks", "scan-lines", "two-way-scan")


@dataclass(frozen=True)
class Flaws:
    """What to look for in each tile.

    Spikes of a `significant` height that spill less than `spill` are defects. So are short bright `tracks` if that is
    set, and lone pixels with the value of `specks`. `cut` is a level at which noise was cut off, with the noise's
    standard deviation there. `noise` is what spikes are measured against, and holds the strength of scan lines. An even
    area is a fill unless its value is `dark`. The odd rows lie `row_shift` pixels to the right of the even ones.
    """

    noise: Noise
    spill: float = 0.0
    cut: tuple[float, float] | None = None
    tracks: bool = False
    dark: float | None = None
    significant: float = SIGNIFICANT
    specks: tuple[float, ...] = ()
    row_shift: float = 0.0

    def from_row(self, first: int) -> "Flaws":
        """For a tile that starts there."""
        return replace(self, row_shift=-self.row_shift) if first % 2 else self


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
        found.append(_note("dropped-planes", values=values))
    if (lines := dropped_lines(fills)).any():
        found.append(_note("dropped-lines", values=values))
    if (fills & ~lines)[~dropped].any():
        found.append(_note("fill-areas", values=values))
    return Repaired(np.where(fills, np.nan, frame), fills & ~lines, tuple(found))


def _spikes(frame: np.ndarray, flaws: Flaws, has_gaps: bool) -> np.ndarray:
    """Where spikes are dense, one hides another, so the search is then repeated without those that it has found."""
    found = np.zeros(frame.shape, bool)
    for _ in range(3):
        rest = bridged(np.where(found, np.nan, frame)) if has_gaps or found.any() else frame
        found |= (new := find_spikes(rest, flaws.noise, flaws.spill, flaws.significant))
        if new.mean() < MANY_SPIKES:
            break
    return found


def mended(repaired: Repaired, flaws: Flaws) -> Repaired:
    """A frame without fills, now also without its other flaws."""
    frame, found = repaired.frame, list(repaired.found)
    if (specks := find_specks(frame, flaws.specks)).any():
        frame = np.where(specks, np.nan, frame)
        found.append(_note("hot-pixels"))
    if (spikes := _spikes(frame, flaws, has_gaps=bool(specks.any()))).any():
        frame = np.where(spikes, np.nan, frame)
        found.append(_note("hot-pixels"))
    if flaws.tracks and (tracks := find_tracks(repaired.frame, flaws.noise)).any():
        frame = np.where(tracks, np.nan, frame)
        found.append(_note("tracks"))
    if flaws.cut:
        frame = with_cut_restored(frame, *flaws.cut)
        found.append(_note("cut-noise", level=flaws.cut[0]))
    if any(flaws.noise.lines):
        frame = without_lines(frame, flaws.noise.lines)
        which = (name for name, variance in zip(("rows", "columns"), flaws.noise.lines, strict=True) if variance)
        found.append(_note("scan-lines", which=" and ".join(which)))
    if flaws.row_shift:  # last, since it spreads a defect over its row
        frame = with_rows_aligned(frame, flaws.row_shift)
        found.append(_note("two-way-scan", shift=abs(flaws.row_shift)))
    return Repaired(frame, repaired.fills, tuple(one_of_each_kind(found)))
