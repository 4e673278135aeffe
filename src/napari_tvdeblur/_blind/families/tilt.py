"""A defocus that grows evenly across the frame, as on a plane that is tilted against the sensor."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, optimize

from napari_tvdeblur._blind.estimates import evidence
from napari_tvdeblur._blind.families.defocus import disc_estimate, discs_blur, radii_note
from napari_tvdeblur._blind.families.family import Family, Proposal, Search
from napari_tvdeblur._blind.places.local_fit import CELL, smoothed
from napari_tvdeblur._blind.pyramid import binned
from napari_tvdeblur._notes import Note
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur.psf import disk

_RADII = np.arange(0.5, 10.1, 0.5)  # pixels of the shrunk photo
_POOLED = 6  # cells a side that share a radius in the fit
_DIRECTIONS = np.arange(16) * np.pi / 8
_LEAST_GROWTH = 1.3  # the largest radius over the smallest; under less, one disc serves
_DETECTED_SAVING = 0.005  # log variance
_NODES = 33  # along each side, at which the solver is given a radius


@dataclass(frozen=True)
class Tilt:
    """The radius grows from `least` to `most` pixels, in a `direction` in radians from +y toward +x."""

    least: float
    most: float
    direction: float
    frame: tuple[int, ...]

    def radius(self, place: np.ndarray) -> np.ndarray:
        """`place` has y and x along its first axis."""
        along = np.array([math.cos(self.direction), math.sin(self.direction)])
        position = np.tensordot(along, place, 1) * math.hypot(*self.frame) / (np.abs(along) @ self.frame)
        return np.asarray(np.interp(position, (-1, 1), (self.least, self.most)))

    def kernel(self, place: np.ndarray) -> np.ndarray:
        return disk(float(self.radius(place)))

    def blur(self) -> Blur:
        nodes = np.meshgrid(*(np.linspace(-n, n, _NODES) for n in self.frame), indexing="ij")
        kernels, weights = discs_blur(self.radius(np.array(nodes) / math.hypot(*self.frame)), self.least, self.most)
        return Blur.varying(kernels, weights[:, None], (1, *self.frame))

    def notes(self) -> list[Note]:
        return [radii_note(self.least, self.most)]


def _propose(search: Search) -> Iterator[Proposal]:
    """The plane of radii whose discs beat mere softness by most, from a coarse scan and then by descent."""
    if (whole := search.picture.whole) is None:
        return
    fit = whole.local_fit(search.pulse)
    savings = np.maximum(fit.soft_cost - smoothed(fit.costs(map(disk, _RADII))), 0)
    savings = np.array([binned(each, _POOLED) for each in savings])
    cells = np.indices(savings.shape[1:])
    places = whole.place_of((cells + 0.5) * _POOLED * CELL)

    def loss(numbers: Iterable[float]) -> float:
        least, most, direction = numbers
        steps = np.interp(Tilt(least, most, direction, whole.frame).radius(places), _RADII, np.arange(len(_RADII)))
        return -float(ndimage.map_coordinates(savings, [steps, *cells], order=1).mean())

    scan = (each for each in product(_RADII[:8:2], _RADII[4::2], _DIRECTIONS) if each[0] < each[1])
    bounds = [(_RADII[0], _RADII[-1])] * 2 + [(None, None)]
    best = optimize.minimize(loss, min(scan, key=loss), method="Nelder-Mead", bounds=bounds)
    least, most, direction = best.x
    if most > _LEAST_GROWTH * least:
        tilt = Tilt(least * whole.binning, most * whole.binning, direction, whole.frame)
        estimate = disc_estimate(search.picture, (tilt.least + tilt.most) / 2)
        yield Proposal(estimate, evidence(-float(best.fun) / _DETECTED_SAVING), tilt)


FAMILY = Family("defocus", _propose, skipped_above=0.35, varies=True)
