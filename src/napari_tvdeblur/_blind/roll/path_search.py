"""Searching for the path of a camera that rolled."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from napari_tvdeblur._blind.descent.alternation import gradients
from napari_tvdeblur._blind.descent.kernel_step import Plane
from napari_tvdeblur._blind.roll.camera_path import TERMS, CameraPath
from napari_tvdeblur._blind.roll.local_spectra import LocalSpectra
from napari_tvdeblur._blind.roll.path_fit import Fitted, PathFit
from napari_tvdeblur._threads import side_by_side

_START_SIZES = (4.5, 2.5, 0.5, 0.0)  # pixels, of each term of a random path
_STARTS = 24  # random paths from which the search begins
_GENERATIONS = 3  # rounds of varying the best paths and fitting them again
_KEPT_PATHS = 3  # the best distinct ones
_ROUGH_WINDOWS = 24  # about so many windows serve the rough fit
_ROUGH_SHORTFALL = 0.5  # of the least roll that matters; a rough fit to a real one shows more than that
_PATCH_SIZE = 96  # pixels a side, on which a path is compared with its mirror image


def likeliest_path(light: np.ndarray, least_roll: float, pulse: Callable[[], None]) -> tuple[CameraPath, float] | None:
    """The one that explains the local spectra best, and the share of the misfit that its roll removes.

    None if no first try does better than a camera at rest, or if the best rolls by less than `least_roll` pixels. The
    fit has many minima, so the best are varied and refitted.
    """
    spectra, random = LocalSpectra.of(light), np.random.default_rng(0)
    step = max(len(spectra.centres) // _ROUGH_WINDOWS, 2)
    rough, fine = PathFit(spectra.some(np.s_[::step]), 1.3), PathFit(spectra.some(np.s_[:: step // 2]), 2.4)

    def fitted(fit: PathFit, starts: Iterable[np.ndarray], steps: int) -> list[Fitted]:
        def from_start(start: np.ndarray) -> Fitted:
            pulse()
            return fit.fitted(start, steps)

        return side_by_side(from_start, starts)

    kept = _distinct(fitted(rough, random.normal(size=(_STARTS, 3, TERMS)) * _START_SIZES, 9))
    if kept[0].loss >= rough.fitted(np.zeros((3, TERMS)), 9, free=np.zeros((3, TERMS), bool)).loss:
        return None
    for _ in range(_GENERATIONS):
        if CameraPath(kept[0].terms).roll < _ROUGH_SHORTFALL * least_roll:
            return None
        kept = _distinct(kept + fitted(rough, (each for parent in kept for each in _varied(parent.terms, random)), 9))
    best = _distinct(fitted(fine, (each.terms for each in kept), 10))[0]
    if (path := CameraPath(best.terms)).roll < least_roll:
        return None
    shifts = np.broadcast_to([[True], [True], [False]], best.terms.shape)
    unrolled = fine.fitted(best.terms * shifts, 9, free=shifts)
    return path if _mirror_excess(light, path) > 0 else path.scaled(-1), 1 - best.loss / unrolled.loss


def _varied(terms: np.ndarray, random: np.random.Generator) -> Iterable[np.ndarray]:
    """A fit tends to miss the faint end of a path, or to get one of its three motions wrong."""
    times = (2 * np.arange(64) + 1) / 64 - 1
    for stretch in (-0.3, 0.3):
        longer = np.polynomial.legendre.legvander(times * (1 + abs(stretch)) + stretch, TERMS)[:, 1:3] @ terms[:, :2].T
        yield np.polynomial.legendre.legfit(times, longer, TERMS)[1:].T
    for row in range(3):
        changed = terms * [1, 1, 0.3, 0.1]
        changed[row] = random.normal(size=TERMS) * _START_SIZES
        yield changed


def _distinct(found: Sequence[Fitted]) -> list[Fitted]:
    """The best few. Paths that are each other's mirror image or reverse have the same loss, and count as one."""
    kept: list[Fitted] = []
    for each in sorted(found, key=lambda each: each.loss):
        if all(np.abs(np.abs(each.terms) - np.abs(other.terms)).max() > 1 for other in kept):
            kept.append(each)
    return kept[:_KEPT_PATHS]


def _mirror_excess(light: np.ndarray, path: CameraPath) -> float:
    """A path and its mirror image have one spectrum, but undoing the wrong one leaves more total variation."""
    plane, steps, excess = Plane((_PATCH_SIZE, _PATCH_SIZE)), gradients(light), 0.0
    taper = np.outer(*[np.minimum(2.5 * np.hanning(_PATCH_SIZE), 1)] * 2).astype(np.float32)
    for window, place in windows(light.shape, _PATCH_SIZE, [n // 64 for n in light.shape]):
        transfer = plane.transfer(path.kernel(place))
        inverse = plane.forward(steps[:, *window] * taper) / (np.abs(transfer) ** 2 + 0.02 * plane.laplacian() + 0.003)
        own, mirrored = (np.hypot(*plane.inverse(inverse * each)).mean() for each in (np.conj(transfer), transfer))
        excess += float(np.log((mirrored + 1e-9) / (own + 1e-9)))
    return excess


def windows(shape: Sequence[int], side: int, counts: Sequence[int]) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    """Squares that are spread over a picture, with their places as a `CameraPath` takes them."""
    for corner in product(
        *(np.linspace(0, n - side - 1, count).astype(int) for n, count in zip(shape, counts, strict=True))
    ):
        yield (
            tuple(slice(first, first + side) for first in corner),
            (2 * np.array(corner) + side - shape) / math.hypot(*shape),
        )
