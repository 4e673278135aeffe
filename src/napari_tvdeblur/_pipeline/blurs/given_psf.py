"""A PSF as the user gave it, before it is fitted to an image."""

import inspect
import re
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from napari_tvdeblur import psf
from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._checks import check_number
from napari_tvdeblur._files.stated import index_of
from napari_tvdeblur._pipeline.blurs.catalogue import checked_dye, objective_optics
from napari_tvdeblur._pipeline.blurs.optical_psfs import no_blur
from napari_tvdeblur._pipeline.blurs.optics import QUANTITIES
from napari_tvdeblur.psf._models import MODELS, ModelledPsf

SHAPE_SYNTAX = (
    "motion:LENGTH,ANGLE, disk:RADIUS, box:SIZE, gaussian:SIGMA, gaussian:SZ,SY,SX, or widefield, confocal, "
    "spinning_disk, lightsheet, two_photon, sted or auto with any optics that the file lacks or has wrong, as in "
    "widefield:na=1.4,wavelength=0.52 or confocal:objective=63x/1.4 oil,dye=GFP"
)
AUTO = "auto"
NONE = "none"


@dataclass(frozen=True, eq=False)
class GivenPsf:
    """Either a `shape` such as ``"motion:15,30"``, or `values`.

    `spacing` is the voxel size of `values` in micrometres, where it is known. `origin` decides what becomes of
    values that look like a raw measurement: from a file or layer they are mended, as the argument of a function that
    does what it is told they earn a warning, and from an earlier result they pass as they are. `optics` are what such
    values were made from, if they have an aberration, and otherwise `modelled`. `haze` and `band` are their `Blur`'s.
    """

    shape: str | None = None
    values: np.ndarray | None = None
    spacing: dict[str, float] = field(default_factory=dict)
    origin: Literal["file", "argument", "earlier"] = "file"
    optics: AberratedOptics | None = None
    haze: tuple[float, ...] | None = None
    modelled: ModelledPsf | None = None
    band: tuple[float, ...] | None = None

    @property
    def name(self) -> str:
        word = re.sub(r"[\s_-]", "", (self.shape or "").partition(":")[0].lower())
        return next((kind for kind in MODELS if kind.replace("_", "") == word), word)

    @property
    def optical(self) -> bool:
        """Whether it depends on the image's optics and voxel size."""
        return self.name in (*MODELS, AUTO)

    def typed(self) -> dict[str, Any]:
        """The optics in the text, with the ``kind`` unless that is left to the file."""
        known = [
            key for key in QUANTITIES if self.name == AUTO or key in inspect.signature(MODELS[self.name]).parameters
        ]
        typed: dict[str, Any] = {} if self.name == AUTO else {"kind": self.name}
        for part in filter(str.strip, str(self.shape).partition(":")[2].split(",")):
            key, _, value = (each.strip().lower() for each in part.partition("="))
            if key in ("dye", "objective"):
                typed = ({"dye": checked_dye(value)} if key == "dye" else objective_optics(value)) | typed
                continue
            value = str((key.endswith("_index") and index_of(value)) or value)
            if key not in known or not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", value):
                raise ValueError(
                    f"The PSF {self.shape!r} has {part.strip()!r}. Give positive numbers, as in na=1.4, for any of: "
                    f"{', '.join(known)}; or a name, as in dye=GFP or objective=63x/1.4 oil."
                )
            typed[key] = check_number(
                key, float(value), **({"least": 0} if key in ("depth", "pinhole") else {"above": 0})
            )
        return typed

    def array(self) -> np.ndarray:
        """The values of a PSF that is not `optical`."""
        if self.values is not None:
            return self.values
        if self.name == NONE:
            return no_blur()
        text = str(self.shape).partition(":")[2]
        try:
            numbers = [float(part) for part in text.split(",")]
        except ValueError:
            numbers = []
        match self.name, numbers:
            case "motion", [length, angle]:
                return psf.motion(length, angle)
            case "disk" | "disc", [radius]:
                return psf.disk(radius)
            case "box", [size] if size.is_integer():
                return psf.box(int(size))
            case "gaussian", [sigma, *more]:
                return psf.gaussian(numbers if more else sigma)
        raise ValueError(f"The PSF {self.shape!r} is neither an existing file nor a shape: {SHAPE_SYNTAX}.")
