"""Soft optics: the round blur of a microscope, from where the spectrum ends."""

from collections.abc import Iterator
from dataclasses import replace

from napari_tvdeblur._blind.estimates import BlurEstimate, SoftEstimate, described, evidence
from napari_tvdeblur._blind.families.family import Family, Proposal, Search
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._cutoff.fit import Expected
from napari_tvdeblur._cutoff.search import Cutoff, find_cutoff

_WORTH = 0.1  # above what a free kernel saves by copying a specimen's patterns, and below a real blur's score
_REAL_SAVING = 0.02  # the score from which another kernel would be undone


def _propose(search: Search) -> Iterator[Proposal]:
    # A short shake passes for a soft disc, and the plain softness of a camera's lens is no blur to undo.
    as_disc, as_optics = search.best_score < _REAL_SAVING, search.asked or not search.picture.is_coloured
    if not (as_disc or as_optics):
        return
    regions = search.picture.light(search.picture.gammas[0])
    cutoff = find_cutoff([each[None] for each in regions], Expected(), search.pulse)
    if cutoff and (as_disc if cutoff.radius else as_optics):
        estimate = soft_estimate(search.picture, cutoff)
        yield Proposal(estimate, estimate.confidence)


def soft_estimate(picture: Picture, cutoff: Cutoff) -> BlurEstimate:
    psf = cutoff.psf()
    seen = described(picture, psf[len(psf) // 2] if psf.ndim == 3 else psf, evidence(cutoff.strength))
    return replace(SoftEstimate(**vars(seen), cutoff=cutoff), psf=psf, psf_error=cutoff.psf_error)


FAMILY = Family(
    "soft",
    _propose,
    skipped_above=_WORTH,
    worth=_WORTH,
    noun="soft focus",
    label="Soft optics (microscope, slide, scan)",
    described=lambda estimate: estimate.cutoff.in_words(),
)
