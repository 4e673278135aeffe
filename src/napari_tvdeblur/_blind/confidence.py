"""The chance that undoing the best blur makes a photo better.

The weights are printed by ``python -m benchmarks.confidence``, which fits them to half of its photos.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from napari_tvdeblur._blind.places.sharp_subject import Subject

_GAIN_WEIGHTS = (8.2, 2.03, -21.27)
_SUBJECT_WEIGHTS = (-8.74, 11.88, -16.17, 21.14)
_TELLING_SAVINGS = (-0.05, 0.2)  # log variance; beyond them, all say the same
_AMPLE_SHARE = 0.3  # of the photo; likewise
_LEAST_SCORE = 0.002  # below it, all scores say the same


class Findings(NamedTuple):
    """Of the best blur. `length` is its extent over the picture's side."""

    score: float
    length: float
    subject: Subject

    def gain_terms(self) -> list[float]:
        """A long kernel may only have copied a pattern."""
        return [1.0, math.log(max(self.score, _LEAST_SCORE)), self.length]

    def subject_terms(self) -> list[float]:
        sharpness, saving, blurred_share = self.subject
        return [1.0, sharpness, float(np.clip(saving, *_TELLING_SAVINGS)), min(blurred_share, _AMPLE_SHARE)]

    @property
    def confidence(self) -> float:
        return self.gain_chance * (1 - self.subject_chance)

    @property
    def subject_chance(self) -> float:
        """That a part of the photo is sharp."""
        return float(special.expit(np.dot(_SUBJECT_WEIGHTS, self.subject_terms())))

    @property
    def gain_chance(self) -> float:
        """If no part is."""
        return float(special.expit(np.dot(_GAIN_WEIGHTS, self.gain_terms())))
