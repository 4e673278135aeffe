"""Reading a bounded sample of a channel, however large the image."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice, product

import numpy as np

from napari_tvdeblur._measure.alpha import last_is_a_mask
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._stacks.axes import Layout, Region
from napari_tvdeblur._stacks.exposures import Exposures, as_tile, by_time

_PLANE_WINDOW = (1, 512, 512)  # voxels of a sample
_VOLUME_WINDOW = (40, 160, 160)  # likewise
_COLUMN = 64  # pixels a side
_MOST_PAIRS = 9  # windows that are also read in the next plane
_USUAL_POSITIONS = 3  # along the stack
_MOST_POSITIONS = 16  # if those hold no signal


def survey(exposures: Exposures, channel: int, least: Sequence[int] = (1, 1, 1), following: bool = False) -> Samples:
    """Windows of at least `least` (z, y, x) pixels, spread over the frame and along the stack.

    With `following`, a few of them are read in the next plane of the stack too.
    """
    layout = exposures.layout
    usual = _VOLUME_WINDOW if layout.volume else _PLANE_WINDOW
    spans = [_spans(n, max(a, b)) for n, a, b in zip(layout.frame, usual, least, strict=True)]
    places = list(product(*spans))
    stack = [layout.shape[dim] for dim in layout.stack_dims]
    # Small planes are cheap, and more of them are needed to measure anything.
    few = int(np.clip(2**18 // math.prod(layout.frame), 1 if len(places) > 9 else _USUAL_POSITIONS, _MOST_POSITIONS))
    for count in sorted({min(n, math.prod(stack)) for n in (few, _MOST_POSITIONS)}):
        regions = [layout.region(channel, *pair) for pair in product(stack_positions(layout, count), places)]
        regions = regions[:: len(regions) // 100 + 1]
        windows = [as_tile(blocks, layout, exposures.masked) for blocks in exposures.read(regions)]
        samples = Samples(windows, list(map(layout.start_of, regions)), whole=len(places) == 1)
        low, high = samples.span
        if high > low:
            break
    long_dims = [dim for dim in layout.stack_dims if layout.shape[dim] > 1]
    if not (following and long_dims) or layout.volume:
        return samples
    moved = [_next_plane(region, long_dims[-1], layout) for region in regions[:_MOST_PAIRS]]
    planes = [as_tile(blocks, layout, exposures.masked)[0] for blocks in exposures.read(moved)]
    return replace(samples, following=planes)


def clips(exposures: Exposures, channel: int, places: Sequence[Sequence[slice]], frames: int) -> Iterator[np.ndarray]:
    """So many `frames` at each (z, y, x) place, as (time, colour, z, y, x). The clips are spread over the movie."""
    layout = exposures.layout
    axis, length = layout.axes.index("T"), layout.size("T")
    for spans, position in zip(places, cycle(stack_positions(layout, len(places))), strict=False):
        region = list(layout.region(channel, position, spans))
        first = int(np.clip(region[axis].start - frames // 2, 0, length - frames))
        region[axis] = slice(first, first + frames)
        (blocks,) = exposures.read([tuple(region)])
        yield np.stack([as_tile(each, layout, exposures.masked)[0] for each in by_time(blocks, layout)])


def richest_volumes(exposures: Exposures, channel: int, size: Sequence[int]) -> list[tuple[int, np.ndarray]]:
    """At each of a few depths, the first plane and the pixels of the (z, y, x) window with the most structure.

    Colours are averaged.
    """
    depths, *across = (_spread(n, edge) for n, edge in zip(exposures.layout.frame, size, strict=True))
    places = list(product(depths, *across))
    windows = _grey_windows(exposures, channel, stack_positions(exposures.layout, 1)[0], places)
    return [(z.start, max(islice(windows, len(places) // len(depths)), key=_structure)) for z in depths]


def richest_place(exposures: Exposures, channel: int, size: Sequence[int]) -> tuple[slice, ...]:
    """The (z, y, x) window with the most structure, in the middle of the stack."""
    places = list(product(*(_spread(n, edge) for n, edge in zip(exposures.layout.frame, size, strict=True))))
    windows = _grey_windows(exposures, channel, stack_positions(exposures.layout, 1)[0], places)
    return max(zip(places, windows, strict=True), key=lambda pair: _structure(pair[1]))[0]


def columns(exposures: Exposures, channel: int) -> Iterator[np.ndarray]:
    """Narrow (z, y, x) windows through the whole depth, from all over the frame and the stack."""
    depth, *plane = exposures.layout.frame
    places = list(product([slice(0, depth)], *(_spread(n, _COLUMN) for n in plane)))
    for position in stack_positions(exposures.layout, _USUAL_POSITIONS):
        yield from _grey_windows(exposures, channel, position, places)


def _grey_windows(
    exposures: Exposures, channel: int, position: list[int], places: Sequence[Sequence[slice]]
) -> Iterator[np.ndarray]:
    """They are read together, because dask makes a whole chunk anew for each request that touches it."""
    for blocks in exposures.read([exposures.layout.region(channel, position, spans) for spans in places]):
        yield as_tile(blocks, exposures.layout, exposures.masked)[0].mean(axis=0)


def _spread(length: int, size: int) -> list[slice]:
    """An odd number of spans, so that one lies in the middle."""
    size, count = min(size, length), 1 if length <= 1.25 * size else 3
    starts = np.linspace(0, length - size, count) if count > 1 else [(length - size) // 2]
    return [slice(int(start), int(start) + size) for start in starts]


def _structure(window: np.ndarray) -> float:
    """How much steps along x have in common with those in the next row, which noise has not."""
    part = window[:: len(window) // 24 + 1].astype(float)
    steps = part[..., 2:] - part[..., :-2]
    return float(np.nansum(steps[:, 1:] * steps[:, :-1]))


def with_alpha_found(exposures: Exposures, colours: int | None = None) -> Exposures:
    """The last of two or four samples is alpha if it looks like a mask, unless the number of `colours` is known."""
    layout = exposures.layout
    if not layout.may_have_alpha:
        return exposures
    if colours is None:
        alpha = last_is_a_mask([window[0] for window in survey(replace(exposures, mask=None), 0).windows])
    else:
        alpha = colours < layout.size("S")
    return replace(exposures, layout=replace(layout, alpha=alpha))


def _next_plane(region: Region, dim: int, layout: Layout) -> Region:
    index = region[dim].start
    index += 1 if index + 1 < layout.shape[dim] else -1
    return (*region[:dim], slice(index, index + 1), *region[dim + 1 :])


def checked_samples(samples: Samples, channel: int, layout: Layout, searching: bool = False) -> Samples:
    where = f"Channel {channel}" if layout.size("C") > 1 else "The image"
    low, high = samples.span
    if math.isnan(low):
        raise ValueError(f"{where} has no valid pixel where it was sampled: all are NaN, infinite or masked.")
    seen = sum(window[0, 0].size for window in samples.windows) * layout.size("C") * layout.size("S")
    if low == high and searching and seen < math.prod(layout.shape):
        warnings.warn(f"{where} is constant where it was sampled, so the weight is 0. Set it yourself.", stacklevel=5)
    return samples


def stack_positions(layout: Layout, count: int) -> list[list[int]]:
    """At most `count` positions, evenly spread along the stack."""
    stack = [layout.shape[dim] for dim in layout.stack_dims]
    count = min(count, total := math.prod(stack))
    return [[int(i) for i in np.unravel_index((2 * k + 1) * total // (2 * count), stack)] for k in range(count)]


def _spans(length: int, size: int) -> list[slice]:
    if length <= 1.5 * size:
        return [slice(0, length)]
    count = min(math.ceil(length / size), 3)
    size = min(size, math.ceil(length / count)) if length >= 2 * size else size
    return [slice(start, start + size) for start in np.linspace(0, length - size, count).astype(int).tolist()]
