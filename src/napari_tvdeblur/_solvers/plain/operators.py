"""The grid, the blur and the finite differences on a device. They are set up on the host, and then stay there."""

import math
from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._devices import Device, DeviceArray
from napari_tvdeblur._operators.convolution import BlurOperator
from napari_tvdeblur._operators.grid import Grid, fade
from napari_tvdeblur._operators.stencils import Stencil

_SPACE = (1, 2, 3)


class DeviceGrid:
    """As `Grid`, for (colour, z, y, x) arrays on the `device`."""

    def __init__(self, grid: Grid, device: Device) -> None:
        self.host, self.device, self.xp = grid, device, device.xp
        self._axes = tuple(axis for axis in _SPACE if axis == 3 or grid.shape[axis - 1] > 1)
        self.metric = device.put(grid.metric)

    def forward(self, x: DeviceArray) -> DeviceArray:
        return self.xp.fft.rfftn(x, axes=self._axes)

    def inverse(self, spectrum: DeviceArray) -> DeviceArray:
        return self.xp.fft.irfftn(spectrum, s=[self.host.shape[axis - 1] for axis in self._axes], axes=self._axes)

    def energy(self, spectrum: DeviceArray, power: DeviceArray | float = 1.0) -> DeviceArray:
        """``‖Zx‖²`` from the half spectrum of x, for an operator with ``|F(Z)|² = power``."""
        return self.xp.sum(self.xp.abs(spectrum) ** 2 * power * self.metric)

    def put_band(self, columns: np.ndarray) -> DeviceArray:
        """The first `columns` of a half spectrum, with zeros for the rest."""
        return self.device.put(np.pad(columns, [(0, 0)] * 3 + [(0, len(self.host.metric) - columns.shape[-1])]))

    def extend(self, image: DeviceArray) -> DeviceArray:
        """As `Grid.extend`: a volume is mirrored, and a plane fades from each border to the opposite one."""
        xp = self.xp
        for axis in _SPACE:
            n, (before, after) = image.shape[axis], self.host.padding[axis]
            if self.host.shape[0] > 1:
                image = xp.take(image, self.device.put(np.pad(np.arange(n), (before, after), "reflect")), axis=axis)
            elif before + after:
                lines = xp.moveaxis(image, axis, -1)
                first, last = lines[..., :1], lines[..., -1:]
                faded = last + self.device.put(fade(before + after, np.dtype(np.float32))) * (first - last)
                image = xp.moveaxis(xp.concat([faded[..., after:], lines, faded[..., :after]], axis=-1), -1, axis)
        return image


class DeviceBlur:
    """``Hx = Σ kernel_k ∗ (weight_k · x)``, from one half spectrum to another."""

    def __init__(self, blur: BlurOperator, grid: DeviceGrid) -> None:
        self._grid, (first, others), put = grid, blur.parts, grid.device.put
        self._first, self._others = put(first), [(put(difference), put(weight)) for difference, weight in others]

    def convolve(self, spectrum: DeviceArray) -> DeviceArray:
        grid, total = self._grid, self._first * spectrum
        if not self._others:
            return total
        x = grid.inverse(spectrum)
        return sum((difference * grid.forward(weight * x) for difference, weight in self._others), total)

    def correlate(self, spectrum: DeviceArray) -> DeviceArray:
        grid, conj = self._grid, self._grid.xp.conj
        total = conj(self._first) * spectrum
        if not self._others:
            return total
        parts = (weight * grid.inverse(conj(difference) * spectrum) for difference, weight in self._others)
        return total + grid.forward(sum(parts, next(parts)))

    def apply(self, x: DeviceArray) -> DeviceArray:
        return self._grid.inverse(self.convolve(self._grid.forward(x)))

    def adjoint(self, y: DeviceArray) -> DeviceArray:
        return self._grid.inverse(self.correlate(self._grid.forward(y)))


class Differences:
    """A group of stencils as one operator D, from (colour, z, y, x) to (stencil, colour, z, y, x).

    It wraps around. `counted` is true where all of a stencil's taps lie within the `scene`, or everywhere without one.
    """

    def __init__(self, group: Sequence[Stencil], grid: DeviceGrid, scene: Sequence[slice] | None) -> None:
        self._xp, put = grid.xp, grid.device.put
        # The stencils share most of their taps, so each shifted copy of x is made once.
        self._offsets = sorted({offset for stencil in group for offset, _ in stencil.taps})
        table = np.array([[dict(stencil.taps).get(offset, 0.0) for offset in self._offsets] for stencil in group])
        self._table, self._transposed = put(table), put(table.T)
        counted = np.full((len(group), 1, *grid.host.shape), scene is None)
        for own, stencil in zip(counted, group, strict=True):
            own[0][stencil.interior(scene) if scene else ...] = True
        self.counted = put(counted)

    def apply(self, x: DeviceArray) -> DeviceArray:
        shifted = self._xp.stack([self._xp.roll(x, tuple(-i for i in at), axis=_SPACE) for at in self._offsets])
        return self._combined(self._table, shifted)

    def adjoint(self, z: DeviceArray) -> DeviceArray:
        taps = self._xp.unstack(self._combined(self._transposed, z))
        shifted = (self._xp.roll(tap, at, axis=_SPACE) for tap, at in zip(taps, self._offsets, strict=True))
        return sum(shifted, next(shifted))

    def only_counted(self, z: DeviceArray) -> DeviceArray:
        return self._xp.where(self.counted, z, 0.0)

    def length(self, z: DeviceArray) -> DeviceArray:
        """At each pixel, over stencils and colours."""
        return self._xp.sqrt(self._xp.sum(z * z, axis=(0, 1)) + 1e-30)

    def _combined(self, table: DeviceArray, images: DeviceArray) -> DeviceArray:
        flat = self._xp.reshape(images, (-1, math.prod(images.shape[1:])))
        return self._xp.reshape(table @ flat, (-1, *images.shape[1:]))
