"""What each axis of an image is, and the order (colour, z, y, x) in which solvers see a tile."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

AXIS_LETTERS = "TCZYXSQ"

_NAMES = {
    "T": "t time times timepoint timepoints frame frames",
    "C": "c ch channel channels",
    "Z": "z pln depth plane planes slice slices",
    "Y": "y row rows height",
    "X": "x col cols column columns width",
}

Region = tuple[slice, ...]


def resolve_axes(axes: str | None, shape: Sequence[int]) -> str:
    """Check `axes`, or infer them."""
    if axes is None:
        colour = len(shape) >= 3 and shape[-1] in (3, 4) and min(shape[-3:-1]) > shape[-1]
        return ("YXS" if colour else "YX").rjust(len(shape), "Q")
    if not isinstance(axes, str):
        raise ValueError(f"axes must be a string such as 'CZYX', not {axes!r}.")
    axes = axes.upper()
    if len(axes) != len(shape):
        raise ValueError(f"axes {axes!r} names {len(axes)} axes, but the image of shape {shape} has {len(shape)}.")
    if unknown := set(axes) - set(AXIS_LETTERS):
        raise ValueError(f"axes {axes!r} has the unknown letter {min(unknown)!r}. Use letters of {AXIS_LETTERS}.")
    if repeated := [letter for letter in axes if letter != "Q" and axes.count(letter) > 1]:
        raise ValueError(f"axes {axes!r} repeats {repeated[0]!r}. Use Q for any further stack axis.")
    if not {"Y", "X"} <= set(axes):
        raise ValueError(f"axes {axes!r} must include Y and X.")
    return axes


def letter_for(name: object) -> str:
    """The letter of an axis that a file or layer calls `name`."""
    return next((letter for letter, names in _NAMES.items() if str(name).strip().lower() in names.split()), "Q")


def with_depth(axes: str) -> str:
    """`axes` with an unnamed axis before Y taken as Z, unless there is a Z already."""
    return axes if "Z" in axes else axes.replace("QY", "ZY")


@dataclass(frozen=True)
class Layout:
    """An image's axes and shape. With `volume`, Z is solved for together with Y and X.

    With `alpha`, the last sample along S is a mask, which is passed through.
    """

    axes: str
    shape: tuple[int, ...]
    volume: bool
    alpha: bool = False

    def size(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    @property
    def spatial(self) -> str:
        return "ZYX" if self.volume else "YX"

    @property
    def frame(self) -> tuple[int, ...]:
        """The (z, y, x) extent of one independent plane or volume."""
        return (self.size("Z") if self.volume else 1, self.size("Y"), self.size("X"))

    @property
    def colours(self) -> int:
        """The samples that are restored."""
        return self.size("S") - 1 if self.alpha else self.size("S")

    @property
    def may_have_alpha(self) -> bool:
        return self.size("S") in (2, 4)

    @property
    def stack_dims(self) -> list[int]:
        """The dimensions along which planes or volumes of one channel follow each other."""
        return [dim for dim, letter in enumerate(self.axes) if letter not in self.spatial + "CS"]

    @property
    def planes(self) -> int:
        """How many planes or volumes there are, in all channels."""
        return math.prod(self.shape[dim] for dim in self.stack_dims) * self.size("C")

    def steps(self, spacing: Mapping[str, float]) -> tuple[float, ...]:
        """Finest spacing ÷ each axis's spacing, for z, y and x; 0 for an axis that is not solved for."""
        known = [spacing[letter] for letter in self.spatial if letter in spacing]
        finest = min(known, default=1.0)
        return tuple(finest / spacing.get(letter, finest) if letter in self.spatial else 0.0 for letter in "ZYX")

    def region(self, channel: int, position: Sequence[int], spans: Sequence[slice]) -> Region:
        """The part of a `channel` at a `position` along the stack, within (z, y, x) `spans`."""
        chosen = {dim: slice(index, index + 1) for dim, index in zip(self.stack_dims, position, strict=True)}
        named = {"C": slice(channel, channel + 1), "S": slice(0, self.size("S"))} | dict(zip("ZYX", spans, strict=True))
        return tuple(chosen[dim] if dim in chosen else named[letter] for dim, letter in enumerate(self.axes))

    def frames_in(self, region: Sequence[slice | range]) -> list[int]:
        """The numbers of the planes or volumes that a `region` runs through, counted along the whole stack."""
        numbers = [0]
        for dim in self.stack_dims:
            numbers = [n * self.shape[dim] + i for n in numbers for i in range(region[dim].start, region[dim].stop)]
        return numbers

    def start_of(self, region: Sequence[slice | range]) -> tuple[int, ...]:
        """Where a `region` begins within its plane or volume, along z, y and x."""
        return tuple(region[self.axes.index(letter)].start if letter in self.spatial else 0 for letter in "ZYX")

    def to_tile(self, block: np.ndarray) -> np.ndarray:
        """A block that is one deep on every other axis, as (colour, z, y, x)."""
        order = [self.axes.index(letter) for letter in "S" + self.spatial if letter in self.axes]
        shape = [block.shape[self.axes.index(letter)] if letter in self.axes else 1 for letter in "SZYX"]
        return np.moveaxis(block, order, range(len(order))).reshape(shape)

    def from_tile(self, tile: np.ndarray) -> np.ndarray:
        used = [letter for letter in "S" + self.spatial if letter in self.axes]
        shape = [tile.shape["SZYX".index(letter)] for letter in used] + [1] * (len(self.axes) - len(used))
        return np.moveaxis(tile.reshape(shape), range(len(used)), [self.axes.index(letter) for letter in used])

    def from_frames(self, tiles: np.ndarray) -> np.ndarray:
        """`from_tile` for one or more time points, whose colours follow each other along the first axis."""
        frames = [self.from_tile(tile) for tile in tiles.reshape(-1, self.size("S"), *tiles.shape[1:])]
        return frames[0] if len(frames) == 1 else np.concatenate(frames, self.axes.index("T"))
