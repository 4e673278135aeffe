"""The terms of an objective as the plain ADMM sees them. Each is an operator A and a proximal map.

A term's `pull` is its part of the x-step's numerator, ``penalty · Aᵀ(z − u)``, and `power` is ``|F(A)|²``. The pull
leaves ``penalty · ‖Ax − z‖²`` in `residual`, and the term's part of the objective in `value`, both on the device.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._devices import DeviceArray
from napari_tvdeblur._operators.stencils import Stencil
from napari_tvdeblur._solvers import tuning
from napari_tvdeblur._solvers.plain.operators import DeviceBlur, DeviceGrid, Differences
from napari_tvdeblur._solvers.problem import Observation, Problem
from napari_tvdeblur._solvers.status import MEASURED, SATURATED


class Split(ABC):
    penalty = 0.0
    residual: DeviceArray
    value: DeviceArray

    def __init__(self, grid: DeviceGrid, start: DeviceArray) -> None:
        self._grid, self._xp = grid, grid.xp
        self._z, self._u = start, grid.xp.zeros_like(start)

    @abstractmethod
    def _prox(self, s: DeviceArray) -> DeviceArray:
        """The z that minimises ``f(z) + ½ penalty · ‖z − s‖²``."""

    def update(self, ax: DeviceArray) -> DeviceArray:
        """From ``Ax`` to ``z − u``."""
        gap = ax - self._z
        self.residual = self.penalty * self._xp.sum(gap * gap)
        s = self._z + self._u + tuning.RELAXATION * gap
        self._z = self._prox(s)
        self._u = s - self._z
        return self._z - self._u

    def _set_penalty(self, penalty: float) -> None:
        """The unscaled dual stays as it is."""
        self._u, self.penalty = self._u * (self.penalty / penalty), penalty


class NormSplit(Split):
    """``weight · Σ strength · |Dx|^degree``. A concave norm is replaced by its tangent, again and again."""

    def __init__(
        self, group: Sequence[Stencil], degree: float, weight: float, problem: Problem, grid: DeviceGrid, x: DeviceArray
    ) -> None:
        self._differences = Differences(group, grid, None if problem.periodic else problem.scene)
        super().__init__(grid, self._differences.apply(x))
        self.power = grid.device.put(np.asarray(sum(stencil.power(grid.host.frequencies) for stencil in group)))
        self._degree, self._given_weight, self._weight = degree, weight, weight
        self._reweightings = 0 if degree == 1 else tuning.REWEIGHTINGS
        self._slopes: DeviceArray = 1.0
        if problem.strength is not None:
            self.set_strength(grid.device.put(problem.strength))
        self._measure(self._z)
        self._first_rms = float(self._rms)

    def set_strength(self, strength: DeviceArray) -> None:
        """Scale the norm pixel by pixel within the frame. The penalty must be retuned afterwards."""
        typical = float(self._xp.sum(1 / strength) / self._xp.sum(1 / strength**2))
        self._weight, self._slopes = self._given_weight * typical, self._grid.extend(strength) / typical
        self._slopes = self._slopes * tuning.MARGIN_STRENGTH
        self._slopes[self._grid.host.frame] = strength / typical

    def retune(self, shrinkage: float) -> None:
        self._threshold = tuning.norm_threshold(shrinkage, float(self._rms), self._first_rms)
        self._typical = max(float(self._mean), 1e-9)
        self._set_penalty(tuning.norm_penalty(self._weight, self._degree, self._typical, self._threshold))

    def pull(self, x: DeviceArray) -> DeviceArray:
        if self._reweightings:
            self._reweightings -= 1
            self._follow_tangent()
        self._measure(dx := self._differences.apply(x))
        return self.penalty * self._differences.adjoint(self.update(dx))

    def _prox(self, s: DeviceArray) -> DeviceArray:
        """Each pixel's differences are shortened together."""
        counted = self._differences.only_counted(s)
        return s - counted * self._xp.clip(self._threshold * self._slopes / self._differences.length(counted), max=1.0)

    def _measure(self, dx: DeviceArray) -> None:
        length = self._differences.length(self._differences.only_counted(dx))
        self._mean, self._rms = self._xp.mean(length), self._xp.sqrt(self._xp.mean(length * length))
        self.value = self._weight * float(np.prod(length.shape)) * self._mean**self._degree

    def _follow_tangent(self) -> None:
        size = self._differences.length(self._z)
        tangent = self._xp.clip(size / self._typical, min=tuning.LINEAR_BELOW) ** (self._degree - 1)
        self._slopes = self._slopes + tuning.REWEIGHTING_STEP * (tangent - self._slopes)


class BoundSplit(Split):
    """The constraint ``x ≥ lower``."""

    def __init__(self, lower: float, grid: DeviceGrid, x: DeviceArray) -> None:
        self._lower = float(lower)
        super().__init__(grid, grid.xp.clip(x, min=self._lower))

    def retune(self, least: float) -> None:
        few = (self._xp.reshape(each, (-1,))[:: tuning.BOUND_SAMPLING] for each in (self._u, self._z - self._lower))
        pushed, free = (float(self._xp.mean(each * each)) ** 0.5 for each in few)
        self._set_penalty(tuning.bound_penalty(self.penalty, least, pushed, free))

    def pull(self, x: DeviceArray) -> DeviceArray:
        return self.penalty * self.update(x)

    def _prox(self, s: DeviceArray) -> DeviceArray:
        return self._xp.clip(s, min=self._lower)


class DataSplit(Split):
    """A Gaussian or Poisson data term of ``Hx + b``, with missing and saturated pixels. Its pull is a spectrum.

    The haze b is Gaussian with a spectrum V. Minimising over it leaves the x-step the share ``trust = 1 / (1 + penalty
    · V)`` of each frequency. The x-step takes `power` for ``Hᵀ trust H``, and so corrects the last x. That is exact for
    a uniform blur. For one that varies, `power` is raised whenever a step shows it to be too little.
    """

    def __init__(self, observation: Observation, grid: DeviceGrid, poisson: bool, x: DeviceArray) -> None:
        blur, put, status = observation.blur.on(grid.host), grid.device.put, observation.status_on(grid.host)
        self._blur, self.power, self._varies = DeviceBlur(blur, grid), put(blur.peak_power), observation.blur.varies
        self._poisson, self._precision = poisson, observation.precision
        self._data = put(grid.host.extend(observation.data))
        self._measured, self._saturated = put(status == MEASURED), put(status == SATURATED)
        self._last = grid.forward(x)
        self._last_blurred = self._blur.convolve(self._last)
        # Where there is no data, the start agrees with x, so that the borders begin at rest.
        super().__init__(grid, grid.xp.where(put(status > 0), self._data, grid.inverse(self._last_blurred)))
        self.is_hazy = bool(observation.haze_power)
        self._haze = grid.put_band(observation.haze_spectrum(grid.host, poisson)) if self.is_hazy else 0.0
        self._trust: DeviceArray = 1.0
        self._modelled: DeviceArray | None = None

    def retune(self, penalty: float) -> None:
        self._set_penalty(penalty * self._precision)
        trust = 1 / (1 + self.penalty * self._haze)
        self.power, self._trust = self.power * (trust / self._trust), trust

    def modelled(self) -> DeviceArray:
        """``Hx + b`` for the last x."""
        return self._z if self._modelled is None else self._grid.inverse(self._modelled)

    def pull(self) -> DeviceArray:
        self._target = self._grid.forward(self.update(self.modelled()))
        correction = self._blur.correlate(self._trust * (self._target - self._last_blurred))
        return self.penalty * (self.power * self._last + correction)

    def observe(self, spectrum: DeviceArray) -> None:
        """Take note of the spectrum of the new x."""
        blurred, energy = self._blur.convolve(spectrum), self._grid.energy
        if self._varies:
            step, blurred_step = spectrum - self._last, blurred - self._last_blurred
            excess = energy(blurred_step, self._trust) - tuning.POWER_SLACK * energy(step, self.power)
            self.power = self.power + tuning.POWER_RESERVE * self._xp.clip(excess, min=0.0) / (energy(step) + 1e-30)
        self._last, self._last_blurred = spectrum, blurred
        self._modelled = self._target + self._trust * (blurred - self._target) if self.is_hazy else blurred

    def _prox(self, s: DeviceArray) -> DeviceArray:
        xp, y, reach = self._xp, self._data, self._precision / self.penalty
        if self._poisson:
            # The positive root of z² − b z − reach · y, in the form that does not cancel.
            b = s - reach
            larger = (xp.sqrt(b * b + 4 * reach * y) + xp.abs(b)) / 2
            nearest = xp.where(b > 0, larger, reach * y / (larger + 1e-20))
        else:
            nearest = s + reach / (1 + reach) * (y - s)
        binding = self._measured | (self._saturated & (s < y))
        variance = (2 * nearest + y) / 3 + 1e-20 if self._poisson else 1.0
        self.value = self._precision / 2 * xp.sum(xp.where(binding, (nearest - y) ** 2 / variance, 0.0))
        return xp.where(binding, nearest, s)


class ExactData:
    """A complete, periodic Gaussian data term with a uniform blur, which the x-step minimises with no split."""

    residual = 0.0

    def __init__(self, observation: Observation, grid: DeviceGrid) -> None:
        blur = observation.blur.on(grid.host)
        self._grid, self._blur, self.power = grid, DeviceBlur(blur, grid), grid.device.put(blur.power)
        self._data, self.penalty = grid.forward(grid.device.put(observation.data)), observation.precision
        self._pull = self.penalty * self._blur.correlate(self._data)

    def retune(self, penalty: float) -> None:
        """It has no penalty to tune."""

    def pull(self) -> DeviceArray:
        return self._pull

    def observe(self, spectrum: DeviceArray) -> None:
        self.value = self.penalty / 2 * self._grid.energy(self._blur.convolve(spectrum) - self._data)
