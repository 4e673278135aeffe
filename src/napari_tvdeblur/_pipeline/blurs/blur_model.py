"""What is known about an image's blur, however it was come by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._notes import Note
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._settings import Settings
from napari_tvdeblur.psf._geometry import normalised
from napari_tvdeblur.psf._models import ModelledPsf


@dataclass(frozen=True)
class BlurModel:
    """The blur to undo, and what goes with it.

    Attributes
    ----------
    method
        What is done, which for ``restore`` depends on what was found.
    blurs
        One per exposure if there are several, else one for all channels or one for each. None for denoising.
    gamma, psf_error
        The encoding under which the blur acts, if that was found, and how inexact the blur is.
    rings
        Whether it is known so roughly that a result would ring below black.
    optics
        What each of the `blurs` was made from, if it has an aberration.
    confirmed_optics
        Whether the data was searched for an aberration, and showed none.
    estimate
        What the search found, if the blur comes from the image itself.
    modelled
        The optics that any of the `blurs` may have been made from.
    """

    method: str
    blurs: tuple[Blur, ...] = ()
    notes: tuple[Note, ...] = ()
    gamma: float | None = None
    psf_error: float = 0.0
    rings: bool = False
    optics: tuple[AberratedOptics | None, ...] = ()
    estimate: BlurEstimate | None = None
    modelled: tuple[ModelledPsf, ...] = ()
    confirmed_optics: bool = False

    def completed(self, settings: Settings) -> Settings:
        """`settings`, with what this model knows better than their defaults."""
        return replace(settings, gamma=self.gamma or settings.gamma, psf_error=settings.psf_error or self.psf_error)


def uniform_blurs(psfs: Sequence[np.ndarray]) -> tuple[Blur, ...]:
    return tuple(Blur.uniform(normalised(psf)) for psf in psfs)
