"""The inner loops that shrink groups of patches. Like the solvers', they are serial and release the GIL.

A patch is named by the flat index of its first pixel in a (z, y, x) image. One group's coefficients stay in the
first-level cache, laid out (member, z, x, y), since each square is turned once on its way through the registers.
"""

import math
from typing import Any

import numpy as np
from numba import literally

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled, f32
from napari_tvdeblur._compiled.vectors import HALF, Floats, Index, Vector, half_step, transposed

u64: Any = np.uint64  # unsigned indices spare the check for negative ones, which would prevent vectorising


def _odd_cosines(values: list[Vector], scale: float) -> list[Vector]:
    """The odd half of a cosine transform, whose matrix is symmetric."""
    n, result = len(values), []
    for k in range(n):
        angles = (math.pi * (2 * k + 1) * (2 * j + 1) / (4 * n) for j in range(n))
        first, *others = (
            value * (scale * math.cos(angle) / n**0.5) for value, angle in zip(values, angles, strict=True)
        )
        result.append(sum(others, first))
    return result


def _cosines(values: list[Vector], back: int, scale: float = 1.0) -> list[Vector]:
    """The orthonormal cosine transform, by the sums and differences of mirrored pairs."""
    if (half := len(values) // 2) == 0:
        return [values[0] * scale]
    if back:
        pairs = list(zip(_cosines(values[::2], 1, scale * 0.5**0.5), _odd_cosines(values[1::2], scale), strict=True))
        return [a + b for a, b in pairs] + [a - b for a, b in reversed(pairs)]
    even = _cosines([values[j] + values[-1 - j] for j in range(half)], 0, scale * 0.5**0.5)
    odd = _odd_cosines([values[j] - values[-1 - j] for j in range(half)], scale)
    return [each for pair in zip(even, odd, strict=True) for each in pair]


def _haar(values: list[Vector], back: int, scale: float = 1.0) -> list[Vector]:
    """The orthonormal Haar transform, coarsest first."""
    if (half := len(values) // 2) == 0:
        return [values[0] * scale]
    scale *= 0.5**0.5
    if back:
        pairs = zip(_haar(values[:half], 1, scale), values[half:], strict=True)
        return [each for mean, step in pairs for each in (mean + step * scale, mean - step * scale)]
    neighbours = list(zip(values[::2], values[1::2], strict=True))
    return _haar([a + b for a, b in neighbours], 0, scale) + [(a - b) * scale for a, b in neighbours]


@half_step
def _read_square(image: Floats, width: Index, values: Floats, edge: int) -> None:
    rows = [image.in_runs_of(edge)[width * j] for j in range(edge)]
    for j, row in enumerate(_cosines(transposed(_cosines(rows, 0)), 0)):
        values[j * edge] = row


@half_step
def _add_square(values: Floats, window: Floats, weight: Floats, total: Floats, width: Index, edge: int) -> None:
    values, window, weight, total = (each.in_runs_of(edge) for each in (values, window, weight, total))
    factor = weight.everywhere(0)
    for j, row in enumerate(_cosines(transposed(_cosines([values[j * edge] for j in range(edge)], 1)), 1)):
        total[width * j] += row * window[j * edge] * factor


@half_step
def _mix(values: Floats, run: Index, n: int, haar: int, back: int) -> None:
    for j, row in enumerate((_haar if haar else _cosines)([values[run * j] for j in range(n)], back)):
        values[run * j] = row


@compiled
def _across(values: Array, run: int, n: int, haar: bool, back: int) -> None:
    """The transform, or its way `back`, in place across each `n` runs."""
    back = literally(back)
    for block in range(0, len(values) * (n > 1), n * run):
        for at in range(block, block + run, HALF):
            if n == 16 and haar:
                _mix((values, at), run, 16, 1, back)
            elif n == 8 and haar:
                _mix((values, at), run, 8, 1, back)
            elif n == 4 and haar:
                _mix((values, at), run, 4, 1, back)
            elif n == 16:
                _mix((values, at), run, 16, 0, back)
            elif n == 8:
                _mix((values, at), run, 8, 0, back)
            elif n == 4:
                _mix((values, at), run, 4, 0, back)
            else:
                _mix((values, at), run, 2, 0, back)


@compiled
def _coefficients(image: Array, groups: Array, g: int, planes: int, edge: int, haar: bool, values: Array) -> None:
    members, (_, height, width), square = groups.shape[1], image.shape, edge * edge
    for k in range(members):
        for z in range(planes):
            if edge == 8:
                _read_square((image, groups[g, k] + z * height * width), width, (values, (k * planes + z) * 64), 8)
            else:
                _read_square((image, groups[g, k] + z * height * width), width, (values, (k * planes + z) * 16), 4)
    if planes > 1:
        _across(values, square, planes, False, 0)
    _across(values, planes * square, members, haar, 0)


@compiled
def shrink_groups(
    image: Array,
    guide: Array,
    groups: Array,
    haar: bool,
    variances: Array,
    scales: Array,
    window: Array,
    total: Array,
    say: Array,
) -> None:
    """Shrink each group's coefficients, and add its patches to `total` and their weights to `say`.

    A coefficient's noise is its entry in `variances` times its group's in `scales`. With a `guide`, the gain is
    Wiener's for the guide's coefficient; with an empty one, it is ``1 − (noise / power)²``. `window` has a patch's
    shape. The weights are left at each patch's first pixel, for `spread`.
    """
    (planes, edge, _), members, (_, height, width) = window.shape, groups.shape[1], image.shape
    size, square = len(variances), edge * edge
    values, judged, weight = aligned_zeros(size), aligned_zeros(size), np.empty(1, f32)
    for g in range(len(groups)):
        _coefficients(image, groups, g, planes, edge, haar, values)
        mean, scale, kept = values[0], scales[g], f32(0)
        if len(guide):
            _coefficients(guide, groups, g, planes, edge, haar, judged)
            judged[0] = 0
            for i in range(u64(size)):
                gain = judged[i] ** 2 / (judged[i] ** 2 + variances[i] * scale)
                values[i] *= gain
                kept += gain * gain * variances[i]
        else:
            values[0] = 0
            for i in range(u64(size)):
                noise = variances[i] * scale
                gain = f32(1) - (noise / max(values[i] ** 2, noise)) ** 2
                values[i] *= gain
                kept += gain * gain * variances[i]
        # The mean passes whole, which keeps the light. The less noise a group keeps, the more it counts.
        values[0], weight[0] = mean, f32(1) / (kept + variances[0])
        _across(values, planes * square, members, haar, 1)
        if planes > 1:
            _across(values, square, planes, False, 1)
        for k in range(members):
            say[u64(groups[g, k])] += weight[0]
            for z in range(planes):
                at, to = (k * planes + z) * square, groups[g, k] + z * height * width
                if edge == 8:
                    _add_square((values, at), (window, z * square), weight, (total, to), width, 8)
                else:
                    _add_square((values, at), (window, z * square), weight, (total, to), width, 4)


@compiled
def spread(say: Array, taper: Array, stride: int) -> None:
    """In place, each patch's weight from its first pixel along one axis. No patch runs over the end of a row."""
    run = 1024
    sums = np.empty(run, f32)
    for end in range(len(say), 0, -run):
        start = max(end - run, 0)
        sums[:] = 0
        for k in range(len(taper)):
            skipped = max(k * stride - start, 0)
            source, target, factor = u64(start + skipped - k * stride), u64(skipped), taper[k]
            for i in range(u64(max(end - start - skipped, 0))):
                sums[target + i] += factor * say[source + i]
        for i in range(u64(end - start)):
            say[u64(start) + i] = sums[i]
