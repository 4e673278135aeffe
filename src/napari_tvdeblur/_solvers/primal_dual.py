"""Plain TV denoising, which needs no FFT.

Algorithm 2 of Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with
applications to imaging". It stops on the duality gap, as a share of the objective.
"""

import math
from collections.abc import Callable

import numpy as np

from napari_tvdeblur._compiled.vectors import LANES, padded_width, zeros
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._solvers.denoising import WEIGHT, denoise_objective, denoise_step
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping, iterate

_FIRST_STEP = 0.7  # the primal step size, which the acceleration then shrinks
_ACCELERATION = 0.5  # the data term's curvature of 1 allows up to 1

Sweep = Callable[[float, float, float], Callable[[], tuple[float, float]]]
"""One iteration, from the dual's step size, the pull toward the data and the momentum.

What it returns gives the primal and the dual objective, if they are needed.
"""


def solve_primal_dual(problem: Problem, weight: float, stopping: Stopping) -> Solution:
    given = problem.observations[0].data
    n, shape = given.shape[-1], (*given.shape[:-1], padded_width(given.shape[-1]))
    factors, lower = problem.steps[::-1], -1e30 if problem.lower is None else problem.lower
    images = zeros(5 + bool(factors[2]), math.prod(shape) + 2 * LANES)
    (data, x, leading), dual = images[:3], images[3:].ravel()
    pixels = images[:3, LANES:-LANES].reshape(3, *shape)[..., :n]
    pixels[0] = given
    pixels[1:] = given if problem.lower is None else np.maximum(given, np.float32(lower))
    steps = zeros(2, shape[-1])
    steps[0, :n], steps[1, : n - 1] = 1, factors[0]
    rates = np.array([0, 0, 0, weight, lower, *factors], np.float32)

    def sweep(*step_sizes: float) -> Callable[[], tuple[float, float]]:
        rates[:WEIGHT] = step_sizes
        below = denoise_step(data, x, leading, dual, shape, steps, rates)
        return lambda: (denoise_objective(data, x, shape, steps, rates), below)

    converged, history = accelerated(sweep, problem.steps, stopping)
    return Solution(np.ascontiguousarray(pixels[1]), converged, history)


def accelerated(sweep: Sweep, steps: Steps, stopping: Stopping) -> tuple[bool, tuple[float, ...]]:
    """`iterate`, with the step sizes of the algorithm."""
    operator_norm = 4 * sum(factor**2 for factor in steps)
    rate, count, next_check, gap = _FIRST_STEP, 0, 4, 1.0

    def step() -> float:
        nonlocal rate, count, next_check, gap
        momentum = (1 + 2 * _ACCELERATION * rate) ** -0.5
        objectives = sweep(1 / (operator_norm * rate), rate / (1 + rate), momentum)
        rate, count = rate * momentum, count + 1
        if count == next_check:
            above, below = objectives()
            gap = float(max(above - below, 0) / (above + 1e-30))
            # The gap falls no faster than 1 / count⁴, so it need not be measured again before this.
            next_check = max(count + 1, int(count * np.fmin(gap / (stopping.tol or 1e-9), 16) ** 0.25))
        return gap

    return iterate(step, stopping)
