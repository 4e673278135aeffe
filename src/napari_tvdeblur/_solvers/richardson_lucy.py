"""Accelerated Richardson-Lucy: ``x ← x · Hᵀ(mask · y / Hx) / Hᵀ(mask)``, taken from an extrapolated x.

Dividing by ``Hᵀ(mask)`` gives unknown borders and missing pixels. The momentum is ``k / (k + 2)``.
"""

from typing import NamedTuple

import numpy as np

from napari_tvdeblur._operators.convolution import BlurOperator
from napari_tvdeblur._solvers import loops
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.splits import rows

_OVER_RELAXATION = 1.25  # lengthens each update; with momentum, 4/3 would be unstable
_MIN_SENSITIVITY = 1e-3  # a voxel that sends less of its light into the frame moves slowly instead of wildly


class Start(NamedTuple):
    """What the iteration needs on any device. `status` covers the frame, and the others the grid."""

    blur: BlurOperator
    status: np.ndarray
    sensitivity: np.ndarray
    x: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> "Start":
        (observation,), grid = problem.observations, problem.grid
        blur = observation.blur.mapped(lambda kernel: np.maximum(kernel, 0)).on(grid)
        status = observation.status_on(grid)[grid.frame].copy()
        seen = blur.adjoint_framed((status > 0).astype(np.float32))
        sensitivity = np.maximum(seen, np.float32(_MIN_SENSITIVITY)) / np.float32(_OVER_RELAXATION)
        # The blurred data is a smooth, positive start that is already one step ahead of a flat one.
        x = blur.adjoint(grid.extend(observation.data))
        return cls(blur, status, sensitivity, np.maximum(x, np.float32(1e-4 * observation.data.mean() + 1e-12), out=x))


def solve_richardson_lucy(problem: Problem, stopping: Stopping) -> Solution:
    """The history holds the relative change of x."""
    observation, grid = problem.observations[0], problem.grid
    blur, status, sensitivity, x = Start.of(problem)
    leading, count = x.copy(), 0

    def step() -> float:
        nonlocal count
        count += 1
        excess = blur.apply_framed(leading)
        loops.count_excess(rows(excess), rows(observation.data), rows(status))
        arrays = map(rows, (x, leading, blur.adjoint_framed(excess), sensitivity))
        return float(loops.multiplicative_step(*arrays, np.float32(count / (count + 2))))

    _, history = iterate(step, stopping)
    return Solution(x[grid.frame], True, history, x)
