"""Recognising a screenshot or a chart. It has no noise, and its full stops are no hot pixels."""

import numpy as np

from napari_tvdeblur._measure.samples import Samples

_MIN_CONSTANT_FRACTION = 0.25  # of the pixels, on an exactly constant ground
_MIN_STROKE_RATE = 5e-4  # per constant pixel; padding and the flat areas that compression leaves have none
_MIN_STROKE_CONTRAST = 0.3  # of the range, between a stroke and its ground
_RUN_LENGTH = 4  # equal pixels before a stroke
_MAX_STROKE_WIDTH = 8  # pixels, within which the ground's value must return


def is_drawn(samples: Samples) -> bool:
    """Whether much of it is exactly even, with thin, strong strokes that end on the same value again.

    Black does not count, nor a grey image's lowest value, since a photomultiplier's pulses look just so on it.
    """
    (low, high), frames = samples.span, [window[0] for window in samples.windows]
    even = strokes = size = 0
    for frame in frames:
        grey = frame[len(frame) // 2, :: frame.shape[1] // 3 + 1]
        if (length := grey.shape[-1] - _RUN_LENGTH - _MAX_STROKE_WIDTH) < 1:
            continue
        ground, *ahead = (grey[..., k : k + length] for k in range(_RUN_LENGTH + _MAX_STROKE_WIDTH + 1))
        is_even = np.all([each == ground for each in ahead[: _RUN_LENGTH - 1]], axis=0) & (
            ground > (0 if len(frame) > 1 else low)
        )
        even, size = even + int(is_even.sum()), size + ground.size
        first, *beyond = (each[is_even] - ground[is_even] for each in ahead[_RUN_LENGTH - 1 :])
        inked = (first != 0) & (np.maximum(np.abs(first), np.abs(beyond[0])) > _MIN_STROKE_CONTRAST * (high - low))
        strokes += int(np.sum(inked & (beyond[0] != 0) & np.any(np.equal(beyond, 0), axis=0)))
    return even > _MIN_CONSTANT_FRACTION * size and strokes > _MIN_STROKE_RATE * even
