"""Limited-memory BFGS (Nocedal, "Updating quasi-Newton matrices with limited storage"), for a smooth objective whose
variables were scaled so that its curvature is about 1."""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import saxpy

from napari_tvdeblur._devices import DeviceArray

_MEMORY = 4  # pairs of vectors; more hardly saved a step
_MAX_BACKTRACKS = 8  # in one line search
_BACKTRACK_FACTOR = 0.3  # on the step's length, at each of them

Objective = Callable[[DeviceArray], tuple[float, DeviceArray]]
"""From a flat point to the value and the gradient there."""


class Lbfgs:
    """`point` is the best so far, and `value` the objective there. It is a NumPy array of float32."""

    def __init__(self, objective: Objective, start: DeviceArray) -> None:
        self._objective, self.point = objective, start
        self.value, self._gradient = objective(start)
        self._pairs: deque[tuple[DeviceArray, DeviceArray, float]] = deque(maxlen=_MEMORY)

    def step(self) -> None:
        """Move downhill, or stay if rounding leaves no way down."""
        move = self._direction()
        for _ in range(_MAX_BACKTRACKS):
            value, gradient = self._objective(point := self.point + move)
            if value < self.value:
                change = self._change_to(gradient)
                if (curvature := float(self._dot(move, change))) > 0:
                    self._pairs.append((move, change, curvature))
                self.point, self.value, self._gradient = point, value, gradient
                return
            move *= _BACKTRACK_FACTOR
        self._pairs.clear()

    def _direction(self) -> DeviceArray:
        """The two-loop recursion."""
        direction, shares = -self._gradient, []
        for move, change, curvature in reversed(self._pairs):
            shares.append(self._dot(move, direction) / curvature)
            direction = self._moved(direction, change, -shares[-1])
        if self._pairs:
            _, change, curvature = self._pairs[-1]
            direction *= curvature / self._dot(change, change)
        for (move, change, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            direction = self._moved(direction, move, share - self._dot(change, direction) / curvature)
        return direction

    def _change_to(self, gradient: DeviceArray) -> DeviceArray:
        """The last gradient may be overwritten."""
        return np.subtract(gradient, self._gradient, out=self._gradient)

    def _dot(self, a: DeviceArray, b: DeviceArray) -> DeviceArray:
        return float(a @ b)

    def _moved(self, point: DeviceArray, along: DeviceArray, length: DeviceArray) -> DeviceArray:
        """`point` may be overwritten."""
        return saxpy(along, point, a=length)
