"""Sixteen floats at a time, spelt out in the compiler's own vector type.

The compiler vectorises long rows well by itself, but not the short, strided steps of a transform. A function that is
decorated with `vector_step` runs once, while numba compiles, and what it does to its `Vector` values becomes inline
code. The vector type is portable: it turns into whatever instructions the processor has.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16

_VECTOR, _QUAD = (ir.VectorType(ir.FloatType(), n) for n in (LANES, 4))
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

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.code, self._code_of(other)))

    def _code_of(self, other: "Index | int") -> Any:
        return other.code if isinstance(other, Index) else self.code.type(other)


Indices = Sequence[Index]


class Vector(_Value):
    def __add__(self, other: "Vector | float") -> "Vector":
        return Vector(self.builder, self.builder.fadd(self.code, _code_of(other), flags=_FUSED))

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fsub(self.code, other.code, flags=_FUSED))

    def __mul__(self, other: "Vector | float") -> "Vector":
        return Vector(self.builder, self.builder.fmul(self.code, _code_of(other), flags=_FUSED))

    def __truediv__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fdiv(self.code, other.code))

    def root(self) -> "Vector":
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return Vector(self.builder, self.builder.call(function, [self.code]))

    def at_most(self, other: "Vector | float") -> "Vector":
        below = self.builder.fcmp_ordered("<", self.code, _code_of(other))
        return Vector(self.builder, self.builder.select(below, self.code, _code_of(other)))

    def at_least(self, other: "Vector") -> "Vector":
        above = self.builder.fcmp_ordered(">", self.code, other.code)
        return Vector(self.builder, self.builder.select(above, self.code, other.code))

    def picked(self, other: "Vector", lanes: Sequence[int]) -> "Vector":
        """Those `lanes` of this vector followed by the `other`."""
        mask = ir.VectorType(ir.IntType(32), LANES)(list(lanes))
        return Vector(self.builder, self.builder.shuffle_vector(self.code, other.code, mask))


def _code_of(value: Vector | float) -> Any:
    return value.code if isinstance(value, Vector) else _VECTOR([value] * LANES)


class Floats(_Value):
    """A contiguous float32 array, in which an index names the vector that starts there."""

    def __getitem__(self, at: Index | int) -> Vector:
        return Vector(self.builder, self.builder.load(self._place(at, _VECTOR), align=4, typ=_VECTOR))

    def __setitem__(self, at: Index | int, vector: Vector) -> None:
        self.builder.store(vector.code, self._place(at, _VECTOR), align=4)

    def everywhere(self, at: Index | int) -> Vector:
        """One float, in all lanes."""
        value = self.builder.load(self._place(at, ir.FloatType()), typ=ir.FloatType())
        first = Vector(self.builder, self.builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0)))
        return first.picked(first, [0] * LANES)

    def quads(self, starts: Sequence[Index]) -> Vector:
        """Four floats from each of four places."""
        parts = [self.builder.load(self._place(at, _QUAD), align=4, typ=_QUAD) for at in starts]
        while len(parts) > 1:
            mask = ir.VectorType(ir.IntType(32), size := 2 * parts[0].type.count)(list(range(size)))
            parts = [self.builder.shuffle_vector(*parts[k : k + 2], mask) for k in range(0, len(parts), 2)]
        return Vector(self.builder, parts[0])

    def add_quads(self, starts: Sequence[Index], vector: Vector) -> None:
        for k, at in enumerate(starts):
            mask, place = ir.VectorType(ir.IntType(32), 4)(list(range(4 * k, 4 * k + 4))), self._place(at, _QUAD)
            quad = self.builder.shuffle_vector(vector.code, vector.code, mask)
            self.builder.store(self.builder.fadd(self.builder.load(place, align=4, typ=_QUAD), quad), place, align=4)

    def _place(self, at: Index | int, kind: Any) -> Any:
        offset = at.code if isinstance(at, Index) else ir.IntType(64)(at)
        return self.builder.bitcast(self.builder.gep(self.code, [offset]), kind.as_pointer())


def vector_step(step: Callable[..., None]) -> Any:
    """Make `step` callable from compiled loops.

    By their annotations, its parameters take float32 arrays (`Floats`), whole numbers (`Index`) and constants (`int`).
    In place of an array, ``(array, start)`` gives the part of it from there on. `Indices` take a tuple of numbers.
    """
    kinds = [parameter.annotation for parameter in inspect.signature(step).parameters.values()]

    def typed(_: Any, *given: Any) -> Any:
        if any(
            kind is int and not isinstance(each, types.IntegerLiteral) for kind, each in zip(kinds, given, strict=True)
        ):
            return None

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            def wrapped(kind: type, numba_type: Any, code: Any) -> Any:
                if kind is Floats and not isinstance(numba_type, types.Array):
                    array, start = cgutils.unpack_tuple(builder, code)
                    return Floats(builder, builder.gep(wrapped(Floats, numba_type[0], array).code, [start]))
                if kind is Floats:
                    return Floats(builder, context.make_array(numba_type)(context, builder, code).data)
                if kind is Indices:
                    return [Index(builder, each) for each in cgutils.unpack_tuple(builder, code)]
                return Index(builder, code) if kind is Index else numba_type.literal_value

            step(*map(wrapped, kinds, signature.args, arguments))

        return types.void(
            *(types.int64 if kind is Index else each for kind, each in zip(kinds, given, strict=True))
        ), generate

    # numba reads the number of arguments from the signature.
    names = ["context", *inspect.signature(step).parameters]
    parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    setattr(typed, "__signature__", inspect.Signature(parameters))  # noqa: B010 (mypy forbids assigning it)
    typed.__name__ = step.__name__
    return intrinsic(prefer_literal=True)(typed)
