"""The fused loops of plain TV denoising, in which nothing wraps.

Images are (colour, z, y, x), with rows padded to whole vectors and a spare vector at either end of all of them. The
dual has one such image for x, for y and, in a volume, for z. `steps` has two rows: which pixels exist, and the factor
on the difference along x, which is 0 from a row's last pixel on.
"""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled
from napari_tvdeblur._compiled.vectors import LANES, Floats, Index, Vector, vector_step

# The entries of `rates`.
DUAL_RATE, PULL, MOMENTUM, WEIGHT, LOWER, STEP_X, STEP_Y, STEP_Z = range(8)


def _differences(
    image: Floats, at: Index, down: Index, deeper: Index, step_x: Vector, rates: Floats, axes: int
) -> list[Vector]:
    """Forward along x, y and z. At a border `down` or `deeper` is 0."""
    here, others = image[at], ((down, STEP_Y), (deeper, STEP_Z))[: axes - 1]
    return [(image[at + 1] - here) * step_x, *((image[at + gap] - here) * rates.everywhere(k) for gap, k in others)]


@vector_step
def _ascend(
    leading: Floats, dual: Floats, at: Index, down: Index, deeper: Index, size: Index, steps: Floats, norm: Floats,
    column: Index, width: Index, rates: Floats, axes: int,
) -> None:  # fmt: skip
    total = norm[column]
    for a, difference in enumerate(_differences(leading, at, down, deeper, steps[width + column], rates, axes)):
        dual[at + size * a] = value = dual[at + size * a] + difference * rates.everywhere(DUAL_RATE)
        total += value * value
    norm[column] = total


@vector_step
def _project(dual: Floats, at: Index, size: Index, norm: Floats, column: Index, rates: Floats, axes: int) -> None:
    share = (rates.everywhere(WEIGHT) / (norm[column] + 1e-30).root()).at_most(1.0)
    for a in range(axes):
        dual[at + size * a] *= share


@vector_step
def _descend(
    data: Floats, x: Floats, leading: Floats, dual: Floats, at: Index, above: Index, under: Index, size: Index,
    steps: Floats, sums: Floats, column: Index, rates: Floats, axes: int,
) -> None:  # fmt: skip
    """`above` and `under` are where the dual of the row and of the plane before lie. `sums` gets the dual objective."""
    divergence = (dual[at] - dual[at + -1]) * rates.everywhere(STEP_X) * steps[column]
    for a, (before, k) in enumerate(((above, STEP_Y), (under, STEP_Z))[: axes - 1], start=1):
        divergence += (dual[at + size * a] - dual[before]) * rates.everywhere(k)
    given, current, lower = data[at], x[at], rates.everywhere(LOWER)
    x[at] = value = (current + (given + divergence - current) * rates.everywhere(PULL)).at_least(lower) * steps[column]
    leading[at] = value + (value - current) * rates.everywhere(MOMENTUM)
    best = (given + divergence).at_least(lower) * steps[column]
    sums[column] += (best - given) * (best - given) * 0.5 - divergence * best


@compiled
def denoise_step(
    data: Array, x: Array, leading: Array, dual: Array, shape: tuple[int, ...], steps: Array, rates: Array
) -> float:
    """One accelerated primal-dual iteration in a single sweep. `leading` is the extrapolated `x`.

    Returns the dual objective.
    """
    (_, depth, height, width), size, volume = shape, len(x), rates[STEP_Z] > 0
    norm, sums, objective, plane = aligned_zeros(width), aligned_zeros(width), 0.0, height * width
    for z in range(depth):
        for y in range(height):
            down, deeper, first = width * (y + 1 < height), plane * (z + 1 < depth), LANES + z * plane + y * width
            for row in range(first, size - LANES, depth * plane):
                for i in range(0, width, LANES):
                    if volume:
                        _ascend(leading, dual, row + i, down, deeper, size, steps, norm, i, width, rates, 3)
                    else:
                        _ascend(leading, dual, row + i, down, deeper, size, steps, norm, i, width, rates, 2)
            for row in range(first, size - LANES, depth * plane):
                for i in range(0, width, LANES):
                    if volume:
                        _project(dual, row + i, size, norm, i, rates, 3)
                    else:
                        _project(dual, row + i, size, norm, i, rates, 2)
                for i in range(0, width, LANES):
                    # Before the first row or plane, the spare vector stands in with its zeros.
                    above, under = (size + row + i - width) * (y > 0), (2 * size + row + i - plane) * (z > 0)
                    if volume:
                        _descend(data, x, leading, dual, row + i, above, under, size, steps, sums, i, rates, 3)
                    else:
                        _descend(data, x, leading, dual, row + i, above, under, size, steps, sums, i, rates, 2)
            for i in range(width):
                norm[i] = 0
        objective += sums.astype(np.float64).sum()
        sums[:] = 0
    return objective


@vector_step
def _measure(
    data: Floats, x: Floats, at: Index, down: Index, deeper: Index, steps: Floats, norm: Floats, sums: Floats,
    column: Index, width: Index, rates: Floats,
) -> None:  # fmt: skip
    differences = _differences(x, at, down, deeper, steps[width + column], rates, 3)
    norm[column] = sum((each * each for each in differences), norm[column])
    sums[column] += (x[at] - data[at]) * (x[at] - data[at]) * 0.5


@compiled
def denoise_objective(data: Array, x: Array, shape: tuple[int, ...], steps: Array, rates: Array) -> float:
    """``½‖x − data‖² + weight · TV(x)``."""
    _, depth, height, width = shape
    norm, sums, objective, plane = aligned_zeros(width), aligned_zeros(width), 0.0, height * width
    for z in range(depth):
        for y in range(height):
            down, deeper = width * (y + 1 < height), plane * (z + 1 < depth)
            for row in range(LANES + z * plane + y * width, len(x) - LANES, depth * plane):
                for i in range(0, width, LANES):
                    _measure(data, x, row + i, down, deeper, steps, norm, sums, i, width, rates)
            for i in range(width):
                sums[i] += rates[WEIGHT] * np.sqrt(norm[i])
                norm[i] = 0
        objective += sums.astype(np.float64).sum()
        sums[:] = 0
    return objective
