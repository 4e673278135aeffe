"""Restoring one tile of a stack: what each task of the graph runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_tvdeblur._notes import warning
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import tile_pulse
from napari_tvdeblur._stacks.exposures import as_tile
from napari_tvdeblur._stacks.findings import Findings, FindingsLog
from napari_tvdeblur._stacks.tiling import Tiling
from napari_tvdeblur._tile.parameters import ByFrame, Parameters
from napari_tvdeblur._tile.stages import restore_tile

MISSING_PIXELS = warning(
    "missing-pixels", "The image has NaN or infinite pixels. They were treated as missing and filled in."
)


class TileOutput(NamedTuple):
    pixels: np.ndarray
    findings: Findings


@dataclass(frozen=True)
class TileRestorer:
    """`log` grows as tiles are restored in this process."""

    layout: Layout
    tiling: Tiling
    parameters: ByFrame
    masked: bool
    dtype: np.dtype
    log: FindingsLog

    def restore(self, blocks: Sequence[np.ndarray], window: Sequence[range], keep: Sequence[slice]) -> TileOutput:
        """The (z, y, x) part `keep` of a restored window, as (colour, z, y, x) with alpha untouched."""
        frames = as_tile(blocks, self.layout, self.masked)
        findings = Findings((MISSING_PIXELS,) if self._has_gaps(blocks) else ())
        result = self.layout.to_tile(blocks[0])[(slice(None), *keep)].astype(self.dtype)
        groups = colour_parameters(self.parameters, self.layout, window)
        for index, (colours, parameters) in enumerate(groups):
            own = parameters.within(self.layout.start_of(window), frames.shape[2:])
            # A window of a periodic frame is not periodic itself.
            own = replace(own, periodic=own.periodic and frames.shape[2:] == self.layout.frame)
            with tile_pulse(index, len(groups)) as pulse:
                restored = restore_tile(list(frames[:, colours]), own, pulse)
            result[colours] = restored.image[(slice(None), *keep)]
            findings |= Findings(restored.notes, restored.converged, restored.history)
        self.log.add(findings)
        return TileOutput(result, findings)

    def _has_gaps(self, blocks: Sequence[np.ndarray]) -> bool:
        valid = blocks[-1] if self.masked else True
        return not all(block.dtype.kind != "f" or np.isfinite(block).all(where=valid) for block in blocks)


def colour_parameters(
    parameters: ByFrame, layout: Layout, window: Sequence[slice | range]
) -> list[tuple[slice, Parameters]]:
    """The colours that are restored together in the plane or volume in which `window` lies, with their parameters."""
    channels = parameters[layout.frames_in(window)[0] if len(parameters) > 1 else 0]
    groups = channels[window[layout.axes.index("C")].start if "C" in layout.axes else 0]
    width = layout.colours // len(groups)
    return [(slice(k * width, (k + 1) * width), each) for k, each in enumerate(groups)]
