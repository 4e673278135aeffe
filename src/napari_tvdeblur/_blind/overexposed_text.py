"""Defocused print on paper that is brighter than white."""

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.clipped_light import unclipped
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import busiest_part
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._solvers.priors import TV
from napari_tvdeblur._solvers.problem import Observation, Problem, Stopping
from napari_tvdeblur._solvers.status import MEASURED, SATURATED

_BLANK, _LEAST_BLANK = 0.992, 0.25  # of white, and the share of a page that is that bright if its paper clips
_CAMERAS_ENCODE = 1.08  # so a gamma is kept unless it fits this many times worse
_TRIAL_SIDE, _TRIAL_WEIGHT, _TRIAL_STEPS = 256, 2e-4, 60


def with_page_unclipped(picture: Picture) -> Picture | None:
    """A copy in which each letter's rim rises on above white; None if this is no page whose paper clips."""
    grey = picture.grey
    if not picture.may_be_text or np.ptp(grey) == 0 or (blank := _blank(grey)).mean() < _LEAST_BLANK:
        return None
    lifted = unclipped(grey, blank)
    return Picture([lifted[None] / lifted.max()], picture.gaps, picture.gammas)


def gamma_of_page(picture: Picture, psf: np.ndarray) -> float:
    """The gamma under which a trial restoration fits best. Under too high a one, ink must be darker than black."""
    from napari_tvdeblur._solvers.admm import solve_admm  # here, so that opening a widget never waits for numba

    part = busiest_part(picture.grey, max(_TRIAL_SIDE, 4 * len(psf)))
    blank, blur = _blank(picture.grey)[part], Blur.uniform(psf)
    status = np.where(blank, np.uint8(SATURATED), np.uint8(MEASURED))[None, None]

    def misfit(gamma: float) -> float:
        page = Observation(np.ascontiguousarray(picture.light(gamma)[0][part][None, None], np.float32), blur, status)
        problem = Problem((page,), (TV,), (0.0, 1.0, 1.0), lower=0.0)
        solution = solve_admm(problem, [gamma * _TRIAL_WEIGHT], Stopping(_TRIAL_STEPS, 0, lambda _: None))
        fitted = np.maximum(solution.blurred(blur)[0, 0], 0) ** (1 / gamma)
        return float(np.square(fitted - picture.grey[part])[~blank].sum())

    return min(picture.gammas, key=lambda gamma: misfit(gamma) / (_CAMERAS_ENCODE if gamma > 1 else 1))


def _blank(grey: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter(grey, 3) >= _BLANK * grey.max()
