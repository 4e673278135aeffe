"""The inner loop that follows patches through time. Like the solvers', it is serial and releases the GIL."""

from typing import Any

import numpy as np

from napari_tvdeblur._compiled.jit import Array, compiled, f32

u64: Any = np.uint64  # unsigned indices spare the check for negative ones, which would prevent vectorising

EDGE = 8  # of a patch, in pixels
_MOVE_PENALTY = 5.0  # what a move by one pixel must gain, in variances of the noise


@compiled
def _distance(flat: Array, first: int, second: int, width: int) -> float:
    total = f32(0)
    for row in range(EDGE):
        p, q = u64(first + row * width), u64(second + row * width)
        for i in range(u64(EDGE)):
            total += (flat[p + i] - flat[q + i]) ** 2
    return float(total)


@compiled
def _best_match(movie: Array, patch: int, time: int, guesses: Array) -> tuple[int, int]:
    """Where in that frame the `patch` lies, by ever shorter steps from the best of some (y, x) `guesses`."""
    height, width = movie.shape[1:]
    flat, best, least = movie.reshape(-1), (0, 0), 1e30
    for k in range(len(guesses)):
        y, x = min(max(guesses[k, 0], 0), height - EDGE), min(max(guesses[k, 1], 0), width - EDGE)
        if not k or (y, x) != best:
            cost = _distance(flat, patch, (time * height + y) * width + x, width) + k * _MOVE_PENALTY
            if cost < least:
                least, best = cost, (y, x)
    row, column = best
    for step in (3, 1, 1):
        centre = best
        for y in range(centre[0] - step, centre[0] + step + 1, step):
            for x in range(centre[1] - step, centre[1] + step + 1, step):
                if (y, x) != centre and 0 <= y <= height - EDGE and 0 <= x <= width - EDGE:
                    cost = _distance(flat, patch, (time * height + y) * width + x, width)
                    cost += _MOVE_PENALTY * np.sqrt((y - row) ** 2 + (x - column) ** 2)
                    if cost < least:
                        least, best = cost, (y, x)
        if step == 1 and best == centre:
            break
    return best


@compiled
def follow(movie: Array, drift: Array, anchors: Array, paths: Array) -> None:
    """Fill `paths` (anchor, time) with the flat index of the patch at each (time, y, x) anchor, in every frame.

    A patch may move with the `drift` or stay behind. It is always compared with the anchor itself, so that steps of
    less than a pixel add up.
    """
    frames, height, width = movie.shape
    guesses = np.empty((2, 2), np.int64)
    for k in range(len(anchors)):
        start, top, left = anchors[k, 0], anchors[k, 1], anchors[k, 2]
        paths[k, start] = patch = (start * height + top) * width + left
        for way in (-1, 1):
            row, column = top, left
            for time in range(start + way, frames if way > 0 else -1, way):
                guesses[0, 0] = row + drift[time, 0] - drift[time - way, 0]
                guesses[0, 1] = column + drift[time, 1] - drift[time - way, 1]
                guesses[1, 0], guesses[1, 1] = row, column
                row, column = _best_match(movie, patch, time, guesses)
                paths[k, time] = (time * height + row) * width + column
