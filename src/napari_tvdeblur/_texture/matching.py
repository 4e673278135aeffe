"""The inner loops that find similar patches. Like the solvers', they are serial and release the GIL.

Sixteen patches of a row are matched at once, one in each lane. They lie a step apart, so each row of the image is dealt
out to as many shorter ones, in which they are neighbours. All that their search can reach is then copied into a window
with one whole vector for each pixel.
"""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled, f32
from napari_tvdeblur._compiled.vectors import LANES, Floats, Index, Integers, Vector, summed, vector_step, whole_step

_SHIFT_BITS = 10  # the low bits of a distance, which hold the index of its shift
_SHIFTS_PER_PASS = 4  # shifts that share each reading of the patch itself
_OUTSIDE_VALUE = 1e15  # of pixels beyond the image's rim, so that no patch matches there
_NO_MATCH = 1e29  # a squared distance that only such a value gives


@compiled
def dealt(image: Array, step: int, margin: int) -> Array:
    """As (z, y, remainder, quotient) of ``(x + margin) / step``."""
    depth, height, width = image.shape
    rows = np.full((depth, height, step, (width + 2 * margin) // step + 2 * LANES), f32(_OUTSIDE_VALUE))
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
def _distances(
    window: Floats,
    own: Index,
    others: Integers,
    rows: Integers,
    count: Index,
    shifts: Integers,
    keys: Floats,
    edge: int,
    halves: int,
) -> None:
    """A key has the squared distance in its high bits and the shift's number in its low ones, so keys sort as floats.

    Patches that are two steps wide share their `halves` with their neighbours, so the last lane only serves the others.
    """
    starts = [others[k] for k in range(_SHIFTS_PER_PASS)]

    def squares(row: Index) -> list[Vector]:
        places = [rows[row] + k * LANES for k in range(edge)]
        gaps = ([window[start + place] - window[own + place] for place in places] for start in starts)
        return [sum((gap * gap for gap in rest), first * first) for first, *rest in gaps]

    for k, total in enumerate(summed(count * 0, count, squares, _SHIFTS_PER_PASS)):
        total += 1e-30
        if halves:
            total += total.picked(total + _NO_MATCH, range(1, LANES + 1))
        keys[k * LANES] = total.tagged(shifts[k], _SHIFT_BITS)


def _sorted(keys: list[Vector]) -> list[Vector]:
    """Lane by lane, with Batcher's bitonic network, which needs no branch."""
    half = len(keys) // 2
    return _merged(_sorted(keys[:half]) + _sorted(keys[half:])[::-1]) if half else keys


def _merged(keys: list[Vector]) -> list[Vector]:
    """Sorted, for `keys` that rise and then fall."""
    if (half := len(keys) // 2) == 0:
        return keys
    lesser, greater = zip(*map(Vector.in_order_with, keys[:half], keys[half:]), strict=True)
    return _merged(list(lesser)) + _merged(list(greater))


@vector_step
def _keep_least(best: Floats, keys: Floats, count: int) -> None:
    """Of the `count` that are the `best` so far, in order, and as many new `keys`."""
    falling = _sorted([keys[k * LANES] for k in range(count)])[::-1]
    for k, key in enumerate(_merged([best[k * LANES].in_order_with(new)[0] for k, new in enumerate(falling)])):
        best[k * LANES] = key


@compiled
def _rank(
    window: Array,
    own: int,
    starts: Array,
    rows: Array,
    shifts: Array,
    edge: int,
    halves: bool,
    best: Array,
) -> None:
    """Leave the least keys of the patches at `starts` in `best`."""
    members, keys = len(best) // LANES, aligned_zeros(len(best))
    best[:] = _NO_MATCH
    for first in range(0, len(shifts), members):
        for k in range(0, members, _SHIFTS_PER_PASS):
            others, numbers, out = (starts, first + k), (shifts, first + k), (keys, k * LANES)
            if halves and edge == 4:
                _distances(window, own, others, rows, len(rows), numbers, out, 4, 1)
            elif halves:
                _distances(window, own, others, rows, len(rows), numbers, out, 2, 1)
            elif edge == 8:
                _distances(window, own, others, rows, len(rows), numbers, out, 8, 0)
            else:
                _distances(window, own, others, rows, len(rows), numbers, out, 4, 0)
        if members == 16:
            _keep_least(best, keys, 16)
        else:
            _keep_least(best, keys, 8)


@compiled
def match(
    image: Array, margin: int, width: int, size: Array, starts: tuple[Array, Array, Array], shifts: Array, groups: Array
) -> None:
    """Fill `groups` (z, y, x, member) with the patches that are most like the one at each of `starts`, itself first.

    The `image` is `dealt`. Where too few `shifts` lie within it, the patch itself repeats.
    """
    depth, height, step, length = image.shape
    members, halves = groups.shape[3], size[2] == 2 * step
    edge, deep, high = step if halves else size[2], shifts[:, 0].max(), shifts[:, 1].max()
    line, lines = (edge + 2 * margin) * LANES, size[1] + 2 * high
    columns = np.array([x % step * length + x // step for x in range(width + 2 * margin)])
    rows = np.array([(k // size[1] * lines + k % size[1]) * line for k in range(size[0] * size[1])])
    own, beyond = (deep * lines + high) * line + margin * LANES, (size[0] + 2 * deep) * lines * line
    window, best = aligned_zeros(beyond + size[0] * lines * line), aligned_zeros(members * LANES)
    window[:] = _OUTSIDE_VALUE
    # In the window's own order, and then places beyond it up to a whole number of groups.
    places = own + (shifts[:, 0] * lines + shifts[:, 1]) * line + shifts[:, 2] * LANES
    order, others = np.zeros(-(-len(shifts) // members) * members, np.int64), np.full(len(shifts) + members, beyond)
    order[: len(shifts)] = np.argsort(places)
    others[: len(shifts)] = places[order[: len(shifts)]]
    moves = (shifts[:, 0] * height + shifts[:, 1]) * width + shifts[:, 2]
    bits, xs = best.view(np.int32), starts[2]
    for a, b in np.ndindex(len(starts[0]), len(starts[1])):
        z, y, first = starts[0][a], starts[1][b], 0
        while first < len(xs):
            x, lanes = xs[first], 1
            while lanes < LANES - halves and first + lanes < len(xs) and xs[first + lanes] == x + lanes * step:
                lanes += 1
            for row in range(beyond // line):
                from_z, from_y = z - deep + row // lines, y - high + row % lines
                if 0 <= from_z < depth and 0 <= from_y < height:
                    source = (from_z * height + from_y) * step * length
                    for k in range(line // LANES):
                        _copy((image, source + columns[x + k]), (window, row * line + k * LANES))
                else:
                    window[row * line : (row + 1) * line] = _OUTSIDE_VALUE
            _rank(window, own, others, rows, order, edge, halves, best)
            for lane in range(lanes):
                groups[a, b, first + lane, 0] = here = (z * height + y) * width + xs[first + lane]
                for k in range(members - 1):
                    at = k * LANES + lane
                    moved = moves[bits[at] & (1 << _SHIFT_BITS) - 1] if best[at] < f32(_NO_MATCH) else 0
                    groups[a, b, first + lane, k + 1] = here + moved
            first += lanes
