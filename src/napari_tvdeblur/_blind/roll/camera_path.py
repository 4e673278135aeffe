"""One path of the camera, with roll, from which every place of a photo gets its kernel.

The model is that of Whyte, Sivic, Zisserman and Ponce, "Non-uniform deblurring for shaken images", for small angles.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

TERMS = 4  # Legendre terms over time, for each shift and for the roll


def legendre_terms(samples: int, terms: int = TERMS) -> np.ndarray:
    """As (term, time). None is constant, so that undoing a path does not move the picture."""
    times = (2 * np.arange(samples) + 1) / samples - 1
    return np.polynomial.legendre.legvander(times, terms).T[1:].astype(np.float32)


def local_terms(terms: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The (place, y or x, term) coefficients of the path that a point takes."""
    return terms[:2] + (places[:, ::-1] * [1, -1])[:, :, None] * terms[2]


@dataclass(frozen=True)
class CameraPath:
    """`terms` has a row of Legendre coefficients over time for each of y, x and roll, in pixels at the corners."""

    terms: np.ndarray

    def scaled(self, factor: float) -> "CameraPath":
        """By -1, the mirror image, which has the same spectrum."""
        return CameraPath(self.terms * factor)

    @property
    def roll(self) -> float:
        """How far the roll alone moves a corner, in pixels."""
        return float(np.ptp(self.terms[2] @ legendre_terms(64, self.terms.shape[1])))

    def kernel(self, place: np.ndarray, zoom: int = 1) -> np.ndarray:
        """At a `place` from the middle, in units of the distance to the corner, on pixels `zoom` times as fine."""
        track = local_terms(zoom * self.terms, np.reshape(place, (1, 2)))[0] @ legendre_terms(1000, self.terms.shape[1])
        reach = int(np.abs(track).max()) + 1 + zoom
        rows, columns = np.maximum(1 - np.abs(track[:, None] - np.arange(-reach, reach + 1)[:, None]), 0)
        kernel = ndimage.gaussian_filter(rows @ columns.T, 0.3 * zoom, mode="constant")
        return np.asarray(kernel / kernel.sum())
