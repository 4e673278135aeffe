"""How a frame is cut into tiles. That depends on the image and the PSF, never on the machine."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import product
from operator import getitem
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tvdeblur._checks import check_memory, fits_in_memory
from napari_tvdeblur._notes import Message
from napari_tvdeblur._operators.blur import Blur, widest
from napari_tvdeblur._settings import TileSize
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._tile.stage import Stage
from napari_tvdeblur._time.windows import with_halo

_FADE = 8  # pixels over which one tile gives way to the next
_PLANE_BUDGET = 700_000  # pixels of the padded grid
_VOLUME_BUDGET = 3_500_000  # likewise
_LARGEST_VOLUME = 36_000_000  # likewise; it fits a machine with 8 GB
BYTES_PER_THREAD = 1.2e9  # a larger tile is shared by two threads
_RIMS_ACROSS = 11  # times its halo and margin, that a tile should be wide
_HAZY_RIMS_ACROSS = 7.5  # likewise, under haze
_HAZY_FADE = 64  # under haze, since tiles differ in how they spread an even glow over depth
_HAZY_HALO = 0.7  # of the lateral reach, since the haze that comes from further away is solved for
_DENOISE_BUDGET = 170_000  # with no PSF, halos are thin and tiles that stay in the cache pay off
_PERIODIC_ALLOWANCE = 8  # times the budget, since only a whole frame is exactly periodic
_MOST_PIECES = 20_000_000  # dask lists every block of an array
_BYTES_PER_PIXEL = 100  # measured for the most demanding prior
_BYTES_PER_KERNEL = 8  # for each further one of a blur that varies: its spectrum, twice while the operator is made
_BYTES_UNDER_HAZE = 25  # more, for the haze, a warm start and the light that is put back
_BYTES_BESIDE_SOLVER = 40  # per pixel of a tile's window, if it is solved on a coarser grid
_BYTES_READ = 6  # per pixel and frame of a tile that is restored in pieces: as it was read, and as it was aligned
_BYTES_KEPT = 16  # likewise, of its result: the pieces, their whole, its block and that as it is written
_LEAST_HALVED = 48  # pixels along an axis
_SMALLER_TILE = Message("smaller-tile", "Use tile='auto' or a smaller tile, or crop the PSF.")


class Piece(NamedTuple):
    """A tile or a part of one. Per axis (z, y, x): the `window` that is restored, and what is `kept` of that."""

    window: tuple[range, ...]
    kept: tuple[range, ...]

    @property
    def keep(self) -> tuple[slice, ...]:
        """What is kept, within the window."""
        return tuple(slice(k.start - w.start, k.stop - w.start) for w, k in zip(self.window, self.kept, strict=True))


@dataclass(frozen=True)
class Tiling:
    """Per axis (z, y, x): the frame's length, the tiles' edge, the halo read around a tile, and the margin around that.

    A tile is restored a little past its end, where the next one fades in. In a movie whose frames help each other
    within windows of `together` frames, a tile holds a `block` of frames. It needs so many `bytes_per_pixel` of its
    padded grid, for all of its `colours`. Unless its size was `given`, it may be cut into pieces that fit the memory.
    """

    frame: tuple[int, ...]
    edge: tuple[int, ...]
    halo: tuple[int, ...]
    margin: tuple[int, ...]
    wraps: bool
    bytes_per_pixel: float
    colours: int
    given: bool
    widest_fade: int = _FADE
    together: int = 1
    block: int = 1

    def with_stages(self, stages: Sequence[Stage], layout: Layout) -> "Tiling":
        """Longer blocks would read their halo less often, but keep a viewer waiting for its first frame."""
        together = max((each.frames_together for each in stages), default=1)
        block, planes = max(together // 2, 1) if layout.volume else together, min(self.edge[0], self.frame[0])
        further = max((each.bytes_per_pixel(block, planes) for each in stages), default=0) * self.colours
        further *= math.prod(map(len, self.largest.window)) / self.pixels(self.largest)
        tiling = replace(self, together=together, block=block, bytes_per_pixel=self.bytes_per_pixel + further)
        tiling.check_fits("its neighbouring frames")
        return tiling

    def check_fits(self, parts: str) -> None:
        """Refuse it unless the smallest pieces fit. `parts` says what else those hold."""
        piece, size = self.largest, self.bytes_per_tile
        while not (self.given or fits_in_memory(size)) and (halves := self.halves(piece)):
            size = self.bytes_of(piece := max(halves[1:], key=self.pixels))
        grid = [str(len(span) + 2 * m) for span, m in zip(piece.window, self.margin, strict=True)]
        check_memory(f"A tile of {' × '.join(grid[self.frame[0] == 1 :])} pixels, with {parts},", size, _SMALLER_TILE)

    @cached_property
    def largest(self) -> Piece:
        return max((tile for tile, _ in self.kinds_of_tiles()), key=self.pixels)

    @property
    def bytes_per_tile(self) -> float:
        return self.bytes_per_pixel * self.pixels(self.largest)

    def pixels(self, piece: Piece) -> int:
        """Of its padded grid."""
        return math.prod(len(span) + 2 * m for span, m in zip(piece.window, self.margin, strict=True))

    def bytes_of(self, piece: Piece) -> float:
        """While that part of a tile is restored."""
        return self.bytes_per_pixel * self.pixels(piece) + self._bytes_around_pieces

    def pixels_within(self, size: float) -> float:
        """Of the padded grid that `size` bytes allow."""
        return math.inf if self.bytes_per_tile <= size else (size - self._bytes_around_pieces) / self.bytes_per_pixel

    @property
    def _bytes_around_pieces(self) -> float:
        read = (self.block + self.together - 1) * math.prod(map(len, self.largest.window))
        return self.colours * (_BYTES_READ * read + _BYTES_KEPT * self.block * math.prod(map(len, self.largest.kept)))

    def halves(self, piece: Piece) -> tuple[int, Piece, Piece] | None:
        """The axis across which halving saves most, and the halves. None if those would be little but halo.

        A frame that is periodic as a whole stays so, and tiles that span the depth keep doing so.
        """
        if self.wraps and self.edge == self.frame:
            return None
        axes = range(int(self.edge[0] == self.frame[0]), 3)
        cuts = [self._halves(piece, a) for a in axes if len(piece.kept[a]) >= max(self.halo[a], _LEAST_HALVED)]
        cuts = [cut for cut in cuts if max(map(self.pixels, cut[1:])) < self.pixels(piece)]
        return min(cuts, key=lambda cut: max(map(self.pixels, cut[1:])), default=None)

    def _halves(self, piece: Piece, axis: int) -> tuple[int, Piece, Piece]:
        def half(start: int, stop: int) -> Piece:
            window, kept, extra = list(piece.window), list(piece.kept), self._extra(axis)
            window[axis] = range(max(start - extra, window[axis].start), min(stop + extra, window[axis].stop))
            kept[axis] = range(start, stop)
            return Piece(tuple(window), tuple(kept))

        span, fade = piece.kept[axis], self.fade(axis)
        middle = (span.start + span.stop - fade) // 2
        return axis, half(span.start, middle + fade), half(middle, span.stop)

    def fade(self, axis: int) -> int:
        return min(self.widest_fade, self.edge[axis], self.halo[axis])

    def fade_in(self, axis: int, earlier: np.ndarray, later: np.ndarray) -> None:
        """Blend the `earlier` tile's rim into the start of the `later` one. The `axis` is the last of both."""
        width = earlier.shape[-1]
        share = 1 - (np.arange(width, dtype=later.dtype) + 0.5) / self.fade(axis)
        later[..., :width] += share * (earlier - later[..., :width])

    def chunks(self, axis: int) -> tuple[int, ...]:
        return cut(self.frame[axis], self.edge[axis])

    def along(self, axis: int, index: int) -> tuple[range, range]:
        """A tile's window and what is kept of it. On a periodic frame the window may run past either end."""
        length, start, extra = self.frame[axis], index * self.edge[axis], self._extra(axis)
        kept = range(start, min(start + self.edge[axis] + self.fade(axis), length))
        if self.wraps and self.edge != self.frame:
            extra = min(extra, length)
            return range(kept.start - extra, kept.stop + extra), kept
        return range(max(kept.start - extra, 0), min(kept.stop + extra, length)), kept

    def in_time(self, index: int, length: int) -> tuple[range, range]:
        """The frames that are read for a block of a movie of that `length`, and which of those are its own."""
        own = range(length)[index * self.block : (index + 1) * self.block]
        read = with_halo(own, length, self.together)
        return read, range(own.start - read.start, own.stop - read.start)

    def kinds_of_tiles(self) -> list[tuple[Piece, int]]:
        """Each shape of tile in one frame, with how many there are of it."""
        kinds = []
        for axis in range(3):
            tiles = map(partial(self.along, axis), range(len(self.chunks(axis))))
            kinds.append(Counter((range(len(w)), range(k.start - w.start, k.stop - w.start)) for w, k in tiles))
        return [(Piece(*zip(*each, strict=True)), math.prod(map(getitem, kinds, each))) for each in product(*kinds)]

    def _extra(self, axis: int) -> int:
        return self.halo[axis] - self.fade(axis) // 2


def cut(length: int, edge: int) -> tuple[int, ...]:
    whole, rest = divmod(length, edge)
    return (edge,) * whole + ((rest,) if rest else ())


def plan_tiles(
    layout: Layout, blurs: Sequence[Blur], tile: TileSize, periodic: bool, stages: Sequence[Stage] = ()
) -> Tiling:
    frame = layout.frame
    halo = widest([_halo(blur, layout.volume) for blur in blurs])
    if tile != "auto" and not layout.volume:
        halo = tuple(2 * h for h in halo)  # chosen tiles tend to be small, so their rims count for more
    further = widest([(0, 0, 0), *(each.halo for each in stages)])
    halo = tuple(int(own + more * (n > 1)) for own, more, n in zip(halo, further, frame, strict=True))
    margin = widest([blur.margin for blur in blurs])
    hazy = any(blur.haze for blur in blurs)
    budget = _hazy_budget(frame, halo, margin) if hazy else _usual_budget(layout.volume, halo, margin)
    budget *= _PERIODIC_ALLOWANCE if periodic else 1
    edge = _cheapest_edges(frame, halo, margin, budget) if tile == "auto" else _given_edges(tile, layout)
    check_piece_count(layout.planes * math.prod(math.ceil(n / e) for n, e in zip(frame, edge, strict=True)))
    tiling = Tiling(
        frame, edge, halo, margin, periodic, 0, layout.colours, tile != "auto", _HAZY_FADE if hazy else _FADE
    )
    seen = math.prod(map(len, tiling.largest.window)) / tiling.pixels(tiling.largest)
    tiling = replace(tiling, bytes_per_pixel=layout.colours * max(_bytes_per_pixel(blur, seen) for blur in blurs))
    tiling.check_fits("its halo and the PSF")
    return tiling


def _bytes_per_pixel(blur: Blur, seen: float) -> float:
    """Of a padded grid, of which that share is `seen`."""
    solving = _BYTES_PER_PIXEL + _BYTES_PER_KERNEL * (len(blur.kernels) - 1) + _BYTES_UNDER_HAZE * bool(blur.haze)
    return solving * blur.needed_share + _BYTES_BESIDE_SOLVER * seen if blur.band else solving


def _hazy_budget(frame: Sequence[int], halo: Sequence[int], margin: Sequence[int]) -> int:
    """Such a tile should span the depth, and be wide beside its rims."""
    across = math.prod(_HAZY_RIMS_ACROSS * np.add(halo, margin)[1:])
    return int(np.clip((frame[0] + 2 * margin[0]) * across, _VOLUME_BUDGET, _LARGEST_VOLUME))


def _usual_budget(volume: bool, halo: Sequence[int], margin: Sequence[int]) -> int:
    """Pixels of a tile's padded grid. A wide blur gets more, or its tiles would be half halo."""
    if volume:
        return _VOLUME_BUDGET
    least = _PLANE_BUDGET if any(margin) else _DENOISE_BUDGET
    return int(np.clip(math.prod(_RIMS_ACROSS * np.add(halo, margin)[1:]), least, 3 * least))


def check_piece_count(count: int) -> None:
    if count > _MOST_PIECES:
        raise ValueError(
            f"The image would be cut into {count:,} pieces; the limit is {_MOST_PIECES:,}. "
            "Restore it in parts, or use larger tiles."
        )


def _halo(blur: Blur, volume: bool) -> tuple[int, ...]:
    reach = blur.reach
    if volume:
        lateral = _HAZY_HALO if blur.haze else 1.5
        return tuple(math.ceil(share * r) + 4 for share, r in zip((1.5, lateral, lateral), reach, strict=True))
    # A kernel with a sharp rim has zeros in its spectrum, which couple pixels far beyond its own size.
    bends = np.diff(np.pad(blur.kernels, [(0, 0)] * 3 + [(1, 1)] * 2), 2)
    sharp = np.abs(bends).sum(axis=(2, 3, 4)).mean(axis=1).max() > 0.2
    return (0, *(max(16, (4 if sharp else 3) * r + 4) for r in reach[1:]))


def _given_edges(tile: TileSize, layout: Layout) -> tuple[int, ...]:
    if tile is None:
        return layout.frame
    edges = np.ravel(tile).tolist() * (3 if np.ndim(tile) == 0 else 1)
    if np.ndim(tile) > 1 or len(edges) not in (2, 3):
        raise ValueError(f"tile must be one edge length, or one each for (Y, X) or (Z, Y, X), not {tile}.")
    edges = [layout.frame[0], *edges][-3:]
    return tuple(min(edge, n) for edge, n in zip(edges, layout.frame, strict=True))


@lru_cache
def _cheapest_edges(
    frame: tuple[int, ...], halo: tuple[int, ...], margin: tuple[int, ...], budget: int
) -> tuple[int, ...]:
    """The cut with the fewest padded pixels in all, among those within `budget` or else nearest to it."""
    choices = [np.array(_cuts(*axis)).T for axis in zip(frame, halo, margin, strict=True)]
    size, cost = (math.prod(np.ix_(*(choice[row].astype(float) for choice in choices))) for row in (1, 2))
    least = float(np.min(size))
    # Such tiles are mostly halo. Rather than two at once, one of twice the size is solved by two threads.
    doubled = min(2 * least, _LARGEST_VOLUME) if 2 * least * _BYTES_PER_PIXEL > BYTES_PER_THREAD else 0
    best = np.unravel_index(
        np.argmin(np.where(size <= max(budget, 1.3 * least, doubled), cost, np.inf)), np.shape(size)
    )
    return tuple(int(choice[0, index]) for choice, index in zip(choices, best, strict=True))


@lru_cache
def _cuts(length: int, halo: int, margin: int) -> list[tuple[int, int, int]]:
    """Ways to cut one axis: the edge, the padded length of a tile, and that of all tiles together."""
    counts = {1} | {math.ceil(length / (max(3 * halo, 16) * 1.06**k)) for k in range(90)}
    cuts = []
    for count in sorted(counts):
        edge = math.ceil(length / count)
        if count == 1 or edge >= 2 * halo:
            padded = fft.next_fast_len(edge + min(count - 1, 2) * halo + 2 * margin, real=True)
            cuts.append((edge, padded, padded * count))
    return cuts
