"""The inner loops of the smoothing filters. `rows` and `columns` list the lines of a padded plane."""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, compiled, f32
from napari_tvdeblur._compiled.vectors import LANES, Floats, Index, Integers, summed, whole_step


@whole_step
def _weighed(source: Floats, places: Integers, taps: Floats, count: Index, target: Floats) -> None:
    target[0] = summed(count * 0, count, lambda k: [source[places[k]] * taps.everywhere(k)], 1)[0]


@compiled
def correlated(planes: Array, rows: Array, columns: Array, taps: Array) -> Array:
    """For rows that fill a vector. The last vector of each overlaps the one before."""
    result, (_, height, width), reach = np.empty_like(planes), planes.shape, len(taps) // 2
    line, down, across = np.empty(len(columns), f32), rows * width, np.arange(len(taps))
    for plane in range(len(planes)):
        for y in range(height):
            for block in range(0, width, LANES):
                x = min(block, width - LANES)
                _weighed((planes, plane * height * width + x), (down, y), taps, len(taps), (line, reach + x))
            for k in range(reach):
                line[k], line[-1 - k] = line[reach + columns[k]], line[reach + columns[-1 - k]]
            for block in range(0, width, LANES):
                x = min(block, width - LANES)
                _weighed((line, x), across, taps, len(taps), (result, (plane * height + y) * width + x))
    return result


@compiled
def running_means(planes: Array, rows: Array, columns: Array) -> Array:
    result, (_, height, width) = np.empty_like(planes), planes.shape
    size = len(rows) - height + 1
    entering, leaving = columns[size - 1 :].astype(np.uint64), columns.astype(np.uint64)
    for plane in range(len(planes)):
        sums = np.zeros(width)
        for k in range(size - 1):
            sums += planes[plane, rows[k]]
        for y in range(height):
            new, old = rows[y + size - 1], rows[max(y - 1, 0)]
            for x in range(width):
                sums[x] += np.float64(planes[plane, new, x]) - np.float64(planes[plane, old, x]) * (y > 0)
            total = gone = 0.0
            for k in range(size - 1):
                total += sums[columns[k]]
            for x in range(width):
                total += sums[entering[x]] - gone
                result[plane, y, x], gone = total * (1 / size**2), sums[leaving[x]]
    return result
