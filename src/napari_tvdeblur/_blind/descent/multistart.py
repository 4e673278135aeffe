"""A kernel of any shape and size, by a multi-start search.

One descent from coarse to fine often goes astray, and it needs to be told the size. So several start on small copies
of the picture, their code length tells which sharpens it most, and only that one is finished at full resolution.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_tvdeblur._blind.code_length import CodeLength
from napari_tvdeblur._blind.descent.alternation import Alternation
from napari_tvdeblur._blind.kernel_geometry import centred, extent, framed, likeness, odd, tidied
from napari_tvdeblur._blind.pyramid import RATIO, Pyramid, at_level
from napari_tvdeblur._threads import at_once, side_by_side
from napari_tvdeblur.psf._geometry import resampled

LARGEST = 171
_LONG_LEVEL = 3  # at which long kernels are compared
_COMMON_LEVEL = 2  # at which all are
_ROUNDS = 6  # on each level
_POLISHES = 10  # rounds on ever fainter edges, at full resolution
_REFINEMENTS = 7  # rounds of variational Bayes
_MOST_PRUNINGS = 4  # on print
_SIDES = (480, 448, 352, 320, 224)  # of the part that is looked at, by level
_SIDE_PER_WIDTH = 6  # of the part that is looked at, so that it has enough edges
_BROAD_WIDTH = 14  # pixels to which a broad kernel is shrunk
_SEED = np.outer([0.2, 0.6, 0.2], [0.2, 0.6, 0.2])
_SAME_LIKENESS = 0.93  # of two kernels that count as one
_SETTLED_LIKENESS = 0.995  # of two rounds, at which pruning stops
_HOPELESS_GAIN = 0.003  # log variance
_CLEAR_GAIN = 0.09  # likewise; it ends the search for longer paths
_FINELY_KNOWN = 56  # pixels; a longer path has too little light in each for the refinement

Pulse = Callable[[], None]


@dataclass(frozen=True)
class Schedule:
    """How one descent goes.

    It allows `size` pixels. More `strictness` keeps fewer edges, and more `ridge` spreads the kernel. `faint` and
    `speck` prune it. On coarse levels no pixel may hold more than `peak` times its share of a path of that size.
    """

    size: int
    strictness: float = 1.5
    ridge: float = 0.05
    faint: float = 0.03
    speck: float = 0.02
    peak: float = np.inf
    text_prior: bool = False


_SHORT = (Schedule(33), Schedule(41, 1.0, faint=0.08, speck=0.06))
_TEXT = (
    Schedule(37, 0.4, 0.02, 0.08, 0.05, text_prior=True),
    Schedule(37, 0.15, 0.02, 0.05, 0.03, text_prior=True),
    Schedule(55, 0.3, 0.02, 0.08, 0.05, text_prior=True),
)
_SMALL_PRINT = Schedule(37, 0.8, 0.01, 0.09, 0.05, text_prior=True)
# Each batch is run only if the ones before it found something that helps, but no clear winner.
_LONG = (
    (Schedule(65), Schedule(101, 1.0), Schedule(151, 1.5, 0.15, peak=1.5), Schedule(151, 1.0, 0.01)),
    (
        Schedule(151, 0.7, 0.02, 0.15, peak=0.7),
        Schedule(151, 1.5, 0.02, 0.15, peak=0.7),
        Schedule(101, 1.0, 0.05, 0.15, peak=0.7),
    ),
    (
        Schedule(171, 1.0, 0.02, 0.15, 0.1, 0.7),
        Schedule(135, 1.0, 0.02, 0.2, 0.1, 0.6),
        Schedule(125, 2.0, 0.01, 0.12, 0.05, 0.9),
    ),
)
_LAST = 0.5  # the strictness of a level's last round, as a share of its first


@dataclass(frozen=True)
class Candidate:
    """A kernel at `level` of `pyramid`, and its latest score."""

    kernel: np.ndarray
    level: int
    pyramid: Pyramid
    schedule: Schedule
    gain: float = 0.0

    def psf(self) -> np.ndarray:
        """The kernel at full resolution."""
        return centred(resampled(centred(self.kernel), [RATIO**-self.level] * 2))

    @classmethod
    def given(cls, psf: np.ndarray, pyramid: Pyramid, size: int, level: int = _COMMON_LEVEL) -> "Candidate":
        return cls(at_level(psf, level), level, pyramid, Schedule(min(int(1.3 * extent(psf)) + 8, size)))


class MultiStart:
    """The search among kernels of up to `largest` pixels."""

    def __init__(self, pyramids: Sequence[Pyramid], largest: int, may_be_text: bool, pulse: Pulse) -> None:
        """The first of `pyramids` is searched. The others show the same picture under another gamma."""
        self._pyramids, self._largest, self._pulse = pyramids, largest, pulse
        self._may_be_text = may_be_text

    def best(self, guesses: Sequence[np.ndarray], batches: int) -> Candidate:
        """The best of the descents from scratch and from `guesses`, which are at full resolution.

        Up to that many `batches` look for a long path.
        """
        candidates = side_by_side(
            partial(self._descent, last=_COMMON_LEVEL), self._schedules(_SHORT + _TEXT * self._may_be_text)
        )
        given = [Candidate.given(guess, pyramid, self._largest) for guess in guesses for pyramid in self._pyramids]
        candidates += [*given, *side_by_side(self._fitted, given)]
        ranked = self._ranked(candidates)
        if batches and self._largest > _SHORT[-1].size and not _is_complete(ranked[0]):
            ranked = self._ranked([*ranked[:3], self.advanced(self._best_long(batches), _COMMON_LEVEL)])
        if ranked[0].gain < _HOPELESS_GAIN:
            return ranked[0]
        others = [
            replace(each, pyramid=other)
            for each in _distinct(ranked)[:2]
            for other in self._pyramids
            if other is not each.pyramid
        ]
        ranked = self._ranked([*ranked[:2], *side_by_side(self._fitted, others)])
        return self._improved(ranked[0], 1)

    def finished(self, candidate: Candidate) -> np.ndarray:
        """The kernel at full resolution."""
        schedule = self._snug(candidate)
        if not schedule.text_prior:
            schedule = replace(schedule, strictness=Schedule.strictness, ridge=Schedule.ridge)
        half_way = self.advanced(replace(candidate, schedule=schedule), 1)
        short = extent(half_way.kernel) * RATIO <= _FINELY_KNOWN
        if short and self._may_be_text:
            finest = self._polished_on_print(half_way)
        else:
            finest = self._polished(half_way) if short else self.advanced(half_way, 0).kernel
        # The finer levels are also the noisier, and sometimes lose what the coarser ones had.
        kernels = [centred(finest), half_way.psf(), candidate.psf()]

        def gains_on(level: int) -> list[float]:
            scorer = CodeLength(candidate.pyramid, level, len(half_way.kernel))
            return [scorer.gain(at_level(each, level)) for each in kernels]

        gains = np.sum(side_by_side(gains_on, range(2 - short, 3)), axis=0)
        # On these levels, the scores do not see all of the finer kernels' detail.
        enough = gains >= gains.max() - abs(gains.max()) * np.array([0.36 if short else 0.1, 0.15, 0])
        return kernels[int(np.argmax(enough))]

    def _polished_on_print(self, half_way: Candidate) -> np.ndarray:
        """Coarser levels merge the strokes of small letters, and the kernel takes on their shapes. Rounds at full
        resolution that prune hard shed those, but they may also shed a real path's faint parts."""

        def pruned() -> Candidate:
            schedule = replace(_SMALL_PRINT, size=half_way.schedule.size)
            latest = self.advanced(replace(half_way, schedule=schedule), 0)
            for _ in range(_MOST_PRUNINGS):
                previous, latest = latest, self._fitted(latest)
                if likeness(previous.kernel, latest.kernel) > _SETTLED_LIKENESS:
                    break
            return latest

        kernels = at_once(lambda: self._polished(half_way), lambda: self._polished(pruned()))
        return max(kernels, key=CodeLength(half_way.pyramid, 0, max(map(len, kernels))).gain)

    def _polished(self, start: Candidate) -> np.ndarray:
        """At full resolution: fitted to ever fainter edges, and then to all the detail."""
        schedule, zoom = start.schedule, RATIO**start.level
        width = min(odd(zoom * extent(start.kernel) + 10), odd(self._largest))
        kernel, scale = framed(start.kernel, width, zoom), self._scale(replace(start, level=0), width)
        effort = float(np.clip(_SIDES[0] ** 2 / scale.image.size, 1, 2))  # a small picture has time to spare
        for strictness in min(schedule.strictness, 1) * np.geomspace(1, 0.25, int(_POLISHES * effort)):
            self._pulse()
            kernel = tidied(scale.fit_to_edges(kernel, float(strictness), 0.01, schedule.text_prior))
        return tidied(scale.refine(kernel, int(_REFINEMENTS * effort), self._pulse))

    def _snug(self, candidate: Candidate) -> Schedule:
        """Its schedule, with little room to grow."""
        return replace(
            candidate.schedule,
            size=min(int(1.2 * extent(candidate.kernel) * RATIO**candidate.level) + 6, self._largest),
        )

    def advanced(self, candidate: Candidate, last: int) -> Candidate:
        for level in range(candidate.level - 1, last - 1, -1):
            candidate = self._fitted(replace(candidate, level=level), RATIO)
        return candidate

    def _schedules(self, schedules: Sequence[Schedule]) -> list[Schedule]:
        return [replace(schedule, size=min(schedule.size, self._largest)) for schedule in schedules]

    def _descent(self, schedule: Schedule, last: int) -> Candidate:
        first = max(int(np.ceil(np.log(schedule.size / 4) / np.log(RATIO))), last + 1)
        start = self._fitted(Candidate(_SEED, first, self._pyramids[-schedule.text_prior], schedule))
        return self.advanced(start, last)

    def _best_long(self, batches: int) -> Candidate:
        incumbents: list[Candidate] = []
        for schedules in _LONG[:batches]:
            best = self._ranked(side_by_side(partial(self._descent, last=_LONG_LEVEL), self._schedules(schedules)))[0]
            incumbents.append(self._improved(best, 2))
            if not 0 < max(each.gain for each in incumbents) <= _CLEAR_GAIN:
                break
        return max(incumbents, key=lambda each: each.gain)

    def _improved(self, incumbent: Candidate, times: int) -> Candidate:
        """Try the ways out of the usual traps for as long as they help."""
        for _ in range(times):
            variants = side_by_side(self._fitted, self._variations(incumbent))
            previous, incumbent = incumbent, self._ranked([incumbent, *variants])[0]
            if likeness(previous.kernel, incumbent.kernel) > _SAME_LIKENESS:
                break
        return incumbent

    def _variations(self, candidate: Candidate) -> Iterator[Candidate]:
        """A descent tends to pile the light in one spot, to take a path for its mirror image, or to gather clutter."""
        kernel, roomy = candidate.kernel, replace(candidate.schedule, size=self._largest)
        yield replace(candidate, kernel=np.minimum(kernel, np.quantile(kernel[kernel > 0], 0.7)), schedule=roomy)
        yield replace(candidate, kernel=kernel[::-1, ::-1])
        bare = replace(candidate, kernel=tidied(kernel, 0.12, 0.05))
        yield replace(bare, schedule=self._snug(bare))

    def _fitted(self, candidate: Candidate, zoom: float = 1) -> Candidate:
        schedule = candidate.schedule
        width = odd(schedule.size * RATIO**-candidate.level)
        if (
            candidate.level < _LONG_LEVEL or schedule.size <= 65
        ):  # on coarser levels a faint tail may not have shown yet
            width = min(width, odd(1.3 * zoom * extent(candidate.kernel) + 6))
        kernel, scale = framed(candidate.kernel, width, zoom), self._scale(candidate, width)
        for strictness in schedule.strictness * np.geomspace(1, _LAST, _ROUNDS):
            self._pulse()
            kernel = scale.fit_to_edges(kernel, float(strictness), schedule.ridge, schedule.text_prior)
            if candidate.level > _LONG_LEVEL:
                kernel = np.minimum(kernel, kernel.sum() * schedule.peak / width)
            kernel = framed(tidied(kernel, schedule.faint, schedule.speck), width)
        return replace(candidate, kernel=kernel)

    def _scale(self, candidate: Candidate, width: int) -> Alternation:
        side = max(_SIDES[min(candidate.level, len(_SIDES) - 1)], _SIDE_PER_WIDTH * width)
        return Alternation(candidate.pyramid, candidate.level, width, side)

    def _ranked(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Best first. All are at one level."""
        width = odd(max(extent(each.kernel) for each in candidates) + 4)
        groups = [
            own for pyramid in self._pyramids if (own := [each for each in candidates if each.pyramid is pyramid])
        ]

        def scorer(own: list[Candidate]) -> CodeLength:
            self._pulse()
            return CodeLength(own[0].pyramid, own[0].level, width)

        def scored(pair: tuple[CodeLength, Candidate]) -> Candidate:
            return replace(pair[1], gain=pair[0].merit(framed(pair[1].kernel, width)))

        pairs = [(judge, each) for judge, own in zip(side_by_side(scorer, groups), groups, strict=True) for each in own]
        return sorted(side_by_side(scored, pairs), key=lambda each: -each.gain)


def _is_complete(candidate: Candidate) -> bool:
    """It clearly helps and has room to spare, so it is no piece of a longer path."""
    return (
        candidate.gain > _CLEAR_GAIN
        and extent(candidate.kernel) * RATIO**candidate.level < 0.8 * candidate.schedule.size
    )


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    kept: list[Candidate] = []
    for candidate in candidates:
        if all(likeness(candidate.kernel, other.kernel) < _SAME_LIKENESS for other in kept):
            kept.append(candidate)
    return kept


def adapt_kernel(pyramid: Pyramid, start: np.ndarray, pulse: Pulse) -> np.ndarray:
    """Reshape a broad kernel that is roughly right, such as a disc to a real lens's uneven one."""
    level = max(round(np.log(len(start) / _BROAD_WIDTH) / np.log(RATIO)), 0)
    disc = np.pad(at_level(start, level), 3)

    def adapted(text_prior: bool) -> np.ndarray:
        kernel, scale = disc, Alternation(pyramid, level, len(disc), _SIDES[0])
        for each in (0.5 if text_prior else 4) * np.geomspace(1, 0.25, 2 * _ROUNDS):
            pulse()
            kernel = tidied(scale.fit_to_edges(kernel, float(each), text_prior=text_prior))
        return kernel

    kernels = side_by_side(adapted, (False, True))
    return Candidate(
        max(kernels, key=CodeLength(pyramid, level, len(disc)).gain), level, pyramid, Schedule(len(start))
    ).psf()
