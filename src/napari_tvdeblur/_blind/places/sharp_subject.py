"""The case for "sharp in part": a place that has detail which a blur of the whole photo would have removed."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.code_length import CodeLength
from napari_tvdeblur._blind.families.family import Proposal
from napari_tvdeblur._blind.kernel_geometry import centred, extent, odd, shrunk_kernel
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.places.local_fit import CELL, LocalFit, smoothed
from napari_tvdeblur._blind.pyramid import RATIO, at_level

_INEXACT_FILL = 0.1  # of a kernel's mean power, in its zeros; one that was found in a real photo is that inexact
_MOST_SAVED = 1.0  # log variance; a few glaring cells must not outvote an area
_SUBJECT_WIDTH = 6  # cells over which the evidence is smoothed
_GLARE = 7  # cells across, that a light disturbs
_CLEARLY = 0.1  # log variance that a blur saves where it shows
_PLAINLY = 0.25  # log variance that one explanation of a place saves over another
_NODES = 4  # along each side, at which a blur that varies is looked at
_WINDOW = 70  # pixels at level 1


class Subject(NamedTuple):
    """At the place that a blur explains worst: what "no blur" saves there by the Gaussian model, up to 1, and what the
    blur saves there by the score. Thin streaks and compression can mislead the first, but seldom both. A subject also
    needs a rest that is blurred: `blurred_share` is where the blur clearly shows."""

    sharpness: float = -1.0
    saving: float = 0.0
    blurred_share: float = 0.0


def likeliest_subject(whole: Picture, proposal: Proposal, gamma: float, pulse: Callable[[], None]) -> Subject:
    def kernel_at(cell: np.ndarray) -> np.ndarray:
        return centred(shrunk_kernel(proposal.kernel(whole.place_of(CELL * cell)), whole.binning))

    fit = whole.local_fit(pulse, gamma)
    cost = np.full_like(fit.sharp_cost, np.inf)
    nodes = (np.linspace(0, n, _NODES).astype(int) if proposal.variation else [n // 2] for n in cost.shape)
    for node in product(*nodes):  # each place may take the kernel of any node next to it
        reach = np.array(cost.shape) // (_NODES - 1 if proposal.variation else 1) + 1
        near = tuple(slice(max(at - own, 0), at + own) for at, own in zip(node, reach, strict=True))
        cost[near] = np.minimum(cost[near], fit.cost(kernel_at(np.array(node)), _INEXACT_FILL)[near])
    saved = _where_telling(cost - fit.sharp_cost, fit).clip(-_MOST_SAVED, _MOST_SAVED) / _MOST_SAVED
    sharpness = ndimage.gaussian_filter(saved, _SUBJECT_WIDTH, mode="constant")
    cell = np.array(np.unravel_index(sharpness.argmax(), cost.shape))
    kernel, pyramid = at_level(kernel_at(cell), 1), whole.pyramids[whole.gammas.index(gamma)]
    width, shape = odd(extent(kernel) + 2), np.array(pyramid.level(1)[0].shape)
    side = min(max(_WINDOW, 2 * width + 16), *shape)
    corner = np.clip(CELL * cell / RATIO - side / 2, 0, shape - side).astype(int)
    window = tuple(slice(first, first + side) for first in corner)
    blurred = smoothed((fit.sharp_cost - cost).clip(-_MOST_SAVED, _MOST_SAVED), 2) > _CLEARLY
    return Subject(float(sharpness.max()), CodeLength(pyramid, 1, width, window).gain(kernel), float(blurred.mean()))


def sharp_and_soft_shares(whole: Picture, pulse: Callable[[], None]) -> tuple[float, float]:
    """Of the photo: what is plainly sharper than any blur allows, and what is plainly softer than any lens."""
    fit = whole.local_fit(pulse)
    sharp = smoothed(_where_telling(fit.any_blur_cost - fit.sharp_cost, fit), 1.5) > _PLAINLY
    return float(sharp.mean()), float(np.mean(smoothed(fit.sharp_cost) - fit.soft_cost > _PLAINLY))


def _where_telling(saved: np.ndarray, fit: LocalFit) -> np.ndarray:
    """Grain, JPEG's blocks and the streaks of small lights are sharp too, and say nothing for a subject."""
    return np.where(fit.has_detail & ~ndimage.maximum_filter(fit.has_lights, _GLARE), saved, np.minimum(saved, 0))
