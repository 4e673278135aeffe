"""The inner loop of the check."""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, compiled, f32


@compiled
def block_sums(data: Array, fitted: Array, result: Array, counted: Array, depth: int, edge: int) -> Array:
    """Over the `counted` pixels of each block of (colour, z, y, x) arrays, which is `depth` planes by `edge` pixels.

    The last axis holds their number, then the sum and the sum of squares of the data, of the residual and of the
    result, and last the sum of squares of the change.
    """
    colours, planes, height, width = data.shape
    sums = np.zeros((colours, -(-planes // depth), -(-height // edge), -(-width // edge), 8))
    for c in range(colours):
        for z in range(planes):
            for y in range(height):
                given, fit, x, on = data[c, z, y], fitted[c, z, y], result[c, z, y], counted[c, z, y]
                for block in range(sums.shape[3]):
                    own, first = sums[c, z // depth, y // edge, block], block * edge
                    n = y1 = y2 = r1 = r2 = x1 = x2 = d2 = f32(0)
                    for i in range(first, min(first + edge, width)):
                        say = f32(on[i])
                        value, residual, restored = say * given[i], say * (given[i] - fit[i]), say * x[i]
                        n, y1, y2 = n + say, y1 + value, y2 + value * value
                        r1, r2 = r1 + residual, r2 + residual * residual
                        x1, x2, d2 = x1 + restored, x2 + restored * restored, d2 + (restored - value) ** 2
                    for k, total in enumerate((n, y1, y2, r1, r2, x1, x2, d2)):
                        own[k] += total
    return sums
