"""Reading the windows by which channels, planes and frames are lined up."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from napari_tvdeblur._registration.correlation import detail
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.exposures import Exposures, as_tile

_MOST_POOLED = 3  # channels


def volume_shape(layout: Layout) -> tuple[int, ...]:
    """The lengths of T and of any Q, along which the volumes follow each other."""
    return tuple(layout.shape[dim] for dim in layout.stack_dims)


def read_details(
    exposures: Exposures, channels: Iterable[int], volume: Sequence[int], places: Sequence[Sequence[slice]]
) -> np.ndarray:
    """The `detail` of those channels together, as (place, z, y, x). Beyond the frame there is none."""
    layout, channels = exposures.layout, list(channels)[:_MOST_POOLED]
    inside = [
        [
            slice(int(np.clip(span.start, 0, n - 1)), int(np.clip(span.stop, 1, n)))
            for span, n in zip(spans, layout.frame, strict=True)
        ]
        for spans in places
    ]
    read = iter(exposures.read([layout.region(channel, volume, spans) for spans, channel in product(inside, channels)]))
    found = np.zeros((len(places), *(span.stop - span.start for span in places[0])), np.float32)
    for window, spans, own in zip(found, places, inside, strict=True):
        pooled = sum(detail(as_tile(next(read), layout, exposures.masked)[0].mean(axis=0)) for _ in channels)
        if all(a.start <= b.start and b.stop <= a.stop for a, b in zip(spans, own, strict=True)):
            window[tuple(slice(b.start - a.start, b.stop - a.start) for a, b in zip(spans, own, strict=True))] = pooled
    return found


def grid(spans: Sequence[slice], count: int, largest: int) -> list[tuple[slice, ...]]:
    """So many windows a side, of one size, spread over the y and x of (z, y, x) `spans` without overlapping."""
    along = []
    for span in spans[1:]:
        size = min((span.stop - span.start) // count, largest)
        along.append(
            [
                slice(first, first + size)
                for first in np.linspace(span.start, span.stop - size, count).astype(int).tolist()
            ]
        )
    return list(product(spans[:1], *along))
