"""Following the drift of a movie, frame by frame."""

from collections.abc import Callable, Iterator

import numpy as np

from napari_tvdeblur._registration.correlation import chance_correlation, matched
from napari_tvdeblur._registration.resampling import resampled

_REACH = 0.4  # of the window
_ROUNDS = 2  # the window is moved up to the match, and matched again
_REFINEMENTS = 4  # a thin stack is mostly taper, which takes that many
_MEMORY = 10  # frames


def followed(read: Callable[[int, np.ndarray], np.ndarray], frames: int) -> Iterator[np.ndarray | None]:
    """How far each frame lies from the first, or None if it matches nothing.

    `read` gives the `detail` of a frame's (z, y, x) window, moved by so many whole voxels. Each frame is compared with
    the mean of the aligned frames before it, since the errors of single steps would add up.
    """
    shift, seen = np.zeros(3), 0
    template = np.zeros_like(read(0, shift.astype(int)))
    for time in range(frames):
        window = read(time, whole := np.rint(shift).astype(int))
        for _ in range(_ROUNDS * bool(template.any())):
            # Both are cut to where the window still lies in the frame, or its rim would draw the match.
            found = matched((template * _inside(window))[None], window[None], _REACH, _REFINEMENTS)
            if found.correlation[0] < chance_correlation(window.shape):
                break
            shift, earlier = whole + found.shift[0], whole
            if np.array_equal(whole := np.rint(shift).astype(int), earlier):
                break
            window = read(time, whole)
        if template.any() and found.correlation[0] < chance_correlation(window.shape):
            yield None
            continue
        seen = min(seen + bool(window.any()), _MEMORY)
        template += (resampled(window, shift - whole) - template) * _inside(window) / max(seen, 1)
        yield shift


def _inside(window: np.ndarray) -> np.ndarray:
    return np.asarray(window != 0)
