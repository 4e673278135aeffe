"""Finding the kind of blur, and whether it is worth undoing."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from napari_tvdeblur._blind import estimates
from napari_tvdeblur._blind.descent.multistart import LARGEST, Candidate, MultiStart, Pulse, trace_streak
from napari_tvdeblur._blind.estimates import BlurEstimate, DefocusEstimate, confidence
from napari_tvdeblur._blind.kernel_error import kernel_error
from napari_tvdeblur._blind.kernel_geometry import POINT, extent, likeness, spread
from napari_tvdeblur._blind.light_streaks import SHORTEST_STREAK
from napari_tvdeblur._blind.overexposed_text import gamma_of_page, with_page_unclipped
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.scoring import KernelScore, kernel_scores
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._threads import side_by_side
from napari_tvdeblur.psf import disk

KINDS = ("motion", "defocus", "shake")
_WORTHWHILE = 0.035  # the score at a confidence of one half
_PLAINLY_WRONG = -0.12  # likewise a gain
_ONE_LEVEL = 0.5  # the part that is not believed of a gain that only one level shows
_SMALLEST_SHAKE = 2.2  # pixels of spread; below it, any lens is as soft
_NEARLY_AS_GOOD, _HEAD_START = 0.8, 0.08
_SMEARED = 0.47  # crispness
_NO_DISC, _UNLIKE, _ALIKE, _ROUND = 0.45, 0.55, 0.79, 0.8  # likenesses
# Confidences: that of a real blur under the wrong gamma, of a kernel with other witnesses, and of plain stripes.
_HINT, _CORROBORATED, _BEYOND_DOUBT = 0.05, 0.6, 0.85
_AMPLE_SIDE, _DISCS_ACROSS = 320, 12
_PULSES = 250  # about as many as a short search makes


@dataclass(frozen=True)
class _Hypothesis:
    """`corroborated` says that lights or the spectrum show the kernel too plainly for the score alone to refuse it."""

    estimate: BlurEstimate
    corroborated: bool = False


def find_blur(picture: Picture, kind: str, size: int | None, progress: Progress) -> BlurEstimate:
    """The best kernel of that `kind`, or of any if it is "auto". The simple kinds win a close contest."""
    if (kind in ("auto", "shake") and np.ptp(picture.grey) == 0) or (kind == "auto" and picture.is_sharp):
        return estimates.described(picture, POINT, 0.0)
    kinds = [each for each in KINDS[:2] if kind in (each, "auto")]
    simple = side_by_side(lambda each: _simple(picture, each, part_of(progress, 0, 0.2)), kinds)
    if kind in ("auto", "defocus") and (disc := _disc_on_overexposed_page(picture, simple, progress)):
        return disc
    best = _best(picture, simple, kind, size, part_of(progress, 0.2, 1))
    hopeless = best.confidence < _HINT and picture.is_crisp_at_large
    if not (best.trusted or hopeless) and kind in ("auto", "shake") and (lit := picture.with_lamps()):
        other = _best(lit, simple, kind, size, part_of(progress, 1, 1))
        return other if other.trusted else best
    return best


def _best(
    picture: Picture, simple: list[BlurEstimate], kind: str, size: int | None, progress: Progress
) -> BlurEstimate:
    found = [each for each in simple if each.detected]
    hypotheses = [_Hypothesis(each, _is_plain(each, picture)) for each in found]
    if kind in ("auto", "shake"):
        hypotheses += _shake(picture, [each.psf for each in found], size, kind == "shake", progress)
    if not hypotheses:
        return simple[0] if len(simple) == 1 else estimates.described(picture, POINT, 0.0)
    scored = zip(hypotheses, kernel_scores(picture, [each.estimate.psf for each in hypotheses]), strict=True)
    best, score = max(scored, key=lambda each: _rank(*each))
    for lens in (each for each in found if each.kind == "defocus" and best.estimate.kind == "shake"):
        if likeness(lens.psf, best.estimate.psf) > _ROUND:  # no shake, but this lens's uneven disc
            best = _Hypothesis(replace(lens, psf=best.estimate.psf), corroborated=True)
    if kind == "auto" and _is_no_disc(best.estimate):
        best = replace(best, estimate=estimates.described(picture, best.estimate.psf, best.estimate.confidence))
    return _concluded(picture, best, score)


def _is_no_disc(estimate: BlurEstimate) -> bool:
    """A path that curls leaves rings too, and the disc that is reshaped to fit them then turns into that path."""
    return isinstance(estimate, DefocusEstimate) and likeness(estimate.psf, disk(estimate.radius)) < _NO_DISC


def _disc_on_overexposed_page(picture: Picture, simple: list[BlurEstimate], progress: Progress) -> BlurEstimate | None:
    """There the score is misled, and the rings of the spectrum know better."""
    if (lifted := with_page_unclipped(picture)) is None:
        return None
    best = max([*simple, _simple(lifted, "defocus", part_of(progress, 0.2, 0.2))], key=lambda each: each.confidence)
    if not (isinstance(best, DefocusEstimate) and best.detected):
        return None
    (score,) = kernel_scores(lifted, [psf := disk(best.radius)])
    if score.gain < _PLAINLY_WRONG:  # lines of print leave shallow rings of their own
        return None
    error = kernel_error(lifted, psf, score, scored=False)
    return replace(best, psf=psf, gamma=gamma_of_page(picture, psf), psf_error=error)


def _is_plain(estimate: BlurEstimate, picture: Picture) -> bool:
    """Deep stripes or rings; or shallow rings, as a real lens leaves them, seen over a large area."""
    wide = min(picture.grey.shape) > _DISCS_ACROSS * len(estimate.psf)
    return estimate.confidence > _BEYOND_DOUBT or (estimate.kind == "defocus" and wide)


def _rank(hypothesis: _Hypothesis, score: KernelScore) -> float:
    total = sum(score.gains)
    if hypothesis.estimate.kind == "shake":
        total = min(total, _NEARLY_AS_GOOD * total) if hypothesis.estimate.detected else -np.inf
    else:
        # Deep stripes pin a simple kernel down more exactly than any search could.
        total += float(np.interp(hypothesis.estimate.confidence, [0.72, 0.82], [0, _HEAD_START]))
    return max(total, _WORTHWHILE / 2) if hypothesis.corroborated else total


def _concluded(picture: Picture, hypothesis: _Hypothesis, score: KernelScore) -> BlurEstimate:
    chance = _chance(extent(hypothesis.estimate.psf), min(picture.grey.shape))
    # A free path can copy a pattern such as brickwork on one level, but seldom on both.
    doubt = _ONE_LEVEL * (score.gain - max(min(score.gains), 0)) if hypothesis.estimate.kind == "shake" else 0.0
    helps = max(confidence((score.gain - doubt) / _WORTHWHILE / chance), _CORROBORATED * hypothesis.corroborated)
    estimate = replace(hypothesis.estimate, confidence=min(hypothesis.estimate.confidence, helps), gamma=score.gamma)
    return replace(estimate, psf_error=kernel_error(picture, estimate.psf, score)) if estimate.detected else estimate


def _chance(length: int, side: int) -> float:
    """How much more a kernel must gain if it is long, the picture small, or the one a large part of the other."""
    return float(max((length / 16) ** 0.3, 1 + (6 * length / side) ** 2) * max(_AMPLE_SIDE / side, 1))


def _simple(picture: Picture, kind: str, progress: Progress) -> BlurEstimate:
    found: list[BlurEstimate] = []
    for number, gamma in enumerate(picture.gammas):
        light, report = picture.unclipped(gamma), part_of(progress, number / 2, (number + 1) / 2)
        found.append(
            estimates.find_motion(light, "auto", report) if kind == "motion" else estimates.find_defocus(light, report)
        )
        if found[-1].confidence < _HINT:
            break
    return max(found, key=lambda each: each.confidence)


def _shake(
    picture: Picture, guesses: list[np.ndarray], size: int | None, asked: bool, progress: Progress
) -> list[_Hypothesis]:
    """A kernel of any shape. Unless one was `asked` for, a search that leads nowhere is dropped half way."""
    largest, pulse = min(size or LARGEST, min(picture.grey.shape) // 3), _pulse(progress)
    search, streak = MultiStart(picture.pyramids, largest, pulse), picture.streak(largest)
    crispness = picture.pyramids[0].crispness(2, 6)
    batches = 3 if size or (crispness < _SMEARED and not guesses) else int(not picture.is_crisp_at_large)
    best_start = search.best(guesses if streak is None else [*guesses, streak], batches, picture.may_be_text)
    if streak is not None and crispness < _SMEARED and _streak_outweighs_score(streak, search, best_start):
        traced = trace_streak(best_start.pyramid, streak, pulse)
        return [_Hypothesis(estimates.described(picture, traced, _CORROBORATED), corroborated=True)]
    if not asked and best_start.gain < _WORTHWHILE / 2:
        return []
    psf = search.finished(best_start)
    return [_Hypothesis(estimates.described(picture, psf, confidence((spread(psf) / _SMALLEST_SHAKE) ** 2)))]


def _streak_outweighs_score(streak: np.ndarray, search: MultiStart, best_start: Candidate) -> bool:
    """Much glare misleads the score. A path that both the lights and a descent from scratch show outweighs it."""
    if extent(streak) < SHORTEST_STREAK or search.closest_to(streak) < _ALIKE:
        return False
    overgrown = extent(best_start.psf()) > 2 * extent(streak) and best_start.gain < 4 * _WORTHWHILE
    return overgrown or best_start.gain < 1.5 * _WORTHWHILE or likeness(best_start.psf(), streak) < _UNLIKE


def _pulse(progress: Progress) -> Pulse:
    """The search's length is not known beforehand, so the fraction done only approaches 1."""
    pulses = count()
    return lambda: progress(float(1 - np.exp(-next(pulses) / _PULSES)))
