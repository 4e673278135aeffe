"""What is known about an image's blur, however it was come by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._cutoff.search import Cutoff
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import PRIORS, Norm
from napari_tvdeblur.psf._geometry import normalised
from napari_tvdeblur.psf._models import ModelledPsf

_COARSE = info(
    "coarse-grid", "The voxels are finer than the optics need, so the stack was solved on a coarser grid and enlarged."
)
_SLIDE_PRIOR = "gradient"  # under the weight that its rough PSF needs, total variation would make tissue a cartoon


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
    prior
        The one that suits so rough a blur, unless the user has named one.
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
    prior: str = "auto"

    def with_cutoffs(self, cutoffs: Sequence[Cutoff], z_step: float | None = None) -> "BlurModel":
        """With what follows if some of the `blurs` were made from these."""
        modelled = (*self.modelled, *filter(None, (each.modelled(z_step) for each in cutoffs)))
        error = max(self.psf_error, *(each.psf_error for each in cutoffs))
        return replace(self, modelled=modelled, psf_error=error, prior=self.prior if modelled else _SLIDE_PRIOR)

    def on_needed_grid(self, settings: Settings) -> "BlurModel":
        """Widefield stacks that are finer than their optics need are solved for on a coarser grid."""
        norms = all(isinstance(term, Norm) for term in PRIORS[settings.first_prior])
        if not (norms and settings.solver == "auto" and settings.boundary == "unknown"):
            return self
        banded = {each: each.with_band() if each.haze else each for each in self.blurs}
        if not any(each.band for each in banded.values()):
            return self
        return replace(self, blurs=tuple(banded[each] for each in self.blurs), notes=(*self.notes, _COARSE))

    def spacing(self, image: Dataset) -> Mapping[str, float]:
        """The image's own, or else the voxel that its PSF implies. Only its ratios are to be used."""
        implied = (dict(each.spacing) for each in self.modelled)
        return image.spacing if "Z" in image.spacing else next((each for each in implied if "Z" in each), image.spacing)

    def completed(self, settings: Settings) -> Settings:
        """`settings`, with what this model knows better than their defaults."""
        gamma, error = self.gamma or settings.gamma, settings.psf_error or self.psf_error
        prior = self.prior if settings.prior == "auto" and settings.automatic else settings.prior
        return replace(settings, gamma=gamma, psf_error=error, prior=prior)


def uniform_blurs(psfs: Sequence[np.ndarray]) -> tuple[Blur, ...]:
    return tuple(Blur.uniform(normalised(psf)) for psf in psfs)
