"""Groups of similar patches, and shrinkage of their joint transform.

The idea is that of Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D transform-domain
collaborative filtering". What similar patches share stands out in a few coefficients, and noise does not.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._texture import loops
from napari_tvdeblur._texture.patch_noise import Spectrum

_BATCH = 128 * loops.LANES  # groups between two chances to cancel
_TAPER = 2.0  # of the Kaiser window, by which a patch's rim counts less


@dataclass(frozen=True)
class Patches:
    """Per axis (z, y, x): a patch's `size`, the `step` between groups, and the `reach` of the search.

    Patches are 4 or 8 pixels wide and high, and 1, 2 or 4 deep. A search may reach up to 1023 places.
    """

    size: tuple[int, ...]
    step: tuple[int, ...]
    reach: tuple[int, ...]
    members: int = 8


class Groups:
    """The patches of a (z, y, x) `image`, grouped by likeness. The groups then serve any image of that shape."""

    def __init__(self, image: np.ndarray, patches: Patches, pulse: Callable[[], None], phase: int = 0) -> None:
        """`phase` moves the grid of groups."""
        self._shape, self._patches, self._pulse = image.shape, patches, pulse
        starts = [
            np.unique([0, *range(phase % step, n - size + 1, step), n - size])
            for n, size, step in zip(image.shape, patches.size, patches.step, strict=True)
        ]
        shifts, image, size = _shifts(patches.reach), np.ascontiguousarray(image, np.float32), np.array(patches.size)
        groups = np.empty((*map(len, starts), patches.members), np.int64)
        rows = max(_BATCH // len(starts[2]), 1)

        def match(place: tuple[int, int]) -> None:
            pulse()
            z, y = slice(place[0], place[0] + 1), slice(place[1], place[1] + rows)
            loops.match(image, size, (starts[0][z], starts[1][y], starts[2]), shifts, groups[z, y])

        _side_by_side(match, list(product(range(len(starts[0])), range(0, len(starts[1]), rows))))
        self._groups, self._grid = groups.reshape(-1, patches.members), groups.shape[:3]

    @classmethod
    def along(cls, shape: tuple[int, ...], edge: int, paths: np.ndarray, pulse: Callable[[], None]) -> "Groups":
        """Groups of square patches that are known already, as (group, member) flat indices of their first pixels."""
        groups, size = cls.__new__(cls), (1, edge, edge)
        groups._shape, groups._pulse, groups._groups = shape, pulse, paths
        groups._patches = Patches(size, step=size, reach=(0, 0, 0), members=paths.shape[1])
        return groups

    def thinned(self, parity: int) -> "Groups":
        """About a quarter of the groups. They still cover the image if a patch is two steps wide."""
        rows, columns = (np.unique([0, *range(parity % 2, n, 2), n - 1]) for n in self._grid[1:])
        fewer, kept = copy(self), self._groups.reshape(*self._grid, -1)[:, rows[:, None], columns]
        fewer._groups = kept.reshape(-1, self._patches.members)
        return fewer

    def variances(self, spectrum: Spectrum | None) -> np.ndarray:
        """The variance of each of a group's coefficients under noise of that `spectrum`, or else white noise."""
        size = self._patches.size
        table = np.ones(size)
        if spectrum:
            grids = [np.pi * (np.arange(4 * n) + 0.5) / (4 * n) if n > 1 else np.zeros(1) for n in size]
            table = np.broadcast_to(spectrum(*np.ix_(*grids)), tuple(map(len, grids)))
            for grid, n in zip(grids, size, strict=True):
                response = np.abs(cosine_basis(n) @ np.exp(-1j * np.outer(np.arange(n), grid))) ** 2
                table = np.tensordot(table, response / response.sum(axis=1, keepdims=True), (0, 1))
        return np.tile(table.ravel(), self._patches.members).astype(np.float32)

    def scales(self, variance: np.ndarray | None) -> np.ndarray:
        """Per group, the mean over its patches of a (z, y, x) map of the noise's relative `variance`."""
        if variance is None:
            return np.ones(len(self._groups), np.float32)
        size = self._patches.size
        means = ndimage.uniform_filter(variance, size, origin=[-(n // 2) for n in size])
        return np.maximum(means.ravel()[self._groups].mean(axis=1), 1e-6).astype(np.float32)

    def shrunk(
        self,
        image: np.ndarray,
        variances: np.ndarray,
        scales: np.ndarray,
        guide: np.ndarray | None = None,
        across: np.ndarray | None = None,
    ) -> np.ndarray:
        """`image` without what is weaker than `variances`, judged by itself or by a cleaner `guide`.

        `across` is the basis across a group, if not Haar's.
        """
        size = self._patches.size
        forward = (*map(cosine_basis, size[::-1]), haar_basis(self._patches.members) if across is None else across)
        pixels = np.ravel_multi_index(np.indices(size).reshape(3, -1), self._shape)
        bases = forward, tuple(np.ascontiguousarray(basis.T) for basis in forward)
        tapers = [np.kaiser(n, _TAPER).astype(np.float32) for n in size]
        window = np.einsum("z,y,x->zyx", *tapers).ravel()
        flat, guiding = (
            np.ascontiguousarray(each, np.float32).ravel() for each in (image, () if guide is None else guide)
        )
        unit = float(variances.mean()) or 1.0
        variances = np.maximum(variances, np.float32(1e-4 * unit + 1e-16))

        def half(parity: int) -> np.ndarray:
            sums = np.zeros((2, image.size), np.float32)
            for first in range(parity * _BATCH, len(self._groups), 2 * _BATCH):
                self._pulse()
                part = slice(first, first + _BATCH)
                loops.shrink_groups(
                    flat, guiding, self._groups[part], pixels, bases, variances, scales[part], window, *sums
                )
            return sums

        # Always two halves, so that the rounding does not depend on the number of threads.
        total, say = np.add(*_side_by_side(half, [0, 1]))
        return (total / _spread(say, tapers, self._shape)).reshape(self._shape)


def _side_by_side(work: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
    """Threads that have no tile of their own are lent to the FFTs, and so to this."""
    if (threads := fft.get_workers()) == 1:
        return list(map(work, parts))
    with ThreadPoolExecutor(threads, "tvdeblur-patches") as pool:
        return list(pool.map(work, parts))


def _spread(say: np.ndarray, tapers: Sequence[np.ndarray], shape: Sequence[int]) -> np.ndarray:
    """Each patch's weight, from its first pixel over all of its pixels. No patch runs over the end of a row."""
    for taper, stride in zip(tapers, (shape[1] * shape[2], shape[2], 1), strict=True):
        spread = say * taper[0]
        for k in range(1, len(taper)):
            spread[k * stride :] += taper[k] * say[: -k * stride]
        say = spread
    return say


@cache
def cosine_basis(n: int) -> np.ndarray:
    return np.ascontiguousarray(fft.dct(np.eye(n), axis=0, norm="ortho"), np.float32)


@cache
def haar_basis(n: int) -> np.ndarray:
    """Across a group, whose members come in no order that cosines could use."""
    if n == 1:
        return np.ones((1, 1), np.float32)
    return (np.vstack([np.kron(haar_basis(n // 2), [1, 1]), np.kron(np.eye(n // 2), [1, -1])]) / 2**0.5).astype(
        np.float32
    )


@cache
def _shifts(reach: tuple[int, ...]) -> np.ndarray:
    """All within an ellipsoid, nearest first: those tend to be the best, so that few are displaced later."""
    shifts = np.indices([2 * r + 1 for r in reach]).reshape(3, -1).T - reach
    distance = np.linalg.norm(shifts / (np.array(reach) + 0.5), axis=1)
    order = np.argsort(distance, kind="stable")[1:]
    return np.ascontiguousarray(shifts[order[distance[order] <= 1]])
