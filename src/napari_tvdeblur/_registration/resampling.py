"""Moving an image by fractions of a voxel without blurring it or changing its light."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse

REACH = 8  # voxels, of Lanczos's kernel; it passes all but the last tenth of the band as it is
_SHARED_WITHIN = 1.5  # voxels within which light that would be negative is taken from the neighbours


def resampled(image: np.ndarray, sources: Sequence[np.ndarray | float], floor: float | None = None) -> np.ndarray:
    """Each voxel takes the light from so far away, along the last axes: one number for an axis, or one per voxel.

    Beyond its borders, the finite `image` is continued by its outermost values. Nothing falls below the `floor`.
    """
    moved = image
    for axis, offsets in enumerate(sources, start=-len(sources)):
        if image.shape[axis] > 1 and np.any(offsets):
            lines = np.moveaxis(moved, axis, 0)
            matrix = _lanczos(np.arange(len(lines)) + offsets).astype(image.dtype)
            moved = np.moveaxis((matrix @ lines.reshape(len(lines), -1)).reshape(lines.shape), 0, axis)
    return moved if floor is None or moved.min() >= floor else _kept_above(moved, floor)


def _lanczos(places: np.ndarray) -> sparse.csr_array:
    """Rows are scaled by the stretch, so that an image which shrinks keeps its light."""
    taps = np.floor(places)[:, None] + np.arange(1 - REACH, REACH + 1)
    weights = np.sinc(taps - places[:, None]) * np.sinc((taps - places[:, None]) / REACH)
    weights *= (np.gradient(places) / weights.sum(axis=1))[:, None]
    rows, columns = np.indices(taps.shape)[0], taps.clip(0, len(places) - 1).astype(int)
    return sparse.csr_array((weights.ravel(), (rows.ravel(), columns.ravel())), (len(places),) * 2)


def _kept_above(image: np.ndarray, floor: float) -> np.ndarray:
    """A lone photon or a sharp peak rings below the floor. Only cutting that off would add light."""

    def nearby(values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.gaussian_filter(values, _SHARED_WITHIN, axes=(-2, -1)))

    light, debt = np.maximum(image - floor, 0), np.maximum(floor - image, 0)
    share = nearby(debt / np.maximum(nearby(light), np.finfo(image.dtype).tiny ** 0.5))
    return np.asarray(floor + light * np.maximum(1 - share, 0), image.dtype)
