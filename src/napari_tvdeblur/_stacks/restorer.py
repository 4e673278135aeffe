"""Restoring one tile of a stack: what each task of the graph runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_tvdeblur._machine import Machine, give_back_memory, room_for
from napari_tvdeblur._measure.repair.pixels import filled
from napari_tvdeblur._notes import info, warning
from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import tile_pulse
from napari_tvdeblur._stacks.exposures import as_tile, by_time
from napari_tvdeblur._stacks.findings import Findings, FindingsLog, merged
from napari_tvdeblur._stacks.moves import Moves
from napari_tvdeblur._stacks.pieces import Pieces
from napari_tvdeblur._stacks.tiling import Piece, Tiling
from napari_tvdeblur._tile.parameters import ByFrame, Parameters
from napari_tvdeblur._tile.restoring import restore_frames
from napari_tvdeblur._tile.solving import device_bytes_per_pixel
from napari_tvdeblur._tile.stage import Location

FULLY_SPARED = 0.999  # the weight of "no blur"
MISSING_PIXELS = warning(
    "missing-pixels", "The image has NaN or infinite pixels. They were treated as missing and filled in."
)
_IN_PIECES = info("in-pieces", "Tiles were restored in smaller pieces, to fit the memory.")


class TileOutput(NamedTuple):
    pixels: np.ndarray
    findings: Findings


@dataclass(frozen=True)
class TileRestorer:
    """`log` grows as tiles are restored in this process. `sparing` is the blur, if it leaves parts as they are.

    The `moves` are of the whole image. If only a part of that is restored, it lies at the `origin`, and is moved.
    """

    layout: Layout
    tiling: Tiling
    parameters: ByFrame
    masked: bool
    dtype: np.dtype
    log: FindingsLog
    moves: Moves
    machine: Machine
    sparing: Blur | None = None
    origin: tuple[int, ...] | None = None

    def source(self, window: Sequence[range]) -> Sequence[range]:
        """What to read for a `window`."""
        return window if self.origin else self.moves.source(window)

    def restore(
        self, blocks: Sequence[np.ndarray], window: Sequence[range], kept: Sequence[range], wanted: range
    ) -> TileOutput:
        """The (z, y, x) part of a restored window that is `kept`, as (colour, z, y, x) with alpha untouched.

        The colours of its `wanted` time points follow each other.
        """
        axes, found = self.layout.axes, []
        spans = (window[axes.index(letter)] if letter in self.layout.spatial else range(1) for letter in "ZYX")
        whole = Piece(tuple(spans), tuple(kept))

        def work(piece: Piece, pulse: Progress) -> np.ndarray:
            own = [
                piece.window["ZYX".index(a)] if a in self.layout.spatial else span
                for a, span in zip(axes, window, strict=True)
            ]
            part = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(own, window, strict=True))
            pixels, findings = self._restored([block[part] for block in blocks], own, piece.keep, wanted, pulse)
            give_back_memory()
            found.append(findings if piece is whole else findings | Findings((_IN_PIECES,)))
            return pixels

        with tile_pulse(self.machine) as pulse, room_for(self.tiling.bytes_per_tile):
            if self.moves and not self.origin:
                blocks = self.moves.moved(blocks, window, self.masked)
            pixels = self.pieces().restored(whole, work, pulse)
        self.log.add(findings := merged(found))
        return TileOutput(pixels, findings)

    def pieces(self) -> Pieces:
        """On the machine that is in use."""
        return Pieces.on_this_machine(self.tiling, self._device_bytes_per_pixel)

    @cached_property
    def _device_bytes_per_pixel(self) -> float:
        groups = (colours for channels in self.parameters for colours in channels)
        return max(device_bytes_per_pixel(each) * self.layout.colours / len(own) for own in groups for each in own)

    def _restored(
        self,
        blocks: Sequence[np.ndarray],
        window: Sequence[range],
        keep: Sequence[slice],
        wanted: range,
        pulse: Progress,
    ) -> TileOutput:
        masked = self.masked or bool(self.moves)
        times, locations = by_time(blocks, self.layout), self._locations(window)
        movie = [as_tile(each, self.layout, masked) for each in times]
        shape, inside = movie[0].shape[2:], (slice(None), *keep)
        findings = Findings((MISSING_PIXELS,) if any(_has_gaps(times[t], masked) for t in wanted) else ())
        result = np.array([self.layout.to_tile(times[t][0])[inside] for t in wanted], self.dtype)
        groups = colour_parameters(self.parameters, self.layout, window)
        for index, (colours, parameters) in enumerate(groups):
            own = parameters.within(self.layout.start_of(window), shape)
            # A window of a periodic frame is not periodic itself.
            own = replace(own, periodic=own.periodic and shape == self.layout.frame)
            spared = self.sparing.spared((0, *locations[0].start[1:]), shape) if self.sparing and own.deblurs else None
            seen = [frames[:, colours] for frames in movie]
            share = part_of(pulse, index / len(groups), (index + 1) / len(groups))
            tiles = restore_frames([without_spared(each, spared) for each in seen], locations, wanted, own, share)
            for pixels, time, restored in zip(result, wanted, tiles, strict=True):
                pixels[colours] = _blended(restored.image, seen[time][0], spared)[inside]
                findings |= Findings(restored.notes, restored.converged, restored.history)
        return TileOutput(result.reshape(-1, *result.shape[2:]), findings)

    def _locations(self, window: Sequence[range]) -> list[Location]:
        """One for each time point."""
        origin = self.origin or (0,) * len(window)
        spans = (range(first + span.start, first + span.stop) for first, span in zip(origin, window, strict=True))
        each = (
            [span[k : k + 1] for k in range(len(span))] if a == "T" else [span]
            for a, span in zip(self.layout.axes, spans, strict=True)
        )
        return list(map(self.moves.location, product(*each)))


def _has_gaps(blocks: Sequence[np.ndarray], masked: bool) -> bool:
    valid = blocks[-1] if masked else True
    return not all(block.dtype.kind != "f" or np.isfinite(block).all(where=valid) for block in blocks)


def without_spared(frames: np.ndarray, spared: np.ndarray | None) -> np.ndarray:
    """A sharp subject hides the blurred scene behind it, so the solver takes its pixels as missing."""
    return frames if spared is None else np.where(spared < FULLY_SPARED, frames, np.nan)


def _blended(restored: np.ndarray, original: np.ndarray, spared: np.ndarray | None) -> np.ndarray:
    """Pixels that were missing or masked take the fill from the spared ones around them."""
    if spared is None:
        return restored
    if (missing := np.isnan(original)).any():
        fill = np.where(spared < FULLY_SPARED, restored, smoothing.box(filled(original, 0.0), 3))
        original = np.where(missing, fill, original)
    return np.asarray(original + (1 - spared) * (restored - original))


def colour_parameters(
    parameters: ByFrame, layout: Layout, window: Sequence[slice | range]
) -> list[tuple[slice, Parameters]]:
    """The colours that are restored together in the plane or volume in which `window` lies, with their parameters."""
    channels = parameters[layout.frames_in(window)[0] if len(parameters) > 1 else 0]
    groups = channels[window[layout.axes.index("C")].start if "C" in layout.axes else 0]
    return [(colour_span(layout, k, len(groups)), each) for k, each in enumerate(groups)]


def colour_span(layout: Layout, group: int, groups: int) -> slice:
    width = layout.colours // groups
    return slice(group * width, (group + 1) * width)
