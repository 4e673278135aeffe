"""Finding and reading the informative part of an image, as planes for the blur estimators."""

import math
from itertools import product

import numpy as np

from napari_tvdeblur._stacks.axes import Layout, Region
from napari_tvdeblur._stacks.exposures import Exposures, as_tile
from napari_tvdeblur._stacks.survey import stack_positions

_LARGEST_SIDE = 2048  # pixels of the region that is looked at
_PROBE_SIDE = 128  # pixels
_PROBES_ACROSS = 6  # along each side of a larger plane
_MOST_PLANES = 3  # of a stack


def grey_regions(exposures: Exposures) -> list[np.ndarray]:
    """The mean of each of the `colour_regions`."""
    return [region.mean(axis=0) for region in colour_regions(exposures, informative_spans(exposures))]


def colour_regions(exposures: Exposures, spans: tuple[slice, ...]) -> list[np.ndarray]:
    """A few planes, busiest first, as (colour or channel, y, x) with NaN for missing pixels."""
    layout = exposures.layout
    planes = 1 if math.prod(span.stop - span.start for span in spans) > 2e6 else _MOST_PLANES
    regions = _read(exposures, [(position, spans) for position in stack_positions(layout, planes)])
    return sorted(regions, key=_activity, reverse=True) if len(regions) > 1 else regions


def binned_colours(exposures: Exposures, factor: int) -> np.ndarray:
    """The whole first plane as (colour, y, x), with the means of squares that wide. It is read strip by strip."""
    (position,), (_, height, width) = stack_positions(exposures.layout, 1), exposures.layout.frame
    height, width, rows, strips = height // factor * factor, width // factor * factor, factor * _PROBE_SIDE, []
    for top in range(0, height, rows):
        (strip,) = _read(exposures, [(position, (slice(top, min(top + rows, height)), slice(0, width)))])
        lines = strip.reshape(len(strip), -1, factor, width).mean(axis=2)
        strips.append(sum(lines[..., k::factor] for k in range(factor)) / factor)
    return np.concatenate(strips, axis=1)


def informative_spans(exposures: Exposures) -> tuple[slice, ...]:
    """The whole plane or, if it is large, the part around the busiest of a grid of small probes."""
    _, *frame = exposures.layout.frame
    if max(frame) <= 1.25 * _LARGEST_SIDE:
        return tuple(slice(0, n) for n in frame)
    centres = np.array(list(product(*((np.arange(_PROBES_ACROSS) + 0.5) * n / _PROBES_ACROSS for n in frame))))
    (position,) = stack_positions(exposures.layout, 1)
    probes = _read(exposures, [(position, _around(centre, _PROBE_SIDE, frame)) for centre in centres])
    activity = np.array([_activity(probe) for probe in probes]) + 1e-30
    near = np.abs(centres[:, None] - centres).max(axis=2) <= _LARGEST_SIDE / 2
    best = near[np.argmax(near @ activity)]
    return _around(np.average(centres[best], axis=0, weights=activity[best]), _LARGEST_SIDE, frame)


def _around(centre: np.ndarray, size: int, frame: list[int]) -> tuple[slice, ...]:
    starts = [int(np.clip(c - size / 2, 0, max(n - size, 0))) for c, n in zip(centre, frame, strict=True)]
    return tuple(slice(start, min(start + size, n)) for start, n in zip(starts, frame, strict=True))


def _read(exposures: Exposures, places: list[tuple[list[int], tuple[slice, ...]]]) -> list[np.ndarray]:
    layout: Layout = exposures.layout
    channels = min(layout.size("C"), 4)
    regions: list[Region] = [
        layout.region(channel, position, (slice(0, 1), *spans))
        for position, spans in places
        for channel in range(channels)
    ]
    colours = [as_tile(blocks, layout, exposures.masked)[0, :, 0] for blocks in exposures.read(regions)]
    if channels == 1:
        return colours
    return [np.concatenate(colours[start : start + channels]) for start in range(0, len(colours), channels)]


def _activity(region: np.ndarray) -> float:
    steps = (region[:, 8::4, 8::4] - region[:, :-8:4, :-8:4]).mean(axis=0, dtype=float)
    steps = steps[np.isfinite(steps)]
    return float(np.abs(steps).mean()) if steps.size else 0.0
