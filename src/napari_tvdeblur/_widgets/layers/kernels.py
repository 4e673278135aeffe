"""The pictures of the PSFs that a run used. Those that change with depth follow the slider."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._pipeline.blurs.optics import voxel_size
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._widgets.layers.pictures import (
    Picture,
    fitted_picture,
    kernel_picture,
    sheet_picture,
    varying_pictures,
)
from napari_tvdeblur._widgets.layers.place import Place
from napari_tvdeblur.psf._geometry import stacked

_MAX_KERNELS = 8  # that are shown


class _Fitted:
    """`dim` is the source layer's axis of depth. The `voxel` is the image's, as estimated optics only invent one."""

    def __init__(self, usual: Picture, optics: AberratedOptics, blur: Blur, dim: int, voxel: dict[str, float]) -> None:
        self._usual, self._optics, self._blur, self._dim, self._voxel = usual, optics, blur, dim, voxel
        self._plane: int | None = None
        self.picture = self._drawn()

    def _in_view(self, viewer: Any) -> Picture:
        if (layer := self._usual.place.source_in(viewer)) is not None:
            plane = int(np.clip(round(layer.world_to_data(viewer.dims.point)[self._dim]), 0, self._blur.frame[0] - 1))
            if plane != self._plane:
                self._plane = plane
                self.picture = self._drawn()
        return self.picture

    def _drawn(self) -> Picture:
        where = "" if self._plane is None else f", in plane {self._plane}"
        picture = fitted_picture(self._usual, self._optics.stated_psf, self._blur.at(z=self._plane), self._voxel, where)
        return replace(picture, in_view=self._in_view) if self._blur.varies else picture


def used_kernels(places: Sequence[Place], result: Restoration) -> list[Picture]:
    if len(result.estimates) > 1:
        return [_frames_picture(places[0], stacked(result.psf))]
    if result.estimates and result.blur[0].varies:
        return varying_pictures(places[0], result.blur[0], result.settings["blur"] == "defocus")
    dim = result.axes.find("Z") - (1 if len(places) > 1 else 0)
    return [
        _Fitted(usual, optics, result.blur[k], dim, voxel_size(result.source)).picture
        if result.optics and (optics := result.optics[k])
        else usual
        for k, usual in _by_channel(places, result.psf, result.source).items()
    ]


def kernel_pictures(places: Sequence[Place], psfs: Sequence[np.ndarray], image: Dataset) -> list[Picture]:
    return list(_by_channel(places, psfs, image).values())


def _by_channel(places: Sequence[Place], psfs: Sequence[np.ndarray], image: Dataset) -> dict[int, Picture]:
    """A layer with several PSFs names each after its channel. Layers that share a PSF each get it."""
    named = len(image.channel_names) == len(psfs)
    names = [(image.channel_names[k] if named else "") or f"channel {k + 1}" for k in range(len(psfs))]
    own, psfs = len(psfs) <= len(places), [*psfs] * (len(places) if len(psfs) == 1 else 1)
    return {
        k: kernel_picture(places[k if own else 0], psf, voxel_size(image), "" if own else names[k])
        for k, psf in enumerate(psfs[:_MAX_KERNELS])
        if psf.size > 1
    }


def _frames_picture(place: Place, psfs: np.ndarray) -> Picture:
    columns = math.ceil(math.sqrt(len(psfs)))
    cells = np.pad(psfs, ((0, -len(psfs) % columns), (0, 0), (0, 0))).reshape(-1, columns, *psfs.shape[1:])
    return sheet_picture(place, list(map(list, cells)), "The blur of each frame, row by row")
