"""Restoring one tile of a stack: what each task of the graph runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_tvdeblur._notes import warning
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import tile_pulse
from napari_tvdeblur._stacks.exposures import as_tile, by_time
from napari_tvdeblur._stacks.findings import Findings, FindingsLog
from napari_tvdeblur._stacks.tiling import Tiling
from napari_tvdeblur._tile.movie import restore_movie
from napari_tvdeblur._tile.parameters import ByFrame, Parameters

MISSING_PIXELS = warning(
    "missing-pixels", "The image has NaN or infinite pixels. They were treated as missing and filled in."
)


class TileOutput(NamedTuple):
    pixels: np.ndarray
    findings: Findings


@dataclass(frozen=True)
class TileRestorer:
    """`log` grows as tiles are restored in this process. `sparing` is the blur, if it leaves parts as they are."""

    layout: Layout
    tiling: Tiling
    parameters: ByFrame
    masked: bool
    dtype: np.dtype
    log: FindingsLog
    sparing: Blur | None = None

    def restore(
        self, blocks: Sequence[np.ndarray], window: Sequence[range], keep: Sequence[slice], wanted: range
    ) -> TileOutput:
        """The (z, y, x) part `keep` of a restored window, as (colour, z, y, x) with alpha untouched.

        The colours of its `wanted` time points follow each other.
        """
        times = by_time(blocks, self.layout)
        movie = [as_tile(each, self.layout, self.masked) for each in times]
        shape, inside = movie[0].shape[2:], (slice(None), *keep)
        findings = Findings((MISSING_PIXELS,) if any(self._has_gaps(times[t]) for t in wanted) else ())
        result = np.array([self.layout.to_tile(times[t][0])[inside] for t in wanted], self.dtype)
        groups = colour_parameters(self.parameters, self.layout, window)
        for index, (colours, parameters) in enumerate(groups):
            own = parameters.within(self.layout.start_of(window), shape)
            # A window of a periodic frame is not periodic itself.
            own = replace(own, periodic=own.periodic and shape == self.layout.frame)
            with tile_pulse(index, len(groups)) as pulse:
                tiles = restore_movie([frames[:, colours] for frames in movie], wanted, own, pulse)
                for pixels, restored in zip(result, tiles, strict=True):
                    pixels[colours] = self._blended(restored.image[inside], pixels[colours], window, keep)
                    findings |= Findings(restored.notes, restored.converged, restored.history)
        self.log.add(findings)
        return TileOutput(result.reshape(-1, *result.shape[2:]), findings)

    def _blended(
        self, restored: np.ndarray, original: np.ndarray, window: Sequence[range], keep: Sequence[slice]
    ) -> np.ndarray:
        if self.sparing is None:
            return restored
        start = [first + (span.start or 0) for first, span in zip(self.layout.start_of(window), keep, strict=True)]
        spared = self.sparing.spared(start, restored.shape[1:])
        return np.where(np.isfinite(original), original + (1 - spared) * (restored - original), restored)

    def _has_gaps(self, blocks: Sequence[np.ndarray]) -> bool:
        valid = blocks[-1] if self.masked else True
        return not all(block.dtype.kind != "f" or np.isfinite(block).all(where=valid) for block in blocks)


def colour_parameters(
    parameters: ByFrame, layout: Layout, window: Sequence[slice | range]
) -> list[tuple[slice, Parameters]]:
    """The colours that are restored together in the plane or volume in which `window` lies, with their parameters."""
    channels = parameters[layout.frames_in(window)[0] if len(parameters) > 1 else 0]
    groups = channels[window[layout.axes.index("C")].start if "C" in layout.axes else 0]
    return [(colour_span(layout, k, len(groups)), each) for k, each in enumerate(groups)]


def colour_span(layout: Layout, group: int, groups: int) -> slice:
    width = layout.colours // groups
    return slice(group * width, (group + 1) * width)
