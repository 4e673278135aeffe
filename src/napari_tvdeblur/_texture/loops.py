"""The fused inner loops of the patch stage. Like the solvers', they are serial and release the GIL.

A patch is named by the flat index of its first pixel in a (z, y, x) image. Groups are worked on `LANES` at a time, in
a buffer laid out (patch of the group, pixel of the patch, group), so that all arithmetic runs along rows.
"""

from typing import Any

import numpy as np

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled, f32
from napari_tvdeblur._compiled.vectors import LANES, Floats, Index, vector_step
from napari_tvdeblur._operators.fourier import transpose

u64: Any = np.uint64  # unsigned indices spare the check for negative ones, which would prevent vectorising

i32: Any = np.int32
_SHIFT_BITS, _NONE = 1023, 2**31 - 1


@compiled
def match(image: Array, size: Array, starts: tuple[Array, Array, Array], shifts: Array, groups: Array) -> None:
    """Fill `groups` (z, y, x, member) with the patches that are most like the one at each of `starts`, itself first.

    Where too few `shifts` lie within the image, the patch itself repeats. A candidate is one integer, with its
    distance in the high bits and its shift in the low ones, so that ranking needs no branch.
    """
    depth, height, width = image.shape
    flat, columns, members = image.reshape(-1), starts[2], groups.shape[3]
    line, sums = np.zeros(width + 8, f32), np.zeros(width, f32)
    best, keys = np.empty((members - 1, len(columns)), i32), np.empty(len(columns), i32)
    bits, moves = sums.view(i32), (shifts[:, 0] * height + shifts[:, 1]) * width + shifts[:, 2]
    for a in range(len(starts[0])):
        for b in range(len(starts[1])):
            z, y = starts[0][a], starts[1][b]
            here, best[:] = (z * height + y) * width, _NONE
            for s in range(len(shifts)):
                dz, dy, dx = shifts[s, 0], shifts[s, 1], shifts[s, 2]
                first, last = max(-dx, 0), width - max(dx, 0)
                if min(z + dz, depth - size[0] - z - dz, y + dy, height - size[1] - y - dy, last - first - size[2]) < 0:
                    continue
                _patch_distances(flat, here + first, moves[s], last - first, size, height, width, line, sums[first:])
                bits[:first], bits[last - size[2] + 1 :] = _NONE, _NONE
                for c in range(u64(len(columns))):
                    keys[c] = i32(bits[u64(columns[c])] & ~_SHIFT_BITS | s)
                for k in range(members - 1):
                    rank = best[k]
                    for c in range(u64(len(keys))):
                        rank[c], keys[c] = min(rank[c], keys[c]), max(rank[c], keys[c])
            for c in range(len(columns)):
                groups[a, b, c] = here + columns[c]
                for k in range(members - 1):
                    if best[k, c] | _SHIFT_BITS != _NONE:
                        groups[a, b, c, k + 1] += moves[best[k, c] & _SHIFT_BITS]


@compiled
def _patch_distances(
    flat: Array,
    start: int,
    moved: int,
    n: int,
    size: Array,
    height: int,
    width: int,
    line: Array,
    sums: Array,
) -> None:
    """The squared distance from each patch along a row to the one `moved` further on. Patches have even sides."""
    for i in range(u64(n)):
        line[i], sums[i] = 0, 0
    for plane in range(size[0]):
        for row in range(0, size[1], 2):
            at = start + (plane * height + row) * width
            p, q, r, s = u64(at), u64(at + moved), u64(at + width), u64(at + width + moved)
            for i in range(u64(n)):
                line[i] += (flat[p + i] - flat[q + i]) ** 2 + (flat[r + i] - flat[s + i]) ** 2
    for column in range(0, size[2], 2):
        p, q = u64(column), u64(column + 1)
        for i in range(u64(n)):
            sums[i] += line[p + i] + line[q + i]


@vector_step
def _mix(values: Floats, start: Index, run: Index, basis: Floats, size: int) -> None:
    """In place, ``row[i] = Σ basis[i, j] · row[j]``, for `size` rows that lie `run` apart."""
    rows = [values[start + run * j] for j in range(size)]
    for i in range(size):
        first, *others = (row * basis.everywhere(i * size + j) for j, row in enumerate(rows))
        values[start + run * i] = sum(others, first)


@compiled
def _transform(values: Array, bases: tuple[Array, ...]) -> None:
    """In place, along x, y, z and the group."""
    run = LANES
    for basis in bases:
        n = len(basis)
        for block in range(0, len(values) * (n > 1), n * run):
            for start in range(block, block + run, LANES):
                if n == 8:
                    _mix(values, start, run, basis, 8)
                elif n == 4:
                    _mix(values, start, run, basis, 4)
                elif n == 2:
                    _mix(values, start, run, basis, 2)
                else:
                    _mix(values, start, run, basis, 16)
        run *= n


@vector_step
def _read(flat: Floats, corner: Index, a: Index, b: Index, c: Index, d: Index, square: Floats, to: Index) -> None:
    square[to] = flat.quads([corner + each for each in (a, b, c, d)])


@vector_step
def _add(
    total: Floats, corner: Index, a: Index, b: Index, c: Index, d: Index, square: Floats, lane: Index, window: Floats,
    pixel: Index, weights: Floats,
) -> None:  # fmt: skip
    weighted = square[lane * LANES] * window[pixel] * weights.everywhere(lane)
    total.add_quads([corner + each for each in (a, b, c, d)], weighted)


@compiled
def _gather(flat: Array, groups: Array, pixels: Array, square: Array, buffer: Array) -> None:
    """Sixteen pixels of each lane's patch are read four at a time into `square`, which is then turned."""
    for k in range(groups.shape[1]):
        for p in range(0, len(pixels), LANES):
            a, b, c, d = pixels[p], pixels[p + 4], pixels[p + 8], pixels[p + 12]
            for lane in range(len(groups)):
                _read(flat, groups[lane, k], a, b, c, d, square, lane * LANES)
            transpose(square, 0, LANES, buffer, (k * len(pixels) + p) * LANES, LANES)


@compiled
def _scatter(
    buffer: Array, groups: Array, pixels: Array, square: Array, window: Array, weights: Array, total: Array, say: Array
) -> None:
    for k in range(groups.shape[1]):
        for p in range(0, len(pixels), LANES):
            a, b, c, d = pixels[p], pixels[p + 4], pixels[p + 8], pixels[p + 12]
            transpose(buffer, (k * len(pixels) + p) * LANES, LANES, square, 0, LANES)
            for lane in range(len(groups)):
                _add(total, groups[lane, k], a, b, c, d, square, lane, window, p, weights)
        for lane in range(len(groups)):
            say[u64(groups[lane, k])] += weights[lane]


@compiled
def shrink_groups(
    image: Array,
    guide: Array,
    groups: Array,
    pixels: Array,
    bases: tuple[tuple[Array, ...], tuple[Array, ...]],
    variances: Array,
    scales: Array,
    window: Array,
    total: Array,
    say: Array,
) -> None:
    """Shrink each group's cosine coefficients, and add its patches to `total` and their weights to `say`.

    All images are flat. A coefficient's noise is its entry in `variances` times its group's in `scales`. With a
    `guide`, the gain is Wiener's for the guide's coefficient; with an empty one, it is ``1 − (noise / power)²``.
    `pixels` are a patch's offsets. The weights are left at each patch's first pixel, for the caller to spread.
    """
    count, members = len(pixels), groups.shape[1]
    size = members * count * LANES
    values, judged, noises = aligned_zeros(size), aligned_zeros(size), aligned_zeros(size)
    scale, spread, square = np.ones(LANES, f32), np.empty(LANES, f32), aligned_zeros(LANES * LANES)
    for first in range(0, len(groups), LANES):
        batch = groups[first : first + LANES]
        if not first or (scale[: len(batch)] != scales[first : first + LANES]).any():
            scale[: len(batch)] = scales[first : first + LANES]
            for row in range(u64(len(variances))):
                for lane in range(u64(LANES)):
                    noises[row * u64(LANES) + lane] = variances[row] * scale[lane]
        _gather(image, batch, pixels, square, values)
        _transform(values, bases[0])
        # The mean passes whole, which keeps the light. `judged` ends up with the noise that each coefficient keeps.
        if len(guide):
            _gather(guide, batch, pixels, square, judged)
            _transform(judged, bases[0])
            for i in range(u64(LANES), u64(size)):
                gain = judged[i] ** 2 / (judged[i] ** 2 + noises[i])
                values[i], judged[i] = gain * values[i], gain * gain * noises[i]
        else:
            for i in range(u64(LANES), u64(size)):
                gain = f32(1) - (noises[i] / max(values[i] ** 2, noises[i])) ** 2
                values[i], judged[i] = gain * values[i], gain * gain * noises[i]
        judged[:LANES] = noises[:LANES]
        _add_rows(judged, spread)
        _transform(values, bases[1])
        for lane in range(LANES):
            spread[lane] = scale[lane] / spread[lane]
        _scatter(values, batch, pixels, square, window, spread, total, say)


@compiled
def _add_rows(rows: Array, sums: Array) -> None:
    """Sum a power of two of `rows` of `LANES` each, by folding them in half, which spoils them."""
    half = u64(len(rows) // 2)
    while half >= LANES:
        for i in range(half):
            rows[i] += rows[half + i]
        half //= u64(2)
    sums[:] = rows[:LANES]
