"""The fused ADMM update of a norm of finite differences, which is most of a solver's work after the FFTs.

Its arrays have rows that are padded to whole vectors, so that no loop has a remainder. The rows of x and of the
right-hand side also have a spare vector at either end. Each row of x lies between copies of its own last and first
pixel, so that nothing needs to wrap.
"""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled
from napari_tvdeblur._compiled.vectors import LANES, Floats, Index, Indices, vector_step

TAPS = 4  # per stencil; one with fewer is filled up with zeros
_RELAXATION, _GROWTH, _PENALTY, _THRESHOLD = range(4)


@vector_step
def _difference(x: Floats, taps: Indices, coefficients: Floats, exists: Floats, line: Floats, column: Index) -> None:
    """``Dx`` for one stencil, into the `line`."""
    term, *others = (x[tap + column] * coefficients.everywhere(t) for t, tap in enumerate(taps))
    line[column] = sum(others, term) * exists[column]


@vector_step
def _advance(
    line: Floats,
    state: Floats,
    share: Floats,
    counted: Floats,
    sums: Floats,
    column: Index,
    width: Index,
    rates: Floats,
) -> None:
    """``s += (growth − 1) u + relaxation · (Dx − z)``. `sums` has rows for ``|s|²``, ``|Dx|²`` and the residual."""
    difference, s, on = line[column], state[column], counted[column]
    u = s * on * share[column]
    gap = difference - (s - u)
    state[column] = value = s - u + u * rates.everywhere(_GROWTH) + gap * rates.everywhere(_RELAXATION)
    for row, square in enumerate((on * value * value, on * difference * difference, gap * gap)):
        sums[column + width * row] += square


@vector_step
def _shrink(share: Floats, slopes: Floats, sums: Floats, column: Index, width: Index, rates: Floats) -> None:
    """The new share of the dual. ``|Dx|`` and ``|Dx|²`` move on to two more rows of `sums`."""
    limit, size = rates.everywhere(_THRESHOLD) * slopes[column], sums[column + width]
    share[column] = (limit / (sums[column] + 1e-30).root()).at_most(1.0)
    sums[column + width * 3] += size.root()
    sums[column + width * 4] += size
    sums[column] = sums[column + width] = size * 0.0


@vector_step
def _reflect(line: Floats, state: Floats, share: Floats, counted: Floats, column: Index, rates: Floats) -> None:
    """``penalty · (z − u)``."""
    s = state[column] * rates.everywhere(_PENALTY)
    line[column] = s - s * counted[column] * share[column] * 2.0


@vector_step
def _add(target: Floats, line: Floats, coefficient: Floats, column: Index) -> None:
    target[column] += line[column] * coefficient.everywhere(0)


@compiled
def shrink_step(
    x: Array,
    state: Array,
    share: Array,
    rhs: Array,
    layout: tuple[Array, ...],
    slopes: Array,
    rates: Array,
    n: int,
) -> tuple[float, float, float]:
    """One ADMM update of the split ``z = Dx`` under a joint norm, which adds ``penalty · Dᵀ(z − u)`` to `rhs`.

    `state` is ``s = z + u`` as (z, y, colour, stencil, x), and `share` is ``u / s``, which shrinkage makes equal for
    all components of a pixel. `layout` holds each stencil's offsets, coefficients, and the bounds outside which it
    leaves the scene and costs nothing. `slopes` scales the threshold: one row, or one value per pixel. A row has `n`
    pixels. Returns the sums of ``|Dx − z|²``, ``|Dx|`` and ``|Dx|²``.
    """
    colours, depth, height, stride = x.shape
    (offsets, coefficients, bounds), width, stencils = layout, state.shape[-1], len(layout[0])
    for row in x.reshape(-1, stride):
        row[LANES - 1], row[LANES + n] = row[LANES + n - 1], row[LANES]
    # Its rows say which pixels exist, then which count for each stencil, and last that none do.
    counted = aligned_zeros((stencils + 2) * width).reshape(-1, width)
    counted[0, :n] = 1
    for k in range(stencils):
        counted[k + 1, bounds[k, 2, 0] : bounds[k, 2, 1]] = 1
    line, sums, totals = aligned_zeros(stride), aligned_zeros(5 * width).reshape(5, width), np.zeros(3)
    differences = aligned_zeros(width)
    taps, pattern = np.empty((stencils, TAPS), np.int64), np.empty(stencils, np.int64)
    for z in range(depth):
        for y in range(height):
            for k in range(stencils):
                inside = bounds[k, 0, 0] <= z < bounds[k, 0, 1] and bounds[k, 1, 0] <= y < bounds[k, 1, 1]
                pattern[k] = width * (k + 1 if inside else stencils + 1)
                for t in range(TAPS):
                    plane, row = z + offsets[k, t, 0], y + offsets[k, t, 1]
                    plane, row = plane - depth * (plane >= depth), row - height * (row >= height)
                    taps[k, t] = (plane * height + row) * stride + LANES + offsets[k, t, 2]
            pixel = (z * height + y) * width
            for c in range(colours):
                for k in range(stencils):
                    base, at = c * depth * height * stride, (pixel * colours + c * width) * stencils + k * width
                    own = base + taps[k, 0], base + taps[k, 1], base + taps[k, 2], base + taps[k, 3]
                    for i in range(0, width, LANES):
                        _difference(x, own, (coefficients, k * TAPS), counted, differences, i)
                        _advance(differences, (state, at), (share, pixel), (counted, pattern[k]), sums, i, width, rates)
            for i in range(0, width, LANES):
                _shrink((share, pixel), (slopes, pixel if slopes.size > width else 0), sums, i, width, rates)
            for c in range(colours):
                for k in range(stencils):
                    base, at = c * depth * height * stride, (pixel * colours + c * width) * stencils + k * width
                    for i in range(0, width, LANES):
                        _reflect((line, LANES), (state, at), (share, pixel), (counted, pattern[k]), i, rates)
                    line[LANES - 1], line[LANES + n] = line[LANES + n - 1], line[LANES]
                    for t in range(TAPS):
                        to, start = base + taps[k, t] - offsets[k, t, 2], LANES - offsets[k, t, 2]
                        for i in range(0, width if coefficients[k, t] else 0, LANES):
                            _add((rhs, to), (line, start), (coefficients, k * TAPS + t), i)
        for row in range(3):
            totals[row] += sums[2 + row].sum()
        sums[2:] = 0
    return totals[0], totals[1], totals[2]
