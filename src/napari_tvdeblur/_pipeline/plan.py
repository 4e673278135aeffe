"""A request with everything settled, ready to run whole or in part."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any
from uuid import uuid4

import numpy as np
from dask.tokenize import tokenize

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import Note
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._restoration import Restoration, one_or_all, shared_or_all
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.arrays import result_dtype
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.compute import to_memory
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.graph import restored_array
from napari_tvdeblur._stacks.restorer import TileRestorer
from napari_tvdeblur._stacks.tiling import Tiling, plan_tiles
from napari_tvdeblur._tile import Parameters
from napari_tvdeblur._version import __version__


@dataclass(frozen=True)
class Plan:
    """`parameters` has, per index along C, one for all colours or one for each.

    `estimates` are the blurs found in the image, and `found` is what the result's settings say about them.
    """

    method: str
    image: Dataset
    exposures: Exposures
    psfs: tuple[np.ndarray, ...]
    settings: Settings
    tiling: Tiling
    parameters: tuple[tuple[Parameters, ...], ...]
    notes: tuple[Note, ...]
    estimates: tuple[Any, ...] = ()
    found: dict[str, Any] = field(default_factory=dict)

    def lazy(self) -> Restoration:
        """The graph is named after its input and settings, so that a run can resume."""
        restorer, frames = self._restorer(), self.exposures.frames
        if any(isinstance(frame, np.ndarray) for frame in frames):
            token = uuid4().hex  # hashing the image would be slow, and it could change anyway
        else:
            token = tokenize(
                frames, self.exposures.mask, restorer.layout, self.tiling, restorer.parameters, __version__
            )
        return self._described(restored_array(self.exposures, restorer, token), restorer)

    def restore_part(self, region: Region, progress: Progress | None = None) -> Restoration:
        """What the whole run gives within `region`, from that region and a halo around it."""
        layout, restorer = self.exposures.layout, self._restorer()
        halo = dict(zip("ZYX", (2 * self.tiling.halo[0], *self.tiling.halo[1:]), strict=True))
        window = tuple(
            slice(max(span.start - halo.get(letter, 0), 0), min(span.stop + halo.get(letter, 0), n))
            for span, letter, n in zip(region, layout.axes, layout.shape, strict=True)
        )
        part = replace(layout, shape=tuple(span.stop - span.start for span in window))
        (blocks,) = self.exposures.read([window])
        exposures = Exposures(
            tuple(blocks[: len(self.exposures.frames)]), blocks[-1] if restorer.masked else None, part
        )
        periodic = self.tiling.wraps and part.frame == layout.frame
        shown = restorer.parameters[window[layout.axes.index("C")]] if "C" in layout.axes else restorer.parameters
        shown = tuple(
            tuple(replace(each, periodic=periodic).within(layout.start_of(window), part.frame) for each in colours)
            for colours in shown
        )
        tiling = plan_tiles(
            part, [blur for colours in shown for each in colours for blur in each.blurs], "auto", periodic
        )
        local = replace(restorer, layout=part, tiling=tiling, parameters=shown)
        image = to_memory(restored_array(exposures, local, uuid4().hex), progress)
        inside = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, window, strict=True))
        return self._described(image[inside], restorer)

    def _restorer(self) -> TileRestorer:
        smoothed = tuple(tuple(each.smoothed(self.settings.smoothing) for each in group) for group in self.parameters)
        dtype = np.result_type(*(result_dtype(frame.dtype) for frame in self.exposures.frames))
        return TileRestorer(self.exposures.layout, self.tiling, smoothed, self.exposures.mask is not None, dtype)

    def _described(self, image: Any, restorer: TileRestorer) -> Restoration:
        parameters = [each for colours in restorer.parameters for each in colours]
        channels = [each.channel for each in parameters]
        classic = self.method == "richardson_lucy"
        scales = [None if classic else each.photons for each in channels]
        chosen = {
            "method": self.method,
            "prior": shared_or_all([each.prior for each in parameters]),
            "noise": shared_or_all(["poisson" if scale else "gaussian" for scale in scales]),
        }
        gain, offset = (one_or_all([scale and scale[k] for scale in scales]) if any(scales) else None for k in (0, 1))
        return Restoration(
            image=image,
            weight=one_or_all([one_or_all(each.weights) for each in parameters]),
            sigma=one_or_all([one_or_all([noise.sigma for noise in each.noises]) for each in channels]),
            gain=gain,
            offset=offset,
            axes=self.image.axes,
            spacing=self.image.spacing,
            settings=asdict(self.settings) | chosen | self.found,
            psf=self.psfs,
            convergence=restorer.convergence,
            search=tuple(each.tried for each in parameters),
            source=self.image,
            assumed=self.notes,
            repaired=restorer.repaired,
            measured=tuple(
                each.channel.stored() | {"texture": [each.texture, *each.band_weights]} for each in parameters
            ),
            estimates=self.estimates,
            bytes_per_tile=self.tiling.bytes_per_tile,
        )
