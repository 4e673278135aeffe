"""A request with everything calibrated, ready to run whole or in part."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
from dask.tokenize import tokenize

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Note
from napari_tvdeblur._operators.blur import NO_BLUR, Blur
from napari_tvdeblur._pipeline.blurs.blind import sizes_of
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._restoration import Restoration, one_or_all, shared_or_all
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.arrays import result_dtype
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.compute import active_client, to_memory
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.findings import FindingsLog
from napari_tvdeblur._stacks.graph import restored_array
from napari_tvdeblur._stacks.moves import Moves
from napari_tvdeblur._stacks.restorer import TileRestorer
from napari_tvdeblur._stacks.tiling import Tiling, plan_tiles
from napari_tvdeblur._tile.parameters import ByFrame, Parameters
from napari_tvdeblur._time.windows import with_halo
from napari_tvdeblur._version import __version__
from napari_tvdeblur.psf._models import ModelledPsf


@dataclass(frozen=True)
class Plan:
    """`blurs` are as they were given or found, and those in the `parameters` are fitted to the frame.

    `estimates` are the blurs that were found in the image: one, or one per frame. `optics` and `modelled` are as
    in a `BlurModel`.
    """

    method: str
    image: Dataset
    exposures: Exposures
    blurs: tuple[Blur, ...]
    settings: Settings
    tiling: Tiling
    parameters: ByFrame
    notes: tuple[Note, ...]
    estimates: tuple[BlurEstimate, ...] = ()
    optics: tuple[AberratedOptics | None, ...] = ()
    modelled: tuple[ModelledPsf, ...] = ()
    machine: Machine = field(default_factory=Machine)

    def lazy(self) -> Restoration:
        """The graph is named after its input and settings, so that a run can resume."""
        frames, job = self.exposures.frames, uuid4().hex
        # Hashing an image in memory would be slow, and it could change anyway.
        if any(isinstance(frame, np.ndarray) for frame in frames):
            token = job
        else:
            # What trials decide differs in its last digits from one device to another, so the record vouches for that.
            settled = _each(self.parameters, lambda each: replace(each, weights=(), tried=(), stages=()))
            job = tokenize(frames, self.exposures.mask, self.exposures.layout, self.tiling, settled, __version__)
            token = tokenize(
                job, _each(self.parameters, lambda each: replace(each, blurs=())), self.settings.smoothing, self.machine
            )
        restorer = self.restorer(token)
        return self._described(restored_array(self.exposures, restorer, token, job), restorer)

    def restore_part(self, region: Region, progress: Progress | None = None) -> Restoration:
        """What the whole run gives within `region`, from that region and a halo around it."""
        layout, restorer = self.exposures.layout, self.restorer(token := uuid4().hex)
        window = tuple(map(self._with_halo, region, layout.axes))
        part = replace(layout, shape=tuple(span.stop - span.start for span in window))
        (blocks,) = self.exposures.read([window])
        exposures = Exposures(
            tuple(blocks[: len(self.exposures.frames)]), blocks[-1] if self.exposures.masked else None, part
        )
        periodic, start = self.tiling.wraps and part.frame == layout.frame, layout.start_of(window)
        channels = window[layout.axes.index("C")] if "C" in layout.axes else slice(None)
        frames = layout.frames_in(window) if len(restorer.parameters) > 1 else [0]
        shown = _each(
            tuple(restorer.parameters[frame][channels] for frame in frames),
            lambda each: replace(each, periodic=periodic).within(start, part.frame),
        )
        stages = [stage for each in _flattened(shown) for stage in each.stages]
        with self.machine.in_use():
            blurs = [blur for each in _flattened(shown) for blur in each.blurs]
            tiling = plan_tiles(part, blurs, "auto", periodic, stages)
        inside = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, window, strict=True))
        # One frame a block, so that the neighbours are only read and not solved for.
        local = replace(restorer, layout=part, tiling=replace(tiling, together=self.tiling.together), parameters=shown)
        local = replace(local, origin=tuple(span.start for span in window))
        image = to_memory(restored_array(exposures, local, token)[inside], progress)
        return self._described(image, restorer)

    def _with_halo(self, span: slice, letter: str) -> slice:
        length = self.exposures.layout.size(letter)
        if letter == "T" and self.tiling.together > 1:
            frames = with_halo(range(span.start, span.stop), length, self.tiling.together)
            return slice(frames.start, frames.stop)
        halo = dict(zip("ZYX", (2 * self.tiling.halo[0], *self.tiling.halo[1:]), strict=True)).get(letter, 0)
        return slice(max(span.start - halo, 0), min(span.stop + halo, length) if halo else span.stop)

    def restorer(self, token: str) -> TileRestorer:
        smoothed = _each(self.parameters, lambda each: each.smoothed(self.settings.smoothing))
        dtype = np.result_type(*(result_dtype(frame.dtype) for frame in self.exposures.frames))
        log = FindingsLog(f"tvdeblur-{token}", self.notes)
        masked, sparing = self.exposures.mask is not None, next((blur for blur in self.blurs if blur.spares), None)
        layout = self.exposures.layout
        return TileRestorer(
            layout,
            self.tiling,
            smoothed,
            masked,
            dtype,
            log,
            self.exposures.moves or Moves(layout),
            self.machine,
            sparing,
        )

    def _described(self, image: Any, restorer: TileRestorer) -> Restoration:
        parameters = _flattened(restorer.parameters)
        channels = [each.channel for each in parameters]
        scales = [each.photons if METHODS[self.method].regularised else None for each in channels]
        chosen = {
            "method": self.method,
            "prior": shared_or_all([each.prior for each in parameters]),
            "noise": shared_or_all(["poisson" if scale else "gaussian" for scale in scales]),
        }
        gain, offset = (one_or_all([scale and scale[k] for scale in scales]) if any(scales) else None for k in (0, 1))
        blurs = self.blurs or (NO_BLUR,)
        return Restoration(
            image=image,
            weight=one_or_all([one_or_all(each.weights) for each in parameters]),
            sigma=one_or_all([one_or_all([noise.sigma for noise in each.noises]) for each in channels]),
            gain=gain,
            offset=offset,
            axes=self.image.axes,
            spacing=self.image.spacing,
            settings=asdict(self.settings) | chosen | self._found(),
            psf=tuple(blur.at() for blur in self.blurs),
            convergence=restorer.log.convergence,
            search=tuple(each.tried for each in parameters),
            source=self.image,
            shifts=moves.removed(self.exposures.layout.volume) if (moves := self.exposures.moves) else {},
            moves=moves,
            assumed=self.notes,
            repaired=restorer.log.notes,
            measured=tuple(map(_stored, parameters)),
            estimates=self.estimates,
            bytes_per_tile=self.tiling.bytes_per_tile,
            blur=blurs * len(parameters) if len(blurs) == 1 else blurs,
            optics=self.optics,
            modelled=self.modelled,
            parameters=restorer.parameters,
            layout=restorer.layout,
            refresh=partial(_collect, restorer.log),
        )

    def _found(self) -> dict[str, Any]:
        """What the result's settings say about the `estimates`."""
        if not self.estimates:
            return {}
        kind = max(self.estimates, key=lambda each: each.confidence).kind
        sizes = list(map(sizes_of, self.estimates))
        return {"blur": kind, "estimate": sizes if len(self.parameters) > 1 else sizes[0]}


def _stored(parameters: Parameters) -> dict[str, Any]:
    """What another image needs in order to be restored alike."""
    stages = {key: own for each in parameters.stages for key, own in each.stored().items()}
    return parameters.channel.stored() | {"steps": list(parameters.steps)} | stages


def _flattened(parameters: ByFrame) -> list[Parameters]:
    return [each for channels in parameters for colours in channels for each in colours]


def _each(parameters: ByFrame, change: Callable[[Parameters], Parameters]) -> ByFrame:
    return tuple(tuple(tuple(map(change, colours)) for colours in channels) for channels in parameters)


def _collect(log: FindingsLog) -> None:
    if client := active_client():
        log.collect(client)
