"""The stages of one tile: repair, scale, solve, spare the highlights, put back texture, and scale back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_tvdeblur._measure.pixels import repaired_frames
from napari_tvdeblur._notes import Note, warning
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._solvers.problem import Problem, Solution
from napari_tvdeblur._texture.bands import mixed
from napari_tvdeblur._tile.highlights import Highlights, without_holes
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._tile.solving import solve
from napari_tvdeblur._tile.texture import textured

_SOLVERS_TIME = 0.4  # its share when the patch stage follows
_FAR_FROM_CONVERGED = 0.02  # of the objective; nearer to its optimum, only the record says that a solver was stopped
_NOT_CONVERGED = warning(
    "not-converged", "The solver had not converged when it reached its limit. Allow more iterations with max_iter."
)


@dataclass(frozen=True)
class RestoredTile:
    """`image` is in the input's units. `notes` tell of what was repaired."""

    image: np.ndarray
    converged: bool
    history: tuple[float, ...]
    notes: tuple[Note, ...]


def restore_tile(frames: Sequence[np.ndarray], parameters: Parameters, pulse: Progress) -> RestoredTile:
    """`frames` are the exposures, as (colour, z, y, x) with NaN where pixels are missing."""
    repaired, fills, notes = repaired_frames(frames, parameters.channel)
    tile = ScaledTile(repaired, parameters)
    if tile.flat or (tile.problem.is_plain_denoising and not any(parameters.weights)):
        solution, light = Solution(tile.light, True, ()), tile.light
    else:
        solution = _solved(tile, pulse)
        light = tile.as_light(solution.image)
    image = tile.as_pixels(light)
    if fills is not None:
        image = np.where(fills, frames[0], image)
    if not solution.converged and parameters.tol != 0 and solution.measure > _FAR_FROM_CONVERGED:
        notes.append(_NOT_CONVERGED)
    return RestoredTile(image, solution.converged, solution.history, tuple(notes))


def _solved(tile: ScaledTile, pulse: Progress) -> Solution:
    parameters = tile.parameters
    share = _SOLVERS_TIME if parameters.texture else 1.0
    solution = solve(tile, tile.problem, parameters.weights, part_of(pulse, 0, share))
    highlights = Highlights(tile.problem, solution, inexact_psf=parameters.psf_error > 0)
    if highlights.remainder is not tile.problem:
        solution = solve(tile, highlights.remainder, parameters.weights, lambda _: pulse(share))
    image = solution.image
    if parameters.texture:
        image = _with_texture(tile, highlights.remainder, solution, part_of(pulse, share, 1))
    return replace(solution, image=without_holes(highlights.put_back(image), tile.problem.observations[0]))


def _with_texture(tile: ScaledTile, problem: Problem, solution: Solution, pulse: Progress) -> np.ndarray:
    patches = textured(tile, problem, solution, tile.parameters.texture, pulse)
    image = mixed(solution.image, patches, tile.parameters.band_weights)
    if problem.lower is None:
        return image
    # Putting back the light may have taken the solver's result a little below its bound.
    return np.maximum(image, min(problem.lower, solution.image.min()))
