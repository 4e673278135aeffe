"""From a picture to its blur. Every family proposes, one score ranks, and one confidence decides.

    score = code saved + weight · (the family's own evidence beyond chance) − the price of describing the blur

A smooth, round blur saves no code, so it scores by its evidence alone, and less than any plain blur of another kind.
"Sharp" competes with a score of 0. "Sharp in part" competes with the winner, at the place that this explains worst.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from napari_tvdeblur._blind.confidence import Findings
from napari_tvdeblur._blind.estimates import BlurEstimate, described
from napari_tvdeblur._blind.families import FAMILIES
from napari_tvdeblur._blind.families.family import Family, Proposal, Search, Variation
from napari_tvdeblur._blind.kernel_error import kernel_error
from napari_tvdeblur._blind.kernel_geometry import POINT
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.places.sharp_subject import Subject, likeliest_subject, sharp_and_soft_shares
from napari_tvdeblur._blind.scoring import Saving, Scorer
from napari_tvdeblur._progress import Progress

_EVIDENCE_WEIGHT = 0.8  # log variance; deep bands pin a simple kernel down more exactly than any search could
_HARM_WEIGHT = 2  # on a saving below zero; round lamps leave deep rings in the spectrum of a sharp photo too
_FAINT_EVIDENCE = 0.25  # a fit to the spectrum with less is not worth scoring
_LARGE_SHARE = 0.1  # of a photo; no blur of all of it leaves that much plainly sharp
_SMALL_SHARE = 0.005  # of a photo
_PULSES = 400  # about as many as a short search makes


class Ranked(NamedTuple):
    proposal: Proposal
    saving: Saving | None
    score: float


@dataclass(frozen=True)
class Selection:
    """The best guess, which is to be undone if its `estimate` is detected. There are no `findings` without a search."""

    estimate: BlurEstimate
    variation: Variation | None = None
    sharp_in_part: bool = False
    findings: Findings | None = None


def select_blur(
    picture: Picture, kind: str, size: int | None, progress: Progress, varying: bool = True, heed_subject: bool = True
) -> Selection:
    """Of that `kind`, or of any if it is "auto". Only a picture with a `whole` is judged place by place."""
    pulse, whole = _pulse(progress), picture.whole if heed_subject else None
    # These two are ahead of anything that a search could find, so it is spared.
    if np.ptp(picture.grey) == 0 or (kind == "auto" and picture.is_sharp and not whole):
        return Selection(described(picture, POINT))
    sharp, soft = sharp_and_soft_shares(whole, pulse) if whole else (0.0, 0.0)
    in_part = sharp > _SMALL_SHARE and soft > _LARGE_SHARE
    if sharp > _LARGE_SHARE or (kind == "auto" and picture.is_sharp):
        return Selection(described(picture, POINT), sharp_in_part=in_part)
    families = (each for each in FAMILIES.values() if kind in ("auto", each.kind) and (varying or not each.varies))
    if not (ranking := ranked(families, Search(picture, size, pulse, asked=kind != "auto"))):
        return Selection(described(picture, POINT), sharp_in_part=in_part)
    best, saving, score = ranking[0]
    gamma = saving.gamma if saving else picture.gammas[0]
    error = best.estimate.psf_error or (kernel_error(picture, best.estimate.psf, saving) if saving else 0.0)
    subject = likeliest_subject(whole, best, gamma, pulse) if whole else Subject()
    findings = Findings(score, best.estimate.span / min(picture.grey.shape), subject)
    estimate = replace(best.estimate, confidence=findings.confidence, gamma=gamma, psf_error=error)
    in_part = not estimate.detected and (in_part or min(findings.subject_chance, findings.gain_chance) > 0.5)
    return Selection(estimate, best.variation, in_part, findings)


def ranked(families: Iterable[Family], search: Search) -> list[Ranked]:
    """Best first."""
    scorer, ranking = Scorer(search.picture, search.pulse), list[Ranked]()
    for family in families:
        if (best_score := ranking[0].score if ranking else 0.0) > family.skipped_above:
            continue
        earlier = [each.proposal for each in ranking]
        for proposal in family.propose(replace(search, earlier=earlier, best_score=best_score)):
            if search.asked or proposal.evidence is None or proposal.evidence > _FAINT_EVIDENCE:
                ranking.append(_scored(proposal, family, scorer))
        ranking.sort(key=lambda each: -each.score)
    return ranking


def _scored(proposal: Proposal, family: Family, scorer: Scorer) -> Ranked:
    evidence = proposal.evidence or 0
    if family.worth:
        return Ranked(proposal, None, family.worth * evidence**2)
    saving, support = scorer.saving(proposal.kernel), _EVIDENCE_WEIGHT * max(evidence - family.chance_evidence, 0)
    return Ranked(proposal, saving, min(saving.value, _HARM_WEIGHT * saving.value) + support - family.price)


def _pulse(progress: Progress) -> Callable[[], None]:
    """The search's length is not known beforehand, so the fraction done only approaches 1."""
    pulses = count()
    return lambda: progress(float(1 - np.exp(-next(pulses) / _PULSES)))
