"""The overlapping runs of frames that are filtered together. They lie at fixed times, so blocks change no result."""

import numpy as np


def windows_over(frames: range, length: int, size: int) -> list[range]:
    """Those windows of `size` frames, in a movie of that `length`, which hold any of the `frames`."""
    hop, last = max(size // 2, 1), length - size
    first = max(frames.start - size + hop, 0) // hop * hop
    starts = [start for start in (*range(first, min(frames.stop, last), hop), last) if start < frames.stop]
    return [range(start, start + size) for start in starts if start + size > frames.start]


def with_halo(frames: range, length: int, size: int) -> range:
    """What to read in order to filter `frames`. As a movie of its own, it has the same windows over them."""
    windows = windows_over(frames, length, size)
    return range(windows[0].start, windows[-1].stop)


def taper(size: int) -> np.ndarray:
    """A frame counts most in the window that has it in the middle."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
