"""Fitting a ring spectrum, in logarithms, with

    power = (detail + coarse) · transfer² + jitter + noise.

The detail and the coarse parts of the scene are power laws. The jitter is the share of a stack's power that flicker and
uneven steps spread over all axial frequencies. The noise is white, or nearly.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from napari_tvdeblur._cutoff import transfer
from napari_tvdeblur._cutoff.ring_spectrum import RingSpectrum, taper_leakage

_OVERSAMPLING = 2  # of the axial frequencies, before the taper mixes them
_ALIASED = 1.5  # cycles per plane up to which a scene is followed
_STEPS = 25  # of one descent
_UNIT = 0.1  # cycles per pixel, at which the strength of the detail is measured
_COARSE_SLOPE = 3.5  # in a plane; in a stack it is 1 more
_HIGHEST_KNEE = 0.1  # of the cut-off; one that lies higher would pass for it
_STACK_WEIGHT = 0.35  # the rows of a stack tell of one scene, and so are far from independent
_OUTLIER = 2  # errors, from which a residual counts only in proportion


class Belief(NamedTuple):
    """What a quantity is expected to be, and the standard deviation of that."""

    value: float
    spread: float

    def surprise(self, value: float) -> float:
        return (value - self.value) / self.spread


class Expected(NamedTuple):
    """The logarithms of both cut-offs and of the axial one over the lateral; the NA over the immersion's index; and
    the kinds of microscope that it may be."""

    lateral: Belief = Belief(-0.6, 0.7)
    axial: Belief = Belief(-0.75, 0.5)
    elongation: Belief = Belief(-0.3, 0.6)
    aperture: float = transfer.USUAL_APERTURE
    kinds: tuple[str, ...] = ("widefield", "confocal")


class Model(NamedTuple):
    """With no `kind` there is no blur. Unless it is `deep`, each plane is blurred by itself, and may be `defocused`.

    A `soft` scene may itself lack fine detail. If it is `tied`, the lateral cut-off stays at its guess, and
    the scene may be as soft as it takes.
    """

    kind: str | None = None
    deep: bool = False
    defocused: bool = False
    soft: bool = False
    tied: bool = False


class Parameters(NamedTuple):
    """All but the detail's `slope` and the noise's `tilt` are logarithms.

    The detail levels off below the frequency of its `knee`, and `flatness` is its extent along z over that along x.
    `lateral` and `axial` are the cut-offs. A defocus has a `radius`, and lets a `stray` share of the power pass, as
    the parts of a specimen at other depths do.
    """

    detail: float = 0
    slope: float = 2
    knee: float = -4.5
    coarse: float = -20
    flatness: float = -1
    jitter: float = -8
    noise: float = 0
    tilt: float = 0
    lateral: float = -1
    axial: float = -1
    radius: float = 2
    stray: float = -4
    softness: float = -0.5


_LOWEST = Parameters(-25, 0, -7, -25, -4, -14, -15, -0.3, -4, -4, 1.1, -7, -3)
_HIGHEST = Parameters(45, 4, -1, 45, 2, 0, 3, 1.5, 1.5, 1, 3.2, -1.5, 0.2)
_SLOPE_UNDER_BLUR = Belief(1.5, 0.4)  # between that of points and that of membranes
_SLOPE_IN_DEPTH = Belief(2, 1)  # from 0 for points to 4 for solids
_SLOPE_WITHOUT_BLUR = Belief(2.5, 0.7)  # as sharp edges give
_TILT = Belief(0, 0.1)
_FLATNESS = Belief(-1, 0.6)
_SOFTNESS = Belief(-0.5, 0.8)
_JITTER = Belief(-8, 2)


@dataclass(frozen=True)
class SpectrumFit:
    """`cost` is minus the log posterior, and `dispersion` the mean squared residual, in errors.

    `errors` are those of the `parameters`, and `scene` and `noise` the two parts of the fitted power.
    """

    model: Model
    parameters: Parameters
    errors: dict[str, float]
    cost: float
    dispersion: float
    scene: np.ndarray
    noise: np.ndarray

    def lead_over(self, rival: "SpectrumFit") -> float:
        """A model that fits badly earns little by beating one that fits worse."""
        return (rival.cost - self.cost) / max(self.dispersion, 1) ** 2

    def widest(self, name: str, errors: float) -> float:
        """The cut-off of that `name`, raised by so many standard `errors`."""
        return float(np.exp(getattr(self.parameters, name) + errors * self.errors[name]))


def best_of(fits: Iterable[SpectrumFit]) -> SpectrumFit:
    return min(fits, key=lambda each: each.cost)


class SpectrumFitter:
    """`pulse` is called before each fit, and may raise."""

    def __init__(self, spectrum: RingSpectrum, expected: Expected, pulse: Callable[[], None]) -> None:
        self.spectrum, self._expected, self._pulse = spectrum, expected, pulse
        self._is_stack, size = spectrum.depth > 1, _OVERSAMPLING * spectrum.depth
        axial = (np.arange(int(_ALIASED * size)) + 0.5) / size if self._is_stack else np.zeros(1)
        mixing = taper_leakage(spectrum.depth, axial) + taper_leakage(spectrum.depth, -axial)
        self._axial, self._mixing = axial[:, None], mixing / mixing[:, axial < 0.5].sum(axis=1, keepdims=True)
        self._weight = _STACK_WEIGHT if self._is_stack else 1.0

    def fit(self, model: Model, **guesses: float) -> SpectrumFit:
        """From `guesses` at some of the parameters, which are not given as logarithms."""
        observed, start = self.spectrum.log_power, Parameters(**{name: np.log(each) for name, each in guesses.items()})
        shortfall = observed - np.log(self._parts(model, start)[0] + 1e-30)
        detail = float(np.median(shortfall[observed >= min(1, observed.max())]))
        start = start._replace(detail=detail, coarse=detail + 2 * np.log(_UNIT / self.spectrum.radial[0]) - 2)
        return self.refit(model, start)

    def refit(self, model: Model, start: Parameters) -> SpectrumFit:
        self._pulse()
        free = ["detail", "slope", "knee", "coarse", "noise", "tilt"] + ["flatness", "jitter"] * self._is_stack
        free += (
            ["lateral"] * bool(model.kind and not model.tied)
            + ["axial"] * model.deep
            + ["radius", "stray"] * model.defocused
        )
        free += ["softness"] * model.soft
        top = _HIGHEST._replace(softness=3) if model.tied else _HIGHEST
        first, lowest, highest = (np.array([getattr(each, name) for name in free]) for each in (start, _LOWEST, top))

        def at(values: np.ndarray) -> Parameters:
            return start._replace(**dict(zip(free, values.tolist(), strict=True)))

        found = optimize.least_squares(
            lambda values: self._residuals(model, at(values)),
            np.clip(first, lowest + 1e-3, highest - 1e-3),
            bounds=(lowest, highest),
            loss="soft_l1",
            f_scale=_OUTLIER,
            max_nfev=_STEPS,
            ftol=1e-3,
            diff_step=1e-3,
        )
        variances = np.linalg.inv(found.jac.T @ found.jac + np.diag(12 / (highest - lowest) ** 2)).diagonal()
        errors = dict(zip(free, np.sqrt(variances).tolist(), strict=True))
        dispersion = float(np.mean((found.fun[: self.spectrum.log_power.size] / self._weight) ** 2))
        return SpectrumFit(model, at(found.x), errors, float(found.cost), dispersion, *self._parts(model, at(found.x)))

    def _parts(self, model: Model, at: Parameters) -> tuple[np.ndarray, np.ndarray]:
        radial, axial, aperture = self.spectrum.radial, self._axial, self._expected.aperture
        squared = radial**2 + (np.exp(at.flatness) * axial) ** 2
        scene = np.exp(at.detail) * ((squared + np.exp(2 * at.knee)) / _UNIT**2) ** (-at.slope / 2)
        scene += np.exp(at.coarse) * (squared / radial[0] ** 2) ** (-(_COARSE_SLOPE + self._is_stack) / 2)
        if model.soft:
            scene *= np.exp(-((2 * np.pi * np.exp(at.softness)) ** 2) * squared)
        across, along = radial / np.exp(at.lateral), axial / np.exp(at.axial)
        if model.kind and model.deep:
            scene *= (transfer.in_depth(model.kind, along, across, aperture) * np.sinc(axial) * np.sinc(radial)) ** 2
        elif model.kind:
            scene *= (transfer.in_plane(model.kind, across, aperture) * np.sinc(radial)) ** 2
        if model.defocused:
            scene *= transfer.out_of_focus(radial, np.exp(at.radius)) ** 2 + np.exp(at.stray)
        jitter = np.exp(at.jitter) * scene.sum(axis=0) / self.spectrum.depth if self._is_stack else 0
        return self._mixing @ scene + jitter, np.exp(at.noise - at.tilt * (2 * radial) ** 2)

    def _residuals(self, model: Model, at: Parameters) -> np.ndarray:
        scene, noise = self._parts(model, at)
        misfit = self._weight * self.spectrum.weights * (np.log(scene + noise) - self.spectrum.log_power)
        slope = _SLOPE_IN_DEPTH if model.deep else _SLOPE_UNDER_BLUR if model.kind else _SLOPE_WITHOUT_BLUR
        surprises = [
            slope.surprise(at.slope),
            5 * max(at.knee - at.lateral - np.log(_HIGHEST_KNEE), 0) if model.kind else 0,
            _FLATNESS.surprise(at.flatness),
            _JITTER.surprise(at.jitter),
            _SOFTNESS.surprise(at.softness) * (not model.tied),
            _TILT.surprise(at.tilt),
            self._expected.lateral.surprise(at.lateral) * bool(model.kind),
            self._expected.axial.surprise(at.axial) * model.deep,
            self._expected.elongation.surprise(at.axial - at.lateral) * model.deep,
        ]
        return np.concatenate([misfit.ravel(), surprises])
