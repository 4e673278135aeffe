"""The inner loops of the smoothing filters. `rows` and `columns` list the lines of a padded plane."""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, compiled, f32


@compiled
def _add(total: Array, values: Array, factor: float) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@compiled
def correlated(planes: Array, rows: Array, columns: Array, taps: Array) -> Array:
    result, width, reach = np.zeros_like(planes), planes.shape[2], len(taps) // 2
    line = np.empty(len(columns), f32)
    for plane in range(len(planes)):
        for y in range(planes.shape[1]):
            line[:] = 0
            for k in range(len(taps)):
                _add(line[reach : reach + width], planes[plane, rows[y + k]], taps[k])
            for k in range(reach):
                line[k], line[-1 - k] = line[reach + columns[k]], line[reach + columns[-1 - k]]
            for k in range(len(taps)):
                _add(result[plane, y], line[k:], taps[k])
    return result


@compiled
def running_means(planes: Array, rows: Array, columns: Array) -> Array:
    result, (_, height, width) = np.empty_like(planes), planes.shape
    size = len(rows) - height + 1
    for plane in range(len(planes)):
        sums = np.zeros(width)
        for k in range(size - 1):
            _add(sums, planes[plane, rows[k]], 1.0)
        for y in range(height):
            _add(sums, planes[plane, rows[y + size - 1]], 1.0)
            total, out = 0.0, result[plane, y]
            for k in range(size - 1):
                total += sums[columns[k]]
            for x in range(width):
                total += sums[columns[x + size - 1]]
                out[x] = total * (1 / size**2)
                total -= sums[columns[x]]
            _add(sums, planes[plane, rows[y]], -1.0)
    return result
