"""The inner loops that look at every pixel of every tile."""

from typing import Any

import numpy as np

from napari_tvdeblur._compiled.jit import Array, compiled


@compiled
def standing_out(planes: Array, least: Any) -> Array:
    """Where a pixel lies more than `least` above, or below, three of its four neighbours. Each frame is mirrored."""
    marks, (_, height, n) = np.zeros(planes.shape, np.bool_), planes.shape
    line = np.empty(n + 2, planes.dtype)
    for p in range(len(planes)):
        for y in range(height):
            row, above, below = planes[p, y], planes[p, abs(y - 1)], planes[p, y + 1 if y + 1 < height else y - 1]
            line[0], line[n + 1], marked, left, right = row[1], row[n - 2], marks[p, y], line[:-2], line[2:]
            for i in range(n):
                line[i + 1] = row[i]
            for i in range(n):
                # The middle two of the four.
                one = min(max(left[i], right[i]), max(above[i], below[i]))
                two = max(min(left[i], right[i]), min(above[i], below[i]))
                marked[i] = (row[i] - least > max(one, two)) | (row[i] + least < min(one, two))
    return marks


@compiled
def steep_peaks(planes: Array, least: Any) -> Array:
    """Where a pixel lies more than `least` above its surroundings, and falls most of the way down within one pixel.

    It must do so along both axes, on at least one side of each, or on both sides of one. Each frame is mirrored.
    """
    marks, (_, height, n) = np.zeros(planes.shape, np.bool_), planes.shape
    for p in range(len(planes)):
        for y in range(height):
            row, above, below = planes[p, y], planes[p, abs(y - 1)], planes[p, y + 1 if y + 1 < height else y - 1]
            for x in range(n):
                value, left, right = row[x], row[abs(x - 1)], row[x + 1 if x + 1 < n else x - 1]
                across, down = value - min(left, right), value - min(above[x], below[x])
                ridge = value - min(max(left, right), max(above[x], below[x]))
                drop = max(min(across, down), ridge)
                if not drop > least:
                    continue
                lowest = value
                for near_y in range(max(y - 2, 0), min(y + 3, height)):
                    for near_x in range(max(x - 2, 0), min(x + 3, n)):
                        lowest = min(lowest, planes[p, near_y, near_x])
                marks[p, y, x] = drop > 0.7 * (value - lowest)
    return marks
