"""What a planned run will cost. Its time is measured, on a few of its own tiles and its own threads and device."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from napari_tvdeblur._checks import COUNTED_SHARE
from napari_tvdeblur._files.picture_writers import PICTURE_OUTPUTS, picture_dtype
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._progress import Progress, duration_in_words
from napari_tvdeblur._stacks.arrays import result_dtype
from napari_tvdeblur._stacks.compute import Monitor, thread_count
from napari_tvdeblur._stacks.findings import FindingsLog
from napari_tvdeblur._stacks.restorer import TileRestorer
from napari_tvdeblur._stacks.survey import stack_positions
from napari_tvdeblur._stacks.tiling import Piece, Tiling

LONG_RUN_SECONDS = 300  # by the first guess; such a run is worth timing and announcing
_LEAST_PROBES = 3  # tiles that are timed, since empty ones take less
_PROBE_PIXELS = 5e6  # of a padded grid, to which a larger tile is cropped
_WARM_UP_PIXELS = 1e4  # likewise, for the first call, which loads the compiled loops
_LONGEST_LOADING = 2.0  # seconds; if it took longer they were compiled, and that is not done again
_PICTURE_COPIES = 4  # of the result, while it is rounded for a PNG or JPEG
_NARROWEST_PROBE = 48  # pixels
_WRITTEN_PER_SECOND = 1.5e8  # bytes on one thread, with compression, reading back and the smaller levels


class Cost(NamedTuple):
    """Of what is left to do after planning. `output_bytes` are those of the pixels, before any compression."""

    tiles: int
    seconds: float
    memory_bytes: int
    output_bytes: int

    @classmethod
    def of_all(cls, costs: Sequence["Cost"]) -> "Cost":
        """Of runs that follow each other."""
        tiles, seconds, memory, output = zip(cls(0, 0.0, 0, 0), *costs, strict=True)
        return cls(sum(tiles), sum(seconds), max(memory), sum(output))

    def in_words(self) -> str:
        return (
            f"{self.tiles:,} tile{'s' * (self.tiles != 1)}, about {duration_in_words(self.seconds)}, "
            f"{_size_in_words(self.memory_bytes)} of memory, and an output of {_size_in_words(self.output_bytes)}"
        )


def cost_of(plan: Plan, progress: Progress | None = None, output: Path | None = None, dtype: Any = None) -> Cost:
    """It takes as long as a few small tiles. The result stays in memory, or is saved to an `output` as `dtype`."""
    layout, tiling, restorer = plan.exposures.layout, plan.tiling, plan.restorer("cost")
    restorer = replace(restorer, log=_Unheard(restorer.log.topic))
    pixels, is_picture = math.prod(layout.shape), output is not None and output.suffix.lower() in PICTURE_OUTPUTS
    kept = pixels * restorer.dtype.itemsize if output is None or is_picture else 0
    blocks = layout.planes // layout.size("T") * math.ceil(layout.size("T") / tiling.block)
    tasks = blocks * sum(count for _, count in tiling.kinds_of_tiles())
    with plan.machine.holding(kept).in_use():
        cut, threads = restorer.pieces(), min(thread_count(tiling.bytes_per_tile), tasks)
        loading, pace = _timed(plan, restorer, min(cut.most_pixels, _PROBE_PIXELS), threads, tasks, progress)
    pieces = [(piece, count) for tile, count in tiling.kinds_of_tiles() for piece in cut.of(tile)]
    size = pixels * np.dtype(dtype or _stored_type(plan, output)).itemsize
    seconds = loading + pace * layout.planes * sum(count * tiling.pixels(piece) for piece, count in pieces)
    seconds += size / _WRITTEN_PER_SECOND / threads if output else 0
    of_tiles = threads * min(tiling.bytes_per_tile, max(tiling.bytes_of(piece) for piece, _ in pieces)) / COUNTED_SHARE
    memory = plan.machine.held + max(kept + of_tiles, _PICTURE_COPIES * kept * is_picture)
    return Cost(blocks * sum(count for _, count in pieces), seconds, round(memory), size)


def _stored_type(plan: Plan, output: Path | None) -> Any:
    source = np.dtype(plan.image.data.dtype)
    if output is None or output.suffix.lower() not in PICTURE_OUTPUTS:
        return result_dtype(source)
    return picture_dtype(output, source)


class _Unheard(FindingsLog):
    """What tiles find while they are only timed is not worth a warning."""

    def add(self, findings: object) -> None:
        pass


def _timed(
    plan: Plan, restorer: TileRestorer, most_pixels: float, threads: int, tasks: int, progress: Progress | None
) -> tuple[float, float]:
    """The seconds for loading the code, and for one pixel of a padded grid with all `threads` at work."""
    layout, tiling = restorer.layout, restorer.tiling
    count = min(threads * math.ceil(max(_LEAST_PROBES, layout.size("C")) / threads), tasks)
    positions, monitor = stack_positions(layout, count), Monitor(progress, count + 1)

    def probed(number: int, most_pixels: float = most_pixels) -> tuple[float, float]:
        start, piece = perf_counter(), _probe(tiling, (number + 0.5) / count, most_pixels)
        spans = [slice(span.start, span.stop) for span in piece.window]
        region = layout.region(number % layout.size("C"), positions[number % len(positions)], spans)
        window, wanted = [range(n)[span] for span, n in zip(region, layout.shape, strict=True)], range(1)
        if tiling.together > 1:
            axis = layout.axes.index("T")
            window[axis], wanted = tiling.in_time(window[axis].start // tiling.block, layout.size("T"))
        restorer.restore(_read(plan, restorer.source(window)), window, piece.kept, wanted)
        monitor.finish_block()
        return perf_counter() - start, tiling.pixels(piece) * len(wanted)

    with monitor.pool(threads, tasks) as pool:
        loading, _ = pool.submit(probed, 0, _WARM_UP_PIXELS).result()
        seconds, pixels = map(sum, zip(*pool.map(probed, range(count)), strict=True))
    return min(loading, _LONGEST_LOADING), float(seconds / pixels / threads)


def _probe(tiling: Tiling, place: float, most_pixels: float) -> Piece:
    """A window of a tile's size, or narrower, at that `place` from 0 to 1 along the frame's diagonal."""
    depth, *sides = (min(len(span), n) for span, n in zip(tiling.largest.window, tiling.frame, strict=True))
    while True:
        lengths = zip((depth, *sides), tiling.frame, strict=True)
        window = tuple(range(first := round(place * (n - length)), first + length) for length, n in lengths)
        if tiling.pixels(piece := Piece(window, window)) <= most_pixels or max(sides) <= _NARROWEST_PROBE:
            return piece
        sides = [min(side, max(sides) * 9 // 10) for side in sides]


def _read(plan: Plan, source: Sequence[range]) -> list[np.ndarray]:
    (blocks,) = replace(plan.exposures, moves=None).read([tuple(slice(span.start, span.stop) for span in source)])
    return [np.broadcast_to(block, tuple(map(len, source))) for block in blocks]


def _size_in_words(size: float) -> str:
    unit = min(int(math.log10(max(size, 1e3))) // 3, 4)
    return f"{size / 1000**unit:,.1f} {' kMGT'[unit]}B"
