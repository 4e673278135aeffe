"""The microscopes that there is a model of, and a PSF that is known by its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from napari_tvdeblur._notes import Note
from napari_tvdeblur.psf._optics import collected_warnings, confocal, widefield
from napari_tvdeblur.psf._scanning import sted, two_photon
from napari_tvdeblur.psf._sectioning import lightsheet, spinning_disk

MODELS: dict[str, Callable[..., np.ndarray]] = {
    "widefield": widefield,
    "confocal": confocal,
    "spinning_disk": spinning_disk,
    "lightsheet": lightsheet,
    "two_photon": two_photon,
    "sted": sted,
}


@dataclass(frozen=True)
class ModelledPsf:
    kind: str
    arguments: tuple[tuple[str, float], ...]
    spacing: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, kind: str, arguments: Mapping[str, float], spacing: Mapping[str, float]) -> "ModelledPsf":
        return cls(kind, tuple(arguments.items()), tuple(spacing.items()))

    def stored(self) -> dict[str, Any]:
        """The arguments of `of`."""
        return {"kind": self.kind, "arguments": dict(self.arguments), "spacing": dict(self.spacing)}


@lru_cache(maxsize=4)  # the series of a file, and the files of a batch, mostly share their optics
def made(model: ModelledPsf) -> tuple[np.ndarray, tuple[Note, ...]]:
    """The PSF, which must not be changed, and the warnings about its sampling."""
    with collected_warnings() as warned:
        return MODELS[model.kind](**dict(model.arguments), spacing=dict(model.spacing)), tuple(warned)
