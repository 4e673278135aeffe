"""The blur ``H``: one convolution, or a weighted sum of several if it changes from place to place.

    Hx = Σ kernel_k ∗ (weight_k · x)

The weights add up to 1 everywhere, so each point of light spreads by its own mixture of the kernels and keeps its light
(Nagy and O'Leary, "Restoring images degraded by spatially variant blur").
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import fft

from napari_tvdeblur._operators.convolution import Convolution, WeightedConvolutions
from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur.psf._geometry import stacked, trimmed

HAZE_WIDTH = 8  # the shortest lateral period of unknown haze, in wavelength ÷ NA
_HAZE_END = 36  # that band has fallen by e to this power where it is cut off
_BAND_END = 0.01  # of the contrast; where less passes, the band has ended
_BAND_RESERVE = 1.15  # on the band, for the detail that the priors bring back
_BAND_STEPS = 1024  # frequencies that are looked at
_MAX_NEEDED_SHARE = 0.35  # of the voxels; a smaller saving is not worth the detail beyond the band
_TAIL_ENERGY = 0.01  # of a kernel's squared values, which may lie beyond its reach
_BROAD_AREA = 1000  # pixels; a kernel whose effective area, 1 / Σ k², is larger counts as broad

Place = tuple[int, ...]
"""Along z, y and x, in the plane or volume that is restored."""


@dataclass(frozen=True, eq=False)
class Blur:
    """How an image was blurred. `varies` and `at` are for users; the rest is the package's own.

    Attributes
    ----------
    kernels
        As (kernel, colour, z, y, x), with their origins at ``n // 2``. One colour serves all.
    ndim
        The dimensions of the PSF as it was given.
    weights
        As (kernel, z, y, x), at even steps from the first to the last voxel of the `frame`, and linear in between. An
        axis along which nothing changes has length 1. None for a uniform blur.
    start, extent
        The part of the frame that this blur is applied to.
    haze
        If its haze is not known exactly: the axial frequency above which and the lateral ones below which that holds,
        in radians per voxel.
    band
        If the image is finer than it needs to be: the highest frequencies that pass, in cycles per voxel.
    """

    kernels: np.ndarray = field(repr=False)
    ndim: int
    weights: np.ndarray | None = field(default=None, repr=False)
    frame: Place = field(default=(1, 1, 1), repr=False)
    start: Place = field(default=(0, 0, 0), repr=False)
    extent: Place = field(default=(1, 1, 1), repr=False)
    haze: tuple[float, ...] | None = field(default=None, repr=False)
    band: tuple[float, ...] | None = field(default=None, repr=False)

    @classmethod
    def uniform(cls, psf: np.ndarray) -> "Blur":
        return cls(psf.reshape((1,) * (5 - psf.ndim) + psf.shape), psf.ndim)

    @classmethod
    def varying(cls, psfs: Sequence[np.ndarray], weights: np.ndarray, frame: Sequence[int]) -> "Blur":
        """At least two `psfs` of any sizes, each with its (z, y, x) `weights`."""
        kernels = stacked([psf.reshape((1,) * (3 - psf.ndim) + psf.shape) for psf in psfs])[:, None]
        shares = (weights / weights.sum(axis=0)).astype(np.float32)
        return cls(kernels, psfs[0].ndim, shares, tuple(frame), extent=tuple(frame))

    @classmethod
    def by_colour(cls, blurs: Sequence["Blur"]) -> "Blur":
        """One for each colour. If they vary, they must share their weights."""
        per_kernel = zip(*(blur.kernels[:, 0] for blur in blurs), strict=True)
        return replace(blurs[0], kernels=np.stack([stacked(colours) for colours in per_kernel]))

    @property
    def varies(self) -> bool:
        """Whether the blur changes with depth or over the frame."""
        return self.weights is not None

    def at(self, z: float | None = None, y: float | None = None, x: float | None = None) -> np.ndarray:
        """Give the PSF of a point of light at one voxel.

        Parameters
        ----------
        z, y, x : float, optional
            Its place. An axis that is left out is at its centre.

        Returns
        -------
        numpy.ndarray
            In as many dimensions as the PSF that was given.
        """
        psf = self._mixed([n // 2 if at is None else at for at, n in zip((z, y, x), self.extent, strict=True)])
        return psf.mean(axis=0).reshape(self.shape[-self.ndim :])

    @property
    def shape(self) -> Place:
        return self.kernels.shape[2:]

    @property
    def is_identity(self) -> bool:
        return self.shape == (1, 1, 1)

    @property
    def is_flat(self) -> bool:
        """Whether each plane is blurred by itself."""
        return self.shape[0] == 1

    @cached_property
    def is_broad(self) -> bool:
        """Whether it is a haze, or a flat blur that spreads each point over a large area."""
        return bool(self.haze or (self.is_flat and np.square(self.kernels).sum(axis=(2, 3, 4)).max() < 1 / _BROAD_AREA))

    @property
    def is_lopsided(self) -> bool:
        """Whether it differs above and below its focus, as spherical aberration makes it."""
        return bool(np.abs(self.kernels - self.kernels[:, :, ::-1]).max() > 0.01 * self.kernels.max())

    @cached_property
    def psf(self) -> np.ndarray:
        """The one at the centre, as (z, y, x). Colours are averaged."""
        return self.at().reshape(self.shape)

    @property
    def focal_plane(self) -> np.ndarray | None:
        """The sharpest plane of `psf`; None if nothing is blurred."""
        return None if self.is_identity else self.psf[np.argmax(self.psf.max(axis=(1, 2)))]

    @cached_property
    def widths(self) -> tuple[float, float]:
        """Of the `focal_plane` along y and x: the standard deviation of a Gaussian that averages as many pixels."""
        plane = self.focal_plane
        if plane is None:
            return 0.0, 0.0
        down, across = (plane.sum() ** 2 / np.sum(plane.sum(axis) ** 2) / (4 * np.pi) ** 0.5 for axis in (1, 0))
        return float(down), float(across)

    @cached_property
    def core_width(self) -> float:
        """That of a Gaussian whose peak bends as much, which ignores any halo; but no more than the `widths` say."""
        if (plane := self.focal_plane) is None:
            return 0.0
        logs = np.log(np.pad(plane, 1).clip(1e-6 * plane.max()))
        y, x = np.unravel_index(logs.argmax(), logs.shape)
        bends = (2 * logs[y, x] - logs[y - 1, x] - logs[y + 1, x]) * (2 * logs[y, x] - logs[y, x - 1] - logs[y, x + 1])
        return float(min(np.prod(self.widths) ** 0.5, max(bends, 1e-30) ** -0.25))

    @cached_property
    def reach(self) -> Place:
        """The distance from the origin that holds nearly all of any kernel's energy.

        The faint tails of optical PSFs reach much further, but carry only smooth haze.
        """
        return tuple(max(_reach_along(kernel, axis) for kernel in self.kernels) for axis in (1, 2, 3))

    @property
    def margin(self) -> Place:
        """How much of the scene beyond the frame is solved for."""
        return tuple(min(n // 2, int(np.ceil(1.5 * r))) for n, r in zip(self.shape, self.reach, strict=True))

    def within(self, start: Sequence[int], extent: Sequence[int]) -> "Blur":
        """The blur of a tile or a sample, without the kernels that cannot reach it."""
        if self.weights is None:
            return self
        part = replace(self, start=tuple(np.add(self.start, start).tolist()), extent=tuple(extent))
        around = [np.arange(-(size // 2), n + size // 2) for n, size in zip(extent, self.shape, strict=True)]
        nodes = [np.flatnonzero(part._interpolation(axis, at).any(axis=0)) for axis, at in enumerate(around)]
        used = self.weights[np.ix_(np.arange(len(self.weights)), *nodes)].any(axis=(1, 2, 3))
        return replace(part, kernels=self.kernels[used], weights=self.weights[used] if used.sum() > 1 else None)

    @cached_property
    def spares(self) -> bool:
        """Whether its first kernel is a point, which marks the parts of a photo that stay as they are."""
        return self.varies and self.is_flat and np.count_nonzero(self.kernels[0]) == 1

    def spared(self, start: Sequence[int], extent: Sequence[int]) -> np.ndarray:
        """The weight of that first kernel in a part of the frame, as (z, y, x)."""
        assert self.weights is not None
        places = [np.arange(first, first + n) for first, n in zip(start, extent, strict=True)]
        return np.asarray(replace(self, weights=self.weights[:1])._weights_at(places)[0], np.float32)

    def without_spared(self) -> "Blur":
        """The blur of the rest, continued behind the parts that are spared."""
        if self.weights is None or not self.spares:
            return self
        weights = self.weights[1:] / self.weights[1:].sum(axis=0) if len(self.weights) > 2 else None
        return replace(self, kernels=self.kernels[1:], weights=weights)

    def thinned(self) -> "Blur":
        """With about half of its kernels, if they stand at even steps in depth. That is near enough for a trial."""
        count = len(self.kernels)
        if self.weights is None or count < 4 or self.weights.shape != (count, count, 1, 1):
            return self
        planes = np.linspace(0, self.frame[0] - 1, (count + 1) // 2) - self.start[0]
        kernels = np.stack([self._mixed((z, 0, 0)) for z in planes])
        return replace(self, kernels=kernels, weights=np.eye(len(planes), dtype=np.float32)[:, :, None, None])

    def with_band(self) -> "Blur":
        """For a PSF of optics, whose spectrum really ends. It gets no `band` unless that saves enough."""
        y, x = np.unravel_index(self.psf.argmax(), self.shape)[1:]
        assert self.focal_plane is not None
        profiles = self.psf[:, y, x], self.focal_plane.sum(axis=1), self.focal_plane.sum(axis=0)
        banded = replace(self, band=tuple(map(_band_of, profiles)))
        return banded if banded.needed_share < _MAX_NEEDED_SHARE else self

    @property
    def needed_shares(self) -> tuple[float, ...]:
        """Of the voxels along each axis."""
        return tuple(min(2 * each, 1.0) for each in self.band or (0.5, 0.5, 0.5))

    @property
    def needed_share(self) -> float:
        """Of all voxels."""
        return float(np.prod(self.needed_shares))

    def zoomed(self, zooms: Sequence[float]) -> "Blur":
        """On a grid with so many times as many voxels along each axis. Finer frequencies are cut off."""
        kernels = self.kernels
        for axis, zoom in enumerate(zooms, start=2):
            if zoom != 1:
                size, reach = kernels.shape[axis], int(np.ceil(kernels.shape[axis] // 2 * zoom))
                weights = np.sinc(np.arange(-reach, reach + 1)[:, None] - zoom * (np.arange(size) - size // 2))
                kernels = np.moveaxis(np.tensordot(weights.astype(kernels.dtype), kernels, (1, axis)), 0, axis)
        frame, start, extent = (
            tuple(round(n * zoom) for n, zoom in zip(each, zooms, strict=True))
            for each in (self.frame, self.start, self.extent)
        )
        haze = self.haze and tuple(edge / zoom for edge, zoom in zip(self.haze, zooms, strict=True))
        kernels = np.ascontiguousarray(kernels / kernels.sum(axis=(2, 3, 4), keepdims=True))
        return replace(self, kernels=kernels, frame=frame, start=start, extent=extent, haze=haze, band=None)

    def colour(self, index: int) -> "Blur":
        if self.kernels.shape[1] == 1:
            return self
        own = self.kernels[:, index : index + 1]
        return replace(self, kernels=own if self.varies else trimmed(own[0, 0])[None, None])

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Blur":
        """With a `change` made to each (colour, z, y, x) kernel."""
        return replace(self, kernels=np.stack([change(kernel) for kernel in self.kernels]))

    def on(self, grid: Grid, dtype: type = np.float32) -> Convolution | WeightedConvolutions:
        """As an operator on a grid whose frame is this blur's part of the image."""
        transfers = [grid.transfer(kernel.astype(dtype, copy=False)) for kernel in self.kernels]
        if self.weights is None:
            return Convolution(grid, transfers[0])
        places = [np.arange(n) - span.start for n, span in zip(grid.shape, grid.frame[1:], strict=True)]
        return WeightedConvolutions(grid, transfers, self._weights_at(places).astype(dtype))

    def haze_band(self, grid: Grid) -> np.ndarray:
        """From 1 at the frequencies of unknown haze to 0 elsewhere. Light that is even in depth is the scene's own.

        It covers only the first columns of a half spectrum, since haze has no fine detail.
        """
        assert self.haze is not None
        z, y, x = ((frequency / edge) ** 2 for frequency, edge in zip(grid.frequencies, self.haze, strict=True))
        return ((1 - np.exp(-z)) * np.exp(-y - x[..., x.ravel() < _HAZE_END])).astype(np.float32)[None]

    @property
    def resolution(self) -> float:
        """Wavelength ÷ NA in pixels, of a blur with haze."""
        assert self.haze is not None
        return 2 * np.pi / (HAZE_WIDTH * max(self.haze[1:]))

    def apply(self, image: np.ndarray, periodic: bool = False) -> np.ndarray:
        """``Hx`` for a (colour, z, y, x) image that continues as its mirror image, or else wraps around."""
        if self.is_identity:
            return image
        frame = image.shape[1:]
        padded = [fft.next_fast_len(n + size - 1, real=True) for n, size in zip(frame, self.shape, strict=True)]
        grid = Grid(frame, frame if periodic else padded)
        return self.on(grid, image.dtype.type).apply_framed(np.pad(image, grid.padding, "symmetric"))

    def _mixed(self, place: Sequence[float]) -> np.ndarray:
        if self.weights is None:
            return self.kernels[0]
        return np.tensordot(self._weights_at([np.array([at]) for at in place]).ravel(), self.kernels, 1)

    def _weights_at(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """At all combinations of those places along z, y and x. An axis along which nothing changes keeps length 1."""
        assert self.weights is not None
        weights = self.weights
        for axis, along in enumerate(places):
            if weights.shape[axis + 1] > 1:
                matrix = self._interpolation(axis, along)
                nodes = np.flatnonzero(matrix.any(axis=0))
                weights = np.moveaxis(
                    np.tensordot(matrix[:, nodes], weights.take(nodes, axis + 1), (1, axis + 1)), 0, axis + 1
                )
        return weights

    def _interpolation(self, axis: int, places: np.ndarray) -> np.ndarray:
        """A row per place, with the share of each stored weight. Beyond the frame the outermost one holds."""
        assert self.weights is not None
        count = self.weights.shape[axis + 1]
        position = np.clip((places + self.start[axis]) / max(self.frame[axis] - 1, 1), 0, 1) * (count - 1)
        return np.maximum(1 - np.abs(position[:, None] - np.arange(count)), 0)


NO_BLUR = Blur.uniform(np.ones((1, 1)))


def widest(lengths: Sequence[Sequence[int]]) -> Place:
    """The longest along each axis, of the reaches or margins of several blurs."""
    return tuple(np.max(lengths, axis=0).tolist())


def _band_of(profile: np.ndarray) -> float:
    """The profile is tapered, since the cut at its ends would seem to pass every frequency."""
    passed = np.abs(fft.rfft(profile * np.hanning(len(profile) + 2)[1:-1], _BAND_STEPS))
    return min(_BAND_RESERVE * float(np.flatnonzero(passed > _BAND_END * passed[0])[-1] + 1) / _BAND_STEPS, 0.5)


def _reach_along(kernel: np.ndarray, axis: int) -> int:
    profile = np.square(kernel, dtype=np.float64).sum(axis=tuple(other for other in range(4) if other != axis))
    by_distance = np.bincount(np.abs(np.arange(profile.size) - profile.size // 2), profile)
    return int(np.searchsorted(np.cumsum(by_distance), (1 - _TAIL_ENERGY) * profile.sum()))
