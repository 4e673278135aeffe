"""The one inner loop that looks at every pixel of every tile. Like the solvers', it is serial and releases the GIL."""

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
