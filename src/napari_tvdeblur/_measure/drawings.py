"""Recognising a screenshot or a chart. It has no noise, and its full stops are no hot pixels."""

import numpy as np

from napari_tvdeblur._measure.samples import Samples

_LEAST_EVEN = 0.25  # of the pixels
_LEAST_STROKES = 5e-4  # for each even pixel; padding and the even areas that compression leaves have none
_LEAST_INK = 0.3  # of the range
_RUN = 4  # equal pixels before a stroke
_WIDEST_STROKE = 8  # pixels


def is_drawn(samples: Samples) -> bool:
    """Whether much of it is exactly even, with thin, strong strokes that end on the same value again.

    Black does not count, nor a grey image's lowest value, since a photomultiplier's pulses look just so on it.
    """
    (low, high), frames = samples.span, [window[0] for window in samples.windows]
    even = strokes = size = 0
    for frame in frames:
        grey = frame[len(frame) // 2, :: frame.shape[1] // 3 + 1]
        if (length := grey.shape[-1] - _RUN - _WIDEST_STROKE) < 1:
            continue
        ground, *ahead = (grey[..., k : k + length] for k in range(_RUN + _WIDEST_STROKE + 1))
        is_even = np.all([each == ground for each in ahead[: _RUN - 1]], axis=0) & (
            ground > (0 if len(frame) > 1 else low)
        )
        even, size = even + int(is_even.sum()), size + ground.size
        first, *beyond = (each[is_even] - ground[is_even] for each in ahead[_RUN - 1 :])
        inked = (first != 0) & (np.maximum(np.abs(first), np.abs(beyond[0])) > _LEAST_INK * (high - low))
        strokes += int(np.sum(inked & (beyond[0] != 0) & np.any(np.equal(beyond, 0), axis=0)))
    return even > _LEAST_EVEN * size and strokes > _LEAST_STROKES * even
