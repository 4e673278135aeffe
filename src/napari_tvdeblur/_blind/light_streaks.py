"""The streaks that point lights leave are pictures of the kernel.

After Hu, Cho, Wang and Yang, "Deblurring low-light images with light streaks".
"""

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.kernel_geometry import centred, likenesses
from napari_tvdeblur._operators.smoothing import extreme

_MAX_THICKNESS = 13  # pixels; wider bright things are not streaks
_PEAK_THRESHOLD = 0.3  # of white, above the surroundings; a streak has pixels that are so bright
_OUTLINE_THRESHOLD = 0.1  # likewise; it extends as far as they are this bright
_CORE_THRESHOLD = 0.4  # of a streak's peak; parts it from an edge that it touches
_MIN_LENGTH = 7  # pixels, of a candidate's longer side
_MAX_FILL = 0.55  # the share of its square that a streak may fill; a point light in focus is round
_MAX_STREAKS = 20  # that are collected
_MIN_LIKENESS = 0.7  # above which two streaks support each other


def bright_marks(grey: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far thin things stand above their surroundings, and a number for each that clearly does."""
    above = grey - extreme(extreme(grey, _MAX_THICKNESS, np.minimum), _MAX_THICKNESS, np.maximum)
    return above, ndimage.label(above > _OUTLINE_THRESHOLD, np.ones((3, 3)))[0]


def typical_streak(above: np.ndarray, marks: np.ndarray, largest: int) -> np.ndarray | None:
    """The one of the `bright_marks` that most others resemble; none if no two are alike."""
    peaks = np.bincount(marks[above > _PEAK_THRESHOLD], minlength=marks.max() + 1)
    # Noise makes countless faint marks, whose boxes would take long to list.
    numbers = np.flatnonzero(peaks)[np.argsort(-peaks[peaks > 0])]
    ranks = np.zeros(len(peaks), marks.dtype)
    ranks[numbers] = 1 + np.arange(len(numbers))
    found: list[np.ndarray] = []
    for number, box in zip(numbers, ndimage.find_objects(ranks[marks]), strict=True):
        mark = above[box] * (marks[box] == number)
        parts = ndimage.label(mark > _CORE_THRESHOLD * mark.max(), np.ones((3, 3)))[
            0
        ]  # apart from any edge that it touches
        own = parts == parts.flat[mark.argmax()]
        mark = (mark * own)[ndimage.find_objects(own.astype(int))[0]]
        if _MIN_LENGTH <= max(mark.shape) <= largest and own.sum() < _MAX_FILL * max(mark.shape) ** 2:
            found.append(mark)
        if len(found) == _MAX_STREAKS:
            break
    if len(found) < 3:
        return None
    alike = np.maximum(likenesses(found) - _MIN_LIKENESS, 0) * (1 - np.eye(len(found)))
    # Any two small dots are alike, so a long mark's company counts for more.
    score = alike.sum(axis=1) * [max(mark.shape) ** 0.5 for mark in found]
    return centred(found[int(score.argmax())]) if score.any() else None
