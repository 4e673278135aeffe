"""Majorization-minimization with conjugate gradients, in float64.

After Bioucas-Dias, Figueiredo and Oliveira. Each step replaces every norm by the quadratic that touches it
at the current x, with ``W = degree · |Dx|^(degree − 2)``, and takes conjugate-gradient steps on

    (HᵀH + weight · DᵀWD) x = Hᵀy.

Denoising uses the dual form ``x = y − Dᵀz``, ``(DDᵀ + 1 / (weight · W)) z = Dy``, in which flat regions do
no harm. A step is shortened or refused if it would raise the objective. The history holds the objective.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import linalg

from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._operators.stencils import Stencil
from napari_tvdeblur._solvers.priors import Norm, Quadratic, quadratic_power
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.status import MEASURED, SATURATED

_CG_STEPS = 20  # of conjugate gradients, for each reweighting
_MIN_DIFFERENCE = 3e-3  # of the mean difference: W is infinite where x is flat

Operator = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    matrix: Operator, rhs: np.ndarray, start: np.ndarray, steps: int, preconditioner: Operator | None = None
) -> np.ndarray:
    """Improve `start` as a solution of ``matrix(x) = rhs``, for arrays of any shape."""

    def flattened(operator: Operator) -> linalg.LinearOperator:
        return linalg.LinearOperator(
            (rhs.size, rhs.size), lambda v: operator(v.reshape(rhs.shape)).ravel(), dtype=rhs.dtype
        )

    inverse = flattened(preconditioner) if preconditioner else None
    x, _ = linalg.cg(flattened(matrix), rhs.ravel(), start.ravel(), rtol=1e-9, maxiter=steps, M=inverse)
    return x.reshape(rhs.shape)


def solve_mm(problem: Problem, weights: Sequence[float], stopping: Stopping) -> Solution:
    problem.check_terms("mm", Norm, Quadratic)
    if problem.poisson or problem.lower is not None:
        raise ValueError("The solver mm can handle neither a Poisson data term nor a bound.")
    solver = _Majorizer(problem, weights)
    converged, falls = iterate(solver.step, stopping)
    scene = solver.x.astype(np.float32)
    return Solution(scene[solver.grid.frame], converged, tuple(solver.objectives[1:]), scene, falls[-1])


class _NormTerm:
    def __init__(self, group: list[Stencil], degree: float, weight: float, grid: Grid, problem: Problem) -> None:
        self._group, self._degree, self._weight = group, degree, weight
        self.power = sum(stencil.power(grid.frequencies) for stencil in group)
        self._counted = np.full((len(group), 1, *grid.shape), problem.periodic)
        for counted, stencil in zip(self._counted, group, strict=True):
            counted[(0, *stencil.interior(problem.scene))] = True

    def apply(self, x: np.ndarray) -> np.ndarray:
        return np.stack([stencil.apply(x) for stencil in self._group]) * self._counted

    def adjoint(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(sum(map(Stencil.adjoint, self._group, z * self._counted)))

    def value(self, x: np.ndarray) -> float:
        return self._weight * float((self._size(x) ** self._degree).sum())

    def stiffness(self, x: np.ndarray, floor: float) -> np.ndarray:
        """``weight · W``."""
        size = self._size(x)
        return self._weight * self._degree * np.maximum(size, floor * size.mean() + 1e-12) ** (self._degree - 2)

    def _size(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(self.apply(x)).sum(axis=(0, 1)))


class _Majorizer:
    def __init__(self, problem: Problem, weights: Sequence[float]) -> None:
        self.grid = grid = problem.grid
        self._frames = [
            (
                each.blur.on(grid, np.float64),
                grid.extend(each.data.astype(float)),
                each.status_on(grid),
                each.precision,
            )
            for each in problem.observations
        ]
        self._norms = [_NormTerm(*each, grid, problem) for each in problem.norms(weights)]
        self._quadratic = 2 * quadratic_power(problem.terms, weights, grid.frequencies, problem.steps)
        self.x = self._frames[0][1]
        self._dual = None
        if problem.is_plain_denoising and len(self._norms) == len(problem.terms) == 1:
            self._dual = np.zeros_like(self._norms[0].apply(self.x))
        self.objectives = [self._objective(self.x)]

    def step(self) -> float:
        """One outer step. Returns the share by which the objective fell."""
        before = self.objectives[-1]
        direction = (self._primal_proposal() if self._dual is None else self._dual_proposal(self._dual)) - self.x
        after = before
        for length in (1, 0.3, 0.05):
            if (value := self._objective(self.x + length * direction)) < before:
                self.x, after = self.x + length * direction, value
                break
        self.objectives.append(after)
        return (before - after) / (before + 1e-30)

    def _filtered(self, x: np.ndarray, response: np.ndarray) -> np.ndarray:
        return self.grid.inverse(self.grid.forward(x) * response)

    def _objective(self, x: np.ndarray) -> float:
        total = self.grid.energy(self.grid.forward(x), self._quadratic) / 2
        for blur, data, status, precision in self._frames:
            error = blur.apply(x) - data
            binding = (status == MEASURED) | ((status == SATURATED) & (error < 0))
            total += precision / 2 * float(np.square(error[binding]).sum())
        return total + sum(norm.value(x) for norm in self._norms)

    def _primal_proposal(self) -> np.ndarray:
        grid = self.grid
        stiffness = [norm.stiffness(self.x, _MIN_DIFFERENCE) for norm in self._norms]
        rhs, typical = np.zeros_like(self.x), self._quadratic + 1e-10
        for blur, data, status, precision in self._frames:
            # A saturated pixel that x already exceeds is held where it is, which majorizes its term.
            target = np.where(status == SATURATED, np.maximum(blur.apply(self.x), data), data)
            rhs += precision * blur.adjoint(target * (status > 0))
            typical = typical + precision * blur.power
        for norm, each in zip(self._norms, stiffness, strict=True):
            typical = typical + np.median(each) * norm.power

        def matrix(x: np.ndarray) -> np.ndarray:
            spectrum = grid.forward(x)
            total = spectrum * self._quadratic
            for blur, _, status, precision in self._frames:
                blurred = blur.convolve(spectrum)
                seen = blurred if status.all() else grid.forward(grid.inverse(blurred) * (status > 0))
                total += precision * blur.correlate(seen)
            priors = (n.adjoint(each * n.apply(x)) for n, each in zip(self._norms, stiffness, strict=True))
            return sum(priors, grid.inverse(total))

        return conjugate_gradients(matrix, rhs, self.x, _CG_STEPS, lambda r: self._filtered(r, 1 / typical))

    def _dual_proposal(self, dual: np.ndarray) -> np.ndarray:
        norm, data = self._norms[0], self._frames[0][1]
        softness, diagonal = 1 / norm.stiffness(self.x, 1e-6), float(np.mean(norm.power)) / len(dual)
        self._dual = conjugate_gradients(
            lambda z: norm.apply(norm.adjoint(z)) + softness * z,
            norm.apply(data), dual, _CG_STEPS, lambda r: r / (diagonal + softness),
        )  # fmt: skip
        return data - norm.adjoint(self._dual)
