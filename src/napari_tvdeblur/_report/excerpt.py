"""The part of each channel that a result is judged on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.exposures import Exposures, as_tile
from napari_tvdeblur._stacks.restorer import colour_parameters
from napari_tvdeblur._stacks.survey import richest_place, stack_positions
from napari_tvdeblur._tile.parameters import Parameters

_PLANE_SHAPE = (1, 256, 256)  # pixels (z, y, x) of a plane's excerpt; more under a wide PSF
_VOLUME_SHAPE = (32, 96, 96)  # voxels of a volume's


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Where a channel, or its `colours` that were restored together, has the most structure."""

    result: Restoration
    name: str
    region: Region
    colours: slice
    channel_parameters: Parameters

    @property
    def channel(self) -> int:
        return self.region[self.result.axes.index("C")].start if "C" in self.result.axes else 0

    @property
    def start(self) -> tuple[int, ...]:
        return self.result.layout.start_of(self.region)

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = {axis: span.stop - span.start for axis, span in zip(self.result.axes, self.region, strict=True)}
        return sizes.get("Z", 1), sizes["Y"], sizes["X"]

    @property
    def parameters(self) -> Parameters:
        return self.channel_parameters.within(self.start, self.shape)

    def before(self) -> np.ndarray:
        """As (colour, z, y, x), with NaN where pixels are missing."""
        return self._read(Exposures((self.result.source.data,), None, self.result.layout, self.result.moves))

    def after(self) -> np.ndarray:
        return self._read(Exposures((self.result.image,), None, self.result.layout))

    def spared(self) -> np.ndarray:
        """How far each (z, y, x) pixel was left as it is."""
        blur = self.result.blur[0]
        return blur.spared(self.start, self.shape) if blur.spares else np.zeros(self.shape, np.float32)

    def widened(self, size: Sequence[int]) -> "Excerpt":
        """To a (z, y, x) `size` about the same middle, within the image."""
        frame = self.result.layout.frame
        start = np.clip(np.add(self.start, np.subtract(self.shape, size) // 2), 0, np.subtract(frame, size).clip(0))
        return self.at(start.tolist(), np.minimum(size, frame).tolist())

    def at(self, start: Sequence[int], shape: Sequence[int]) -> "Excerpt":
        """Another (z, y, x) part of the same channel."""
        layout = self.result.layout
        spans = {axis: slice(first, first + n) for axis, first, n in zip("ZYX", start, shape, strict=True)}
        region = (spans[a] if a in layout.spatial else span for a, span in zip(layout.axes, self.region, strict=True))
        return replace(self, region=tuple(region))

    def _read(self, exposures: Exposures) -> np.ndarray:
        (blocks,) = exposures.read([self.region])
        return as_tile(blocks[:1], self.result.layout, masked=False)[0, self.colours]


def excerpts(result: Restoration) -> list[Excerpt]:
    """From the middle of the stack."""
    layout, names, found = result.layout, result.source.channel_names, []
    exposures, (position,) = Exposures((result.source.data,), None, layout), stack_positions(layout, 1)
    reach = np.max([blur.reach for blur in result.blur], axis=0)
    size = _VOLUME_SHAPE if layout.volume else np.maximum(_PLANE_SHAPE, 8 * reach).tolist()
    for channel in range(layout.size("C")):
        region = layout.region(channel, position, richest_place(exposures, channel, size))
        groups = colour_parameters(result.parameters, layout, region)
        name = names[channel] if len(names) == layout.size("C") else ""
        name = name or (f"Channel {channel + 1}" if layout.size("C") > 1 else "")
        for number, (colours, parameters) in enumerate(groups, start=1):
            found.append(
                Excerpt(result, f"{name} colour {number}".strip() if groups[1:] else name, region, colours, parameters)
            )
    return found
