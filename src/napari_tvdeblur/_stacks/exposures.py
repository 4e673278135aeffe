"""The arrays that go into one restoration, read by regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np

from napari_tvdeblur._stacks.arrays import unwrapped
from napari_tvdeblur._stacks.axes import Layout, Region
from napari_tvdeblur._stacks.compute import active_client, client_holding
from napari_tvdeblur._stacks.moves import Moves


def clipped_to(array: Any, region: Region) -> Region:
    """`region`, with the axes that `array` broadcasts along taken whole."""
    return tuple(slice(0, 1) if n == 1 else span for n, span in zip(array.shape, region, strict=True))


@dataclass(frozen=True)
class Exposures:
    """The exposures of one scene, usually one, and the mask of their valid pixels. They are read with the `moves`."""

    frames: tuple[Any, ...]
    mask: Any | None
    layout: Layout
    moves: Moves | None = None

    @property
    def masked(self) -> bool:
        """Whether the last block that is read is a mask."""
        return self.mask is not None or bool(self.moves)

    @property
    def arrays(self) -> list[Any]:
        return [unwrapped(array) for array in (*self.frames, self.mask) if array is not None]

    def cropped(self, region: Region) -> "Exposures":
        frames = tuple(frame[region] for frame in self.frames)
        mask = None if self.mask is None else self.mask[clipped_to(self.mask, region)]
        return Exposures(frames, mask, replace(self.layout, shape=tuple(frames[0].shape)))

    def read(self, regions: Sequence[Region]) -> list[list[np.ndarray]]:
        """Per region, a block of each of `arrays`."""
        if not (moves := self.moves):
            return self._read(regions)
        windows = [[range(n)[span] for span, n in zip(region, self.layout.shape, strict=True)] for region in regions]
        sources = [tuple(slice(span.start, span.stop) for span in moves.source(window)) for window in windows]
        pairs = zip(self._read(sources), windows, strict=True)
        return [moves.moved(blocks, window, self.mask is not None) for blocks, window in pairs]

    def _read(self, regions: Sequence[Region]) -> list[list[np.ndarray]]:
        blocks = [[array[clipped_to(array, region)] for array in self.arrays] for region in regions]
        if any(isinstance(array, da.Array) for array in self.arrays):
            # napari's dask cache is a global callback and is not thread-safe; an empty list bypasses it.
            client = next(filter(None, map(client_holding, self.arrays)), active_client())
            how = {"scheduler": client} if client else {"scheduler": "threads", "callbacks": []}
            (blocks,) = dask.compute(blocks, **how)
        return [[np.asarray(block) for block in each] for each in blocks]


def as_tile(blocks: Sequence[np.ndarray], layout: Layout, masked: bool) -> np.ndarray:
    """Blocks of the exposures, and last of the mask if `masked`, as (exposure, colour, z, y, x) floats.

    Pixels that are masked or not finite become NaN. Alpha is left out.
    """
    frames = [layout.to_tile(block)[: layout.colours] for block in blocks[: len(blocks) - masked]]
    # Wide integers would lose their last digits in float32.
    tile = np.array(frames, np.result_type(np.float32, *(frame.dtype for frame in frames)).newbyteorder("="))
    if any(frame.dtype.kind == "f" for frame in frames):
        tile[np.isinf(tile)] = np.nan
    if masked:
        np.copyto(tile, np.nan, where=~layout.to_tile(blocks[-1])[: layout.colours])
    return tile


def by_time(blocks: Sequence[np.ndarray], layout: Layout) -> list[list[np.ndarray]]:
    """For each time point of the `blocks`, their part of it."""
    if "T" not in layout.axes:
        return [list(blocks)]
    axis = layout.axes.index("T")
    count = blocks[0].shape[axis]
    parts = [np.split(block, count, axis) if block.shape[axis] == count else [block] * count for block in blocks]
    return [list(each) for each in zip(*parts, strict=True)]
