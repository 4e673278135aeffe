"""The pictures of the PSFs that a run used. Those that change with depth follow the slider."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._pipeline.blurs.optics import voxel_size
from napari_tvdeblur._widgets.controls.gallery import Gallery
from napari_tvdeblur._widgets.jobs.delivery import Delivery
from napari_tvdeblur._widgets.jobs.tasks import Task
from napari_tvdeblur._widgets.layers.pictures import (
    Picture,
    fitted_picture,
    kernel_picture,
    spectrum_picture,
    varying_pictures,
)

_MAX_KERNELS = 8  # that are shown


@dataclass(frozen=True)
class _Fitted:
    """`dim` is the source layer's axis of depth."""

    usual: Picture
    optics: AberratedOptics
    blur: Blur
    dim: int

    def plane(self, viewer: Any) -> int | None:
        """The one in view, if it makes a difference."""
        layer = self.usual.place.source_in(viewer)
        if layer is None or not self.blur.varies:
            return None
        return int(np.clip(round(layer.world_to_data(viewer.dims.point)[self.dim]), 0, self.blur.frame[0] - 1))

    def picture(self, plane: int | None) -> Picture:
        where, voxel = "" if plane is None else f", in plane {plane}", dict(zip("ZYX", self.optics.voxel, strict=True))
        return fitted_picture(self.usual, self.optics.stated_psf, self.blur.at(z=plane), voxel, where)


class UsedKernels:
    def __init__(self, viewer: Any, gallery: Gallery) -> None:
        self._viewer, self._gallery = viewer, gallery
        self._shown: dict[Picture, tuple[_Fitted, int | None]] = {}
        viewer.dims.events.current_step.connect(self._follow)

    def pictures(self, deliveries: Sequence[Delivery]) -> list[Picture]:
        self._shown, pictures = {}, []
        for delivery in deliveries:
            result = delivery.result
            if result.estimates and result.blur[0].varies:
                pictures += varying_pictures(
                    delivery.task.places[0], result.blur[0], result.settings["blur"] == "defocus"
                )
            else:
                dim = result.axes.find("Z") - (1 if len(delivery.task.places) > 1 else 0)
                for k, usual in _by_channel(delivery.task, result.psf, result.source).items():
                    optics = result.optics[k] if result.optics else None
                    pictures.append(self._picture(_Fitted(usual, optics, result.blur[k], dim)) if optics else usual)
            pictures += spectra_of(delivery)
        return pictures

    def _picture(self, fitted: _Fitted) -> Picture:
        picture = fitted.picture(plane := fitted.plane(self._viewer))
        self._shown[picture] = fitted, plane
        return picture

    def _follow(self) -> None:
        for picture, (fitted, plane) in list(self._shown.items()):
            if picture in self._gallery.pictures and fitted.plane(self._viewer) != plane:
                del self._shown[picture]
                self._gallery.exchange(picture, self._picture(fitted))


def spectra_of(delivery: Delivery) -> list[Picture]:
    """One for each layer: that of its first channel."""
    scale = "±0.5 cycles/px" if delivery.result.converged is None else "in | out, ±0.5/px"
    pairs = zip(delivery.task.places, delivery.evidence.spectra, strict=False)
    return [spectrum_picture(place, "spectrum", each, scale) for place, each in pairs]


def kernel_pictures(task: Task, psfs: Sequence[np.ndarray], image: Dataset) -> list[Picture]:
    return list(_by_channel(task, psfs, image).values())


def _by_channel(task: Task, psfs: Sequence[np.ndarray], image: Dataset) -> dict[int, Picture]:
    """A layer with several PSFs names each after its channel."""
    named = len(image.channel_names) == len(psfs)
    names = [(image.channel_names[k] if named else "") or f"channel {k + 1}" for k in range(len(psfs))]
    own = len(psfs) <= len(task.places)
    return {
        k: kernel_picture(task.places[k if own else 0], psf, voxel_size(image), "" if own else names[k])
        for k, psf in enumerate(psfs[:_MAX_KERNELS])
        if psf.size > 1
    }
