"""The fused inner loops of the kernel search, on periodic float32 planes. All are serial and release the GIL."""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, compiled, f32


@compiled
def strong_edges(image: Array, least: Array, factor: float, edges: Array, divergence: Array) -> None:
    """Find the forward differences whose square exceeds ``factor · least``, and their `divergence`."""
    height, width = image.shape
    scale, zero = f32(factor), f32(0)
    for row in range(height):
        here, below, down, across = image[row], image[(row + 1) % height], edges[0, row], edges[1, row]
        ahead, limit = here[1:], least[row]
        for column in range(width - 1):
            across[column] = ahead[column] - here[column]
        across[width - 1] = here[0] - here[width - 1]
        for column in range(width):
            dy, dx = below[column] - here[column], across[column]
            strong = dy * dy + dx * dx > scale * limit[column]
            down[column] = dy if strong else zero
            across[column] = dx if strong else zero
    for row in range(height):
        above, down, across, out = edges[0, row - 1], edges[0, row], edges[1, row], divergence[row]
        out[0] = above[0] - down[0] + across[width - 1] - across[0]
        above, down, ahead, out = above[1:], down[1:], across[1:], out[1:]
        for column in range(width - 1):
            out[column] = above[column] - down[column] + across[column] - ahead[column]


@compiled
def blend(spectrum: Array, pull: Array, power: Array, laplacian: Array, coupling: float) -> None:
    """``spectrum = (pull + coupling · spectrum) / (power + coupling · laplacian)``."""
    factor = f32(coupling)
    for row in range(len(spectrum)):
        out, data = spectrum[row].view(np.float32), pull[row].view(np.float32)
        blur, prior = power[row], laplacian[row]
        for column in range(len(blur)):
            scale = f32(1) / (blur[column] + factor * prior[column])
            out[2 * column] = (data[2 * column] + factor * out[2 * column]) * scale
            out[2 * column + 1] = (data[2 * column + 1] + factor * out[2 * column + 1]) * scale


@compiled
def gradients(image: Array, vote: Array) -> Array:
    """Forward differences down and across, times the `vote`."""
    height, width = image.shape
    steps = np.empty((2, height, width), f32)
    for row in range(height):
        below = (row + 1) % height
        for column in range(width):
            steps[0, row, column] = (image[below, column] - image[row, column]) * vote[row, column]
        for column in range(width - 1):
            steps[1, row, column] = (image[row, column + 1] - image[row, column]) * vote[row, column]
        steps[1, row, -1] = (image[row, 0] - image[row, -1]) * vote[row, -1]
    return steps


@compiled
def correlations(sharp: Array, residual: Array) -> Array:
    """For stacks of spectra: the sums of ``|sharp|²`` and of ``conj(sharp) · residual``."""
    sums = np.zeros((2, *sharp.shape[1:]), np.complex64)
    for k in range(len(sharp)):
        for row in range(sharp.shape[1]):
            for column in range(sharp.shape[2]):
                own = sharp[k, row, column]
                sums[0, row, column] += own.real * own.real + own.imag * own.imag
                sums[1, row, column] += own.conjugate() * residual[k, row, column]
    return sums


@compiled
def descended(start: Array, waves: Array, curvature: Array, target: Array, steps: int) -> Array:
    """Accelerated projected gradient toward ``curvature ∗ kernel = target``, with a stride of 1."""
    half, back = len(waves) // 2, np.ascontiguousarray(waves.T)
    kernel, ahead = start.copy(), start.copy()
    for count in range(steps):
        terms = waves @ ahead @ back
        for i in range(half):
            for j in range(half):
                even, odd = curvature[0, i, j], curvature[1, i, j]
                cc, cs, sc, ss = terms[i, j], terms[i, half + j], terms[half + i, j], terms[half + i, half + j]
                terms[i, j], terms[half + i, half + j] = even * cc - odd * ss, even * ss - odd * cc
                terms[i, half + j], terms[half + i, j] = even * cs + odd * sc, even * sc + odd * cs
        pushed, momentum = back @ terms @ waves, f32(count / (count + 3))
        for i in range(len(start)):
            for j in range(len(start)):
                value = max(ahead[i, j] - pushed[i, j] + target[i, j], f32(0))
                kernel[i, j], ahead[i, j] = value, value + momentum * (value - kernel[i, j])
    return kernel


@compiled
def local_squares(plane: Array) -> Array:
    """The sum of the squares over each 3 × 3 pixels. The rim repeats."""
    height, width = plane.shape
    sums, line = np.empty_like(plane), np.empty(width + 2, f32)
    left, middle, right = line[:-2], line[1:-1], line[2:]
    for row in range(height):
        above, here, below, out = plane[max(row - 1, 0)], plane[row], plane[min(row + 1, height - 1)], sums[row]
        for column in range(width):
            middle[column] = above[column] ** 2 + here[column] ** 2 + below[column] ** 2
        line[0], line[-1] = line[1], line[-2]
        for column in range(width):
            out[column] = left[column] + middle[column] + right[column]
    return sums
