"""Restoring one tile: its repair, the solver and the check, with the hooks of its stages in between."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._measure.repair.pixels import repaired_frames
from napari_tvdeblur._notes import Note, warning
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._solvers.problem import Problem, Solution
from napari_tvdeblur._tile.check import Fault, fault_of
from napari_tvdeblur._tile.highlights import Highlights, without_holes
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.places import Places
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.solving import solve
from napari_tvdeblur._tile.stage import Frame, Help, Location

_FAR_FROM_CONVERGED = 0.02  # of the objective; nearer to its optimum, only the record says that a solver was stopped
_NOT_CONVERGED = warning(
    "not-converged", "The solver had not converged when it reached its limit. Allow more iterations with max_iter."
)
_BROKE_DOWN = warning(
    Fault.NOT_FINITE.code, "The solver broke down on a part of the image, and that part was left as it was."
)


@dataclass(frozen=True)
class RestoredTile:
    """`image` is in the input's units. `notes` tell of what was repaired, and of a failed check."""

    image: np.ndarray
    converged: bool
    history: tuple[float, ...]
    notes: tuple[Note, ...]


def restore_frames(
    movie: Sequence[np.ndarray], locations: Sequence[Location], wanted: range, parameters: Parameters, pulse: Progress
) -> Iterator[RestoredTile]:
    """The `wanted` frames of a `movie`, each as (exposure, colour, z, y, x) with NaN where pixels are missing."""
    frames = [
        Frame(exposures[0], repaired_frames(list(exposures), parameters.channel), location)
        for exposures, location in zip(movie, locations, strict=True)
    ]
    for stage in parameters.stages:
        frames = stage.prepare(frames, wanted, parameters, part_of(pulse, 0, stage.time_shares[0]))
        pulse = part_of(pulse, stage.time_shares[0], 1)
    for k, time in enumerate(wanted):
        yield _restored(frames[time], parameters, part_of(pulse, k / len(wanted), (k + 1) / len(wanted)))


def _restored(frame: Frame, parameters: Parameters, pulse: Progress) -> RestoredTile:
    repaired, helped = frame.repaired, frame.help
    tile, notes = ScaledTile(repaired.frames, parameters), list(repaired.notes)
    solution, light = Solution(tile.light, True, ()), tile.light
    if not tile.flat and (any(parameters.weights) or not tile.problem.is_plain_denoising):
        solution, places = solved(tile, pulse) if helped is None else _solved_with_help(tile, helped, pulse)
        if places is None:
            solution = Solution(tile.light, False, ())
            notes.append(_BROKE_DOWN)
        else:
            light = tile.as_light(solution.image)
            notes += _doubts(solution, places, parameters)
    image = tile.as_pixels(light)
    if repaired.fills is not None:
        image = np.where(repaired.fills, frame.original, image)
    for stage in reversed(parameters.stages):
        image = stage.deliver(image, frame)
    return RestoredTile(image, solution.converged, solution.history, tuple(notes))


def _doubts(solution: Solution, places: Places, parameters: Parameters) -> list[Note]:
    fault = fault_of(places, parameters)
    notes = [fault.note] if fault else []
    if not solution.converged and parameters.tol != 0 and solution.measure > _FAR_FROM_CONVERGED:
        notes.append(_NOT_CONVERGED)
    return notes


def _solved_with_help(tile: ScaledTile, helped: Help, pulse: Progress) -> tuple[Solution, Places | None]:
    if helped.noise_left is not None:
        return solved(tile.with_light(helped.light, tile.parameters.with_noise_left(helped.noise_left)), pulse, tile)
    solution = Solution(((helped.light - tile.origin) / tile.unit).astype(np.float32), True, ())
    return solution, Places.of(tile, solution, None) if tile.holds(solution.image) else None


def solved(tile: ScaledTile, pulse: Progress, measured: ScaledTile | None = None) -> tuple[Solution, Places | None]:
    """Also how the result compares with the tile's data, or with that `measured`; None if it is not finite."""
    parameters = tile.parameters
    share = 1 - sum(stage.time_shares[1] for stage in parameters.stages)
    problem = tile.problem
    solution = solve(tile, problem, parameters.weights, part_of(pulse, 0, share))
    if not tile.holds(solution.image):
        return solution, None
    highlights = Highlights(problem, solution, inexact_psf=parameters.psf_error > 0)
    if highlights.remainder is not problem:
        solution = solve(tile, highlights.remainder, parameters.weights, lambda _: pulse(share))
    image = refined(solution, highlights.remainder, tile, part_of(pulse, share, 1)).image
    solution = solution.with_image(without_holes(highlights.put_back(image), problem.observations[0]))
    if not tile.holds(solution.image):
        return solution, None
    places = Places.of(measured or tile, solution, highlights.left_out)
    for stage in parameters.stages:
        solution = solution.with_image(stage.finish(solution.image, tile))
    return solution, places


def refined(solution: Solution, problem: Problem, tile: ScaledTile, pulse: Progress) -> Solution:
    for stage in tile.parameters.stages:
        solution = stage.refine(solution, problem, tile, pulse)
    return solution
