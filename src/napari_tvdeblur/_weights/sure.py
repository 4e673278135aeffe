"""Stein's unbiased estimate of a restoration's error, which needs no truth, but a model of the noise.

It judges what held-out pixels cannot see: how much a pixel's own value is worth, and noise that is shared widely.

With ``r = Hx − y`` and noise of covariance Σ, the error ``‖W H (x − truth)‖²`` is, up to a constant,

    ‖W r‖² + 2 trace(Wᵀ W · ∂Hx/∂y · Σ).

One random probe gives the trace (Ramani, Blu and Unser, "Monte-Carlo SURE"). ``|W|² = 1 / (|K|² + δ)``
undoes most of the blur, so that the error is measured in the sharp image.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.noise.model import Noise
from napari_tvdeblur._measure.score import Score
from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.problem import Observation, Problem, Solution
from napari_tvdeblur._solvers.status import MEASURED, MISSING, SATURATED
from napari_tvdeblur._texture.bands import bands
from napari_tvdeblur._tile.restoring import refined
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.solving import solve
from napari_tvdeblur._tile.texture import textured

# Coloured noise comes from processing, which also leaves it far from Gaussian: only a large probe behaves like it.
_PROBE_SIZE = 0.2  # of the noise's standard deviation, for white noise
_COLOURED_PROBE_SIZE = 0.65  # likewise, for coloured noise
_COLOURED_BLURRED_PROBE_SIZE = 0.8  # likewise, for coloured noise under a blur
_MIN_DELTA = 5e-4  # δ, in units of |K|²; limits how far W undoes the blur
_DELTA_NOISE_PIXELS = 200  # δ is at least this many pixels' noise over the scene's energy, or noise swamps the risk


class MonteCarloSure:
    """The risk of restoring one crop, for any prior and weights."""

    def __init__(
        self, tile: ScaledTile, seed: int, pixels: int, by_rank: bool, field: np.ndarray | None = None
    ) -> None:
        """`pixels` is the size of all crops together. The probe's signs are assigned `by_rank`, or else by position.

        A white `field` of unit variance takes the place of those signs. Its probe stays small, since a threshold would
        let a large one through.
        """
        noises = tile.parameters.channel.noises
        self.tile = tile
        problem = tile.problem
        scene = max(tile.parameters.channel.contrast**2 - noises[0].sigma ** 2, 0.03 * noises[0].sigma ** 2, 1e-300)
        self._delta = float(np.clip(_DELTA_NOISE_PIXELS * noises[0].sigma ** 2 / scene / pixels, _MIN_DELTA, 0.1))
        self._grid = grid = problem.grid
        rng, self._by_rank = np.random.default_rng(seed), by_rank
        self._sharp = all(each.blur.is_identity for each in problem.observations)
        coloured = _COLOURED_PROBE_SIZE if self._sharp else _COLOURED_BLURRED_PROBE_SIZE
        self._size = coloured if noises[0].spectrum and field is None else _PROBE_SIZE
        light = [each.data.astype(float) * tile.unit + tile.origin for each in problem.observations]
        self._sigmas = [
            (tile.with_noise_level(n.variance(each)) ** 0.5 / tile.unit).astype(np.float32)
            for n, each in zip(noises, light, strict=True)
        ]
        fields = [self._signs(each.data, rng) if field is None else field for each in problem.observations]
        probes = list(map(self._probe, problem.observations, noises, self._sigmas, fields))
        lowest = 0 if problem.poisson else -np.inf  # rounding can leave a count below zero, whose likelihood is NaN
        self._plain = problem.observations
        self._nudged = tuple(
            replace(each, data=np.maximum(each.data + self._size * probe, lowest))
            for each, probe in zip(problem.observations, probes, strict=True)
        )
        self._windows = [self._window(each) for each in problem.observations]
        self._passed = sum(each.precision * each.blur.on(grid).power for each in problem.observations)
        self._probes = [self._weighted(window * probe) for window, probe in zip(self._windows, probes, strict=True)]

    def __call__(self, prior: str, weights: Sequence[float], pulse: Progress) -> Score:
        return self._risk(*(solution for _, solution in self._solved(prior, weights, pulse)))

    def with_texture(self, pulse: Progress) -> Score:
        """The same for the tile's own parameters, patch stage included."""
        own = self.tile.parameters
        pairs = self._solved(own.prior, own.weights, pulse)
        return self._risk(*(refined(each, problem, self.tile, pulse) for problem, each in pairs))

    @property
    def nudge(self) -> np.ndarray:
        """What the probe adds to the light."""
        return np.asarray((self._nudged[0].data - self._plain[0].data) * self.tile.unit)

    @property
    def noise(self) -> float:
        """The noise's part of the risk, where there is no blur."""
        return float(np.sum(np.square(self._sigmas[0] * self._windows[0]), dtype=float)) * self.tile.unit**2

    def after_filter(self, light: np.ndarray, nudged_light: np.ndarray) -> "MonteCarloSure":
        """For a solver that is given what some filter made of the tile's light without and with the `nudge`."""
        other, parameters = copy(self), self.tile.parameters
        other._plain, other._nudged = (
            self.tile.with_light(each, parameters).problem.observations for each in (light, nudged_light)
        )
        return other

    def unsolved(self) -> Score:
        """As for a call, if what the solver is given is the result already."""
        return self._risk(*(Solution(each[0].data, True, ()) for each in (self._plain, self._nudged)))

    def _solved(self, prior: str, weights: Sequence[float], pulse: Progress) -> list[tuple[Problem, Solution]]:
        """Without the probe and with it."""
        unperturbed, perturbed = (
            replace(self.tile.posed(prior), observations=each) for each in (self._plain, self._nudged)
        )
        plain = solve(self.tile, unperturbed, weights, pulse)
        # Equally many iterations, or the difference would show the stopping rule instead of the probe.
        return [(unperturbed, plain), (perturbed, solve(self.tile, perturbed, weights, pulse, len(plain.history)))]

    def _risk(self, plain: Solution, nudged: Solution) -> Score:
        risks, variance = np.zeros(plain.image.shape), 0.0
        for k, each in enumerate(self.tile.problem.observations):
            fitted, moved = plain.blurred(each.blur), nudged.blurred(each.blur)
            residual = self._windows[k] * (fitted - each.data)
            response = self._windows[k] * (moved - fitted) / self._size
            risks += each.precision * (residual * self._weighted(residual) + 2 * response * self._probes[k])
            variance += np.sum(np.square(2 * each.precision * self._weighted(response) * self._sigmas[k]), dtype=float)
        # In a faint image too small a weight costs many times what too large a one does, which calls for more caution.
        variance *= min(self._delta / _MIN_DELTA, 25)
        return Score.of(risks * self.tile.unit**2, variance * self.tile.unit**4)

    def texture_terms(self, prior: str, weights: Sequence[float], pulse: Progress) -> np.ndarray:
        """The rows ``[A | b]`` of the risk ``sᵀAs − 2bᵀs``, if the patch stage supplies the shares s of its bands."""
        each, pairs = self.tile.problem.observations[0], self._solved(prior, weights, pulse)
        plain = pairs[0][1]
        blur, window = each.blur.on(self._grid), self._windows[0]

        def seen(band: np.ndarray) -> np.ndarray:
            return window * (
                band if self._sharp else self._grid.inverse_frame(blur.convolve(self._grid.forward_frame(band)))
            )

        first, second = (
            list(map(seen, bands(textured(self.tile, *pair, 1.0, pulse) - pair[1].image))) for pair in pairs
        )
        weighted, residual = list(map(self._weighted, first)), window * (each.data - plain.blurred(each.blur))
        rows = [
            [
                *(np.sum(mine * other, dtype=float) for other in first),
                np.sum(mine * residual - (moved - band) / self._size * self._probes[0], dtype=float),
            ]
            for band, moved, mine in zip(first, second, weighted, strict=True)
        ]
        return np.array(rows) * self.tile.unit**2

    def _probe(self, observation: Observation, noise: Noise, sigma: np.ndarray, field: np.ndarray) -> np.ndarray:
        """A white `field` with the noise's covariance."""
        data = observation.data
        repeated = _repeated_like(field, data)
        field = _shaped(field if repeated is None else repeated, noise, spectral=repeated is None)
        # The more pixels share their noise, the more of it hides in the coarse band, and too little costs far more than
        # too much.
        probe = field * sigma * np.interp(max(noise.spectrum, default=1), (5.5, 8), (1, 1.15))
        # Counts must stay non-negative when nudged.
        return (np.maximum(probe, -data / self._size) if self.tile.parameters.channel.photons else probe).astype(
            np.float32
        )

    def _signs(self, data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Signs that go by each pixel's rank follow a flip or a transposition of the image, and so does the weight."""
        signs = rng.integers(0, 2, data.shape).astype(np.float32) * 2 - 1
        if not self._by_rank:
            return signs
        # The surroundings break the ties between equal values.
        order = np.argsort(ndimage.gaussian_filter(data, (0, 0, 0.7, 0.7), output=np.float64), axis=None)
        ranked = np.empty(signs.size, signs.dtype)
        ranked[order] = signs.ravel()
        return ranked.reshape(signs.shape)

    def _window(self, observation: Observation) -> np.ndarray:
        """Zero on unmeasured pixels, and fading toward borders and gaps, whose jump W would amplify."""
        window = np.ones(observation.data.shape, np.float32)
        if observation.status is not None:
            # Beside a clipped highlight the misfit is large for any weight, and would drown the rest.
            glare = ndimage.maximum_filter(observation.status == SATURATED, (1, *np.minimum(observation.blur.shape, 7)))
            window *= (observation.status == MEASURED) & ~glare
            if not observation.blur.is_identity and (missing := observation.status == MISSING).any():
                near = ndimage.uniform_filter(
                    missing.astype(np.float32), (1, *np.minimum(observation.blur.shape, (7, 9, 9)))
                )
                window *= np.clip(1 - 2 * near, 0, 1) ** 2
        if not self.tile.problem.periodic:
            for axis, n in enumerate(observation.data.shape[1:], start=1):
                if observation.blur.shape[axis - 1] > 1 and n > 4:
                    inward = np.minimum(np.arange(n), np.arange(n)[::-1]) + 1
                    fade = np.sin(np.pi / 2 * np.minimum(inward / min(6, n / 4), 1)) ** 2
                    np.moveaxis(window, axis, -1)[:] *= fade
        return window

    def _weighted(self, framed: np.ndarray) -> np.ndarray:
        if self._sharp:
            return framed / np.float32(np.max(self._passed) + self._delta)
        return self._grid.inverse_frame(self._grid.forward_frame(framed) / (self._passed + self._delta))


def _shaped(field: np.ndarray, noise: Noise, spectral: bool) -> np.ndarray:
    """A white field with the noise's correlation between colours and, if `spectral`, between pixels."""
    frame, brightness = Grid(field.shape[1:], field.shape[1:]), field.mean(axis=0, keepdims=True)

    def shaped(part: np.ndarray, own: Noise, variance: float) -> np.ndarray:
        if spectral and not own.white:
            part = frame.inverse(frame.forward(part.astype(np.float32)) * own.power(*frame.frequencies) ** 0.5)
        return part * variance**0.5

    if not (noise.across_colours or noise.colour_spectrum):
        return shaped(field, noise, 1.0)
    parts = map(shaped, (brightness, field - brightness), (noise, noise.of_colours()), noise.by_component(len(field)))
    return np.add(*parts)


def _repeated_like(field: np.ndarray, data: np.ndarray) -> np.ndarray | None:
    """`field` with its rows and columns repeated as those of enlarged `data` are; None if they are not.

    No spectrum can describe such noise, which is equal across some borders between pixels and unrelated across others.
    """
    for axis, others in ((2, (0, 1, 3)), (3, (0, 1, 2))):
        new = np.diff(data, axis=axis).any(axis=others)
        if not new.size or not 0.1 < new.mean() < 0.8 or np.diff(np.flatnonzero(np.r_[True, new, True])).max() > 8:
            return None
        field = field.take(np.r_[0, np.cumsum(new)], axis)
    return field
