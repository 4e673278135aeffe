"""The ADMM of `plain/admm.py`, which has its equations, in vector code for the processor.

Unknown borders follow Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the
alternating direction method of multipliers".
"""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._compiled.vectors import LANES, padded_zeros
from napari_tvdeblur._operators import fourier
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._solvers import loops
from napari_tvdeblur._solvers.priors import Norm, Quadratic, Term, quadratic_power
from napari_tvdeblur._solvers.problem import Observation, Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.shrinkage import TAPS
from napari_tvdeblur._solvers.splits import (
    BoundSplit,
    DataSplit,
    ExactData,
    LinearisedDataSplit,
    NormSplit,
    SoleDataSplit,
    rows,
)
from napari_tvdeblur._solvers.tuning import RETUNE_AT, Tuning


def has_loops_for(term: Term, steps: Steps) -> bool:
    if isinstance(term, Norm):
        return all(len(stencil.taps) <= TAPS for stencil in term.operators(steps))
    return isinstance(term, Quadratic)


def solve_admm(problem: Problem, weights: Sequence[float], stopping: Stopping) -> Solution:
    problem.check_terms("ADMM", Norm, Quadratic)
    solver = _Admm(problem, weights)
    if problem.is_linear:
        solver.step()
        return Solution(solver.x, True, (0.0,))
    converged, history = iterate(solver.step, stopping)
    modelled = solver.modelled() if problem.observations[0].haze_power else None
    return problem.solution(solver.x, converged, history, modelled)


def _data_term(observation: Observation, problem: Problem, start: np.ndarray) -> DataSplit | ExactData:
    grid = problem.grid
    if observation.blur.varies:
        return LinearisedDataSplit(observation, grid, problem.poisson, start)
    if problem.is_exact(observation):
        return ExactData(observation, grid)
    sole = len(problem.observations) == 1 and not problem.has_quadratic_term and fourier.suits(start.shape)
    return (SoleDataSplit if sole else DataSplit)(observation, grid, problem.poisson, start)


class _Admm:
    def __init__(self, problem: Problem, weights: Sequence[float]) -> None:
        self.grid = grid = problem.grid
        start = problem.start()
        self._padded, self._rhs = padded_zeros(start.shape), padded_zeros(start.shape)
        self._pixels = np.s_[..., LANES : LANES + grid.shape[2]]
        self.x = self._padded[self._pixels]
        self.x[:] = start
        self._strength_of, self._tuning = problem.strength_of, Tuning(problem, float(self.x.mean()))
        self._data = [_data_term(each, problem, start) for each in problem.observations]
        self._norms = [NormSplit(*each, grid, self._padded, self._rhs, problem) for each in problem.norms(weights)]
        self._bounds = [] if problem.lower is None else [BoundSplit(problem.lower, start)]
        self._spatial: list[NormSplit | BoundSplit] = [*self._norms, *self._bounds]
        self._quadratic = 2 * quadratic_power(problem.terms, weights, grid.frequencies, problem.steps)
        self._quadratic_value = 0.0
        self._denominator = np.empty(self._data[0].power.shape, np.float32)
        self._count = 0

    def step(self) -> float:
        """One iteration. Returns the splits' squared residuals as a share of the objective."""
        if self._strength_of and self._tuning.renews_strength(self._count):
            strength = self._strength_of(self.x[self.grid.frame])
            for norm in self._norms:
                norm.set_strength(strength)
        if self._tuning.retunes(self._count):
            self._retune()
        residual = sum(split.update(self._padded, self._rhs) for split in self._spatial)
        residual += sum(data.update() for data in self._data)
        if isinstance(self._data[0], SoleDataSplit):
            self._data[0].solve(self._rhs, self._padded)
        else:
            self._x_step()
        self._count += 1
        objective = self._quadratic_value + sum(part.value for part in (*self._data, *self._norms))
        return residual / (objective + 1e-12 * self.x.size) if self._tuning.is_steady(self._count) else 1.0

    def modelled(self) -> np.ndarray:
        """The first exposure as x and the haze explain it."""
        assert isinstance(self._data[0], DataSplit)
        return self._data[0].modelled()

    def _x_step(self) -> None:
        spectrum = self.grid.forward(self._rhs[self._pixels]) if self._spatial else np.zeros_like(self._data[0].pull)
        self._rhs.fill(0)
        pull = sum((data.pull for data in self._data[1:]), self._data[0].pull)
        loops.add_and_divide(rows(spectrum.view(np.float32)), rows(pull.view(np.float32)), rows(self._denominator))
        for data in self._data:
            data.observe(spectrum)
        if self._count in RETUNE_AT and self._quadratic.any():
            self._quadratic_value = self.grid.energy(spectrum, self._quadratic) / 2
        self.x[:] = self.grid.inverse(spectrum)
        raised = [data.raise_power() for data in self._data if isinstance(data, LinearisedDataSplit)]
        if any(raised):
            self._set_denominator(self._prior_power())

    def _retune(self) -> None:
        for norm in self._norms:
            norm.retune(self._tuning.shrinkage)
        prior_power = self._prior_power()
        of_data, of_bound = self._tuning.penalties(float(prior_power[0].mean()))
        for data in self._data:
            data.retune(of_data)
        for bound in self._bounds:
            bound.retune(of_bound)
        self._set_denominator(prior_power)

    def _prior_power(self) -> np.ndarray:
        """In the denominator's place."""
        self._denominator[:] = self._quadratic
        for norm in self._norms:
            _add_scaled(self._denominator, norm.power, norm.penalty)
        return self._denominator

    def _set_denominator(self, prior_power: np.ndarray) -> None:
        denominator = prior_power
        for data in self._data:
            _add_scaled(denominator, data.power, data.penalty)
        denominator += np.float32(sum(bound.penalty for bound in self._bounds) + 1e-10)
        if isinstance(self._data[0], SoleDataSplit):
            self._data[0].set_denominator(denominator)


def _add_scaled(total: np.ndarray, power: np.ndarray, factor: float) -> None:
    """Plane by plane, since fresh memory for a whole volume's product takes longer to get than to fill."""
    for plane, own in zip(total.swapaxes(0, 1), np.broadcast_to(power, total.shape).swapaxes(0, 1), strict=True):
        plane += np.float32(factor) * own
