"""TV denoising by the primal-dual method, with the step sizes σ and τ and the momentum θ of `_solvers/primal_dual.py`.

p ← p + σ D x̄, shortened to the weight;    x ← max((x + τ (y − Dᵀp)) / (1 + τ), lower);    x̄ = x + θ (x − last x)
"""

from collections.abc import Callable

from napari_tvdeblur._devices import Device, DeviceArray
from napari_tvdeblur._operators import stencils
from napari_tvdeblur._solvers.plain.operators import DeviceGrid, Differences
from napari_tvdeblur._solvers.primal_dual import accelerated
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping


def solve_primal_dual(problem: Problem, weight: float, stopping: Stopping, device: Device) -> Solution:
    xp, data = device.xp, device.put(problem.observations[0].data)
    gradient = Differences(stencils.gradient(problem.steps), DeviceGrid(problem.grid, device), problem.scene)

    def bounded(image: DeviceArray) -> DeviceArray:
        return image if problem.lower is None else xp.clip(image, min=float(problem.lower))

    x = leading = bounded(data)
    dual = xp.zeros_like(gradient.apply(x))

    def sweep(dual_rate: float, pull: float, momentum: float) -> Callable[[], tuple[float, float]]:
        nonlocal x, leading, dual
        dual = dual + dual_rate * gradient.only_counted(gradient.apply(leading))
        dual = dual * xp.clip(weight / gradient.length(dual), max=1.0)
        divergence = -gradient.adjoint(dual)
        last, x = x, bounded(x + pull * (data + divergence - x))
        leading = x + momentum * (x - last)
        return lambda: objectives(divergence)

    def objectives(divergence: DeviceArray) -> tuple[float, float]:
        best, variation = bounded(data + divergence), gradient.length(gradient.only_counted(gradient.apply(x)))
        primal = xp.sum((x - data) ** 2) / 2 + weight * xp.sum(variation)
        return float(primal), float(xp.sum((best - data) ** 2 / 2 - divergence * best))

    converged, history = accelerated(sweep, problem.steps, stopping)
    return Solution(device.get(x), converged, history)
