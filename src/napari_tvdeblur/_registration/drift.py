"""Following the drift of a movie, frame by frame."""

from collections.abc import Callable, Iterator

import numpy as np

from napari_tvdeblur._registration.correlation import chance_correlation, matched
from napari_tvdeblur._registration.resampling import resampled

_REACH = 0.4  # of the window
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
        if template.any():
            found = matched(template[None], window[None], _REACH, _REFINEMENTS)
            if found.correlation[0] < chance_correlation(window.shape):
                yield None
                continue
            shift = whole + found.shift[0]
            if np.abs(found.shift).max() > 1:
                window = read(time, whole := np.rint(shift).astype(int))
        seen = min(seen + bool(window.any()), _MEMORY)
        template += (resampled(window, shift - whole) - template) / max(seen, 1)
        yield shift
