"""Filtering some frames of a movie, from the windows that hold them."""

from collections.abc import Callable

import numpy as np

from napari_tvdeblur._time.light import with_light_of
from napari_tvdeblur._time.motion import drift_in_depth
from napari_tvdeblur._time.window_filter import WindowFilter
from napari_tvdeblur._time.windows import taper, windows_over


def filtered_frames(
    movie: np.ndarray, wanted: range, size: int, of_window: WindowFilter, dark: float | None, pulse: Callable[[], None]
) -> np.ndarray:
    """The `wanted` frames of a finite (time, colour, z, y, x) `movie`, from windows of `size` frames.

    No result goes below the `dark`, if that is given.
    """
    total, say = np.zeros((len(wanted), *movie.shape[1:]), np.float32), np.zeros(len(wanted), np.float32)
    depth = movie.shape[2]
    for window in windows_over(wanted, len(movie), size):
        times = np.array(window)
        kept = (times >= wanted.start) & (times < wanted.stop)
        places, weights = times[kept] - wanted.start, taper(size)[kept]
        sunk = drift_in_depth(movie[window.start : window.stop, 0]) if depth > 1 else np.zeros(size, int)
        for z in range(depth):
            # Planes that wrap around disagree with the rest, and so are let go.
            planes = (z + sunk) % depth
            filtered = of_window(movie[times, :, planes].swapaxes(0, 1), pulse).swapaxes(0, 1)
            total[places, :, planes[kept]] += weights[:, None, None, None] * filtered[kept]
        say[places] += weights
    for k, time in enumerate(wanted):
        total[k] = with_light_of(movie[time], total[k] / say[k], dark)
    return total
