"""Over-relaxed ADMM for every prior, likelihood and border.

Each iteration updates every split, then divides in the Fourier domain:

    X = Σ penalty · F(Aᵀ(z − u)) / (Σ penalty · |F(A)|² + 2 Σ weight · |F(Z)|²)

Unknown borders follow Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the
alternating direction method of multipliers". The penalties only set the speed, never the answer.
"""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._compiled.vectors import LANES, padded_zeros
from napari_tvdeblur._operators import fourier
from napari_tvdeblur._solvers import loops
from napari_tvdeblur._solvers.priors import Norm, quadratic_power
from napari_tvdeblur._solvers.problem import Observation, Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.splits import (
    BoundSplit,
    DataSplit,
    ExactData,
    LinearisedDataSplit,
    NormSplit,
    SoleDataSplit,
    rows,
)

_RETUNE_AT = frozenset({0, 1, 4, 15, 31, 63})  # then the penalties stay, as the convergence proof needs
_FOLLOW_AT = (9, 15, 23)  # when a strength that follows x is renewed
_THRESHOLD = 0.8  # of the rms difference
_POISSON_THRESHOLD = 1.4  # likewise, under photon noise
_DATA_PENALTY = 0.8  # of the geometric mean of the data's and the prior's stiffness
_BOUND_PENALTY = 0.03  # of the prior's stiffness
# Under a broad blur, x has much further to go than its first differences show.
_BROAD_THRESHOLD_FACTOR = 2.8  # on the threshold
_BROAD_BOUND_FACTOR = 0.2  # on the bound's penalty


def solve_admm(problem: Problem, weights: Sequence[float], stopping: Stopping) -> Solution:
    solver = _Admm(problem, weights)
    if solver.direct:
        solver.step()
        return Solution(solver.x, True, (0.0,))
    converged, history = iterate(solver.step, stopping)
    image = solver.x[solver.grid.frame]
    image = image if problem.lower is None else np.maximum(image, problem.lower)
    if problem.observations[0].haze_power:
        return Solution(image, converged, history, solver.x, modelled=solver.modelled(), solved=solver.x)
    return Solution(image, converged, history, solver.x)


def _data_term(observation: Observation, problem: Problem, start: np.ndarray) -> DataSplit | ExactData:
    grid = problem.grid
    if observation.blur.varies:
        return LinearisedDataSplit(observation, grid, problem.poisson, start)
    if not (grid.padded or problem.poisson or observation.status is not None or observation.haze_power):
        return ExactData(observation, grid)
    sole = len(problem.observations) == 1 and not problem.has_quadratic_term and fourier.suits(start.shape)
    return (SoleDataSplit if sole else DataSplit)(observation, grid, problem.poisson, start)


class _Admm:
    def __init__(self, problem: Problem, weights: Sequence[float]) -> None:
        self.grid = grid = problem.grid
        start = grid.extend(problem.observations[0].data, wrapping=problem.has_quadratic_term)
        self._padded, self._rhs = padded_zeros(start.shape), padded_zeros(start.shape)
        self._pixels = np.s_[..., LANES : LANES + grid.shape[2]]
        self.x = self._padded[self._pixels]
        self.x[:] = start
        self._poisson, self._strength_of = problem.poisson, problem.strength_of
        self._broad = problem.observations[0].blur.is_broad
        self._data_stiffness = 1 / max(float(self.x.mean()), 1e-6) if problem.poisson else 1.0
        self._data = [_data_term(each, problem, start) for each in problem.observations]
        self._norms = [
            NormSplit(group, term.degree, weight, grid, self._padded, self._rhs, problem)
            for term, weight in zip(problem.terms, weights, strict=True)
            if isinstance(term, Norm)
            for group in term.groups(problem.steps)
        ]
        self._bounds = [] if problem.lower is None else [BoundSplit(problem.lower, start)]
        self._spatial: list[NormSplit | BoundSplit] = [*self._norms, *self._bounds]
        self._quadratic = 2 * quadratic_power(problem.terms, weights, grid.frequencies, problem.steps)
        self._quadratic_value = 0.0
        self._denominator = np.empty(self._data[0].power.shape, np.float32)
        self._count = 0
        self.direct = not self._spatial and all(isinstance(data, ExactData) for data in self._data)

    def step(self) -> float:
        """One iteration. Returns the splits' squared residuals as a share of the objective."""
        if self._strength_of and self._count in _FOLLOW_AT:
            strength = self._strength_of(self.x[self.grid.frame])
            for norm in self._norms:
                norm.set_strength(strength)
            self._retune()
        elif self._count in _RETUNE_AT:
            self._retune()
        residual = sum(split.update(self._padded, self._rhs) for split in self._spatial)
        residual += sum(data.update() for data in self._data)
        if isinstance(self._data[0], SoleDataSplit):
            self._data[0].solve(self._rhs, self._padded)
        else:
            self._x_step()
        self._count += 1
        objective = self._quadratic_value + sum(part.value for part in (*self._data, *self._norms))
        # The first residual is zero by construction, and none says anything while the problem still changes.
        steady = self._count > (max(_FOLLOW_AT) + 4 if self._strength_of else 1)
        return residual / (objective + 1e-12 * self.x.size) if steady else 1.0

    def modelled(self) -> np.ndarray:
        """The first exposure as x and the haze explain it."""
        assert isinstance(self._data[0], DataSplit)
        return np.ascontiguousarray(self._data[0].modelled()[self.grid.frame])

    def _x_step(self) -> None:
        spectrum = self.grid.forward(self._rhs[self._pixels]) if self._spatial else np.zeros_like(self._data[0].pull)
        self._rhs.fill(0)
        pull = sum((data.pull for data in self._data[1:]), self._data[0].pull)
        loops.add_and_divide(rows(spectrum.view(np.float32)), rows(pull.view(np.float32)), rows(self._denominator))
        for data in self._data:
            data.observe(spectrum)
        if self._count in _RETUNE_AT and self._quadratic.any():
            self._quadratic_value = self.grid.energy(spectrum, self._quadratic) / 2
        self.x[:] = self.grid.inverse(spectrum)
        raised = [data.raise_power() for data in self._data if isinstance(data, LinearisedDataSplit)]
        if any(raised):
            self._set_denominator(self._prior_power())

    def _retune(self) -> None:
        threshold = _POISSON_THRESHOLD if self._poisson else _THRESHOLD
        for norm in self._norms:
            norm.retune(threshold * (_BROAD_THRESHOLD_FACTOR if self._broad else 1))
        prior_power = self._prior_power()
        stiffness = max(float(prior_power[0].mean()), 1e-7 * self._data_stiffness)
        for data in self._data:
            data.retune(min(_DATA_PENALTY * (stiffness * self._data_stiffness) ** 0.5, self._data_stiffness))
        for bound in self._bounds:
            bound.retune(_BOUND_PENALTY * stiffness * (_BROAD_BOUND_FACTOR if self._broad else 1))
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
