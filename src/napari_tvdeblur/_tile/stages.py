"""The stages of one tile: repair, scale, solve, spare the highlights, put back texture, check, and scale back."""

from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._measure.pixels import RepairedFrames
from napari_tvdeblur._notes import Note, warning
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._solvers.problem import Problem, Solution
from napari_tvdeblur._texture.bands import mixed
from napari_tvdeblur._tile.check import Fault, fault_of
from napari_tvdeblur._tile.glow import with_glow_gathered
from napari_tvdeblur._tile.highlights import Highlights, without_holes
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.places import Places
from napari_tvdeblur._tile.ringing import without_dark_rings
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.solving import solve
from napari_tvdeblur._tile.texture import calmed, textured

_SOLVERS_TIME = 0.4  # its share when the patch stage follows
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


def restore_tile(
    original: np.ndarray,
    repaired: RepairedFrames,
    parameters: Parameters,
    pulse: Progress,
    helped: np.ndarray | None = None,
) -> RestoredTile:
    """`original` is the first exposure before its repair, as (colour, z, y, x) with NaN where pixels are missing.

    `helped` is the light of a movie's frame as its neighbours have filtered it.
    """
    tile, notes = ScaledTile(repaired.frames, parameters), list(repaired.notes)
    solution, light = Solution(tile.light, True, ()), tile.light
    if not tile.flat and (any(parameters.weights) or not tile.problem.is_plain_denoising):
        solution, places = solved(tile, pulse) if helped is None else _solved_with_help(tile, helped, pulse)
        if places is None:
            solution = Solution(tile.light, False, ())
            notes.append(_BROKE_DOWN)
        else:
            light = tile.as_light(_without_glow(solution.image, tile))
            notes += _doubts(solution, places, parameters)
    image = tile.as_pixels(light)
    if repaired.fills is not None:
        image = np.where(repaired.fills, original, image)
    return RestoredTile(image, solution.converged, solution.history, tuple(notes))


def _without_glow(image: np.ndarray, tile: ScaledTile) -> np.ndarray:
    specimen, lower = tile.parameters.specimen, tile.problem.lower
    if lower is None or len(specimen) != image.shape[1]:
        return image
    return with_glow_gathered(image, lower, specimen, tile.parameters.blurs[0].resolution)


def _doubts(solution: Solution, places: Places, parameters: Parameters) -> list[Note]:
    fault = fault_of(places, parameters)
    notes = [fault.note] if fault else []
    if not solution.converged and parameters.tol != 0 and solution.measure > _FAR_FROM_CONVERGED:
        notes.append(_NOT_CONVERGED)
    return notes


def _solved_with_help(tile: ScaledTile, helped: np.ndarray, pulse: Progress) -> tuple[Solution, Places | None]:
    temporal = tile.parameters.temporal
    assert temporal is not None
    if not temporal.finishes:
        return solved(tile.with_light(helped, tile.parameters.with_noise_left(temporal.noise_left)), pulse, tile)
    solution = Solution(((helped - tile.origin) / tile.unit).astype(np.float32), True, ())
    return solution, Places.of(tile, solution, None) if tile.holds(solution.image) else None


def solved(tile: ScaledTile, pulse: Progress, measured: ScaledTile | None = None) -> tuple[Solution, Places | None]:
    """Also how the result compares with the tile's data, or with that `measured`; None if it is not finite."""
    parameters = tile.parameters
    share = _SOLVERS_TIME if parameters.texture else 1.0
    problem = tile.problem
    solution = solve(tile, problem, parameters.weights, part_of(pulse, 0, share))
    if not tile.holds(solution.image):
        return solution, None
    highlights = Highlights(problem, solution, inexact_psf=parameters.psf_error > 0)
    if highlights.remainder is not problem:
        solution = solve(tile, highlights.remainder, parameters.weights, lambda _: pulse(share))
    image = solution.image
    if parameters.texture:
        image = with_texture(tile, highlights.remainder, solution, part_of(pulse, share, 1))
    solution = solution.with_image(without_holes(highlights.put_back(image), problem.observations[0]))
    if not tile.holds(solution.image):
        return solution, None
    places = Places.of(measured or tile, solution, highlights.left_out)
    if parameters.lifts_rings:
        solution = solution.with_image(
            without_dark_rings(solution.image, problem.observations[0], parameters.psf_error)
        )
    return solution, places


def with_texture(tile: ScaledTile, problem: Problem, solution: Solution, pulse: Progress) -> np.ndarray:
    shares = tile.parameters.band_weights
    if shares and not any(shares):
        return solution.image
    image = mixed(solution.image, textured(tile, problem, solution, tile.parameters.texture, pulse), shares)
    if tile.parameters.calms:
        image = calmed(tile, image)
    if problem.lower is None:
        return image
    # Putting back the light may have taken the solver's result a little below its bound.
    return np.maximum(image, min(problem.lower, solution.image.min()))
