"""Photon counts under a prior on the roughness of the light's square root.

With ``x = lower + u²``, which keeps the bound, and any Gaussian haze b of spectrum V, L-BFGS minimises

    Σ (m − y log m) + weight · ‖∇⁴u‖² + ½ bᵀV⁻¹b,    m = Hx + b.

In u the curvature is about ``4 |K|² + 2 weight · |f|⁸``, however bright a place is. So the variables are the spectra
of u and b, each times the root of its curvature, and a few tens of steps do (after Verveer and Jovin, "Image
restoration based on Good's roughness penalty with application to fluorescence microscopy").
"""

import math

import numpy as np

from napari_tvdeblur._solvers import loops
from napari_tvdeblur._solvers.lbfgs import Lbfgs
from napari_tvdeblur._solvers.priors import Roughness
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.splits import rows

_MIN_CURVATURE = 0.02  # for what the bound adds where the blur passes nothing; the fastest on real confocal images
_DARK_OFFSET = 1e-3  # of the mean light; it is added to data and model, so that the likelihood stays finite
_STEPS_MEASURED = 4  # over which the objective's fall is taken, since single steps are uneven


def solve_roughness(problem: Problem, weight: float, stopping: Stopping) -> Solution:
    """The history holds the objective's recent fall per step, as a share of it."""
    objective = _Objective(problem, weight)
    descent = Lbfgs(objective, objective.start())
    values = [descent.value]

    def step() -> float:
        descent.step()
        values.append(descent.value)
        if len(values) <= _STEPS_MEASURED:
            return 1.0
        return (values[-1 - _STEPS_MEASURED] - values[-1]) / (_STEPS_MEASURED * values[-1] + 1e-30)

    converged, history = iterate(step, stopping)
    root, modelled = objective.model(descent.point)
    scene, frame = np.square(root) + objective.lower, problem.grid.frame
    return Solution(scene[frame], converged, history, scene, modelled=modelled[frame].copy(), solved=scene)


class _Objective:
    def __init__(self, problem: Problem, weight: float) -> None:
        (self._observation,), (term,), grid = problem.observations, problem.terms, problem.grid
        assert isinstance(term, Roughness)
        observation = self._observation
        self.lower = np.float32(max(problem.lower or 0.0, 0.0))
        self._grid, self._blur = grid, observation.blur.on(grid)
        self._data, self._status = np.pad(observation.data, grid.padding), observation.status_on(grid)
        self._mean = float(observation.data.mean()) + 1e-12
        # Each column of a half spectrum but the first and an even last one stands for two.
        mirrored = np.arange(grid.shape[2] // 2 + 1) * 2 % grid.shape[2] > 0
        self._metric = ((1 + mirrored) / math.prod(grid.shape)).astype(np.float32)
        prior = 2 * np.float32(weight) * term.power(grid.frequencies, problem.steps)
        curvature = 4 * self._blur.peak_power + prior + np.float32(_MIN_CURVATURE)
        self._shape = (len(observation.data), *curvature.shape[1:])
        scales, stiffnesses = [(curvature * self._metric) ** -0.5], [prior / curvature]
        if observation.haze_power:
            variance = observation.blur.haze_band(grid) * np.float32(observation.haze_power * self._mean)
            stiffnesses.append(1 / (1 + variance / np.float32(self._mean)))
            scales.append(np.sqrt(variance * stiffnesses[-1] / self._metric[: variance.shape[-1]]))
        self._scales, self._stiffnesses = scales, stiffnesses

    def start(self) -> np.ndarray:
        grid = self._grid
        start = self._blur.adjoint(grid.extend(self._observation.data))
        root = np.sqrt(np.maximum(start - self.lower, np.float32(10 * _DARK_OFFSET * self._mean)))
        point = np.zeros(2 * self._shape[0] * sum(scale[0].size for scale in self._scales), np.float32)
        self._spectra(point)[0][:] = grid.forward(root) / self._scales[0]
        return point

    def model(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u and m."""
        root, *hazes = map(np.multiply, self._spectra(point), self._scales)
        root = self._grid.inverse(root)
        spectrum = self._grid.forward(np.square(root) + self.lower)
        spectrum = self._blur.convolve(spectrum, out=spectrum)
        for haze in hazes:
            spectrum[..., : haze.shape[-1]] += haze
        return root, self._grid.inverse(spectrum)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        root, slope = self.model(point)
        value = loops.deviance(rows(slope), rows(self._data), rows(self._status), np.float32(_DARK_OFFSET * self._mean))
        slope = self._grid.forward(slope)
        gradient = np.empty_like(point)
        of_root, *of_hazes = self._spectra(gradient)
        for of_haze in of_hazes:
            of_haze[:] = slope[..., : of_haze.shape[-1]]
        root *= self._grid.inverse(self._blur.correlate(slope, out=slope))
        np.multiply(self._grid.forward(root), 2, out=of_root)
        parts = zip(self._spectra(gradient), self._spectra(point), self._scales, self._stiffnesses, strict=True)
        for own, variable, scale, stiffness in parts:
            value += loops.add_quadratic(*map(rows, (own, variable, scale, stiffness)), self._metric)
        return value, gradient

    def _spectra(self, point: np.ndarray) -> list[np.ndarray]:
        """Views of the scaled spectrum of u and, if there is haze, of b."""
        parts = np.split(point.view(np.complex64), [math.prod(self._shape)])
        return [part.reshape(*self._shape[:-1], -1) for part in parts if part.size]
