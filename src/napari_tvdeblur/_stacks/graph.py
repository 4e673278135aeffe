"""The dask graph of a tiled restoration.

``map_overlap`` cuts halos off without blending, merges chunks silently and lays out every task at once.
Here each tile has four tasks, made only when they are asked for: *tile* restores it, *rim* keeps the thin
part that reaches into later tiles, *block* fades the earlier tiles' rims into its own result, and *findings*
keeps what it found.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import product
from operator import attrgetter
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.reporting import Reporting
from napari_tvdeblur._stacks.restorer import TileOutput, TileRestorer
from napari_tvdeblur._stacks.tiling import cut

Index = tuple[int, ...]
_Overlap = tuple[int, slice, slice]
"""Along one axis: a chunk's number, the part of that chunk, and where the part goes in the window."""


def restored_array(exposures: Exposures, restorer: TileRestorer, token: str, job: str | None = None) -> da.Array:
    """The `token` differs wherever the pixels may. The `job` is the same for runs that may finish each other's work."""
    layer = TileLayer(exposures.arrays, restorer, token, job or token)
    lazy: list[Any] = [array for array in exposures.arrays if isinstance(array, da.Array)]
    graph = HighLevelGraph.from_collections(layer.name, layer, lazy)
    meta = np.empty((0,) * len(layer.chunks), restorer.dtype)
    # With dask's query planning, da.Array is another class, which takes no graph.
    return da.core.Array(graph, layer.name, layer.chunks, meta=meta)


def inputs_of(array: Any) -> list[Any]:
    """The exposures and masks that a lazy result is made from. Any other array is its own input."""
    layers = array.dask.layers.values() if isinstance(array, da.Array) else ()
    return [each for layer in layers if isinstance(layer, TileLayer) for each in layer.arrays] or [array]


def job_of(array: Any) -> str | None:
    """That of a lazy result, as it was made."""
    layer = array.dask.layers.get(array.name) if isinstance(array, da.Array) else None
    return layer.job if isinstance(layer, TileLayer) else None


class TileLayer(Layer, Reporting):
    has_legacy_tasks = False

    def __init__(self, arrays: Sequence[Any], restorer: TileRestorer, token: str, job: str) -> None:
        super().__init__()
        self.name, self.arrays, self.job = f"tvdeblur-{token}", arrays, job
        self._restorer, layout = restorer, restorer.layout
        self._axis_of = ["ZYX".index(letter) if letter in layout.spatial else None for letter in layout.axes]
        self._edges = [{"S": layout.size("S"), "T": restorer.tiling.block}.get(letter, 1) for letter in layout.axes]
        self.chunks = tuple(
            cut(n, edge) if axis is None else restorer.tiling.chunks(axis)
            for axis, n, edge in zip(self._axis_of, layout.shape, self._edges, strict=True)
        )
        self._tile, self._rim, self._restorer_key = (f"tvdeblur-{kind}-{token}" for kind in ("tile", "rim", "restorer"))
        self._findings, self.log = f"tvdeblur-findings-{token}", restorer.log
        self.machine, self.bytes_per_tile = restorer.machine, restorer.tiling.bytes_per_tile
        self._kinds = (self.name, self._tile, self._rim, self._findings)
        self._constants: dict[Any, Any] = {self._restorer_key: restorer}
        self._inputs = []
        for number, array in enumerate(arrays):
            if isinstance(array, da.Array):
                self._inputs.append((array.name, [np.cumsum((0, *sizes)) for sizes in array.chunks]))
            else:
                self._constants[key := f"tvdeblur-source{number}-{token}"] = array
                self._inputs.append((key, [np.array([0, n]) for n in array.shape]))

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Any:
        return self.keys()

    def __len__(self) -> int:
        return len(self._constants) + len(self._kinds) * math.prod(map(len, self.chunks))

    def __iter__(self) -> Iterator[Any]:
        yield from self._constants
        yield from product(self._kinds, *(range(len(sizes)) for sizes in self.chunks))

    def __contains__(self, key: object) -> bool:
        return key[0] in self._kinds if isinstance(key, tuple) else key in self._constants

    def __getitem__(self, key: Any) -> Any:
        if key not in self:
            raise KeyError(key)
        if key in self._constants:
            return DataNode(key, self._constants[key])
        index = tuple(map(int, key[1:]))
        if key[0] == self._tile:
            return self._tile_task(key, index)
        if key[0] == self._rim:
            return Task(key, _rim, TaskRef((self._tile, *index)), self._restorer.tiling.edge)
        if key[0] == self._findings:
            return Task(key, attrgetter("findings"), TaskRef((self._tile, *index)))
        earlier = self._earlier(index)
        rims = (TaskRef((self._rim, *neighbour)) for neighbour in earlier.values())
        return Task(key, _block, TaskRef(self._restorer_key), TaskRef((self._tile, *index)), tuple(earlier), *rims)

    def findings_task(self, block: Any) -> Task:
        return self[(self._findings, *block[1:])]

    def cull(self, keys: set[Any], all_hlg_keys: Collection[Any]) -> tuple[Layer, dict[Any, set[Any]]]:
        tasks: dict[Any, Any] = {}
        wanted = [key for key in keys if key in self]
        while wanted:
            if (key := wanted.pop()) not in tasks:
                tasks[key] = self[key]
                wanted.extend(needed for needed in tasks[key].dependencies if needed in self)
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs

    def _earlier(self, index: Index) -> dict[Index, Index]:
        """The tiles whose rims reach this one, by their step back along (z, y, x)."""
        neighbours = {}
        for back in product((0, 1), repeat=3):
            moved = tuple(i if a is None else i - back[a] for i, a in zip(index, self._axis_of, strict=True))
            if any(back) and min(moved) >= 0 and (self._restorer.layout.volume or not back[0]):
                neighbours[back] = moved
        return neighbours

    def _tile_task(self, key: Any, index: Index) -> Task:
        tiling, layout = self._restorer.tiling, self._restorer.layout
        window, spans, wanted = [], [(range(1), range(1))] * 3, range(1)
        for letter, i, axis, edge in zip(layout.axes, index, self._axis_of, self._edges, strict=True):
            if letter == "T" and tiling.together > 1:
                frames, wanted = tiling.in_time(i, layout.size("T"))
                window.append(frames)
            elif axis is None:
                window.append(range(i * edge, (i + 1) * edge))
            else:
                spans[axis] = tiling.along(axis, i)
                window.append(spans[axis][0])
        blocks, source = [], self._restorer.source(window)
        for name, bounds in self._inputs:
            overlaps = tuple(_overlaps(span, edges) for span, edges in zip(source, bounds, strict=True))
            holders = (
                TaskRef(name if name in self._constants else (name, *(part[0] for part in parts)))
                for parts in product(*overlaps)
            )
            blocks.append(Task(None, _gather, overlaps, *holders))
        kept = tuple(kept for _, kept in spans)
        return Task(key, _restore, TaskRef(self._restorer_key), tuple(window), kept, wanted, *blocks)


def _overlaps(span: range, edges: np.ndarray) -> tuple[_Overlap, ...]:
    length = int(edges[-1])
    if length == 1:
        return ((0, slice(0, 1), slice(0, len(span))),)
    overlaps, position = [], span.start
    while position < span.stop:
        start = position % length
        chunk = int(np.searchsorted(edges, start, "right")) - 1
        count = min(int(edges[chunk + 1]) - start, span.stop - position)
        start, placed = start - int(edges[chunk]), position - span.start
        overlaps.append((chunk, slice(start, start + count), slice(placed, placed + count)))
        position += count
    return tuple(overlaps)


def _gather(overlaps: Sequence[Sequence[_Overlap]], *holders: Any) -> np.ndarray:
    shape = tuple(along[-1][2].stop for along in overlaps)
    if len(holders) == 1 and isinstance(holders[0], np.ndarray):
        return np.broadcast_to(holders[0][tuple(along[0][1] for along in overlaps)], shape)
    window = np.empty(shape, holders[0].dtype)
    for parts, holder in zip(product(*overlaps), holders, strict=True):
        _, taken, placed = zip(*parts, strict=True)
        window[placed] = holder[taken]
    return window


def _restore(
    restorer: TileRestorer, window: Sequence[range], kept: Sequence[range], wanted: range, *blocks: np.ndarray
) -> TileOutput:
    return restorer.restore(blocks, window, kept, wanted)


def _part(tile: np.ndarray, edge: Index, beyond: Index) -> np.ndarray:
    spans = (slice(e, None) if past else slice(e) for e, past in zip(edge, beyond, strict=True))
    return tile[(slice(None), *spans)].copy()


def _rim(tile: TileOutput, edge: Index) -> dict[Index, np.ndarray]:
    return {beyond: _part(tile.pixels, edge, beyond) for beyond in product((0, 1), repeat=3) if any(beyond)}


def _block(
    restorer: TileRestorer, tile: TileOutput, steps: Sequence[Index], *rims: dict[Index, np.ndarray]
) -> np.ndarray:
    parts = {back: rim[back].copy() for back, rim in zip(steps, rims, strict=True)}
    parts[0, 0, 0] = _part(tile.pixels, restorer.tiling.edge, (0, 0, 0))
    for axis in range(3):
        for back in [back for back in parts if back[axis]]:
            earlier = np.moveaxis(parts.pop(back), axis + 1, -1)
            later = np.moveaxis(parts[(*back[:axis], 0, *back[axis + 1 :])], axis + 1, -1)
            restorer.tiling.fade_in(axis, earlier, later)
    return restorer.layout.from_frames(parts[0, 0, 0])
