"""Reading an image as if its channels, planes or frames had been moved by whole voxels. That changes no value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import ClassVar, TypeVar

import numpy as np

from napari_tvdeblur._registration.resampling import REACH
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._tile.stage import Location, Stage

_STEPS = np.array([1, 2, 1])  # along z, y and x; rows keep their parity, by which a two-way scan is repaired

Window = Sequence[range]
Value = TypeVar("Value")


class Alignment(Stage):
    """A stage that removes shifts along its `axis`. Reading removes their `whole` part, and the stage the rest."""

    axis: ClassVar[str]

    def shifts(self, volume: tuple[int, ...], planes: np.ndarray) -> np.ndarray:
        """Of those planes of a volume, as (plane, 3) along z, y and x."""
        raise NotImplementedError

    def table(self) -> np.ndarray:
        """All of its shifts, with z, y and x last."""
        raise NotImplementedError

    @property
    def halo(self) -> tuple[int, ...]:
        return tuple(REACH * self.table().reshape(-1, 3).any(axis=0).astype(int))

    def fractions(self, location: Location) -> np.ndarray:
        shifts = self.shifts(location.volume, location.planes)
        return shifts - whole(shifts)


def whole(shifts: np.ndarray) -> np.ndarray:
    return np.asarray(np.rint(shifts / _STEPS).astype(int) * _STEPS)


@dataclass(frozen=True)
class Moves:
    """The alignments of each channel of an image with that `layout`, in the order in which they were fitted."""

    layout: Layout
    by_channel: tuple[tuple[Alignment, ...], ...] = ()

    def __bool__(self) -> bool:
        return any(self.by_channel)

    def along(self, axis: str) -> "Moves":
        return Moves(self.layout, tuple(tuple(each for each in own if each.axis == axis) for own in self.by_channel))

    def removed(self, in_depth: bool) -> dict[str, np.ndarray]:
        """By axis. Unless the planes are restored together `in_depth`, they move by whole ones only."""
        tables = {each.axis: each.table().copy() for own in self.by_channel for each in own}
        if "C" in tables:
            tables["C"] = np.array([own[0].table() if own else np.zeros(3) for own in self.along("C").by_channel])
        for table in () if in_depth else tables.values():
            table[..., 0] = np.rint(table[..., 0])
        return {axis: table[..., int(axis == "Z" or self.layout.size("Z") == 1) :] for axis, table in tables.items()}

    def location(self, window: Window) -> Location:
        """Of the first volume in a `window`."""
        first = tuple(span.start for span in window)
        start, shape = (
            tuple(self._along(letter, own, absent) for letter in "ZYX")
            for own, absent in ((first, 0), (self.layout.shape, 1))
        )
        return Location(
            self._volume(first), start, shape, self._sources(first, window)[0].ravel().clip(0, shape[0] - 1)
        )

    def source(self, window: Window) -> tuple[range, ...]:
        """What to read for a `window`."""
        if not self:
            return tuple(window)
        ends = np.array(
            [[(each.min(), each.max()) for each in self._sources(at, window)] for at in self._volumes(window)]
        )
        spans = {
            letter: np.clip([low, high], 0, self.layout.size(letter) - 1).tolist()
            for letter, low, high in zip("ZYX", ends[..., 0].min(axis=0), ends[..., 1].max(axis=0), strict=True)
        }
        pairs = zip(self.layout.axes, window, strict=True)
        return tuple(
            range(spans[letter][0], spans[letter][1] + 1) if letter in spans else span for letter, span in pairs
        )

    def moved(self, blocks: Sequence[np.ndarray], window: Window, masked: bool) -> list[np.ndarray]:
        """From `blocks` of the `source`, of which the last may be a mask. The last that is returned is one.

        Borders that a move uncovers repeat the nearest voxels, and are masked.
        """
        source, axes = self.source(window), self.layout.axes
        blocks = [
            np.broadcast_to(each, tuple(map(len, source))) for each in (*blocks, *[np.array(True)] * (not masked))
        ]
        moved = [np.empty(tuple(map(len, window)), each.dtype) for each in blocks]
        for at in self._volumes(window):
            part = tuple(
                slice(None) if a in "ZYXS" else slice(i - s.start, i - s.start + 1)
                for a, i, s in zip(axes, at, window, strict=True)
            )
            inside, taken = np.array(True), []
            for letter, places in zip("ZYX", self._sources(at, window), strict=True):
                span = self._along(letter, source, range(1))
                inside = inside & (places >= 0) & (places < self.layout.size(letter))
                taken.append((places - span.start).clip(0, len(span) - 1))
            for block, own in zip(blocks, moved, strict=True):
                self._as_volume(own[part])[:] = self._as_volume(block[part])[:, *taken]
            self._as_volume(moved[-1][part])[:] &= inside
        return moved

    def _sources(self, at: tuple[int, ...], window: Window) -> list[np.ndarray]:
        """Where each voxel of one volume of a window was recorded, as z, y and x that broadcast."""
        spans = (np.array(self._along(letter, window, range(1))) % self.layout.size(letter) for letter in "ZYX")
        places = list(np.ix_(*spans))
        for each in reversed(self.by_channel[self._along("C", at, 0)] if self else ()):
            offsets = whole(each.shifts(self._volume(at), places[0].ravel().clip(0, self.layout.size("Z") - 1)))
            places = [own + offset[:, None, None] for own, offset in zip(places, offsets.T, strict=True)]
        return places

    def _volumes(self, window: Window) -> Iterator[tuple[int, ...]]:
        return product(
            *(span if letter in "TCQ" else span[:1] for letter, span in zip(self.layout.axes, window, strict=True))
        )

    def _volume(self, at: Sequence[int]) -> tuple[int, ...]:
        return tuple(index for letter, index in zip(self.layout.axes, at, strict=True) if letter in "TQ")

    def _along(self, letter: str, values: Sequence[Value], absent: Value) -> Value:
        return values[self.layout.axes.index(letter)] if letter in self.layout.axes else absent

    def _as_volume(self, block: np.ndarray) -> np.ndarray:
        """A view as (colour, z, y, x)."""
        order = [self.layout.axes.index(letter) for letter in "SZYX" if letter in self.layout.axes]
        kept = np.moveaxis(block, order, range(len(order))).squeeze(tuple(range(len(order), block.ndim)))
        return np.asarray(kept[tuple(slice(None) if letter in self.layout.axes else None for letter in "SZYX")])
