"""Finding the aberration that the samples of a stack agree on: spherical, then uneven, then a wider PSF."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate

from napari_tvdeblur._aberration.sample import Evidence, StackSample
from napari_tvdeblur._weights.search import Mapper
from napari_tvdeblur.psf._pupil import Aberration

_AMOUNTS = np.array([0, 0.04, 0.08, 0.13, 0.19, 0.27, 0.38, 0.54, 0.8])  # of spherical aberration, in wavelengths
_TRIAL_STEP = 0.04  # of coma and astigmatism, in wavelengths
_ROUNDS = 2  # of refining coma and astigmatism
_FALLOFFS = (0.0, 0.4, 0.8, 1.3, 2.0)  # the values of an aberration's `falloff` that are tried
_SPECTRUM_WEIGHT = 0.15  # of the spectrum's log misfit in the score, beside the logarithm of the skewness
_MIN_SKEWNESS_SIGMAS = 5  # standard errors of skewness, for a window's phase to count
_MIN_GAIN = 0.015  # of the skewness, by which a candidate must raise it
_MIN_AGREEMENT = 0.5  # the sum of the blocks' gains over the sum of their sizes
# Of the spectrum's misfit; objects that are longer in z than wide can pass for about half of it.
_MAX_MISFIT_RATIO = 0.37
_MIN_CLARITY = 0.05  # the mean share of the spectrum above the noise; with less, the misfit counts for less


@dataclass(frozen=True)
class AberrationFit:
    """`aberration` holds at the first plane, and its spherical part grows by `slope` with each further one."""

    aberration: Aberration
    slope: float = 0.0

    def at(self, plane: float) -> Aberration:
        return self.aberration.with_spherical(self.aberration.spherical + self.slope * plane)

    def scaled(self, step: float) -> "AberrationFit":
        """For planes that lie `step` times as far apart."""
        return replace(self, slope=step * self.slope)


class Limits(NamedTuple):
    """What physics allows: the rims to try, each with its `slopes` per plane. A slope is `expected` if any will do."""

    wavelength: float
    slopes: dict[float, tuple[float, ...]]
    expected: bool = False


class _Verdict(NamedTuple):
    """Against the stated PSF: the gain in skewness by block, and the share of the spectrum's misfit that is left."""

    gains: np.ndarray
    misfit: float

    @property
    def score(self) -> float:
        return float(np.log(max(1 + self.gains.sum(), 1e-3)) - _SPECTRUM_WEIGHT * np.log(self.misfit))


class AberrationSearch:
    """The `samples` may be of several channels and depths. Each has a say that follows how clear it is."""

    def __init__(self, samples: Sequence[StackSample], mapper: Mapper, pulse: Callable[[], None]) -> None:
        self._mapper, self._pulse, self._samples = mapper, pulse, samples
        stated = self._asked(StackSample.evidence, [Aberration()])[0] if samples else []
        clear = [k for k, each in enumerate(samples) if stated[k].skewness.sum() > _MIN_SKEWNESS_SIGMAS * each.scatter]
        self._samples, self._stated = [samples[k] for k in clear], [stated[k] for k in clear]
        self._total = sum(each.skewness.sum() for each in self._stated)
        scatter = np.linalg.norm([each.scatter for each in self._samples])
        self._least_gain = max(_MIN_GAIN, scatter / self._total) if clear else np.inf

    @property
    def can_tell(self) -> bool:
        """Not if the stack is faint or smooth, or only noise."""
        return bool(self._samples)

    def best(self, limits: Limits) -> AberrationFit:
        """No aberration, unless the data shows one."""
        fit = max((self._spherical(Aberration(rim=rim), limits) for rim in limits.slopes), key=lambda pair: pair[1])[0]
        usual = fit.at(self._busiest_plane())
        rest = self._widened(self._with_uneven(usual, limits.wavelength))
        if rest.falloff:  # the rim now counts for less, so the same PSF needs another amount
            return self._spherical(rest, limits)[0]
        return replace(fit, aberration=rest.with_spherical(fit.aberration.spherical))

    def gathers_light(self, fit: AberrationFit) -> bool:
        """Whether the phase alone speaks clearly for that `fit`. No shape of the specimen can feign that."""
        fitted, stated = self._verdicts([fit.at(self._busiest_plane()), Aberration()])
        return self._gathers_better(fitted, stated)

    def likelier(self, first: AberrationFit, second: AberrationFit) -> AberrationFit | None:
        """Of two that differ only in their spherical part, the one that the data is clearly for."""
        ends = [0, max(each.planes[-1] for each in self._samples)]
        most = max(abs(fit.at(plane).spherical) for fit in (first, second) for plane in ends)
        one, other = map(self._scan(first.aberration, np.linspace(0, most, len(_AMOUNTS))), (first, second))
        return first if self._is_better(one, other) else second if self._is_better(other, one) else None

    def _spherical(self, others: Aberration, limits: Limits) -> tuple[AberrationFit, float]:
        """The amount, its slope if that is clearly better than none, and the score."""
        amounts = limits.wavelength * _AMOUNTS
        along = self._scan(others, amounts)
        fine = np.interp(np.arange(0, len(amounts) - 0.9, 0.2), np.arange(len(amounts)), amounts)
        fine, pivot = np.r_[-fine[:0:-1], fine], self._busiest_plane()

        def best_of(slopes: Iterable[float]) -> tuple[AberrationFit, _Verdict]:
            fits = [AberrationFit(others.with_spherical(a - slope * pivot), slope) for slope in slopes for a in fine]
            return max(zip(fits, map(along, fits), strict=True), key=lambda pair: pair[1].score)

        none = AberrationFit(others.with_spherical(0))
        best = none, along(none)
        if self._is_better((even := best_of([0.0]))[1], best[1]):
            best = even
        if slopes := limits.slopes[others.rim]:
            # A line has two numbers to be lucky with. But once there is an aberration, it is expected to grow.
            sloped, share = best_of(slopes), 2 if best is not even else 0 if limits.expected else 0.5
            if self._is_better(sloped[1], best[1], share):
                best = sloped
        return best[0], best[1].score

    def _scan(self, others: Aberration, amounts: np.ndarray) -> Callable[[AberrationFit], _Verdict]:
        """Each plane and slab is judged at each amount, so that any run of amounts with depth can be read off."""
        by_amount = self._asked(StackSample.both_ways, [others.with_spherical(a) for a in amounts])
        signed = np.r_[-amounts[:0:-1], amounts]
        dense, tables = np.linspace(signed[0], signed[-1], 801), []
        for own in zip(*by_amount, strict=True):
            ordered = [*(pair[1] for pair in own[:0:-1]), *(pair[0] for pair in own)]
            skewness, misfits = map(np.array, zip(*ordered, strict=True))
            smooth = interpolate.CubicSpline(signed, skewness), interpolate.PchipInterpolator(signed, misfits)
            tables.append([curve(dense) for curve in smooth])

        def read(table: np.ndarray, fit: AberrationFit, planes: np.ndarray) -> np.ndarray:
            rows = np.searchsorted(dense[:-1], fit.aberration.spherical + fit.slope * planes - 1e-9)
            return table[rows, np.arange(len(planes))]

        def along(fit: AberrationFit) -> _Verdict:
            return self._verdict(
                Evidence(read(skewness, fit, sample.planes), read(misfits, fit, sample.slab_planes))
                for sample, (skewness, misfits) in zip(self._samples, tables, strict=True)
            )

        return along

    def _with_uneven(self, aberration: Aberration, wavelength: float) -> Aberration:
        """Each part of coma and astigmatism in turn goes to the top of a parabola, if that clearly helps."""

        def having(parts: np.ndarray) -> Aberration:
            first, second, third, fourth = (_TRIAL_STEP * wavelength * parts).tolist()
            return replace(aberration, coma=(first, second), astigmatism=(third, fourth))

        parts, (best,) = np.zeros(4), self._verdicts([aberration])
        for _ in range(_ROUNDS):
            nudged, before = self._verdicts([having(parts + step) for step in np.r_[np.eye(4), -np.eye(4)]]), best
            up, down = np.reshape([each.score - best.score for each in nudged], (2, 4))
            tops = np.clip((up - down) / (2 * np.maximum(-up - down, 1e-9)), -1.5, 1.5)
            promised = tops * (up - down) / 4
            for index in np.argsort(-promised)[: np.count_nonzero(promised > self._least_gain / 3)]:
                trial = parts + tops[index] * np.eye(4)[index]
                (verdict,) = self._verdicts([having(trial)])
                if verdict.score > best.score and self._gathers_better(verdict, best, 0.5 if parts.any() else 1):
                    parts, best = trial, verdict
            if best is before:
                break
        return having(parts)

    def _widened(self, aberration: Aberration) -> Aberration:
        """With the least falloff that explains about as much of the spectrum as any, if that is much."""
        candidates = [replace(aberration, falloff=falloff) for falloff in _FALLOFFS]
        misfits = np.array([each.misfit for each in self._verdicts(candidates)])
        if misfits.min() > _MAX_MISFIT_RATIO * misfits[0]:
            return aberration
        return candidates[int(np.argmax(misfits < 1.1 * misfits.min()))]

    def _is_better(self, verdict: _Verdict, other: _Verdict, share: float = 1) -> bool:
        """By that `share` of the usual evidence."""
        explains = verdict.misfit < _MAX_MISFIT_RATIO**share * other.misfit and verdict.score > other.score
        return explains or self._gathers_better(verdict, other, share)

    def _gathers_better(self, verdict: _Verdict, other: _Verdict, share: float = 1) -> bool:
        gains = verdict.gains - other.gains
        return bool(gains.sum() > max(share * self._least_gain, _MIN_AGREEMENT * np.abs(gains).sum()))

    def _busiest_plane(self) -> float:
        planes = np.concatenate([each.planes for each in self._samples])
        says = np.concatenate([np.abs(each.skewness.sum(axis=1)) for each in self._stated])
        return float(np.average(planes, weights=says))

    def _asked(
        self, question: Callable[[StackSample, Aberration], Any], aberrations: Sequence[Aberration]
    ) -> list[list[Any]]:
        """The answers, with a row per aberration and a column per sample."""

        def answer(pair: tuple[Aberration, StackSample]) -> Any:
            aberration, sample = pair
            self._pulse()
            return question(sample, aberration)

        answers, count = list(self._mapper(answer, product(aberrations, self._samples))), len(self._samples)
        return [answers[start : start + count] for start in range(0, len(answers), count)]

    def _verdicts(self, aberrations: Sequence[Aberration]) -> list[_Verdict]:
        return list(map(self._verdict, self._asked(StackSample.evidence, aberrations)))

    def _verdict(self, evidence: Iterable[Evidence]) -> _Verdict:
        pairs = list(zip(evidence, self._stated, strict=True))
        gains = np.concatenate([(own.skewness - stated.skewness).sum(axis=0) for own, stated in pairs]) / self._total
        logs = np.concatenate([np.log(own.misfits / stated.misfits) for own, stated in pairs])
        clarity = np.concatenate([each.clarity for each in self._samples])
        return _Verdict(gains, float(np.exp(logs @ clarity / max(clarity.sum(), _MIN_CLARITY * len(clarity)))))
