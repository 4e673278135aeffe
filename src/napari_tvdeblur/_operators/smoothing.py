"""Some of SciPy's filters over the last two axes, several times quicker. The linear ones are so only for float32."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

_MIN_ROW_LENGTH = 16  # pixels of a row that fills a vector


def gaussian(image: np.ndarray, width: float, truncate: float = 4.0) -> np.ndarray:
    return correlated(image, gaussian_taps(width, truncate))


def correlated(image: np.ndarray, taps: np.ndarray, repeat_rim: bool = True) -> np.ndarray:
    """With an odd number of `taps` along each axis. The mirror lies beyond the rim if that repeats, and else on it."""
    if image.dtype != np.float32 or not image.size or image.shape[-1] < _MIN_ROW_LENGTH:
        mode = "reflect" if repeat_rim else "mirror"
        return ndimage.correlate1d(ndimage.correlate1d(image, taps, -2, mode=mode), taps, -1, mode=mode)
    from napari_tvdeblur._operators import loops  # loads numba, so not before it is needed

    return loops.correlated(*_planes(image, len(taps), repeat_rim), taps.astype(np.float32)).reshape(image.shape)


def gaussian_taps(width: float, truncate: float = 4.0) -> np.ndarray:
    reach = int(truncate * width + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.asarray(taps / taps.sum())


def box(image: np.ndarray, size: int) -> np.ndarray:
    if image.dtype != np.float32 or not image.size:
        return ndimage.uniform_filter(image, size, axes=(-2, -1))
    from napari_tvdeblur._operators.loops import running_means  # likewise

    return running_means(*_planes(image, size)).reshape(image.shape)


def extreme(image: np.ndarray, size: int, pick: np.ufunc) -> np.ndarray:
    """The minimum or the maximum, as `pick` says, over squares of an odd `size`. Each step doubles the span."""
    image = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(size // 2, size // 2)] * 2, "symmetric")
    covered = 1
    while step := min(covered, size - covered):
        image = pick(image[..., step:, :], image[..., :-step, :])
        image = pick(image[..., step:], image[..., :-step])
        covered += step
    return image


def _planes(image: np.ndarray, size: int, repeat_rim: bool = True) -> tuple[np.ndarray, ...]:
    """Also the rows and the columns that a filter of that `size` passes, mirrored at the frame."""
    lines = (_mirrored(n, size, repeat_rim) for n in image.shape[-2:])
    return np.require(image, requirements=["C", "W"]).reshape(-1, *image.shape[-2:]), *lines


@lru_cache(256)
def _mirrored(length: int, size: int, repeat_rim: bool) -> np.ndarray:
    return np.pad(np.arange(length), (size // 2, (size - 1) // 2), "symmetric" if repeat_rim else "reflect")
