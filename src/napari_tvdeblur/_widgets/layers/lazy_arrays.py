"""Arrays that are put together from others without copying them, because a copy would stall the viewer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import dask.array as da
import numpy as np

_CHUNK_SIZE = 2048  # pixels a side


@dataclass(frozen=True, eq=False, repr=False)
class _Shaped:
    """Has the shape of the array that it wraps."""

    array: Any
    files: ClassVar[tuple[()]] = ()  # saving asks each of our arrays which files it reads

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.array.dtype)

    def __getitem__(self, key: Any) -> Any:
        return self.array[key]


def stacked(arrays: Sequence[Any]) -> da.Array:
    """Along a new first axis. dask copies a NumPy array that it is given bare."""

    def lazy(array: Any) -> Any:
        if not isinstance(array, np.ndarray):
            return da.asarray(array)
        chunks = (1,) * (array.ndim - 2) + (_CHUNK_SIZE, _CHUNK_SIZE)
        return da.from_array(_Shaped(array), chunks, name=False, meta=np.empty((0,) * array.ndim, array.dtype))

    return da.stack(list(map(lazy, arrays)))


@dataclass(frozen=True, eq=False, repr=False)
class Spliced(_Shaped):
    """`array` within a box, and ``gain * outer + shift`` around it. `inside` marks the box along each axis."""

    outer: Any
    inside: tuple[np.ndarray, ...]
    gain: float = 1.0
    shift: float = 0.0
    missed: bool = False  # whether an index has left the box

    @classmethod
    def of(cls, array: Any, outer: Any, box: Sequence[slice], gain: float = 1.0, shift: float = 0.0) -> "Spliced":
        inside = tuple(np.ones(n, bool) for n in array.shape)
        for marks, span in zip(inside, box, strict=False):
            marks[:], marks[span] = False, True
        return cls(array, outer, inside, gain, shift)

    def __getitem__(self, key: Any) -> Any:
        key = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(each, slice | int | np.integer) for each in key):
            return np.asarray(self)[key]
        marks = [each[index] for each, index in zip(self.inside, key, strict=False)] + list(self.inside[len(key) :])
        part = replace(
            self,
            array=self.array[key],
            outer=self.outer[key],
            inside=tuple(each for each in marks if np.ndim(each)),
            missed=self.missed or not all(each for each in marks if not np.ndim(each)),
        )
        return part if part.inside else np.asarray(part)[()]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        values = np.asarray(self.outer)
        if (self.gain, self.shift) != (1, 0):
            values = values * np.float32(self.gain) + np.float32(self.shift)
            if self.dtype.kind in "ui":
                values = np.rint(values).clip(np.iinfo(self.dtype).min, np.iinfo(self.dtype).max)
        values = np.array(values, self.dtype)
        if not self.missed and all(marks.any() for marks in self.inside):
            box = tuple(slice(found[0], found[-1] + 1) for found in map(np.flatnonzero, self.inside))
            values[box] = np.asarray(self.array[box])
        return values if dtype is None else values.astype(dtype)
