"""Handing a tile's problem to the solver that suits it, on the run's device.

The solvers are imported when they are first called, in a worker, so that opening a widget never waits for numba.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from napari_tvdeblur._devices import Device, host
from napari_tvdeblur._machine import free_device
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers import coarse
from napari_tvdeblur._solvers.derivatives import with_derivatives
from napari_tvdeblur._solvers.mm import solve_mm
from napari_tvdeblur._solvers.photons import with_light_restored, with_photon_strength
from napari_tvdeblur._solvers.priors import PRIORS, ROUGHNESS, TV, Norm
from napari_tvdeblur._solvers.problem import Problem, Solution, Stopping
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.scaling import ScaledTile

# Each solver has its own measure; these leave the objective within about 0.1-0.3 % of its optimum.
_TOLERANCES = {
    "periodic": 5e-5,
    "unknown": 8e-5,
    "poisson": 1e-4,
    "photon": 1e-3,
    "broad and inexact": 1e-3,  # the last digits would only fit the PSF's error
    "warm": 1e-2,  # the light is in its place from the start, and what is left settles in a few steps
    "photon denoise": 2e-4,
    "denoise": 9e-4,
    "mm": 1e-4,
    "roughness": 1e-4,
}
_WARMING_STEPS = 40  # on the grid that gives a warm start
_LEAST_WARMED = 2e6  # voxels of a grid; on a smaller one, making the second blur takes as long as is saved
_LEAST_WEIGHT = 1e-7  # on the scaled data; beyond it float32 fails and the answer is the same
_MOST_WEIGHT = 1e7  # likewise
_MOST_ROUGHNESS_WEIGHT = 1e16  # it is the eighth power of a length in pixels
_DEVICE_BYTES = 200  # per pixel and colour, for one exposure; the roughness needs that much with its past steps
_DEVICE_BYTES_PER_STENCIL = 30  # likewise, of a norm
_DEVICE_BYTES_PER_KERNEL = 12  # likewise, for each further one of a blur that varies

_Limits = Callable[[float], Stopping]
"""From a solver's own tolerance to when it is to stop."""


def solve(
    tile: ScaledTile, problem: Problem, weights: Sequence[float], pulse: Progress, exactly: int | None = None
) -> Solution:
    """Solve a tile's problem, or a variant of it, for `weights` in the user's units; in `exactly` so many steps."""
    parameters = tile.parameters
    # A coarse grid drops most of the noise from the objective, against which a solver measures its progress.
    share = problem.observations[0].blur.needed_share if coarse.suits(problem) else 1.0

    def limits(usual: float) -> Stopping:
        if exactly is not None:
            return Stopping(exactly, 0, pulse)
        return Stopping(parameters.max_iter, (usual if parameters.tol is None else parameters.tol) / share, pulse)

    scaled = [w * tile.unit**term.degree / _data_scale(tile) for term, w in zip(problem.terms, weights, strict=True)]
    kept = [index for index, weight in enumerate(scaled) if weight > 0] or [0]
    most = _MOST_ROUGHNESS_WEIGHT if problem.terms == (ROUGHNESS,) else _MOST_WEIGHT
    scaled = [float(min(max(scaled[index], _LEAST_WEIGHT), most)) for index in kept]
    problem = replace(problem, terms=tuple(problem.terms[index] for index in kept))
    if parameters.derivative:
        problem = with_derivatives(problem)
    by_solver = partial(SOLVERS[parameters.solver], tile, weights=scaled, limits=limits)
    return coarse.solve_coarsely(problem, by_solver) if coarse.suits(problem) else by_solver(problem)


def device_bytes_per_pixel(parameters: Parameters) -> float:
    """For each colour of the padded grid."""
    stencils = sum(len(term.operators(parameters.steps)) for term in PRIORS[parameters.prior] if isinstance(term, Norm))
    of_data = sum(_DEVICE_BYTES + _DEVICE_BYTES_PER_KERNEL * (len(blur.kernels) - 1) for blur in parameters.blurs)
    return of_data + _DEVICE_BYTES_PER_STENCIL * stencils


def _data_scale(tile: ScaledTile) -> float:
    """The data term in the user's units, over that of the scaled problem."""
    photons = tile.parameters.channel.photons
    return tile.unit / photons[0] if photons else tile.unit**2


class _Solvers(NamedTuple):
    admm: Callable[[Problem, Sequence[float], Stopping], Solution]
    primal_dual: Callable[[Problem, float, Stopping], Solution]
    roughness: Callable[[Problem, float, Stopping], Solution]
    richardson_lucy: Callable[[Problem, Stopping], Solution]


def _compiled() -> _Solvers:
    from napari_tvdeblur._solvers import admm, primal_dual, richardson_lucy, roughness

    def any_admm(problem: Problem, weights: Sequence[float], stopping: Stopping) -> Solution:
        has_loops = all(admm.has_loops_for(term, problem.steps) for term in problem.terms)
        return (admm.solve_admm if has_loops else _plain(host()).admm)(problem, weights, stopping)

    others = primal_dual.solve_primal_dual, roughness.solve_roughness, richardson_lucy.solve_richardson_lucy
    return _Solvers(any_admm, *others)


def _plain(device: Device) -> _Solvers:
    from napari_tvdeblur._solvers.plain import admm, primal_dual, richardson_lucy, roughness

    others = primal_dual.solve_primal_dual, roughness.solve_roughness, richardson_lucy.solve_richardson_lucy
    return _Solvers(*(partial(each, device=device) for each in (admm.solve_admm, *others)))


def _run(choose: Callable[[_Solvers], Solution]) -> Solution:
    with free_device() as device:
        return choose(_compiled() if device is None else _plain(device))


def _fastest(tile: ScaledTile, problem: Problem, weights: list[float], limits: _Limits) -> Solution:
    def by_admm(posed: Problem, kind: str) -> Solution:
        return _run(lambda solvers: solvers.admm(posed, weights, limits(_TOLERANCES[kind])))

    def for_a_start(posed: Problem) -> Solution:
        usual = limits(0)
        stopping = Stopping(min(usual.max_iter, _WARMING_STEPS), 0, lambda _: usual.pulse(0))
        return _run(lambda solvers: solvers.admm(posed, weights, stopping))

    if problem.terms == (ROUGHNESS,):
        return _run(lambda solvers: solvers.roughness(problem, weights[0], limits(_TOLERANCES["roughness"])))
    if problem.is_plain_denoising and problem.terms == (TV,) and not problem.periodic and problem.strength is None:
        return _run(lambda solvers: solvers.primal_dual(problem, weights[0], limits(_TOLERANCES["denoise"])))
    channel = tile.parameters.channel
    if channel.photons and isinstance(term := problem.terms[0], Norm) and term.photon:
        gain = channel.photons[0]
        mean = max(channel.level - tile.origin, 0) / gain
        background = max(channel.background.level - tile.origin, 0) / gain if channel.background else 0.0
        posed = with_photon_strength(problem, gain / tile.unit, mean, background, tile.parameters.centred)
        if problem.strength is not None:
            posed = replace(posed, strength=problem.strength * posed.strength)
        if not posed.poisson:
            return by_admm(posed, "photon denoise")
        if _gains_by_a_warm_start(posed, tile.parameters):
            return with_light_restored(problem, by_admm(coarse.with_warm_start(posed, for_a_start), "warm"))
        return with_light_restored(problem, by_admm(posed, "photon"))
    kind = "poisson" if problem.poisson else "periodic" if problem.periodic else "unknown"
    first = problem.observations[0]
    if first.haze_power or (first.blur.is_broad and tile.parameters.psf_error):
        kind = "broad and inexact"
    return by_admm(problem, kind)


def _gains_by_a_warm_start(problem: Problem, parameters: Parameters) -> bool:
    """A grid that is coarse already loses detail by stopping sooner, and saves few steps."""
    hazy = problem.strength_of is not None and problem.observations[0].haze_power > 0
    return hazy and not parameters.blurs[0].band and math.prod(problem.grid.shape) > _LEAST_WARMED


def _majorization(tile: ScaledTile, problem: Problem, weights: list[float], limits: _Limits) -> Solution:
    solution = solve_mm(problem, weights, limits(_TOLERANCES["mm"]))
    return replace(solution, history=tuple(_data_scale(tile) * value for value in solution.history))


def _richardson_lucy(tile: ScaledTile, problem: Problem, weights: list[float], limits: _Limits) -> Solution:
    return _run(lambda solvers: solvers.richardson_lucy(problem, limits(0)))


SOLVERS = {"auto": _fastest, "mm": _majorization, "richardson-lucy": _richardson_lucy}
