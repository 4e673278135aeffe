"""Groups of similar patches, and shrinkage of their joint transform.

The idea is that of Dabov, Foi, Katkovnik and Egiazarian, "Image denoising by sparse 3-D transform-domain
collaborative filtering". What similar patches share stands out in a few coefficients, and noise does not.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._texture import loops, matching
from napari_tvdeblur._texture.patch_noise import Spectrum
from napari_tvdeblur._threads import side_by_side

_BATCH = 4096  # groups between two chances to cancel
_KAISER_BETA = 2.0  # of the Kaiser window, by which a patch's rim counts less


@dataclass(frozen=True)
class Patches:
    """Per axis (z, y, x): a patch's `size`, the `step` between groups, and the `reach` of the search.

    Patches are 4 or 8 pixels wide and high, and 1, 2 or 4 deep. Matched groups have 8 or 16 members, and a search may
    reach up to 1023 places.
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
        dealt = matching.dealt(image, patches.step[2], margin := patches.reach[2])
        rows = max(_BATCH // len(starts[2]), 1)

        def match(place: tuple[int, int]) -> None:
            pulse()
            z, y = slice(place[0], place[0] + 1), slice(place[1], place[1] + rows)
            matching.match(
                dealt, margin, image.shape[2], size, (starts[0][z], starts[1][y], starts[2]), shifts, groups[z, y]
            )

        side_by_side(match, list(product(range(len(starts[0])), range(0, len(starts[1]), rows))))
        self._groups, self._grid = groups.reshape(-1, patches.members), groups.shape[:3]

    @classmethod
    def along(cls, shape: tuple[int, ...], edge: int, paths: np.ndarray, pulse: Callable[[], None]) -> "Groups":
        """Groups of square patches that are known already, as (group, member) flat indices of their first pixels."""
        groups, size = cls.__new__(cls), (1, edge, edge)
        groups._shape, groups._pulse, groups._groups = shape, pulse, paths
        groups._patches = Patches(size, step=size, reach=(0, 0, 0), members=paths.shape[1])
        return groups

    def thinned(self, parity: int, scales: np.ndarray) -> tuple["Groups", np.ndarray]:
        """About a quarter of the groups and their `scales`. They still cover the image if a patch is two steps wide."""
        rows, columns = (np.unique([0, *range(parity % 2, n, 2), n - 1]) for n in self._grid[1:])
        fewer, kept = copy(self), np.arange(len(scales)).reshape(self._grid)[:, rows[:, None], columns].ravel()
        fewer._groups = self._groups.take(kept, axis=0)
        return fewer, scales[kept]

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
        haar: bool = True,
    ) -> np.ndarray:
        """`image` without what is weaker than `variances`, judged by itself or by a cleaner `guide`.

        Across a group, the basis is that of `haar`, or else cosines.
        """
        tapers = list(map(_taper, self._patches.size))
        window = np.einsum("z,y,x->zyx", *tapers)
        image, guide = (
            np.ascontiguousarray(each, np.float32) for each in (image, image[:0] if guide is None else guide)
        )
        unit = float(variances.mean()) or 1.0
        variances = np.maximum(variances, np.float32(1e-4 * unit + 1e-16))
        variances = variances.reshape(-1, *window.shape[1:]).swapaxes(1, 2).ravel()

        def half(parity: int) -> np.ndarray:
            sums = np.zeros((2, image.size), np.float32)
            for first in range(parity * _BATCH, len(self._groups), 2 * _BATCH):
                self._pulse()
                part = slice(first, first + _BATCH)
                loops.shrink_groups(image, guide, self._groups[part], haar, variances, scales[part], window, *sums)
            return sums

        sums, others = side_by_side(half, [0, 1])
        total, say = np.add(sums, others, out=sums)
        for taper, stride in zip(tapers, (self._shape[1] * self._shape[2], self._shape[2], 1), strict=True):
            if len(taper) > 1:
                loops.spread(say, taper, stride)
        return (total / say).reshape(self._shape)


@cache
def _taper(n: int) -> np.ndarray:
    return np.kaiser(n, _KAISER_BETA).astype(np.float32)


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
