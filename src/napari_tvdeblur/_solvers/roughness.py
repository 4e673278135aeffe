"""Photon counts under a prior on the roughness of the light's square root.

With ``x = lower + u²``, which keeps the bound, and any Gaussian haze b of spectrum V, L-BFGS minimises

    Σ (m − y log m) + weight · ‖∇⁴u‖² + ½ bᵀV⁻¹b,    m = Hx + b.

In u the curvature is about ``4 |K|² + 2 weight · |f|⁸``, however bright a place is. So the variables are the spectra
of u and b, each times the root of its curvature, and a few tens of steps do (after Verveer and Jovin, "Image
restoration based on Good's roughness penalty with application to fluorescence microscopy").
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from napari_tvdeblur._devices import DeviceArray
from napari_tvdeblur._solvers import loops
from napari_tvdeblur._solvers.lbfgs import Lbfgs
from napari_tvdeblur._solvers.priors import Roughness
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.splits import rows

_MIN_CURVATURE = 0.02  # for what the bound adds where the blur passes nothing; the fastest on real confocal images
_DARK_OFFSET = 1e-3  # of the mean light; it is added to data and model, so that the likelihood stays finite
_STEPS_MEASURED = 4  # over which the objective's fall is taken, since single steps are uneven


def solve_roughness(problem: Problem, weight: float, stopping: Stopping) -> Solution:
    objective = _Objective(scaled := ScaledRoughness(problem, weight))
    return scaled.solution(Lbfgs(objective, scaled.start().view(np.float32)), objective.model, stopping)


class ScaledRoughness:
    """What the objective needs on any device. `scales` and `stiffnesses` are of u and, if there is haze, of b."""

    def __init__(self, problem: Problem, weight: float) -> None:
        problem.check_terms("for roughness", Roughness)
        (observation,), (term,), grid = problem.observations, problem.terms, problem.grid
        assert isinstance(term, Roughness)
        self._observation, self.grid, self.blur = observation, grid, observation.blur.on(grid)
        self.lower = np.float32(max(problem.lower or 0.0, 0.0))
        self.data, self.status = np.pad(observation.data, grid.padding), observation.status_on(grid)
        mean = float(observation.data.mean()) + 1e-12
        self.dark = _DARK_OFFSET * mean
        prior = 2 * np.float32(weight) * term.power(grid.frequencies, problem.steps)
        curvature = 4 * self.blur.peak_power + prior + np.float32(_MIN_CURVATURE)
        self.shape = (len(observation.data), *curvature.shape[1:])
        self.scales, self.stiffnesses = [(curvature * grid.metric) ** -0.5], [prior / curvature]
        if observation.haze_power:
            variance = observation.haze_spectrum(grid, poisson=True)
            self.stiffnesses.append(1 / (1 + variance / np.float32(mean)))
            self.scales.append(np.sqrt(variance * self.stiffnesses[-1] / grid.metric[: variance.shape[-1]]))

    def start(self) -> np.ndarray:
        """As one complex vector, with no haze yet."""
        start = self.blur.adjoint(self.grid.extend(self._observation.data))
        root = np.sqrt(np.maximum(start - self.lower, np.float32(10 * self.dark)))
        point = np.zeros(self.shape[0] * sum(scale[0].size for scale in self.scales), np.complex64)
        point[: math.prod(self.shape)] = (self.grid.forward(root) / self.scales[0]).ravel()
        return point

    def solution(
        self, descent: Lbfgs, model: Callable[[DeviceArray], Iterable[np.ndarray]], stopping: Stopping
    ) -> Solution:
        """`model` gives u and m at a point. The history holds the objective's recent relative fall per step."""
        values = [descent.value]

        def step() -> float:
            descent.step()
            values.append(descent.value)
            if len(values) <= _STEPS_MEASURED:
                return 1.0
            return (values[-1 - _STEPS_MEASURED] - values[-1]) / (_STEPS_MEASURED * values[-1] + 1e-30)

        converged, history = iterate(step, stopping)
        root, modelled = model(descent.point)
        scene, frame = np.square(root) + self.lower, self.grid.frame
        return Solution(scene[frame], converged, history, scene, modelled=modelled[frame].copy(), solved=scene)


class _Objective:
    """Its points are the real and imaginary parts in turn."""

    def __init__(self, scaled: ScaledRoughness) -> None:
        self._scaled, self._grid, self._blur = scaled, scaled.grid, scaled.blur

    def model(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u and m."""
        root, *hazes = map(np.multiply, self._spectra(point), self._scaled.scales)
        root = self._grid.inverse(root)
        spectrum = self._grid.forward(np.square(root) + self._scaled.lower)
        spectrum = self._blur.convolve(spectrum, out=spectrum)
        for haze in hazes:
            spectrum[..., : haze.shape[-1]] += haze
        return root, self._grid.inverse(spectrum)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        root, slope = self.model(point)
        value = loops.deviance(
            rows(slope), rows(self._scaled.data), rows(self._scaled.status), np.float32(self._scaled.dark)
        )
        slope = self._grid.forward(slope)
        gradient = np.empty_like(point)
        of_root, *of_hazes = self._spectra(gradient)
        for of_haze in of_hazes:
            of_haze[:] = slope[..., : of_haze.shape[-1]]
        root *= self._grid.inverse(self._blur.correlate(slope, out=slope))
        np.multiply(self._grid.forward(root), 2, out=of_root)
        parts = zip(
            self._spectra(gradient), self._spectra(point), self._scaled.scales, self._scaled.stiffnesses, strict=True
        )
        for own, variable, scale, stiffness in parts:
            value += loops.add_quadratic(*map(rows, (own, variable, scale, stiffness)), self._grid.metric)
        return value, gradient

    def _spectra(self, point: np.ndarray) -> list[np.ndarray]:
        """Views of the scaled spectrum of u and, if there is haze, of b."""
        parts = np.split(point.view(np.complex64), [math.prod(self._scaled.shape)])
        return [part.reshape(*self._scaled.shape[:-1], -1) for part in parts if part.size]
