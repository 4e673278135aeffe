"""Limited-memory BFGS (Nocedal, "Updating quasi-Newton matrices with limited storage"), for a smooth objective whose
variables were scaled so that its curvature is about 1."""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import saxpy

_MEMORY = 4  # pairs of vectors; more hardly saved a step
_MAX_BACKTRACKS = 8  # in one line search
_BACKTRACK_FACTOR = 0.3  # on the step's length, at each of them

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a flat float32 point to the value and the gradient there."""


class Lbfgs:
    """`point` is the best so far, and `value` the objective there."""

    def __init__(self, objective: Objective, start: np.ndarray) -> None:
        self._objective, self.point = objective, start
        self.value, self._gradient = objective(start)
        self._pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)

    def step(self) -> None:
        """Move downhill, or stay if rounding leaves no way down."""
        move = self._direction()
        for _ in range(_MAX_BACKTRACKS):
            value, gradient = self._objective(point := self.point + move)
            if value < self.value:
                change = np.subtract(gradient, self._gradient, out=self._gradient)
                if (curvature := float(move @ change)) > 0:
                    self._pairs.append((move, change, curvature))
                self.point, self.value, self._gradient = point, value, gradient
                return
            move *= np.float32(_BACKTRACK_FACTOR)
        self._pairs.clear()

    def _direction(self) -> np.ndarray:
        """The two-loop recursion."""
        direction, shares = -self._gradient, []
        for move, change, curvature in reversed(self._pairs):
            shares.append(float(move @ direction) / curvature)
            direction = saxpy(change, direction, a=-shares[-1])
        if self._pairs:
            _, change, curvature = self._pairs[-1]
            direction *= np.float32(curvature / float(change @ change))
        for (move, change, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            direction = saxpy(move, direction, a=share - float(change @ direction) / curvature)
        return direction
