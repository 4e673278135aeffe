"""From a tile in the user's units to a solver's problem, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._measure.light import apply_gamma
from napari_tvdeblur._measure.pixels import filled, pixel_status, repaired_frames
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._solvers.derivatives import with_derivatives
from napari_tvdeblur._solvers.highlights import left_out, unexplained_highlights, without_saturated_lights
from napari_tvdeblur._solvers.mm import solve_mm
from napari_tvdeblur._solvers.photons import with_light_restored, with_photon_strength
from napari_tvdeblur._solvers.priors import IDENTITY, PRIORS, TV, Norm
from napari_tvdeblur._solvers.problem import Observation, Problem, Solution, Stopping
from napari_tvdeblur._solvers.status import SATURATED
from napari_tvdeblur._texture.bands import mixed

RICHARDSON_LUCY = "richardson-lucy"

# Each solver has its own measure; these leave the objective within about 0.1-0.3 % of its optimum.
_TOLERANCES = {
    "periodic": 5e-5,
    "unknown": 8e-5,
    "poisson": 1e-4,
    "photon": 1e-3,
    "photon denoise": 2e-4,
    "denoise": 9e-4,
    "mm": 1e-4,
}
_SOLVERS_TIME = 0.4  # its share when the patch stage follows
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-7, 1e7  # on the scaled data; beyond them float32 fails and the answer is the same


@dataclass(frozen=True)
class Parameters:
    """All that is settled once for a channel, so that its tiles are restored alike.

    `blurs` has one entry per exposure. `texture` is the strength of the patch stage: 0 for none, and otherwise the
    weight over the one that suits the noise. `band_weights` say how much of each band of detail it supplies.
    `tried` holds the (weight, estimated error) pairs of an automatic choice.
    """

    channel: Channel
    blurs: tuple[Blur, ...]
    steps: Steps
    prior: str
    weights: tuple[float, ...]
    solver: str
    max_iter: int
    tol: float | None
    periodic: bool
    derivative: bool
    inexact_psf: bool = False
    texture: float = 0.0
    band_weights: tuple[float, ...] = ()
    tried: tuple[tuple[float, float], ...] = ()

    @property
    def deblurs(self) -> bool:
        return not self.blurs[0].is_identity

    def within(self, start: Sequence[int], extent: Sequence[int]) -> "Parameters":
        """For the tile or sample that lies there."""
        return replace(self, blurs=tuple(blur.within(start, extent) for blur in self.blurs))

    def smoothed(self, factor: float) -> "Parameters":
        return replace(self, weights=tuple(factor * weight for weight in self.weights), texture=factor * self.texture)


class Tile:
    """Exposures of one tile, (colour, z, y, x) with NaN where missing, scaled to suit float32.

    `found` has a sentence for each kind of flaw that was repaired in it.
    """

    def __init__(self, frames: Sequence[np.ndarray], parameters: Parameters) -> None:
        self.parameters, channel = parameters, parameters.channel
        self._given = frames[0]
        frames, self._fills, self.found = repaired_frames(frames, channel)
        statuses = [pixel_status(frame, channel) for frame in frames]
        frames = [filled(apply_gamma(frame, channel.gamma, channel.white), channel.level) for frame in frames]
        self._light = first = frames[0]
        self.flat = all((frame[at] == first[:, :1, :1, :1]).all() for at in (np.s_[..., ::16], ...) for frame in frames)
        if channel.photons:
            # Read noise counts as that many more photons, so that pixels below the offset keep their say.
            self.origin = channel.photons[1] - channel.read / channel.photons[0]
            frames = [np.maximum(frame - self.origin, 0) for frame in frames]
        else:
            centred = IDENTITY not in PRIORS[parameters.prior]
            self.origin = float(first.dtype.type(first[..., ::4, ::4].mean(dtype=np.float64))) if centred else 0.0
            frames = [frame - self.origin for frame in frames]
        self.unit = max(float(frames[0].max()), -float(frames[0].min())) / 4 or 1.0
        least = min(noise.sigma for noise in channel.noises)
        observations = tuple(
            Observation(
                np.ascontiguousarray(frame / self.unit, np.float32),
                blur,
                status,
                (least / noise.sigma) ** 2 if least else 1.0,
            )
            for frame, blur, status, noise in zip(frames, parameters.blurs, statuses, channel.noises, strict=True)
        )
        self.problem = Problem(
            observations,
            PRIORS[parameters.prior],
            parameters.steps,
            parameters.periodic,
            channel.photons is not None,
            self._lower(parameters.prior),
        )

    def posed(self, prior: str) -> Problem:
        """This tile's problem under another prior."""
        return replace(self.problem, terms=PRIORS[prior], lower=self._lower(prior))

    def restore(self, pulse: Progress) -> Solution:
        """The restored tile in the input's units."""
        parameters, channel = self.parameters, self.parameters.channel
        untouched = self.problem.is_plain_denoising and not any(parameters.weights)
        if self.flat or untouched:
            solution = Solution(self._light, True, ())
        else:
            solution = self._solved(pulse)
            scaled = _without_holes(solution.image, self.problem.observations[0])
            solution = replace(solution, image=scaled.astype(self._light.dtype, copy=False) * self.unit + self.origin)
        light = solution.image if channel.floor is None else np.maximum(solution.image, min(channel.floor, 0))
        image = apply_gamma(light, 1 / channel.gamma, channel.white)
        return replace(solution, image=image if self._fills is None else np.where(self._fills, self._given, image))

    def _solved(self, pulse: Progress) -> Solution:
        """The solver, once more if there are lamps or signs, and then the patch stage."""
        parameters, problem = self.parameters, self.problem
        share = _SOLVERS_TIME if parameters.texture else 1.0
        first = solution = self.solve(problem, parameters.weights, part_of(pulse, 0, share))
        if dimmed := parameters.solver != RICHARDSON_LUCY and without_saturated_lights(problem, first):
            problem = dimmed[0]
        signs = unexplained_highlights(self.problem, first) if parameters.inexact_psf else None
        if signs is not None:
            problem = left_out(problem, signs)
        if problem is not self.problem:
            solution = self.solve(problem, parameters.weights, lambda _: pulse(share))
        image = solution.image
        if parameters.texture:
            textured = self.textured(problem, solution, parameters.texture, part_of(pulse, share, 1))
            image = mixed(image, textured, parameters.band_weights)
            if problem.lower is not None:
                # Putting back the light may have taken the solver's result a little below its bound.
                image = np.maximum(image, min(problem.lower, solution.image.min()))
        image = np.where(dimmed[1], first.image, image) if dimmed else image
        if signs is not None:
            kept = ndimage.uniform_filter(signs.astype(np.float32), 3)
            image = image + kept * (self.problem.observations[0].data - image)
        return replace(solution, image=image)

    def solve(
        self, problem: Problem, weights: Sequence[float], pulse: Progress, exactly: int | None = None
    ) -> Solution:
        """Solve this tile's problem, or a variant of it, for `weights` in the user's units."""
        # Imported here, in a worker, so that opening a widget never waits for numba.
        from napari_tvdeblur._solvers.admm import solve_admm
        from napari_tvdeblur._solvers.primal_dual import solve_primal_dual
        from napari_tvdeblur._solvers.richardson_lucy import solve_richardson_lucy

        parameters, photons = self.parameters, self.parameters.channel.photons

        def stopping(kind: str) -> Stopping:
            tol = _TOLERANCES[kind] if parameters.tol is None else parameters.tol
            return Stopping(parameters.max_iter, tol, pulse) if exactly is None else Stopping(exactly, 0, pulse)

        if parameters.solver == RICHARDSON_LUCY:
            return solve_richardson_lucy(problem, Stopping(parameters.max_iter, 0, pulse))
        data_scale = self.unit / photons[0] if photons else self.unit**2
        scaled = [w * self.unit**term.degree / data_scale for term, w in zip(problem.terms, weights, strict=True)]
        kept = [index for index, weight in enumerate(scaled) if weight > 0] or [0]
        scaled = [min(max(scaled[index], _LEAST_WEIGHT), _MOST_WEIGHT) for index in kept]
        problem = replace(problem, terms=tuple(problem.terms[index] for index in kept))
        if parameters.derivative:
            problem = with_derivatives(problem)
        if parameters.solver == "mm":
            solution = solve_mm(problem, scaled, stopping("mm"))
            return replace(solution, history=tuple(data_scale * value for value in solution.history))
        if problem.is_plain_denoising and problem.terms == (TV,) and not problem.periodic:
            return solve_primal_dual(problem, scaled[0], stopping("denoise"))
        if photons and isinstance(term := problem.terms[0], Norm) and term.photon:
            counts = photons[0] / self.unit, max(parameters.channel.level - self.origin, 0) / photons[0]
            background = parameters.channel.background
            above = max(background.level - self.origin, 0) / photons[0] if background else 0.0
            posed = with_photon_strength(problem, *counts, above)
            solution = solve_admm(posed, scaled, stopping("photon" if posed.poisson else "photon denoise"))
            return with_light_restored(problem, solution) if posed.poisson else solution
        kind = "poisson" if problem.poisson else "periodic" if problem.periodic else "unknown"
        return solve_admm(problem, scaled, stopping(kind))

    def textured(self, problem: Problem, solution: Solution, strength: float, pulse: Progress) -> np.ndarray:
        """What the patch stage makes of the `solution` to this tile's problem, or to a variant of it."""
        from napari_tvdeblur._texture.collaborative_filter import PatchNoise, with_texture

        channel = self.parameters.channel
        noise = min(channel.noises, key=lambda each: each.sigma)

        def relative(image: np.ndarray) -> np.ndarray:
            variance = noise.variance(image.mean(axis=0, dtype=float) * self.unit + self.origin)
            return np.maximum(variance / noise.sigma**2, 0.02).astype(np.float32)

        # These powers make the stage lean about as far as the solver does. A threshold that is too low lets noise
        # through far more suddenly than a weight does.
        sharper, smoother = (0.4, 1.25) if self.parameters.deblurs else (1.2, 2)
        grain = PatchNoise(
            variance=(noise.sigma / self.unit) ** 2 * strength ** (sharper if strength < 1 else smoother),
            spectrum=None if noise.white else noise.power,
            relative=relative if noise.gain else None,
            colours=(1 + (len(self._light) - 1) * noise.across_colours, 1 - noise.across_colours),
            contrast=max(channel.contrast, noise.sigma) / self.unit,
        )
        return with_texture(problem, solution, grain, pulse) if grain.variance else solution.image

    def _lower(self, prior: str) -> float | None:
        floor, background = self.parameters.channel.floor, self.parameters.channel.background
        if floor is None:
            return None
        if background is not None:
            floor = max(floor, background.under(self._light, loose=prior in ("tv-photon", "tv2-photon")))
        return (floor - self.origin) / self.unit


def _without_holes(image: np.ndarray, observation: Observation) -> np.ndarray:
    """Inside a clipped highlight the data says little, so nothing there may be darker than its surroundings."""
    if observation.status is None or not (clipped := observation.status == SATURATED).any():
        return image
    surroundings = ndimage.minimum_filter(observation.data, (1, *(n + 2 * (n > 1) for n in observation.blur.shape)))
    return np.where(clipped, np.maximum(image, surroundings), image)
