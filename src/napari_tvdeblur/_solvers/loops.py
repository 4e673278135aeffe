"""The fused inner loops of ADMM and Richardson-Lucy.

They work on whole rows, which stay in the first-level cache and which the compiler turns into vector instructions.

In the ADMM updates `rates` starts with the relaxation, the factor by which the scaled dual grows because
the penalty has changed, and the new penalty.
"""

from typing import Any

import numpy as np

from napari_tvdeblur._compiled.jit import Array, compiled, f32
from napari_tvdeblur._solvers.status import MEASURED, SATURATED


@compiled
def add_and_divide(spectrum: Array, addend: Array, denominator: Array) -> None:
    """``spectrum = (spectrum + addend) / denominator`` on rows of interleaved real and imaginary parts."""
    for row in range(len(spectrum)):
        out, more, under = spectrum[row], addend[row], denominator[row % len(denominator)]
        for i in range(len(under)):
            factor = f32(1) / under[i]
            out[2 * i] = (out[2 * i] + more[2 * i]) * factor
            out[2 * i + 1] = (out[2 * i + 1] + more[2 * i + 1]) * factor


@compiled
def data_step(
    blurred: Array, state: Array, fit: Array, data: Array, status: Array, rates: Array, poisson: bool
) -> tuple[float, float]:
    """One ADMM update of the split ``v = Hx`` on arrays of rows; `blurred` is overwritten with ``v − u``.

    `state` is ``v + u`` and `fit` is ``v``. Returns ``Σ |Hx − v|²`` and the data term at ``v``.
    """
    residual = misfit = 0.0
    relaxation, growth, penalty = rates[0], rates[1], rates[2]
    pull, reach = f32(1) / (f32(1) + penalty), f32(1) / penalty
    for row in range(len(blurred)):
        hx, s, v, y, kind = blurred[row], state[row], fit[row], data[row], status[row]
        moved = distance = f32(0)
        for i in range(len(hx)):
            gap = hx[i] - v[i]
            moved += gap * gap
            value = v[i] + growth * (s[i] - v[i]) + relaxation * gap
            if poisson:
                # The positive root of v² − b v − y/ρ, in the form that does not cancel.
                b = value - reach
                larger = (np.sqrt(b * b + f32(4) * reach * y[i]) + abs(b)) * f32(0.5)
                nearest = larger if b > 0 else reach * y[i] / (larger + f32(1e-20))
                variance = (f32(2) * nearest + y[i]) / f32(3) + f32(1e-20)
            else:
                nearest = value + pull * (y[i] - value)
                variance = f32(1)
            binding = (kind[i] == MEASURED) | ((kind[i] == SATURATED) & (value < y[i]))
            nearest = nearest if binding else value
            distance += (nearest - y[i]) ** 2 / variance if binding else f32(0)
            s[i], v[i], hx[i] = value, nearest, f32(2) * nearest - value
        residual, misfit = residual + moved, misfit + 0.5 * distance
    return residual, misfit


@compiled
def bound_step(x: Array, state: Array, rhs: Array, left: int, rates: Array) -> float:
    """One ADMM update of the split ``z = x ≥ lower``. Rows of x and `rhs` begin at `left`. Returns ``Σ |x − z|²``."""
    relaxation, growth, penalty, lower = rates[0], rates[1], rates[2], rates[3]
    residual = 0.0
    for row in range(len(x)):
        here, s, out = x[row, left:], state[row], rhs[row, left:]
        moved = f32(0)
        for i in range(len(s)):
            bounded = max(s[i], lower)
            gap = here[i] - bounded
            moved += gap * gap
            s[i] = bounded + growth * (s[i] - bounded) + relaxation * gap
            out[i] += penalty * (f32(2) * max(s[i], lower) - s[i])
        residual += moved
    return residual


@compiled
def count_excess(blurred: Array, data: Array, status: Array) -> None:
    """Overwrite rows of ``Hx`` with ``y / Hx − 1``, and with 0 where the data says nothing."""
    for row in range(len(blurred)):
        hx, y, kind = blurred[row], data[row], status[row]
        for i in range(len(hx)):
            # The floor bounds the ratio where rounding has left nothing in Hx.
            excess = y[i] / max(hx[i], f32(1e-3) * y[i] + f32(1e-12)) - f32(1)
            binding = (kind[i] == MEASURED) | ((kind[i] == SATURATED) & (excess > 0))
            hx[i] = excess if binding else f32(0)


@compiled
def multiplicative_step(x: Array, leading: Array, excess: Array, sensitivity: Array, momentum: Any) -> float:
    """Richardson-Lucy's update from `leading`, and the next extrapolation. Returns the relative change."""
    change = total = 0.0
    for row in range(len(x)):
        current, ahead, more, seen = x[row], leading[row], excess[row], sensitivity[row]
        moved = light = f32(0)
        for i in range(len(current)):
            value = max(ahead[i] * max(f32(1) + more[i] / seen[i], f32(0.05)), f32(1e-12))
            moved += abs(value - current[i])
            light += value
            # A voxel that reached zero could never recover.
            ahead[i] = max(value + momentum * (value - current[i]), f32(0.5) * value)
            current[i] = value
        change, total = change + moved, total + light
    return change / total


@compiled
def deviance(modelled: Array, data: Array, status: Array, dark: Any) -> float:
    """``Σ m − y − y log(m / y)`` over rows, with `dark` added to both. `modelled` is overwritten with the slope.

    Only haze can take m below `dark`, and from there on the function is continued as a parabola.
    """
    total = 0.0
    for row in range(len(modelled)):
        m, y, kind = modelled[row], data[row], status[row]
        own = f32(0)
        for i in range(len(m)):
            binding = (kind[i] == MEASURED) | ((kind[i] == SATURATED) & (m[i] < y[i]))
            counts, expected, below = y[i] + dark, max(m[i], f32(0)) + dark, min(m[i], f32(0))
            ratio = counts / expected
            bend = below * ratio / expected
            value = expected - counts + counts * _logarithm(ratio) + below * (f32(1) - ratio + f32(0.5) * bend)
            own += value if binding else f32(0)
            m[i] = f32(1) - ratio + bend if binding else f32(0)
        total += own
    return total


@compiled
def _logarithm(x: Any) -> Any:
    """Of a positive float32. The compiler can turn this into vector instructions, but not the library's own."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)  # those are the bits of √½
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    return f32(exponent) * f32(0.69314718) + s * (f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7))))


@compiled
def add_quadratic(gradient: Array, variable: Array, scale: Array, stiffness: Array, metric: Array) -> float:
    """``gradient = metric · scale · gradient + stiffness · variable`` on complex rows.

    Returns ``½ Σ stiffness · |variable|²``.
    """
    total = 0.0
    for row in range(len(gradient)):
        out, here = gradient[row].view(f32), variable[row].view(f32)
        factor, spring = scale[row % len(scale)], stiffness[row % len(stiffness)]
        own = f32(0)
        for i in range(len(factor)):
            real, imaginary, share = here[2 * i], here[2 * i + 1], metric[i] * factor[i]
            own += spring[i] * (real * real + imaginary * imaginary)
            out[2 * i] = share * out[2 * i] + spring[i] * real
            out[2 * i + 1] = share * out[2 * i + 1] + spring[i] * imaginary
        total += own
    return total / 2
