"""Sixteen floats at a time, spelt out in the compiler's own vector type.

The compiler vectorises long rows well by itself, but not the short, strided steps of a transform. A function that is
decorated with `vector_step` runs once, while numba compiles, and what it does to its `Vector` values becomes inline
code. The vector type is portable: it turns into whatever instructions the processor has. Unless one register holds all
sixteen, a step is written out for each half in turn, since it would otherwise run out of registers.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16  # floats in a vector
HALF = 8  # in half of one
QUAD = 4  # in a quarter

_FUSED = ("contract",)


def padded_width(n: int) -> int:
    return -(-n // LANES) * LANES


def zeros(*shape: int) -> np.ndarray:
    """Floats that start on a cache line. NumPy allocates them, since it asks for large pages and numba does not."""
    floats = np.zeros(math.prod(shape) + LANES, np.float32)
    return floats[-floats.ctypes.data // 4 % LANES :][: math.prod(shape)].reshape(shape)


def padded_zeros(shape: Sequence[int]) -> np.ndarray:
    """For an array of that `shape`, with rows of whole vectors and a spare one at either end."""
    return zeros(*shape[:-1], padded_width(shape[-1]) + 2 * LANES)


@dataclass(frozen=True)
class _Value:
    builder: Any
    code: Any


class Index(_Value):
    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.add(self.code, self._code_of(other)))

    def __sub__(self, other: "Index") -> "Index":
        return Index(self.builder, self.builder.sub(self.code, other.code))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.code, self._code_of(other)))

    def _code_of(self, other: "Index | int") -> Any:
        return other.code if isinstance(other, Index) else self.code.type(other)


class Vector(_Value):
    @property
    def lanes(self) -> int:
        return int(self.code.type.count)

    def __add__(self, other: "Vector | float") -> "Vector":
        return Vector(self.builder, self.builder.fadd(self.code, self._code_of(other), flags=_FUSED))

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fsub(self.code, other.code, flags=_FUSED))

    def __mul__(self, other: "Vector | float") -> "Vector":
        return Vector(self.builder, self.builder.fmul(self.code, self._code_of(other), flags=_FUSED))

    def __truediv__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fdiv(self.code, other.code))

    def root(self) -> "Vector":
        kind = ir.FunctionType(self.code.type, [self.code.type])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{self.lanes}f32")
        return Vector(self.builder, self.builder.call(function, [self.code]))

    def at_most(self, other: "Vector | float") -> "Vector":
        below = self.builder.fcmp_ordered("<", self.code, self._code_of(other))
        return Vector(self.builder, self.builder.select(below, self.code, self._code_of(other)))

    def at_least(self, other: "Vector") -> "Vector":
        above = self.builder.fcmp_ordered(">", self.code, other.code)
        return Vector(self.builder, self.builder.select(above, self.code, other.code))

    def in_order_with(self, other: "Vector") -> tuple["Vector", ...]:
        """The lesser and the greater, of positive floats. A choice by `at_most` may compile to a slow masked store."""
        whole = ir.VectorType(ir.IntType(32), self.lanes)
        pair, kind = (
            [self.builder.bitcast(each.code, whole) for each in (self, other)],
            ir.FunctionType(whole, [whole] * 2),
        )
        names = (f"llvm.{name}.v{self.lanes}i32" for name in ("smin", "smax"))
        functions = (cgutils.get_or_insert_function(self.builder.module, kind, name) for name in names)
        return tuple(
            Vector(self.builder, self.builder.bitcast(self.builder.call(each, pair), self.code.type))
            for each in functions
        )

    def tagged(self, tag: Index, bits: int) -> "Vector":
        """With the `tag` in place of each float's last `bits`."""
        builder, whole = self.builder, ir.VectorType(ir.IntType(32), self.lanes)
        first = Vector(
            builder, builder.insert_element(whole(None), builder.trunc(tag.code, whole.element), whole.element(0))
        )
        kept = builder.and_(builder.bitcast(self.code, whole), whole([-(1 << bits)] * self.lanes))
        tags = first.picked(first, [0] * self.lanes).code
        return Vector(builder, builder.bitcast(builder.or_(kept, tags), self.code.type))

    def picked(self, other: "Vector", lanes: Sequence[int]) -> "Vector":
        """Those `lanes` of this vector followed by the `other`."""
        mask = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
        return Vector(self.builder, self.builder.shuffle_vector(self.code, other.code, mask))

    def _code_of(self, value: "Vector | float") -> Any:
        return value.code if isinstance(value, Vector) else self.code.type([float(value)] * self.lanes)


def transposed(rows: Sequence[Vector]) -> list[Vector]:
    """A square of four or eight lanes. Shuffles that stay within four lanes are the cheap ones."""
    if (n := len(rows)) == HALF:
        picks = [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]
        halves = ([rows[j].picked(rows[j + QUAD], lanes) for j in range(QUAD)] for lanes in picks)
        return [row for half in halves for row in transposed(half)]
    lanes = rows[0].lanes

    def each_quad(pair: Sequence[Vector], picks: Sequence[int]) -> Vector:
        return pair[0].picked(pair[1], [at + k % n + lanes * (k // n) for at in range(0, lanes, n) for k in picks])

    zipped = [[each_quad(rows[j : j + 2], picks) for j in (0, 2)] for picks in ((0, 4, 1, 5), (2, 6, 3, 7))]
    return [each_quad(pair, picks) for pair in zipped for picks in ((0, 1, 4, 5), (2, 3, 6, 7))]


@dataclass(frozen=True)
class Floats(_Value):
    """A contiguous float32 array, in which an index names the vector that starts there.

    Of that vector, only `lanes` from the `first` on are read and written.
    """

    lanes: int
    first: int

    def __getitem__(self, at: Index | int) -> Vector:
        kind = ir.VectorType(ir.FloatType(), self.lanes)
        return Vector(self.builder, self.builder.load(self._place(at + self.first, kind), align=4, typ=kind))

    def __setitem__(self, at: Index | int, vector: Vector) -> None:
        self.builder.store(vector.code, self._place(at + self.first, vector.code.type), align=4)

    def prefetch(self, at: Index | int) -> None:
        """Start to bring that vector into the cache. It may lie beyond the array."""
        place, number = self._place(at, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place.type, *[number] * 3])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        for_writing, nearest_cache, as_data = map(number, (1, 3, 1))
        self.builder.call(function, [place, for_writing, nearest_cache, as_data])

    def in_runs_of(self, lanes: int) -> "Floats":
        return replace(self, lanes=lanes)

    def everywhere(self, at: Index | int) -> Vector:
        """One float, in all lanes."""
        value = self.builder.load(self._place(at, ir.FloatType()), typ=ir.FloatType())
        empty = ir.VectorType(ir.FloatType(), self.lanes)(ir.Undefined)
        first = Vector(self.builder, self.builder.insert_element(empty, value, ir.IntType(32)(0)))
        return first.picked(first, [0] * self.lanes)

    def _place(self, at: Index | int, kind: Any) -> Any:
        offset = at.code if isinstance(at, Index) else ir.IntType(64)(at)
        return self.builder.bitcast(self.builder.gep(self.code, [offset]), kind.as_pointer())


class Integers(_Value):
    """A contiguous int64 array."""

    def __getitem__(self, at: Index | int) -> Index:
        offset = at.code if isinstance(at, Index) else ir.IntType(64)(at)
        return Index(self.builder, self.builder.load(self.builder.gep(self.code, [offset]), typ=ir.IntType(64)))


def summed(start: Index, stop: Index, terms: Callable[[Index], Sequence[Vector]], count: int) -> list[Vector]:
    """A loop within a `whole_step`, which adds up `count` terms of each round in registers."""
    builder, zero = start.builder, ir.VectorType(ir.FloatType(), LANES)([0.0] * LANES)
    totals = [cgutils.alloca_once_value(builder, zero) for _ in range(count)]
    with cgutils.for_range(builder, stop.code, start=start.code) as loop:
        for total, term in zip(totals, terms(Index(builder, loop.index)), strict=True):
            builder.store((Vector(builder, builder.load(total)) + term).code, total)
    return [Vector(builder, builder.load(total)) for total in totals]


def vector_step(step: Callable[..., None]) -> Any:
    """Make `step` callable from compiled loops. It must treat each of its sixteen lanes by itself.

    By their annotations, its parameters take arrays (`Floats`, `Integers`), numbers (`Index`) and constants (`int`).
    In place of an array, ``(array, start)`` gives the part of it from there on.
    """
    lanes = _register_lanes()
    return _intrinsic(step, lanes, range(0, LANES, lanes))


def whole_step(step: Callable[..., None]) -> Any:
    """The same for a step that holds few values at a time, and is therefore not halved."""
    return _intrinsic(step, LANES, [0])


def half_step(step: Callable[..., None]) -> Any:
    """The same for a step whose vectors have eight lanes, which it may mix."""
    return _intrinsic(step, HALF, [0])


def _register_lanes() -> int:
    try:
        return LANES if binding.get_host_cpu_features().get("avx512f") else HALF
    except RuntimeError:  # not every system tells
        return HALF


def _intrinsic(step: Callable[..., None], lanes: int, firsts: Sequence[int]) -> Any:
    kinds = [parameter.annotation for parameter in inspect.signature(step).parameters.values()]

    def typed(_: Any, *given: Any) -> Any:
        if any(
            kind is int and not isinstance(each, types.IntegerLiteral) for kind, each in zip(kinds, given, strict=True)
        ):
            return None

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            def address(numba_type: Any, code: Any) -> Any:
                if isinstance(numba_type, types.Array):
                    return context.make_array(numba_type)(context, builder, code).data
                array, start = cgutils.unpack_tuple(builder, code)
                return builder.gep(address(numba_type[0], array), [start])

            def wrapped(first: int, kind: type, numba_type: Any, code: Any) -> Any:
                if kind is Floats:
                    return Floats(builder, address(numba_type, code), lanes, first)
                if kind is Integers:
                    return Integers(builder, address(numba_type, code))
                return Index(builder, code) if kind is Index else numba_type.literal_value

            for first in firsts:
                step(*(wrapped(first, *each) for each in zip(kinds, signature.args, arguments, strict=True)))

        return types.void(
            *(types.int64 if kind is Index else each for kind, each in zip(kinds, given, strict=True))
        ), generate

    # numba reads the number of arguments from the signature.
    names = ["context", *inspect.signature(step).parameters]
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    setattr(typed, "__signature__", inspect.Signature(parameters))  # noqa: B010 (mypy forbids assigning it)
    typed.__name__ = step.__name__
    return intrinsic(prefer_literal=True)(typed)
