"""The four transforms of one ADMM iteration, in three passes over memory instead of a dozen.

A large tile does not fit the cache, so moving it costs more than transforming it. Between passes, an image is therefore
kept transformed along x only, in *strips* of sixteen frequencies, laid out (strip, row, real or imaginary, lane). One
strip goes forward along y and z, through the x-step, and back while it is in the cache. So does one batch of rows
through the data term.
"""

import numpy as np

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled
from napari_tvdeblur._compiled.vectors import LANES, Floats, Index, padded_width, vector_step, zeros
from napari_tvdeblur._operators.fourier import POINT, merge_pairs, part_pairs, plan, transform, transpose
from napari_tvdeblur._solvers.loops import data_step

Plan = tuple[Array, Array]
Span = tuple[int, int]
"""The rows or strips that one call works on."""


def plans(shape: tuple[int, ...]) -> tuple[Plan, ...]:
    return tuple(map(plan, shape))


def empty_strips(shape: tuple[int, ...]) -> Array:
    """For an image of (colour, z, y, x), with room for a last batch of rows that is not full."""
    return zeros(padded_width(shape[-1] // 2 + 1) // LANES, int(np.prod(shape[:-1])) + POINT, POINT)


def as_strips(*parts: Array, out: Array | None = None) -> Array:
    """Real arrays in the layout of a half spectrum, as (strip, colour, row, part, lane). `out` is an earlier result."""
    colours, depth, height, half = parts[0].shape
    whole, rest = divmod(half, LANES)
    strips = zeros(whole + bool(rest), colours, depth * height, len(parts), LANES) if out is None else out
    for k, part in enumerate(parts):
        part = part.reshape(colours, -1, half)
        strips[:whole, :, :, k] = np.moveaxis(part[..., : half - rest].reshape(*part.shape[:2], whole, LANES), 2, 0)
        strips[whole:, :, :, k, :rest] = part[..., half - rest :]
    return strips


@compiled
def _batch_in(image: Array, first: int, strips: Array, top: int, buffers: Array, along_x: Plan) -> None:
    """The rows of `image` that start at its float `first` become those of `strips` from `top`."""
    n, stride, (count, rows, _) = len(along_x[1]) // 2, image.shape[1], strips.shape
    for part in (0, LANES):
        for block in range(0, n, LANES):
            x = min(block, n - LANES)
            transpose(image, first + part * stride + x, stride, buffers[0], x * POINT + part, POINT)
    values, spare = transform(buffers[0], buffers[1], along_x[0], along_x[1], np.int64(POINT))
    part_pairs(values, n, spare, count * LANES * POINT)
    for strip in range(count):
        for pair in range(2):
            start, to = (pair * count + strip) * LANES * POINT, (strip * rows + top + pair * LANES) * POINT
            for part in (0, LANES):
                transpose(spare, start + part, POINT, strips, to + part, POINT)


@compiled
def _batch_out(strips: Array, top: int, image: Array, first: int, buffers: Array, along_x: Plan) -> None:
    """The way back, for strips whose real and imaginary parts `x_step` has left swapped."""
    n, stride, (count, rows, _) = len(along_x[1]) // 2, image.shape[1], strips.shape
    for strip in range(count):
        for pair in range(2):
            to, start = (pair * count + strip) * LANES * POINT, (strip * rows + top + pair * LANES) * POINT
            for part in (0, LANES):
                transpose(strips, start + part, POINT, buffers[1], to + LANES - part, POINT)
    merge_pairs(buffers[1], count * LANES * POINT, n, buffers[0], np.ones(1, np.float32))
    values, _ = transform(buffers[0], buffers[1], along_x[0], along_x[1], np.int64(POINT))
    for part in (0, LANES):
        for block in range(0, n, LANES):
            x = min(block, n - LANES)
            transpose(values, x * POINT + LANES - part, POINT, image, first + part * stride + x, stride)


@compiled
def _row_buffers(strips: Array) -> Array:
    return aligned_zeros(4 * len(strips) * LANES * POINT).reshape(2, -1)


@compiled
def rows_in(image: Array, left: int, strips: Array, along_x: Plan, span: Span) -> None:
    """The rows of `image` begin at `left`. They are zeroed while they are in the cache."""
    buffers = _row_buffers(strips)
    for batch in range(span[0], span[1], POINT):
        top = min(batch, span[1] - POINT)
        _batch_in(image, top * image.shape[1] + left, strips, top, buffers, along_x)
        image[top : span[1] if top + POINT == span[1] else min(top + POINT, span[1] - POINT)] = 0


@compiled
def rows_out(strips: Array, image: Array, left: int, along_x: Plan, span: Span) -> None:
    buffers = _row_buffers(strips)
    for batch in range(span[0], span[1], POINT):
        top = min(batch, span[1] - POINT)
        _batch_out(strips, top, image, top * image.shape[1] + left, buffers, along_x)


@compiled
def data_step_in_strips(
    strips: Array,
    state: Array,
    fit: Array,
    data: Array,
    status: Array,
    rates: Array,
    poisson: bool,
    along_x: Plan,
    span: Span,
) -> tuple[float, float]:
    """`data_step`, for ``Hx`` in `strips`, which then hold ``v − u``."""
    buffers, batch = _row_buffers(strips), aligned_zeros(POINT * state.shape[1]).reshape(POINT, -1)
    residual, misfit, zero = 0.0, 0.0, np.int64(0)
    for top in range(span[0], span[1], POINT):
        end = min(top + POINT, span[1])
        _batch_out(strips, top, batch, zero, buffers, along_x)
        sums = data_step(
            batch[: end - top], state[top:end], fit[top:end], data[top:end], status[top:end], rates, poisson
        )
        batch[end - top :] = 0
        _batch_in(batch, zero, strips, top, buffers, along_x)
        residual, misfit = residual + sums[0], misfit + sums[1]
    return residual, misfit


@vector_step
def _solve(
    prior: Floats, data: Floats, at: Index, transfer: Floats, share: Floats, row: Index, penalty: Floats
) -> None:
    """``X = (prior + penalty · K* · data) · share``. It leaves X and KX with their parts swapped for the way back."""
    real, imaginary, factor = transfer[row * POINT], transfer[row * POINT + LANES], share[row * LANES]
    c, d = (data[at + part] * penalty.everywhere(0) for part in (0, LANES))
    a, b = (prior[at] + real * c + imaginary * d) * factor, (prior[at + LANES] + real * d - imaginary * c) * factor
    prior[at + LANES], prior[at] = a, b
    data[at + LANES], data[at] = real * a - imaginary * b, real * b + imaginary * a


@vector_step
def _solve_with_haze(
    prior: Floats, data: Floats, transfer: Floats, share: Floats, trust: Floats, factors: Floats
) -> None:
    """The same for ``trust · data``. The haze takes what is not trusted: ``data + trust · (KX − data)``."""
    real, imaginary, kept = transfer[0], transfer[LANES], trust[0]
    c, d = (data[part] * kept * factors.everywhere(0) for part in (0, LANES))
    a, b = (prior[0] + real * c + imaginary * d) * share[0], (prior[LANES] + real * d - imaginary * c) * share[0]
    prior[LANES], prior[0] = a, b
    c, d = (data[part] * factors.everywhere(1) for part in (0, LANES))
    data[LANES], data[0] = c + kept * (real * a - imaginary * b - c), d + kept * (real * b + imaginary * a - d)


@compiled
def _across_rows(values: Array, spare: Array, along_z: Plan, along_y: Plan) -> tuple[Array, Array]:
    plane = len(along_y[1]) // 2 * POINT
    for start in range(0, len(values), plane):
        transform(values[start:], spare[start:], along_y[0], along_y[1], np.int64(POINT))
    if len(along_y[0]) % 2:
        values, spare = spare, values
    return transform(values, spare, along_z[0], along_z[1], plane)


@compiled
def x_step(
    prior: Array,
    data: Array,
    spectra: tuple[Array, Array, Array],
    factors: Array,
    along_z: Plan,
    along_y: Plan,
    span: Span,
) -> None:
    """From the right-hand side's two parts to x and ``Hx``. An even number of passes ends where it began.

    `spectra` are K, one over the denominator, and the trust in as many strips as have haze. `factors` are the penalty
    and one over the number of pixels.
    """
    transfer, share, trust = spectra
    rows = transfer.shape[2]
    size = rows * POINT
    spares = aligned_zeros(2 * size).reshape(2, -1)
    for strip in range(span[0], span[1]):
        for colour in range((prior.shape[1] - POINT) // rows):
            own = slice(colour * size, (colour + 1) * size)
            one, spare_one = _across_rows(prior[strip].reshape(-1)[own], spares[0], along_z, along_y)
            two, spare_two = _across_rows(data[strip].reshape(-1)[own], spares[1], along_z, along_y)
            own_transfer, own_share = transfer[strip, colour % transfer.shape[1]], share[strip, colour % share.shape[1]]
            if strip < len(trust):
                own_trust = trust[strip, 0]
                for row in range(rows):
                    at, lane = row * POINT, row * LANES
                    _solve_with_haze(
                        (one, at), (two, at), (own_transfer, at), (own_share, lane), (own_trust, lane), factors
                    )
            else:
                for row in range(rows):
                    _solve(one, two, row * POINT, own_transfer, own_share, row, factors)
            _across_rows(one, spare_one, along_z, along_y)
            _across_rows(two, spare_two, along_z, along_y)
