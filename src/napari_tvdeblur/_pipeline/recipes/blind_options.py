"""The options of a search for the blur."""

from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._checks import check_choice, check_count, check_number
from napari_tvdeblur._settings import option


@dataclass(frozen=True)
class BlindOptions:
    """How to find the blur."""

    blur: str = option(
        "auto",
        "Straight motion, defocus, shake of any shape, or the soft optics of a microscope. Automatic finds out which.",
        ("auto", *KINDS),
    )
    size: int | None = option(None, "For shake: a little more than the blur's extent, in pixels. Found unless set.")
    per_frame: bool = option(False, "Find a kernel for each frame of a stack, instead of one for all.")
    region: tuple[int, ...] | None = option(None, "Find the blur within top,bottom,left,right only, in pixels.")
    photo: bool | None = option(
        None, "Restore in linear light, as a gamma-encoded photo. Unless set, a photo is tried both ways."
    )
    outline: tuple[float, ...] | None = option(
        None, "Instead of a region: the corners y,x,y,x,… of any shape around a subject, in pixels."
    )
    best_guess: bool = option(False, "Undo the likeliest blur even if the confidence in it is low.")

    def __post_init__(self) -> None:
        check_choice("blur", self.blur, self.__dataclass_fields__["blur"].metadata["choices"])
        if self.size is not None:
            check_count("size", self.size, least=3)
        if not all(
            isinstance(each, bool) for each in (self.per_frame, self.best_guess, self.photo is None or self.photo)
        ):
            raise ValueError("per_frame, best_guess and photo must be true or false.")
        if self.outline is not None:
            if np.ndim(self.outline) != 1 or len(self.outline) % 2 or len(self.outline) < 6:
                raise ValueError(f"outline must be y, x of at least three corners, not {self.outline!r}.")
            object.__setattr__(self, "outline", tuple(check_number("outline", n) for n in self.outline))
            rows, columns = np.reshape(self.outline, (-1, 2)).clip(0).T
            object.__setattr__(self, "region", (rows.min(), rows.max(), columns.min(), columns.max()))
        if self.region is not None:
            if np.shape(self.region) != (4,):
                raise ValueError(f"region must be top, bottom, left, right, not {self.region!r}.")
            object.__setattr__(self, "region", tuple(int(check_number("region", n, least=0)) for n in self.region))
