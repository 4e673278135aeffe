"""The parts of an objective as ADMM sees them: each holds one split ``z = Ax`` and its penalty.

A split keeps the single variable ``s = z + u``, with ``u`` the scaled dual. One update is
``s += α (Ax − z)``, ``z = prox(s)``, and it hands ``penalty · Aᵀ(z − u)`` to the next x-step. Updates return
``penalty · ‖Ax − z‖²``, and leave their part of the objective in `value`. They take x and the right-hand side
with padded rows.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_tvdeblur._compiled.vectors import LANES, padded_width, padded_zeros, zeros
from napari_tvdeblur._operators.convolution import Convolution
from napari_tvdeblur._operators.fourier import POINT
from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._operators.stencils import Stencil
from napari_tvdeblur._solvers import loops, strips, tuning
from napari_tvdeblur._solvers.problem import Observation, Problem
from napari_tvdeblur._solvers.shrinkage import layout_of, shrink_step, wrap_rows
from napari_tvdeblur._threads import side_by_side, spans

_MIN_PARALLEL_PIXELS = 300_000  # from which a step is shared among threads
_MAX_PARTS = 8  # into which such a step is split
_MIN_HAZE = 1e-4  # of a frequency; with less haze it counts as having none


def rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, array.shape[-1])


def _part_count(array: np.ndarray) -> int:
    return 1 if array.size < _MIN_PARALLEL_PIXELS else 2 if array.size < 16 * _MIN_PARALLEL_PIXELS else _MAX_PARTS


def _in_parts(step: Callable[..., Any], *arrays: np.ndarray) -> list[Any]:
    """`step` on matching runs of the arrays' rows."""
    parts = spans(len(rows(arrays[0])), _part_count(arrays[0]))
    return side_by_side(lambda span: step(*(rows(each)[slice(*span)] for each in arrays)), parts)


class _Split:
    penalty = 0.0
    value = 0.0
    _growth = 0.0

    def _rates(self, *more: float) -> np.ndarray:
        """The loops' rates. A change of penalty rescales the dual once."""
        rates = np.array([tuning.RELAXATION, self._growth, *more], np.float32)
        self._growth = 1.0
        return rates

    def _set_penalty(self, penalty: float) -> None:
        self._growth, self.penalty = self.penalty / penalty, penalty


class NormSplit(_Split):
    """``weight · Σ |Dx|^degree`` for one group of stencils."""

    def __init__(
        self,
        group: Sequence[Stencil],
        degree: float,
        weight: float,
        grid: Grid,
        x: np.ndarray,
        rhs: np.ndarray,
        problem: Problem,
    ) -> None:
        self.power = np.asarray(sum(stencil.power(grid.frequencies) for stencil in group))
        self._grid, self._degree, self._given_weight, self._weight = grid, degree, weight, weight
        self._reweightings = 0 if degree == 1 else tuning.REWEIGHTINGS
        self._layout = layout_of(group, (len(x), *grid.shape), None if problem.periodic else problem.scene)
        depth, height, width = *grid.shape[:2], padded_width(grid.shape[2])
        self._pixels = math.prod(grid.shape)
        self._state = zeros(depth, height, len(x) * len(group), width)
        self._dual_share = zeros(depth, height, width)
        self._slopes = np.ones((1, 1, width), np.float32)
        if problem.strength is not None:
            self.set_strength(problem.strength)
        # With no relaxation and next to no threshold, this sets z = Dx and u = 0, and adds nothing to `rhs`.
        self._shrink(x, rhs, np.array([1, 0, 0, 1e-20], np.float32))
        self._first_rms = self._rms

    def set_strength(self, strength: np.ndarray) -> None:
        """Scale the norm pixel by pixel within the frame. The penalty must be retuned afterwards."""
        typical = float(np.average(strength, weights=strength**-2))
        self._slopes, self._weight = np.ones_like(self._dual_share), self._given_weight * typical
        self._slopes[..., : self._grid.shape[2]] = self._grid.extend(strength)[0] * np.float32(
            tuning.MARGIN_STRENGTH / typical
        )
        self._slopes[self._grid.frame[1:]] /= np.float32(tuning.MARGIN_STRENGTH)

    def retune(self, shrinkage: float) -> None:
        self._threshold = tuning.norm_threshold(shrinkage, self._rms, self._first_rms)
        self._typical = self._mean
        self._set_penalty(tuning.norm_penalty(self._weight, self._degree, self._typical, self._threshold))

    def update(self, x: np.ndarray, rhs: np.ndarray) -> float:
        if self._reweightings:
            self._reweightings -= 1
            self._follow_tangent()
        residual = self._shrink(x, rhs, self._rates(self.penalty, self._threshold))
        self.value = self._weight * self._pixels * self._mean**self._degree
        return self.penalty * residual

    def _shrink(self, x: np.ndarray, rhs: np.ndarray, rates: np.ndarray) -> float:
        depth, height, width = self._grid.shape
        wrap_rows(rows(x), width)
        step = partial(shrink_step, x, self._state, self._dual_share, rhs, self._layout, self._slopes, rates, width)
        # A slab also adds to the rims of its neighbours, so those two never run at once.
        layer, count = height if depth > 1 else 1, 2 * min(_part_count(x), (depth if depth > 1 else height) // 4)
        slabs = spans(depth * height, count if count > 2 else 1, layer)
        sums = [each for parity in (0, 1) for each in side_by_side(step, slabs[parity::2])]
        residual, total, energy = np.sum(sums, axis=0).tolist()
        self._mean, self._rms = max(total / self._pixels, 1e-9), (energy / self._pixels) ** 0.5
        return float(residual)

    def _follow_tangent(self) -> None:
        """Reweighting: move each pixel's slope part of the way to the concave norm's tangent."""
        size = np.sqrt(np.square(self._state).sum(axis=2)) * (1 - self._dual_share)
        tangent = np.maximum(size / np.float32(self._typical), tuning.LINEAR_BELOW) ** (self._degree - 1)
        self._slopes = (1 - tuning.REWEIGHTING_STEP) * self._slopes + tuning.REWEIGHTING_STEP * tangent


class BoundSplit(_Split):
    """The constraint ``x ≥ lower``."""

    def __init__(self, lower: float, x: np.ndarray) -> None:
        self._lower = lower
        self._state = x.copy()

    def retune(self, least: float) -> None:
        beyond = self._state.ravel()[:: tuning.BOUND_SAMPLING] - np.float32(self._lower)
        parts = np.minimum(beyond, 0), np.maximum(beyond, 0, out=beyond)
        pushed, free = (float(np.square(part, out=part).mean()) ** 0.5 for part in parts)
        self._set_penalty(tuning.bound_penalty(self.penalty, least, pushed, free))

    def update(self, x: np.ndarray, rhs: np.ndarray) -> float:
        rates = self._rates(self.penalty, self._lower)
        return self.penalty * sum(_in_parts(lambda *own: loops.bound_step(*own, LANES, rates), x, self._state, rhs))


class DataSplit(_Split):
    """A data term with missing or saturated pixels, or a Poisson one: ``v = Hx``.

    After an update, `pull` is the spectrum of ``penalty · Hᵀ(v − u)``. `power` is the split's part of the x-step's
    denominator, per unit of penalty.

    With unknown haze, ``v = Hx + b``, where b is Gaussian with a spectrum V. Minimising over b leaves the x-step only
    the share ``trust = 1 / (1 + penalty · V)`` of each frequency, and b takes the rest of ``v − u − Hx``.
    """

    def __init__(self, observation: Observation, grid: Grid, poisson: bool, x: np.ndarray) -> None:
        self._blur = observation.blur.on(grid)
        self.power = self._blur.peak_power
        self._grid, self._poisson, self._precision = grid, poisson, observation.precision
        self._data, self._status = grid.extend(observation.data), observation.status_on(grid)
        # Where there is no data, the start agrees with x, so that the borders begin at rest.
        self._fit = np.where(self._status > 0, self._data, self._blur.apply(x))
        self._state = self._fit.copy()
        self._spectrum: np.ndarray | None = None
        self._haze: np.ndarray | None = None
        self._trust: np.ndarray | None = None
        if observation.haze_power:
            self._haze = observation.haze_spectrum(grid, poisson)
            self.power, self._trust = self.power.copy(), np.ones_like(self.power[:1])

    def retune(self, penalty: float) -> None:
        self._set_penalty(penalty * self._precision)
        if self._haze is not None and self._trust is not None:
            power, trust = (each[..., : self._haze.shape[-1]] for each in (self.power, self._trust))
            power /= trust
            trust[:] = 1 / (1 + np.float32(self.penalty) * self._haze)
            power *= trust

    def modelled(self) -> np.ndarray:
        """``Hx + b`` for the last x."""
        assert self._spectrum is not None
        return self._grid.inverse(self._spectrum.copy())

    def observe(self, spectrum: np.ndarray) -> None:
        """Take note of the spectrum of the new x."""
        self._spectrum = self._with_haze(self._blur.convolve(spectrum, out=self.pull))

    def update(self) -> float:
        blurred = self._fit.copy() if self._spectrum is None else self._grid.inverse(self._spectrum)
        residual = self._weighed(*loops.data_step(rows(blurred), *self._arguments()))
        target = self._grid.forward(blurred)
        if self._trust is not None:
            self._untrusted = target * (1 - self._trust)
        self.pull = self._pull_toward(target)
        self.pull *= np.float32(self.penalty)
        return residual

    def _pull_toward(self, target: np.ndarray) -> np.ndarray:
        if self._trust is not None:
            target *= self._trust
        return self._blur.correlate(target, out=target)

    def _with_haze(self, blurred: np.ndarray) -> np.ndarray:
        if self._trust is not None:
            blurred *= self._trust
            blurred += self._untrusted
        return blurred

    def _arguments(self) -> tuple[Any, ...]:
        arrays = map(rows, (self._state, self._fit, self._data, self._status))
        return *arrays, self._rates(self.penalty / self._precision), self._poisson

    def _weighed(self, residual: float, misfit: float) -> float:
        self.value = self._precision * misfit
        return self.penalty * float(residual)


class LinearisedDataSplit(DataSplit):
    """The same for a blur that varies, whose ``HᵀH`` is no product in the Fourier domain.

    The x-step has a `power` M that is one instead, and stays near the last x by ``½‖x − last‖²`` in the norm of
    ``M − HᵀH`` (Zhang, Burger and Osher, "A unified primal-dual algorithm framework based on Bregman iteration"). M
    starts as the kernels' peak power. Where the weights change abruptly that is too little, so it is raised whenever a
    step shows the norm to be negative.
    """

    def __init__(self, observation: Observation, grid: Grid, poisson: bool, x: np.ndarray) -> None:
        super().__init__(observation, grid, poisson, x)
        self._last = grid.forward(x)
        self._last_blurred = self._blur.convolve(self._last)
        self._shortfall = 0.0

    def raise_power(self) -> bool:
        """Whether the last step called for more `power`."""
        shortfall, self._shortfall = self._shortfall, 0.0
        if shortfall > 0:
            self.power = self.power + np.float32(tuning.POWER_RESERVE * shortfall)
        return shortfall > 0

    def observe(self, spectrum: np.ndarray) -> None:
        blurred = self._blur.convolve(spectrum, out=self.pull)
        step, blurred_step = spectrum - self._last, blurred - self._last_blurred
        excess = self._grid.energy(blurred_step, self._trust) - tuning.POWER_SLACK * self._grid.energy(step, self.power)
        if excess > 0:
            self._shortfall = excess / (self._grid.energy(step) + 1e-30)
        self._last[:], self._last_blurred[:] = spectrum, blurred
        self._spectrum = self._with_haze(blurred)

    def _pull_toward(self, target: np.ndarray) -> np.ndarray:
        target -= self._last_blurred
        pull = super()._pull_toward(target)
        pull += self.power * self._last
        return pull


class SoleDataSplit(DataSplit):
    """The same when it is the only data term and uniform, which lets it take the x-step too, and more quickly."""

    def __init__(self, observation: Observation, grid: Grid, poisson: bool, x: np.ndarray) -> None:
        super().__init__(observation, grid, poisson, x)
        assert isinstance(self._blur, Convolution)
        self._transfer = strips.as_strips(self._blur.transfer.real, self._blur.transfer.imag)
        del self._blur  # its transfer function would double the memory of the strips
        self._along_z, self._along_y, self._along_x = strips.plans(grid.shape)
        self._prior, self._blurred = strips.empty_strips(x.shape), strips.empty_strips(x.shape)
        self._batches = spans(len(rows(x)), _part_count(x), POINT)
        self._started = False
        self._share: np.ndarray | None = None

    def set_denominator(self, denominator: np.ndarray) -> None:
        """`denominator` is used as scratch space."""
        scale = np.float32(1 / math.prod(self._grid.shape))
        self._share = strips.as_strips(np.divide(scale, denominator, out=denominator), out=self._share)
        # Haze has no fine detail, so only the first strips need to hear of it.
        hazy = np.zeros((1, 1, 1, 0), np.float32)
        if self._haze is not None and self._trust is not None:
            columns = np.count_nonzero(self._trust[..., : self._haze.shape[-1]].min(axis=(0, 1, 2)) < 1 - _MIN_HAZE)
            hazy = self._trust[..., : padded_width(int(columns))]
        self._trusted = strips.as_strips(hazy) if hazy.size else np.zeros((0, 1, 1, 1, LANES), np.float32)

    def modelled(self) -> np.ndarray:
        image = padded_zeros(self._state.shape)
        self._by_batches(strips.rows_out, self._blurred, rows(image), LANES)
        return image[..., LANES : LANES + self._grid.shape[2]]

    def update(self) -> float:
        if self._started:
            parts = self._by_batches(strips.data_step_in_strips, self._blurred, *self._arguments())
            return self._weighed(*np.sum(parts, axis=0).tolist())
        self._started, blurred = True, rows(self._fit.copy())
        sums = loops.data_step(blurred, *self._arguments())
        self._by_batches(strips.rows_in, blurred, 0, self._blurred)
        return self._weighed(*sums)

    def solve(self, rhs: np.ndarray, x: np.ndarray) -> None:
        """Overwrite `x`, given the other splits' part of the right-hand side, which is left zeroed."""
        factors = np.array([self.penalty, 1 / math.prod(self._grid.shape)], np.float32)
        spectra = self._transfer, self._share, self._trusted
        step = partial(strips.x_step, self._prior, self._blurred, spectra, factors, self._along_z, self._along_y)
        self._by_batches(strips.rows_in, rows(rhs), LANES, self._prior)
        side_by_side(step, spans(len(self._prior), 2 * len(self._batches) - 2))
        self._by_batches(strips.rows_out, self._prior, rows(x), LANES)

    def _by_batches(self, step: Callable[..., Any], *arguments: Any) -> list[Any]:
        return side_by_side(partial(step, *arguments, self._along_x), self._batches)


class ExactData(_Split):
    """A complete, periodic Gaussian data term with a uniform blur, which the x-step minimises with no split."""

    def __init__(self, observation: Observation, grid: Grid) -> None:
        blur = observation.blur.on(grid)
        assert isinstance(blur, Convolution)
        self._transfer, self.power = blur.transfer, blur.power
        self._grid, self._data = grid, grid.forward(observation.data)
        self.penalty = observation.precision
        self.pull = blur.correlate(self._data) * np.float32(self.penalty)

    def retune(self, penalty: float) -> None:
        self._stale = True

    def observe(self, spectrum: np.ndarray) -> None:
        # The value only scales the convergence test, so it is refreshed seldom and from a few rows.
        if self._stale:
            few = np.s_[:, :, :: max(spectrum.shape[2] // 32, 1)]
            misfit = spectrum[few] * self._transfer[few] - self._data[few]
            self.value = self.penalty / 2 * self._grid.energy(misfit) * spectrum.size / misfit.size
        self._stale = False

    def update(self) -> float:
        return 0.0
