"""Restoring one tile of a stack: what each task of the graph runs."""

import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_tvdeblur._notes import Note, warning
from napari_tvdeblur._restoration import Convergence
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import tile_pulse
from napari_tvdeblur._stacks.exposures import as_tile
from napari_tvdeblur._stacks.tiling import Tiling
from napari_tvdeblur._tile.parameters import ByFrame, Parameters
from napari_tvdeblur._tile.stages import RestoredTile, restore_tile

MISSING_PIXELS = warning(
    "missing-pixels", "The image has NaN or infinite pixels. They were treated as missing and filled in."
)

_CONVERGENCE_LOCK = threading.Lock()


@dataclass(frozen=True)
class TileRestorer:
    """`convergence` and `repaired`, a sentence per kind of flaw, grow as tiles are restored in this process."""

    layout: Layout
    tiling: Tiling
    parameters: ByFrame
    masked: bool
    dtype: np.dtype
    convergence: Convergence = field(default_factory=Convergence)
    repaired: dict[str, Note] = field(default_factory=dict)

    def restore(self, blocks: Sequence[np.ndarray], window: Sequence[range], keep: Sequence[slice]) -> np.ndarray:
        """The (z, y, x) part `keep` of a restored window, as (colour, z, y, x) with alpha untouched."""
        frames = as_tile(blocks, self.layout, self.masked)
        self._warn_of_gaps(blocks)
        result = self.layout.to_tile(blocks[0])[(slice(None), *keep)].astype(self.dtype)
        groups = colour_parameters(self.parameters, self.layout, window)
        for index, (colours, parameters) in enumerate(groups):
            # A window of a periodic frame is not periodic itself.
            parameters = replace(parameters, periodic=parameters.periodic and frames.shape[2:] == self.layout.frame)
            with tile_pulse(index, len(groups)) as pulse:
                own = parameters.within(self.layout.start_of(window), frames.shape[2:])
                solution = restore_tile(list(frames[:, colours]), own, pulse)
            self.repaired.update({note.code: note for note in solution.notes})
            result[colours] = solution.image[(slice(None), *keep)]
            self._record(solution)
        return result

    def _warn_of_gaps(self, blocks: Sequence[np.ndarray]) -> None:
        valid = blocks[-1] if self.masked else True
        if not all(block.dtype.kind != "f" or np.isfinite(block).all(where=valid) for block in blocks):
            warnings.warn(MISSING_PIXELS, stacklevel=1)

    def _record(self, solution: RestoredTile) -> None:
        with _CONVERGENCE_LOCK:
            so_far = self.convergence
            so_far.converged = solution.converged and so_far.converged is not False
            if (len(solution.history), solution.history) > (so_far.iterations, so_far.history):
                so_far.iterations, so_far.history = len(solution.history), solution.history


def colour_parameters(
    parameters: ByFrame, layout: Layout, window: Sequence[slice | range]
) -> list[tuple[slice, Parameters]]:
    """The colours that are restored together in the plane or volume in which `window` lies, with their parameters."""
    channels = parameters[layout.frames_in(window)[0] if len(parameters) > 1 else 0]
    groups = channels[window[layout.axes.index("C")].start if "C" in layout.axes else 0]
    width = layout.colours // len(groups)
    return [(slice(k * width, (k + 1) * width), each) for k, each in enumerate(groups)]
