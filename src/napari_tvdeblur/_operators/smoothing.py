"""Some of SciPy's filters over the last two axes, several times quicker. The linear ones are so only for float32."""

import numpy as np
from scipy import ndimage


def gaussian(image: np.ndarray, width: float, truncate: float = 4.0) -> np.ndarray:
    if image.dtype != np.float32 or not image.size:
        return ndimage.gaussian_filter(image, width, truncate=truncate, axes=(-2, -1))
    from napari_tvdeblur._operators.loops import correlated  # loads numba, so not before it is needed

    taps = gaussian_taps(width, truncate)
    return correlated(*_planes(image, len(taps)), taps.astype(np.float32)).reshape(image.shape)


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


def _planes(image: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """Also the rows and the columns that a filter of that `size` passes, mirrored at the frame."""
    lines = (np.pad(np.arange(n), (size // 2, (size - 1) // 2), "symmetric") for n in image.shape[-2:])
    return np.require(image, requirements=["C", "W"]).reshape(-1, *image.shape[-2:]), *lines
