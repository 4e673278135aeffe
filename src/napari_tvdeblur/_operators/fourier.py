"""Real FFTs of float32 tiles that are faster than SciPy's, whose wheels use only the oldest vector instructions.

Sixteen lines are transformed at once, one in each lane of a vector, by Stockham's self-sorting passes. They lie in a
small buffer, laid out (position, real or imaginary, lane). Spectra are laid out as those of ``scipy.fft.rfftn``.
"""

import cmath
import math
import os
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import product, starmap

import numpy as np

from napari_tvdeblur._compiled.jit import Array, aligned_zeros, compiled, f32
from napari_tvdeblur._compiled.vectors import (
    HALF,
    LANES,
    Floats,
    Index,
    Integers,
    Vector,
    half_step,
    summed,
    transposed,
    vector_step,
    whole_step,
)
from napari_tvdeblur._threads import side_by_side, spans

POINT = 2 * LANES  # floats at one position of the buffer
_MIN_PARALLEL_FLOATS = 4_000_000  # from which a transform is shared among threads
_RADICES = (8, 12, 10, 9, 6, 5, 4, 3, 2)
_LARGEST_PRIME = 300  # among the factors of a length; its pass takes time in proportion to it

Complex = tuple[Vector, Vector]
Plan = tuple[Array, Array]


def suits(shape: tuple[int, ...]) -> bool:
    """Whether (colour, z, y, x) fills the vectors, and its lengths have no very large prime factor."""
    return os.environ.get("TVDEBLUR_FFT") != "scipy" and _fills_vectors(shape)


@lru_cache(256)
def _fills_vectors(shape: tuple[int, ...]) -> bool:
    return math.prod(shape[:-1]) >= POINT and shape[-1] >= POINT and all(_passes(n) is not None for n in shape[1:])


def forward(image: Array) -> Array:
    n = image.shape[-1]
    spectrum = np.empty((*image.shape[:-1], n // 2 + 1), np.complex64)
    lines, halves = np.ascontiguousarray(image).reshape(-1, n), spectrum.view(f32).reshape(-1, n // 2 * 2 + 2)
    _shared(lambda own: _rows_forward(lines[own], halves[own].reshape(-1), *plan(n)), lines, POINT)
    for axis in (2, 1):
        along(spectrum, axis, back=False)
    return spectrum


def inverse(spectrum: Array, n: int) -> Array:
    """`n` is the length along x. `spectrum` is used as scratch space."""
    spectrum = np.ascontiguousarray(spectrum)
    for axis in (1, 2):
        along(spectrum, axis, back=True)
    image = np.empty((*spectrum.shape[:-1], n), f32)
    scale = np.full(1, 1 / math.prod(image.shape[1:]), f32)
    lines, halves = image.reshape(-1, n), spectrum.view(f32).reshape(-1, n // 2 * 2 + 2)
    _shared(lambda own: _rows_inverse(halves[own].reshape(-1), lines[own], scale, *plan(n)), lines, POINT)
    return image


def along(spectrum: Array, axis: int, back: bool) -> Array:
    """A complex transform in place, which is not scaled either way."""
    if (n := spectrum.shape[axis]) > 1:
        sheets = spectrum.view(f32).reshape(math.prod(spectrum.shape[:axis]), n, -1)
        _shared(lambda own: _columns(sheets[own], LANES * back, *plan(n)), sheets, 1)
    return spectrum


def _shared(work: Callable[[slice], None], array: Array, multiple: int) -> None:
    """`work` on all of the array's first axis, in two parts if it is large."""
    if array.size < _MIN_PARALLEL_FLOATS:
        work(slice(None))
    else:
        side_by_side(work, starmap(slice, spans(len(array), 2, multiple)))


@cache
def _passes(n: int) -> tuple[int, ...] | None:
    """The fewest radices whose product is `n`, since every pass moves the whole buffer."""
    ways = [(radix, *rest) for radix in _RADICES if n % radix == 0 and (rest := _passes(n // radix)) is not None]
    if n > 1 and not ways and (prime := next((k for k in range(2, _LARGEST_PRIME) if n % k == 0), None)):
        return None if (rest := _passes(n // prime)) is None else (prime, *rest)
    return () if n == 1 else min(ways, key=lambda way: (len(way), sum(way)), default=None)


@cache
def plan(n: int) -> Plan:
    """The radix of each pass, and the roots of unity as pairs of floats."""
    return np.array(_passes(n), np.int64), np.exp(-2j * np.pi * np.arange(n) / n).astype(np.complex64).view(f32)


def _small_transform(values: list[Complex]) -> list[Complex]:
    """The transform of a few values, written out: an even count by halves, and an odd one by mirrored pairs."""
    if (n := len(values)) == 1:
        return values
    result = list(values)
    if n % 2 == 0:
        halves = zip(_small_transform(values[::2]), _small_transform(values[1::2]), strict=True)
        for k, ((a, b), (c, d)) in enumerate(halves):
            root = cmath.exp(-2j * math.pi * k / n)
            if 4 * k == n:
                result[k], result[k + n // 2] = (a + d, b - c), (a - d, b + c)
                continue
            c, d = (c * root.real - d * root.imag, c * root.imag + d * root.real) if k else (c, d)
            result[k], result[k + n // 2] = (a + c, b + d), (a - c, b - d)
        return result
    sums = [(values[j][0] + values[-j][0], values[j][1] + values[-j][1]) for j in range(1, n // 2 + 1)]
    differences = [(values[j][0] - values[-j][0], values[j][1] - values[-j][1]) for j in range(1, n // 2 + 1)]
    result[0] = sum((each[0] for each in sums), values[0][0]), sum((each[1] for each in sums), values[0][1])
    for k in range(1, n // 2 + 1):
        angles = [2 * math.pi * j * k / n for j in range(1, n // 2 + 1)]
        a, b = (sum((s[p] * math.cos(t) for s, t in zip(sums, angles, strict=True)), values[0][p]) for p in (0, 1))
        terms = [[each[p] * math.sin(t) for each, t in zip(differences, angles, strict=True)] for p in (0, 1)]
        c, d = (sum(each[1:], each[0]) for each in terms)
        result[k], result[-k] = (a + d, b - c), (a - d, b + c)
    return result


def _turned(value: Complex, roots: Floats, root: Index) -> Complex:
    (real, imaginary), cosine, sine = value, roots.everywhere(root), roots.everywhere(root + 1)
    return real * cosine - imaginary * sine, real * sine + imaginary * cosine


@vector_step
def _butterfly(
    source: Floats,
    start: Index,
    gap: Index,
    target: Floats,
    to: Index,
    step: Index,
    roots: Floats,
    root: Index,
    radix: int,
) -> None:
    values = [(source[start + gap * j], source[start + gap * j + LANES]) for j in range(radix)]
    for k, value in enumerate(_small_transform(values)):
        target[to + step * k], target[to + step * k + LANES] = _turned(value, roots, root * k) if k else value


@vector_step
def _fold(values: Floats, gap: Index, radix: Index, j: Index, total: Floats, first: int) -> None:
    """Value `j` and its mirror image become their sum and their difference. The `total` adds up all values."""
    for part in (0, LANES):
        near, far = gap * j + part, gap * (radix - j) + part
        here, there = values[near], values[far]
        values[near], values[far] = here + there, here - there
        total[part] = (values if first else total)[part] + here + there


@whole_step
def _mirrored_pair(
    folded: Floats, gap: Index, radix: Index, turns: Integers, pairs: Index, k: Index, target: Floats, step: Index,
    roots: Floats, root: Index,
) -> None:  # fmt: skip
    """Frequency `k` and its mirror image, as in `_small_transform`. `turns` has the root that each pair takes."""

    def terms(j: Index) -> list[Vector]:
        places = gap * j, gap * (radix - j)
        return [
            folded[at + part] * roots.everywhere(turns[j] + n) for n, at in enumerate(places) for part in (0, LANES)
        ]

    a, b, c, d = summed(pairs * 0 + 1, pairs + 1, terms, 4)
    a, b = a + folded[0], b + folded[LANES]
    for at, value in ((k, (a - d, b + c)), (radix - k, (a + d, b - c))):
        target[step * at], target[step * at + LANES] = _turned(value, roots, root * at)


@compiled
def _prime_pass(values: Array, spare: Array, radix: int, roots: Array, done: int, unit: int) -> None:
    """The pass of `transform` for an odd `radix` that is not written out."""
    pairs, rest = radix // 2, len(roots) // 2 // radix
    gap, step, turns = rest * unit, done * unit, np.zeros(pairs + 1, np.int64)
    for k in range(pairs + 1):
        for j in range(1, pairs + 1):
            turn = turns[j - 1] + 2 * rest * k
            turns[j] = turn - len(roots) * (turn >= len(roots))
        for group in range(rest // done):
            for start in range(group * step, (group + 1) * step, POINT):
                source, target = (values, start), (spare, start + group * (radix - 1) * step)
                if k:
                    _mirrored_pair(source, gap, radix, turns, pairs, k, target, step, roots, 2 * group * done)
                    continue
                _fold(source, gap, radix, 1, target, 1)
                for j in range(2, pairs + 1):
                    _fold(source, gap, radix, j, target, 0)


@half_step
def transpose(source: Floats, start: Index, gap: Index, target: Floats, to: Index, step: Index) -> None:
    """A square of sixteen floats a side, a quarter at a time."""
    for top, left in product((0, HALF), repeat=2):
        for j, row in enumerate(transposed([source[start + gap * (top + j) + left] for j in range(HALF)])):
            target[to + step * (left + j) + top] = row


@half_step
def _split(source: Floats, start: Index, target: Floats, real: Index, imaginary: Index) -> None:
    for half in (0, HALF):
        first, second = source[start + 2 * half], source[start + 2 * half + HALF]
        target[real + half], target[imaginary + half] = (first.picked(second, range(k, LANES, 2)) for k in (0, 1))


@half_step
def _join(source: Floats, real: Index, imaginary: Index, target: Floats, to: Index) -> None:
    for half in (0, HALF):
        first, second = source[real + half], source[imaginary + half]
        for part in (0, HALF):
            target[to + 2 * half + part] = first.picked(second, [(part + k) // 2 + HALF * (k % 2) for k in range(HALF)])


@vector_step
def _part_pair(source: Floats, at: Index, mirror: Index, target: Floats, first: Index, second: Index) -> None:
    """From the spectrum of ``a + ib``, at a frequency and its mirror image, to the spectra of a and of b."""
    real, imaginary, other_real, other_imaginary = (
        source[at],
        source[at + LANES],
        source[mirror],
        source[mirror + LANES],
    )
    target[first], target[first + LANES] = (real + other_real) * 0.5, (imaginary - other_imaginary) * 0.5
    target[second], target[second + LANES] = (imaginary + other_imaginary) * 0.5, (other_real - real) * 0.5


@vector_step
def _merge_pair(
    source: Floats, first: Index, second: Index, target: Floats, at: Index, mirror: Index, scale: Floats, paired: int
) -> None:
    """The way back, with the two parts swapped, which turns the forward transform into the inverse."""
    a, b, c, d = (source[start + part] * scale.everywhere(0) for start in (first, second) for part in (0, LANES))
    if paired:
        target[mirror + LANES], target[mirror] = a + d, c - b
        target[at + LANES], target[at] = a - d, b + c
    else:
        target[at + LANES], target[at] = a, c


@compiled
def transform(values: Array, spare: Array, radices: Array, roots: Array, unit: int) -> tuple[Array, Array]:
    """Goes to and fro between two buffers, with `unit` floats at each position. Returns the result, and the other."""
    n, done = len(roots) // 2, 1
    for radix in radices:
        gap, step = n // radix * unit, done * unit
        if radix not in _RADICES:
            _prime_pass(values, spare, radix, roots, done, unit)
            values, spare, done = spare, values, done * radix
            continue
        for group in range(n // radix // done):
            root, shift = 2 * group * done, group * (radix - 1) * step
            for start in range(group * step, (group + 1) * step, POINT):
                if radix == 8:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 8)
                elif radix == 12:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 12)
                elif radix == 10:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 10)
                elif radix == 9:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 9)
                elif radix == 6:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 6)
                elif radix == 5:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 5)
                elif radix == 4:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 4)
                elif radix == 3:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 3)
                else:
                    _butterfly(values, start, gap, spare, start + shift, step, roots, root, 2)
        values, spare, done = spare, values, done * radix
    return values, spare


@compiled
def part_pairs(values: Array, n: int, target: Array, second: int) -> None:
    """The half spectra of the real parts and, from `second` on, of the imaginary parts."""
    for k in range(n // 2 + 1):
        _part_pair(values, k * POINT, (n - k if k else 0) * POINT, target, k * POINT, k * POINT + second)


@compiled
def merge_pairs(halves: Array, second: int, n: int, target: Array, scale: Array) -> None:
    for k in range(n // 2 + 1):
        at = k * POINT
        if k == 0 or 2 * k == n:
            _merge_pair(halves, at, at + second, target, at, at, scale, 0)
        else:
            _merge_pair(halves, at, at + second, target, at, (n - k) * POINT, scale, 1)


@compiled
def _rows_forward(image: Array, spectrum: Array, radices: Array, roots: Array) -> None:
    """One row goes in as the real part and another as the imaginary. A last, short batch overlaps the one before."""
    (rows, n), flat = image.shape, image.reshape(-1)
    one, two, width = aligned_zeros((n + 2) * POINT), aligned_zeros((n + 2) * POINT), 2 * (n // 2 + 1)
    for batch in range(0, rows, POINT):
        top = min(batch, rows - POINT)
        for part in (0, LANES):
            for block in range(0, n, LANES):
                x = min(block, n - LANES)
                transpose(flat, (top + part) * n + x, n, one, x * POINT + part, POINT)
        values, spare = transform(one, two, radices, roots, np.int64(POINT))
        part_pairs(values, n, spare, width * LANES)
        for part in (0, LANES):
            for block in range(0, width, LANES):
                x = min(block, width - LANES)
                transpose(spare, part * width + x * LANES, LANES, spectrum, (top + part) * width + x, width)


@compiled
def _rows_inverse(spectrum: Array, image: Array, scale: Array, radices: Array, roots: Array) -> None:
    (rows, n), flat = image.shape, image.reshape(-1)
    one, two, width = aligned_zeros((n + 2) * POINT), aligned_zeros((n + 2) * POINT), 2 * (n // 2 + 1)
    for batch in range(0, rows, POINT):
        top = min(batch, rows - POINT)
        for part in (0, LANES):
            for block in range(0, width, LANES):
                x = min(block, width - LANES)
                transpose(spectrum, (top + part) * width + x, width, two, part * width + x * LANES, LANES)
        merge_pairs(two, width * LANES, n, one, scale)
        values, _ = transform(one, two, radices, roots, np.int64(POINT))
        for part in (0, LANES):
            for block in range(0, n, LANES):
                x = min(block, n - LANES)
                transpose(values, x * POINT + LANES - part, POINT, flat, (top + part) * n + x, n)


@compiled
def _columns(spectrum: Array, real: int, radices: Array, roots: Array) -> None:
    """In place along the middle axis. `real` is where real parts go in a position: 0, or `LANES` for the inverse."""
    (sheets, n, width), flat = spectrum.shape, spectrum.reshape(-1)
    one, two, last = aligned_zeros((n + 2) * POINT), aligned_zeros((n + 2) * POINT), aligned_zeros((n + 2) * POINT)
    for sheet in range(sheets):
        # The last batch overlaps the one before, so it is read before that one is written.
        for k in range(n):
            _split(flat, (sheet * n + k + 1) * width - POINT, last, k * POINT + real, k * POINT + LANES - real)
        for batch in range(0, width, POINT):
            start, final = sheet * n * width + min(batch, width - POINT), batch + POINT >= width
            for k in range(0 if final else n):
                _split(flat, start + k * width, one, k * POINT + real, k * POINT + LANES - real)
            values, _ = transform(last if final else one, two, radices, roots, np.int64(POINT))
            for k in range(n):
                _join(values, k * POINT + real, k * POINT + LANES - real, flat, start + k * width)


@compiled
def plane_forward(image: Array, spectrum: Array, down: Plan, across: Plan) -> None:
    """For compiled callers. The `spectrum` is given as (y, pairs of floats)."""
    _rows_forward(image, spectrum.reshape(-1), *across)
    _columns(spectrum.reshape(1, len(image), -1), np.int64(0), *down)


@compiled
def plane_inverse(spectrum: Array, image: Array, down: Plan, across: Plan) -> None:
    """`spectrum` is used as scratch space."""
    _columns(spectrum.reshape(1, len(image), -1), np.int64(LANES), *down)
    _rows_inverse(spectrum.reshape(-1), image, np.full(1, 1 / image.size, f32), *across)


@compiled
def plane_filtered(image: Array, transfer: Array, down: Plan, across: Plan) -> Array:
    """A periodic convolution in one call."""
    spectrum, filtered = np.empty_like(transfer), np.empty_like(image)
    plane_forward(image, spectrum.view(f32), down, across)
    values, factors = spectrum.reshape(-1), transfer.reshape(-1)
    for k in range(len(values)):
        values[k] *= factors[k]
    plane_inverse(spectrum.view(f32), filtered, down, across)
    return filtered
