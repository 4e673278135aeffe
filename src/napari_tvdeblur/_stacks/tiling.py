"""How a frame is cut into tiles. That depends on the image and the PSF, never on the machine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from napari_tvdeblur._checks import check_memory
from napari_tvdeblur._notes import Message
from napari_tvdeblur._operators.blur import Blur, widest
from napari_tvdeblur._settings import TileSize
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._tile.stage import Stage

_FADE = 8  # pixels over which one tile gives way to the next
_PLANE_BUDGET = 700_000  # pixels of the padded grid
_VOLUME_BUDGET = 3_500_000  # likewise
_LARGEST_VOLUME = 36_000_000  # likewise; it fits a machine with 8 GB
BYTES_PER_THREAD = 1.2e9  # a larger tile is shared by two threads
_RIMS_ACROSS = 11  # times its halo and margin, that a tile should be wide
_DENOISE_BUDGET = 170_000  # with no PSF, halos are thin and tiles that stay in the cache pay off
_PERIODIC_ALLOWANCE = 8  # times the budget, since only a whole frame is exactly periodic
_MOST_PIECES = 20_000_000  # dask lists every block of an array
_BYTES_PER_PIXEL = 100  # measured for the most demanding prior
_BYTES_PER_KERNEL = 8  # for each further one of a blur that varies: its spectrum, twice while the operator is made
_SMALLER_TILE = Message("smaller-tile", "Use tile='auto' or a smaller tile, or crop the PSF.")


@dataclass(frozen=True)
class Tiling:
    """Per axis (z, y, x): the frame's length, the tiles' edge, and the halo read around a tile.

    A tile is restored a little past its end, where the next one fades in. In a movie whose frames help each other
    within windows of `together` frames, a tile holds a `block` of frames.
    """

    frame: tuple[int, ...]
    edge: tuple[int, ...]
    halo: tuple[int, ...]
    wraps: bool
    bytes_per_tile: float
    together: int = 1
    block: int = 1

    def with_stages(self, stages: Sequence[Stage], layout: Layout) -> "Tiling":
        """Longer blocks would read their halo less often, but keep a viewer waiting for its first frame."""
        together = max((each.frames_together for each in stages), default=1)
        block, planes = max(together // 2, 1) if layout.volume else together, min(self.edge[0], self.frame[0])
        pixels = math.prod(min(e + 2 * h, n) for n, e, h in zip(self.frame, self.edge, self.halo, strict=True))
        further = max((each.bytes_per_pixel(block, planes) for each in stages), default=0) * layout.colours * pixels
        check_memory("A tile with its neighbouring frames", size := self.bytes_per_tile + further, _SMALLER_TILE)
        return replace(self, together=together, block=block, bytes_per_tile=size)

    def fade(self, axis: int) -> int:
        return min(_FADE, self.edge[axis], self.halo[axis])

    def chunks(self, axis: int) -> tuple[int, ...]:
        return cut(self.frame[axis], self.edge[axis])

    def kept(self, axis: int, index: int) -> range:
        start = index * self.edge[axis]
        return range(start, min(start + self.edge[axis] + self.fade(axis), self.frame[axis]))

    def window(self, axis: int, kept: range) -> range:
        """What to read in order to restore `kept`. On a periodic frame it may run past either end."""
        length, extra = self.frame[axis], self.halo[axis] - self.fade(axis) // 2
        if self.wraps and self.edge != self.frame:
            extra = min(extra, length)
            return range(kept.start - extra, kept.stop + extra)
        return range(max(kept.start - extra, 0), min(kept.stop + extra, length))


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
    budget = _usual_budget(layout.volume, halo, margin) * (_PERIODIC_ALLOWANCE if periodic else 1)
    edge = _cheapest_edges(frame, halo, margin, budget) if tile == "auto" else _given_edges(tile, layout)
    frames = math.prod(layout.shape) // (math.prod(frame) * layout.size("S"))
    check_piece_count(frames * math.prod(math.ceil(n / e) for n, e in zip(frame, edge, strict=True)))
    grid = [min(e + 2 * h, n) + 2 * m for n, e, h, m in zip(frame, edge, halo, margin, strict=True)]
    kernels = max(len(blur.kernels) for blur in blurs)
    per_pixel = _BYTES_PER_PIXEL + _BYTES_PER_KERNEL * (kernels - 1)
    size = float(per_pixel * layout.colours * math.prod(grid))
    check_memory(
        f"A tile of {' × '.join(map(str, grid[-len(layout.spatial) :]))} pixels, with its halo and the PSF,",
        size,
        _SMALLER_TILE,
    )
    return Tiling(frame, edge, halo, periodic, size)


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
        return tuple(math.ceil(1.5 * r) + 4 for r in reach)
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
