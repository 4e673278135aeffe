"""The objective of `_solvers/roughness.py`, which has its equations, on a device."""

import math

from napari_tvdeblur._devices import Device, DeviceArray
from napari_tvdeblur._solvers.lbfgs import Lbfgs
from napari_tvdeblur._solvers.plain.operators import DeviceBlur, DeviceGrid
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping
from napari_tvdeblur._solvers.roughness import ScaledRoughness
from napari_tvdeblur._solvers.status import MEASURED, SATURATED


def solve_roughness(problem: Problem, weight: float, stopping: Stopping, device: Device) -> Solution:
    objective = _Objective(scaled := ScaledRoughness(problem, weight), device)
    descent = _DeviceLbfgs(objective, device.put(scaled.start()), device)
    return scaled.solution(descent, lambda point: map(device.get, objective.model(point)), stopping)


class _Objective:
    """Its points are complex vectors."""

    def __init__(self, scaled: ScaledRoughness, device: Device) -> None:
        self._grid, self._xp, put = DeviceGrid(scaled.grid, device), device.xp, device.put
        self._blur, self._shape = DeviceBlur(scaled.blur, self._grid), scaled.shape
        self._lower, self._dark, self._data = float(scaled.lower), scaled.dark, put(scaled.data)
        self._measured, self._saturated = put(scaled.status == MEASURED), put(scaled.status == SATURATED)
        self._scales, self._stiffnesses = list(map(put, scaled.scales)), list(map(put, scaled.stiffnesses))

    def model(self, point: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """u and m."""
        root, *hazes = (each * scale for each, scale in zip(self._spectra(point), self._scales, strict=True))
        root = self._grid.inverse(root)
        spectrum = self._blur.convolve(self._grid.forward(root * root + self._lower))
        for haze in hazes:
            spectrum[..., : haze.shape[-1]] += haze
        return root, self._grid.inverse(spectrum)

    def __call__(self, point: DeviceArray) -> tuple[float, DeviceArray]:
        grid, xp, gradient = self._grid, self._xp, []
        root, modelled = self.model(point)
        value, slope = self._deviance(modelled)
        of_haze = grid.forward(slope)
        of_root = 2 * grid.forward(root * grid.inverse(self._blur.correlate(of_haze)))
        parts = zip(self._spectra(point), self._scales, self._stiffnesses, (of_root, of_haze), strict=False)
        for variable, scale, stiffness, pull in parts:
            value = value + xp.sum(stiffness * xp.abs(variable) ** 2) / 2
            columns = slice(variable.shape[-1])
            gradient.append(grid.metric[columns] * scale * pull[..., columns] + stiffness * variable)
        return float(value), xp.concat([xp.reshape(each, (-1,)) for each in gradient])

    def _deviance(self, modelled: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """``Σ m − y − y log(m / y)`` and its slope. Only haze can take m below 0, where it goes on as a parabola."""
        xp = self._xp
        counts, expected = self._data + self._dark, xp.clip(modelled, min=0.0) + self._dark
        ratio, below = counts / expected, xp.clip(modelled, max=0.0)
        bend = below * ratio / expected
        values = expected - counts + counts * xp.log(ratio) + below * (1 - ratio + bend / 2)
        binding = self._measured | (self._saturated & (modelled < self._data))
        return xp.sum(xp.where(binding, values, 0.0)), xp.where(binding, 1 - ratio + bend, 0.0)

    def _spectra(self, point: DeviceArray) -> list[DeviceArray]:
        """The scaled spectrum of u and, if there is haze, of b."""
        size = math.prod(self._shape)
        parts = [point[:size], point[size:]] if len(self._scales) > 1 else [point]
        return [self._xp.reshape(part, (*self._shape[:-1], -1)) for part in parts]


class _DeviceLbfgs(Lbfgs):
    """Its inner products stay on the device."""

    def __init__(self, objective: _Objective, start: DeviceArray, device: Device) -> None:
        super().__init__(objective, start)
        self._xp = device.xp

    def _change_to(self, gradient: DeviceArray) -> DeviceArray:
        return gradient - self._gradient

    def _dot(self, a: DeviceArray, b: DeviceArray) -> DeviceArray:
        return self._xp.sum(self._xp.real(self._xp.conj(a) * b))

    def _moved(self, point: DeviceArray, along: DeviceArray, length: DeviceArray) -> DeviceArray:
        return point + length * along
