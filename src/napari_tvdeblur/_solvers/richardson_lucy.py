"""Accelerated Richardson-Lucy: ``x ← x · Hᵀ(mask · y / Hx) / Hᵀ(mask)``, taken from an extrapolated x.

Dividing by ``Hᵀ(mask)`` gives unknown borders and missing pixels. The momentum is ``k / (k + 2)``.
"""

import numpy as np

from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._solvers import loops
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.splits import rows

_STRIDE = 1.25  # lengthens each update; with momentum, 4/3 would be unstable
_BARELY_SEEN = 1e-3  # a voxel that sends less of its light into the frame moves slowly instead of wildly


def solve_richardson_lucy(problem: Problem, stopping: Stopping) -> Solution:
    """The history holds the relative change of x."""
    observation = problem.observations[0]
    grid = Grid.around(problem)
    transfer = grid.transfer(np.maximum(observation.psf, 0))
    adjoint = np.conj(transfer)
    status = grid.status(observation)[grid.frame].copy()

    def correlate(framed: np.ndarray) -> np.ndarray:
        spectrum = grid.forward_frame(framed)
        spectrum *= adjoint
        return grid.inverse(spectrum)

    sensitivity = np.maximum(correlate((status > 0).astype(np.float32)), np.float32(_BARELY_SEEN)) / np.float32(_STRIDE)
    # The blurred data is a smooth, positive start that is already one step ahead of a flat one.
    x = grid.inverse(grid.forward(grid.extend(observation.data)) * adjoint)
    np.maximum(x, np.float32(1e-4 * observation.data.mean() + 1e-12), out=x)
    leading, count = x.copy(), 0

    def step() -> float:
        nonlocal count
        count += 1
        spectrum = grid.forward(leading)
        spectrum *= transfer
        excess = grid.inverse_frame(spectrum)
        loops.count_excess(rows(excess), rows(observation.data), rows(status))
        arrays = map(rows, (x, leading, correlate(excess), sensitivity))
        return float(loops.multiplicative_step(*arrays, np.float32(count / (count + 2))))

    _, history = iterate(step, stopping)
    return Solution(x[grid.frame], True, history)
