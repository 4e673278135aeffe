"""The iteration of `_solvers/richardson_lucy.py`, which has its equation, on a device."""

import numpy as np

from napari_tvdeblur._devices import Device
from napari_tvdeblur._solvers.plain.operators import DeviceBlur, DeviceGrid
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping, iterate
from napari_tvdeblur._solvers.richardson_lucy import Start
from napari_tvdeblur._solvers.status import MEASURED, SATURATED


def solve_richardson_lucy(problem: Problem, stopping: Stopping, device: Device) -> Solution:
    """The history holds the relative change of x."""
    start, grid, xp, put = Start.of(problem), problem.grid, device.xp, device.put
    blur, sensitivity = DeviceBlur(start.blur, DeviceGrid(grid, device)), put(start.sensitivity)
    data, status = put(np.pad(problem.observations[0].data, grid.padding)), np.pad(start.status, grid.padding)
    measured, saturated = put(status == MEASURED), put(status == SATURATED)
    x = leading = put(start.x)
    count = 0

    def step() -> float:
        nonlocal x, leading, count
        count += 1
        # The floors bound the ratio where rounding has left nothing in Hx, and keep a voxel from reaching zero.
        excess = data / xp.maximum(blur.apply(leading), 1e-3 * data + 1e-12) - 1
        excess = xp.where(measured | (saturated & (excess > 0)), excess, 0.0)
        last, x = x, xp.clip(leading * xp.clip(1 + blur.adjoint(excess) / sensitivity, min=0.05), min=1e-12)
        leading = xp.maximum(x + count / (count + 2) * (x - last), x / 2)
        return float(xp.sum(xp.abs(x - last)) / xp.sum(x))

    _, history = iterate(step, stopping)
    scene = device.get(x)
    return Solution(scene[grid.frame], True, history, scene)
