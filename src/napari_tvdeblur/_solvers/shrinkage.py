"""The fused ADMM update of a norm of finite differences, which is most of a solver's work after the FFTs.

Its arrays have rows that are padded to whole vectors, so that no loop has a remainder. The rows of x and of the
right-hand side also have a spare vector at either end. Each row of x lies between copies of its own last and first
pixel, so that nothing needs to wrap.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, pairwise, product

import numpy as np

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled
from napari_tvdeblur._compiled.vectors import LANES, Floats, Index, Integers, Vector, padded_width, summed, whole_step
from napari_tvdeblur._operators.stencils import Stencil

TAPS = 4  # per stencil; one with fewer is filled up with zeros
_ENTRY = TAPS + 1  # where a component's taps lie in x, and which pixels count for it
_RELAXATION, _GROWTH, _PENALTY, _THRESHOLD = range(4)


@whole_step
def _advance(
    x: Floats,
    state: Floats,
    share: Floats,
    slopes: Floats,
    counted: Floats,
    lines: Floats,
    sums: Floats,
    table: Integers,
    coefficients: Floats,
    rates: Floats,
    components: Index,
    width: Index,
) -> None:
    """``s += (growth − 1) u + relaxation · (Dx − z)``, the new share of the dual, and ``penalty · (z − u)`` in `lines`.

    `sums` gather the squared residual, ``|Dx|`` and ``|Dx|²``.
    """
    old_share, exists = share[0], counted[0]

    def moved(k: Index) -> list[Vector]:
        state.prefetch((components + k) * width)  # the next row, since the processor foresees no such short runs
        term, *others = (x[table[k * _ENTRY + t]] * coefficients.everywhere(k * TAPS + t) for t in range(TAPS))
        difference, s, on = sum(others, term) * exists, state[k * width], counted[table[k * _ENTRY + TAPS]]
        u = s * on * old_share
        gap = difference - (s - u)
        state[k * width] = value = s - u + u * rates.everywhere(_GROWTH) + gap * rates.everywhere(_RELAXATION)
        return [on * value * value, on * difference * difference, gap * gap]

    length, size, residual = summed(components * 0, components, moved, 3)
    share[0] = new_share = (rates.everywhere(_THRESHOLD) * slopes[0] / (length + 1e-30).root()).at_most(1.0)
    for row, value in enumerate((residual, size.root(), size)):
        sums[row * LANES] += value
    twice = new_share * 2.0

    def reflect(k: Index) -> list[Vector]:
        s = state[k * width] * rates.everywhere(_PENALTY)
        lines[k * (width + 2 * LANES)] = s - s * counted[table[k * _ENTRY + TAPS]] * twice
        return []

    summed(components * 0, components, reflect, 0)


@whole_step
def _add(target: Floats, lines: Floats, sources: Integers, coefficients: Floats, first: Index, stop: Index) -> None:
    target[0] += summed(first, stop, lambda t: [lines[sources[t]] * coefficients.everywhere(t)], 1)[0]


@compiled
def wrap_rows(rows: Array, n: int) -> None:
    for row in range(len(rows)):
        rows[row, LANES - 1], rows[row, LANES + n] = rows[row, LANES + n - 1], rows[row, LANES]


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
    rows: tuple[int, int],
) -> Array:
    """One ADMM update of the split ``z = Dx`` under a joint norm, which adds ``penalty · Dᵀ(z − u)`` to `rhs`.

    `state` is ``s = z + u`` as (z, y, component, x), and `share` is ``u / s``, which shrinkage makes equal for all
    components of a pixel. `slopes` scales the threshold: one row, or one value per pixel. A row has `n` pixels, and
    only those `rows` are updated. Returns the sums of ``|Dx − z|²``, ``|Dx|`` and ``|Dx|²``.
    """
    _, depth, height, stride = x.shape
    offsets, coefficients, bounds, targets, sources, weights = layout
    components, width = state.shape[2:]
    # Its rows say which pixels exist, then which count for each component, and last that none do.
    counted = aligned_zeros((components + 2) * width).reshape(-1, width)
    counted[0, :n] = 1
    for k in range(components):
        counted[k + 1, bounds[k, 2, 0] : bounds[k, 2, 1]] = 1
    lines, sums = aligned_zeros(components * stride).reshape(-1, stride), aligned_zeros(3 * LANES)
    table, totals = np.empty((components, _ENTRY), np.int64), np.zeros(3)
    for row in range(rows[0], rows[1]):
        z, y = divmod(row, height)
        for k in range(components):
            inside = bounds[k, 0, 0] <= z < bounds[k, 0, 1] and bounds[k, 1, 0] <= y < bounds[k, 1, 1]
            table[k, TAPS] = width * (k + 1 if inside else components + 1)
            for t in range(TAPS):
                moved = _row_at(offsets[k, t, 0], z + offsets[k, t, 1], y + offsets[k, t, 2], depth, height)
                table[k, t] = moved * stride + offsets[k, t, 3]
        slope = row * width if slopes.size > width else 0
        for i in range(0, width, LANES):
            _advance(
                (x, LANES + i), (state, row * components * width + i), (share, row * width + i), (slopes, slope + i),
                (counted, i), (lines, LANES + i), sums, table, coefficients, rates, components, width,
            )  # fmt: skip
        wrap_rows(lines, n)
        for k in range(len(targets)):
            to = _row_at(targets[k, 0], z + targets[k, 1], y + targets[k, 2], depth, height) * stride
            for i in range(LANES, LANES + width, LANES):
                _add((rhs, to + i), (lines, i), sources, weights, targets[k, 3], targets[k, 4])
        for i in range(3 * LANES):
            totals[i // LANES] += sums[i]
            sums[i] = 0
    return totals


@compiled
def _row_at(colour: int, z: int, y: int, depth: int, height: int) -> int:
    return (colour * depth + z - depth * (z >= depth)) * height + y - height * (y >= height)


def layout_of(group: Sequence[Stencil], shape: Sequence[int], scene: Sequence[slice] | None) -> tuple[Array, ...]:
    """A group of stencils on a (colour, z, y, x) grid, as tables. Each stencil in each colour is one component.

    By component, they hold its taps' offsets and coefficients, and the bounds outside which it leaves the `scene` and
    costs nothing. For the adjoint, they hold each row that is added to, with its span of sources and weights.
    """
    components, stride = list(product(range(shape[0]), group)), padded_width(shape[3]) + 2 * LANES
    offsets = np.zeros((len(components), TAPS, 4), np.int64)
    coefficients = np.zeros((len(components), TAPS), np.float32)
    bounds = np.array([[(0, n) for n in shape[1:]]] * len(components), np.int64)
    by_row = defaultdict(list)
    for k, (colour, stencil) in enumerate(components):
        for t, ((dz, dy, dx), coefficient) in enumerate(stencil.taps):
            row = colour, dz % shape[1], dy % shape[2]
            offsets[k, t], coefficients[k, t] = (*row, dx), coefficient
            by_row[row].append((k * stride - dx, coefficient))
        if scene:
            bounds[k] = [(span.start, span.stop) for span in stencil.interior(scene)]
    ends = pairwise(np.cumsum([0, *map(len, by_row.values())]))
    targets = np.array([(*row, *span) for row, span in zip(by_row, ends, strict=True)], np.int64)
    sources, weights = zip(*chain(*by_row.values()), strict=True)
    return offsets, coefficients, bounds, targets, np.array(sources, np.int64), np.array(weights, np.float32)
