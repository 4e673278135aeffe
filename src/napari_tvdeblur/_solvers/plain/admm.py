"""ADMM for ``Σ fᵢ(Aᵢx) + Σ weight · ‖Zx‖²``, where each fᵢ is a data term, a norm or the bound.

Each term has a split ``zᵢ = Aᵢx``, a scaled dual uᵢ and a penalty ρᵢ. With the over-relaxation α, one iteration is

    s = z + u + α (Ax − z),    z = prox(f / ρ)(s),    u = s − z        for each split, and then
    X = Σ ρ · F(Aᵀ(z − u)) / (Σ ρ · |F(A)|² + 2 Σ weight · |F(Z)|²)

(Boyd et al., "Distributed optimization and statistical learning via the alternating direction method of multipliers").
The first line is `Split.update`. It stops on ``Σ ρ ‖Ax − z‖²`` as a share of the objective, which is the only number
that the host waits for in an iteration, but for the few in which the penalties are tuned.
"""

import math
from collections.abc import Sequence

from napari_tvdeblur._devices import Device
from napari_tvdeblur._solvers.plain.operators import DeviceGrid
from napari_tvdeblur._solvers.plain.splits import BoundSplit, DataSplit, ExactData, NormSplit
from napari_tvdeblur._solvers.priors import Norm, Quadratic, quadratic_power
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.tuning import Tuning


def solve_admm(problem: Problem, weights: Sequence[float], stopping: Stopping, device: Device) -> Solution:
    problem.check_terms("ADMM", Norm, Quadratic)
    solver = _Admm(problem, weights, device)
    if problem.is_linear:
        solver.step()
        return Solution(device.get(solver.x), True, (0.0,))
    converged, history = iterate(solver.step, stopping)
    first = solver.data[0]
    modelled = device.get(first.modelled()) if isinstance(first, DataSplit) and first.is_hazy else None
    return problem.solution(device.get(solver.x), converged, history, modelled)


class _Admm:
    def __init__(self, problem: Problem, weights: Sequence[float], device: Device) -> None:
        self._problem, self._count = problem, 0
        self._grid = grid = DeviceGrid(problem.grid, device)
        start = problem.start()
        self._tuning, self.x = Tuning(problem, float(start.mean())), device.put(start)
        self.data = [
            ExactData(each, grid) if problem.is_exact(each) else DataSplit(each, grid, problem.poisson, self.x)
            for each in problem.observations
        ]
        self._norms = [NormSplit(*each, problem, grid, self.x) for each in problem.norms(weights)]
        self._bounds = [] if problem.lower is None else [BoundSplit(problem.lower, grid, self.x)]
        self._quadratic = device.put(2 * quadratic_power(problem.terms, weights, grid.host.frequencies, problem.steps))

    def step(self) -> float:
        """One iteration. Returns the splits' squared residuals as a share of the objective."""
        grid, in_space = self._grid, list[NormSplit | BoundSplit]([*self._norms, *self._bounds])
        if self._tuning.retunes(self._count):
            self._retune()

        pulls = [split.pull(self.x) for split in in_space]
        numerator = sum((data.pull() for data in self.data), grid.forward(sum(pulls)) if pulls else 0.0)
        spectrum = numerator / sum((data.penalty * data.power for data in self.data), self._stiffness)
        self.x = grid.inverse(spectrum)
        for data in self.data:
            data.observe(spectrum)

        self._count += 1
        if not self._tuning.is_steady(self._count):
            return 1.0
        objective = sum(term.value for term in (*self.data, *self._norms))
        if self._problem.has_quadratic_term:
            objective = objective + grid.energy(spectrum, self._quadratic) / 2
        residual = sum(term.residual for term in (*self.data, *in_space))
        return float(residual / (objective + 1e-12 * math.prod(self.x.shape)))

    def _retune(self) -> None:
        """Also sets the part of the denominator that is not the data's."""
        if self._problem.strength_of and self._tuning.renews_strength(self._count):
            strength = self._problem.strength_of(self.x[self._grid.host.frame])
            for norm in self._norms:
                norm.set_strength(strength)
        for norm in self._norms:
            norm.retune(self._tuning.shrinkage)
        prior_power = sum((norm.penalty * norm.power for norm in self._norms), self._quadratic)
        of_data, of_bound = self._tuning.penalties(float(self._grid.xp.mean(prior_power)))
        for data in self.data:
            data.retune(of_data)
        for bound in self._bounds:
            bound.retune(of_bound)
        self._stiffness = prior_power + (sum(bound.penalty for bound in self._bounds) + 1e-10)
