"""The inner loops that find similar patches. Like the solvers', they are serial and release the GIL.

Sixteen patches of a row are matched at once, one in each lane. They lie a step apart, so each row of the image is dealt
out to as many shorter ones, in which they are neighbours.
"""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled, f32
from napari_tvdeblur._compiled.vectors import LANES, Floats, Index, Integers, Vector, summed, vector_step, whole_step

_SHIFT_BITS = 10
_OUTSIDE, _NONE = 1e15, 1e29  # a value beyond the image's rim, and a distance that only such a value gives


@compiled
def dealt(image: Array, step: int, margin: int) -> Array:
    """As (z, y, remainder, quotient) of ``(x + margin) / step``."""
    depth, height, width = image.shape
    rows = np.full((depth, height, step, (width + 2 * margin) // step + 2 * LANES), f32(_OUTSIDE))
    for z in range(depth):
        for y in range(height):
            for x in range(min(step, width)):
                first, source = (x + margin) // step, image[z, y, x::step]
                rows[z, y, (x + margin) % step, first : first + len(source)] = source
    return rows


@vector_step
def _copy(source: Floats, target: Floats) -> None:
    target[0] = source[0]


@whole_step
def _distance(
    other: Floats,
    own: Floats,
    rows: Integers,
    count: Index,
    columns: Integers,
    shift: Index,
    key: Floats,
    edge: int,
    halves: int,
) -> None:
    """A key has the squared distance in its high bits and the `shift` in its low ones, so ranking needs no branch.

    Patches that are two steps wide share their `halves` with their neighbours, so the last lane only serves the others.
    """
    places = [columns[k] for k in range(edge)]

    def squares(row: Index) -> list[Vector]:
        gaps = [other[rows[row] + place] - own[row * (edge * LANES) + k * LANES] for k, place in enumerate(places)]
        first, *others = (gap * gap for gap in gaps)
        return [sum(others, first)]

    total = summed(count * 0, count, squares, 1)[0] + 1e-30
    if halves:
        total += total.picked(total + _NONE, range(1, LANES + 1))
    key[0] = total.tagged(shift, _SHIFT_BITS)


@whole_step
def _rank(best: Floats, key: Floats, count: int) -> None:
    new = key[0]
    with new.if_any_below(best[(count - 1) * LANES]):
        for at in range(0, count * LANES, LANES):
            best[at], new = best[at].in_order_with(new)


@compiled
def match(
    image: Array, margin: int, width: int, size: Array, starts: tuple[Array, Array, Array], shifts: Array, groups: Array
) -> None:
    """Fill `groups` (z, y, x, member) with the patches that are most like the one at each of `starts`, itself first.

    The `image` is `dealt`. Where too few `shifts` lie within it, the patch itself repeats.
    """
    depth, height, step, length = image.shape
    halves = size[2] == 2 * step
    line, edge, others = step * length, step if halves else size[2], groups.shape[3] - 1
    columns = np.array([x % step * length + x // step for x in range(width + 2 * margin)])
    rows = np.array([(k // size[1] * height + k % size[1]) * line for k in range(size[0] * size[1])])
    moves = (shifts[:, 0] * height + shifts[:, 1]) * width + shifts[:, 2]
    own, best, key = aligned_zeros(len(rows) * edge * LANES), aligned_zeros(others * LANES), aligned_zeros(LANES)
    bits, xs = best.view(np.int32), starts[2]
    for a, b in np.ndindex(len(starts[0]), len(starts[1])):
        z, y, first = starts[0][a], starts[1][b], 0
        while first < len(xs):
            x, lanes = xs[first] + margin, 1
            while lanes < LANES - halves and first + lanes < len(xs) and xs[first + lanes] == xs[first] + lanes * step:
                lanes += 1
            for k in range(len(rows) * edge):
                _copy((image, (z * height + y) * line + rows[k // edge] + columns[x + k % edge]), (own, k * LANES))
            best[:] = _NONE
            for s in range(len(shifts)):
                to_z, to_y, to_x = z + shifts[s, 0], y + shifts[s, 1], x + shifts[s, 2]
                if min(to_z, depth - size[0] - to_z, to_y, height - size[1] - to_y) < 0:
                    continue
                other = image, (to_z * height + to_y) * line
                if halves and edge == 4:
                    _distance(other, own, rows, len(rows), (columns, to_x), s, key, 4, 1)
                elif halves:
                    _distance(other, own, rows, len(rows), (columns, to_x), s, key, 2, 1)
                elif edge == 8:
                    _distance(other, own, rows, len(rows), (columns, to_x), s, key, 8, 0)
                else:
                    _distance(other, own, rows, len(rows), (columns, to_x), s, key, 4, 0)
                if others == 15:
                    _rank(best, key, 15)
                else:
                    _rank(best, key, 7)
            for lane in range(lanes):
                groups[a, b, first + lane, 0] = here = (z * height + y) * width + xs[first + lane]
                for k in range(others):
                    at = k * LANES + lane
                    moved = moves[bits[at] & (1 << _SHIFT_BITS) - 1] if best[at] < f32(_NONE) else 0
                    groups[a, b, first + lane, k + 1] = here + moved
            first += lanes
