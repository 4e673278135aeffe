"""The inner loops of the fit to a spectrum. They release the GIL, so that several kernels can be tried at once."""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, compiled, f32

_LOG_2 = 0.6931471805599453  # the natural logarithm of 2
_MANTISSA_BITS = 23  # of a float32


@compiled
def exponentiate(values: Array) -> None:
    """In place, for values from -80 to 80. numba's own would call the C library for one value at a time."""
    powers = np.empty(len(values), np.int32)
    for i in range(len(values)):
        whole = np.floor(values[i] * f32(1 / _LOG_2) + f32(0.5))
        rest = values[i] - whole * f32(_LOG_2)
        series = f32(1 / 6) + rest * (f32(1 / 24) + rest * (f32(1 / 120) + rest * f32(1 / 720)))
        values[i] = f32(1) + rest * (f32(1) + rest * (f32(0.5) + rest * series))
        powers[i] = (np.int32(whole) + 127) << _MANTISSA_BITS
    values *= powers.view(f32)


@compiled
def logarithms(values: Array) -> Array:
    """Likewise, for positive values."""
    bits, powers, result = values.view(np.int32), np.empty(len(values), np.int32), np.empty_like(values)
    mantissas = result.view(np.int32)
    for i in range(len(bits)):
        powers[i] = (bits[i] - 0x3F3504F3) >> _MANTISSA_BITS  # those are the bits of 1 / √2
        mantissas[i] = bits[i] - (powers[i] << _MANTISSA_BITS)
    for i in range(len(bits)):
        ratio = (result[i] - f32(1)) / (result[i] + f32(1))
        square = ratio * ratio
        series = f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(2 / 7)))
        result[i] = ratio * series + f32(powers[i]) * f32(_LOG_2)
    return result


@compiled
def _smooth_part(basis: Array, parameters: Array) -> Array:
    total = np.zeros(basis.shape[1], f32)
    for k in range(len(basis)):
        row, factor = basis[k], parameters[k]
        for i in range(len(total)):
            total[i] += factor * row[i]
    for i in range(len(total)):
        total[i] = min(max(total[i], f32(-30)), f32(50))
    exponentiate(total)
    return total


@compiled
def _evaluated(
    scenes: Array, noises: Array, observed: Array, blur: Array, parameters: Array
) -> tuple[Array, Array, Array, float]:
    scene, noise = _smooth_part(scenes, parameters), _smooth_part(noises, parameters[len(scenes) :])
    scene *= blur
    residual = observed - logarithms(scene + noise)
    return scene, noise, residual, _dot(residual, residual) / len(residual)


@compiled
def _dot(first: Array, second: Array) -> float:
    total = f32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return float(total)


@compiled
def _solved(matrix: Array) -> Array:
    """For a positive definite `matrix` with the right-hand side as its last column."""
    n = len(matrix)
    for pivot in range(n):
        for row in range(n):
            factor = matrix[row, pivot] / matrix[pivot, pivot] * (row != pivot)
            for column in range(pivot, n + 1):
                matrix[row, column] -= factor * matrix[pivot, column]
    solution = np.empty(n, f32)
    for k in range(n):
        solution[k] = matrix[k, n] / matrix[k, k]
    return solution


@compiled
def fitted(
    scenes: Array, noises: Array, observed: Array, blur: Array, parameters: Array, steps: int
) -> tuple[Array, Array, Array, float]:
    """Damped Gauss-Newton, for the bases `scenes` and `noises`. Returns the fields of a `Fit`."""
    scene, noise, residual, misfit = _evaluated(scenes, noises, observed, blur, parameters)
    n, damping = len(parameters), 3e-3
    jacobian, normal = np.empty((n, len(blur)), f32), np.empty((n, n + 1))
    for _ in range(steps):
        share = scene / (scene + noise)
        rest = f32(1) - share
        for k in range(n):
            out = jacobian[k]
            basis, factor = (scenes[k], share) if k < len(scenes) else (noises[k - len(scenes)], rest)
            for i in range(len(out)):
                out[i] = basis[i] * factor[i]
        for k in range(n):
            for j in range(k + 1):
                normal[k, j] = normal[j, k] = _dot(jacobian[k], jacobian[j])
            normal[k, k] += damping * (normal[k, k] + 1e-3 * len(blur))
            normal[k, n] = _dot(jacobian[k], residual)
        moved = parameters + _solved(normal)
        trial = _evaluated(scenes, noises, observed, blur, moved)
        if trial[3] >= misfit:
            damping *= 20
            continue
        parameters, gain, damping = moved, misfit - trial[3], damping / 5
        scene, noise, residual, misfit = trial
        if gain < 1e-4 * misfit:
            break
    return scene, noise, parameters, misfit
