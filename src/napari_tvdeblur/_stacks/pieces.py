"""Halving a tile, again and again, until its pieces fit the memory and the device.

That happens within the tile's task, so the blocks of a result are the same on every machine, and a run can resume on
another.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._checks import allowed_memory
from napari_tvdeblur._devices import DeviceMemoryError
from napari_tvdeblur._machine import current_machine
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.tiling import Piece, Tiling


@dataclass(frozen=True)
class Pieces:
    """For the tiles of a `tiling`, which may have so many pixels of a padded grid."""

    tiling: Tiling
    most_pixels: float

    @classmethod
    def on_this_machine(cls, tiling: Tiling, device_bytes_per_pixel: float) -> "Pieces":
        if current_machine().memory is not None:
            tiling.check_fits("the result beside it")
        on_devices = (each.capacity() / device_bytes_per_pixel for each in current_machine().devices())
        return cls(tiling, min([tiling.pixels_within(allowed_memory()), *on_devices]))

    def of(self, whole: Piece) -> Iterator[Piece]:
        if halves := self._halves_if_needed(whole):
            for half in halves[1:]:
                yield from self.of(half)
        else:
            yield whole

    def restored(self, whole: Piece, work: Callable[[Piece, Progress], np.ndarray], pulse: Progress) -> np.ndarray:
        """What is kept of the `whole`, from what `work` keeps of each piece. The last axes are z, y and x."""
        if not (halves := self._halves_if_needed(whole)):
            try:
                return work(whole, pulse)
            except DeviceMemoryError as error:
                if not (halves := self.tiling.halves(whole)):
                    raise DeviceMemoryError(f"{error} Free some of it, crop the PSF, or use device='cpu'.") from None
        axis, first, second = halves
        earlier = np.moveaxis(self.restored(first, work, part_of(pulse, 0, 0.5)), axis - 3, -1)
        later = np.moveaxis(self.restored(second, work, part_of(pulse, 0.5, 1)), axis - 3, -1)
        start = second.kept[axis].start - first.kept[axis].start
        self.tiling.fade_in(axis, earlier[..., start:], later)
        return np.concatenate([np.moveaxis(each, -1, axis - 3) for each in (earlier[..., :start], later)], axis - 3)

    def _halves_if_needed(self, piece: Piece) -> tuple[int, Piece, Piece] | None:
        return self.tiling.halves(piece) if self.tiling.pixels(piece) > self.most_pixels else None
