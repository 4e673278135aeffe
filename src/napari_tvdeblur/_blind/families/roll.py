"""Shake of a camera that also rolled, so that each place has its own kernel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from napari_tvdeblur._blind.estimates import described, evidence
from napari_tvdeblur._blind.families.family import Family, Proposal, Search
from napari_tvdeblur._blind.roll.camera_path import CameraPath
from napari_tvdeblur._blind.roll.path_search import likeliest_path
from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._operators.blur import Blur

_LEAST_ROLL = 4.0  # pixels at the corners; under less, one kernel serves
_MOST_ROLL = 30.0  # likewise; the windows' spectra cannot show more, and the kernels grow in number with its square
_MOST_EVIDENCE = 0.7  # anything that runs in circles, such as a CT slice's noise, gives the same spectra
_PATH_STEP = 4.0  # pixels by which the path changes from one of the solver's kernels to the next
_DETECTED_GAIN = 0.07  # of the misfit of the local spectra; photos with no roll reach about half of it
_UNSHAKEN = 0.8  # crispness from level 0 to 4; shaken photos have up to 0.73
_PSF_ERROR = 0.03  # which restores best
_ROLLED = "The camera also rolled by {degrees:.1f}°, so each place has its own kernel."


@dataclass(frozen=True)
class Roll:
    """`path` is in pixels of a copy of the `frame` that was shrunk by the `binning`."""

    path: CameraPath
    binning: int
    frame: tuple[int, int]

    def kernel(self, place: np.ndarray) -> np.ndarray:
        return self.path.kernel(place, self.binning)

    def blur(self) -> Blur:
        halves = np.divide(self.frame, math.hypot(*self.frame))
        along = [np.linspace(-half, half, math.ceil(2 * half * self.path.roll / _PATH_STEP) + 1) for half in halves]
        kernels = [self.kernel(np.array(place)) for place in product(*along)]
        return Blur.varying(kernels, np.eye(len(kernels)).reshape(len(kernels), 1, *map(len, along)), (1, *self.frame))

    def notes(self) -> list[Note]:
        corner = math.hypot(*self.frame) / 2 / self.binning
        return [info("camera-roll", _ROLLED, degrees=math.degrees(self.path.roll / corner))]


def _propose(search: Search) -> Iterator[Proposal]:
    if (whole := search.picture.whole) is None or whole.pyramids[0].crispness(0, 4) > _UNSHAKEN:
        return
    path, gain = likeliest_path(whole.light(max(whole.gammas))[0], _LEAST_ROLL, search.pulse) or (None, 0.0)
    if path and path.roll < _MOST_ROLL:
        roll = Roll(path, whole.binning, whole.frame)
        middle = replace(described(search.picture, roll.kernel(np.zeros(2))), psf_error=_PSF_ERROR)
        yield Proposal(middle, min(evidence(gain / _DETECTED_GAIN), _MOST_EVIDENCE), roll)


FAMILY = Family("shake", _propose, skipped_above=0.12, varies=True)
