"""A result, and how it was made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import Note, as_notes
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._stacks.findings import Convergence
from napari_tvdeblur._stacks.moves import Moves
from napari_tvdeblur._tile.parameters import ByFrame
from napari_tvdeblur.psf._models import ModelledPsf

Measured = float | tuple[float, ...]
"""One value, or one per channel."""


@dataclass(frozen=True, eq=False)
class Restoration:
    """A restored image and how it was made.

    Attributes
    ----------
    image
        The result in the input's units: NumPy for NumPy input, otherwise a lazy dask array.
    weight, sigma, gain, offset
        The values used: one, or a tuple with one per channel. The weight of a two-term prior is a pair.
        `gain` and `offset` are None under Gaussian noise.
    axes, spacing
        As given or inferred.
    settings
        The method and its options as plain JSON values.
    psf
        The normalised PSFs used: one, or one per channel or exposure; none for denoising.
    blur
        One per channel, or else as many as `psf`. Each says whether it ``varies`` with depth or over the frame, and
        gives the PSF ``at(z, y, x)``; `psf` is the one at the centre.
    search
        Per channel, the (weight, estimated risk) pairs that the automatic choice tried.
    source
        The input, with its metadata.
    shifts
        What was removed along each of ``"C"``, ``"Z"`` and ``"T"`` that was aligned, in voxels: a row for each channel,
        plane or frame, of y and x, or for channels and frames of a z-stack of z, y and x.
    """

    image: np.ndarray | da.Array
    weight: float | tuple[Measured, ...]
    sigma: float | tuple[Measured, ...]
    gain: float | tuple[float | None, ...] | None
    offset: float | tuple[float | None, ...] | None
    axes: str
    spacing: dict[str, float]
    settings: dict[str, Any]
    psf: tuple[np.ndarray, ...] = field(repr=False)
    convergence: Convergence
    search: tuple[tuple[tuple[float, float], ...], ...] = field(repr=False)
    source: Dataset = field(repr=False)
    # But for `blur` and `shifts`, the rest is the package's own bookkeeping.
    assumed: tuple[Note, ...] = field(default=(), repr=False)
    repaired: dict[str, Note] = field(default_factory=dict, repr=False)
    measured: tuple[dict[str, Any], ...] = field(default=(), repr=False)
    estimates: tuple[BlurEstimate, ...] = field(default=(), repr=False)
    bytes_per_tile: float = field(default=1.0, repr=False)
    blur: tuple[Blur, ...] = field(default=(), repr=False)
    optics: tuple[AberratedOptics | None, ...] = field(default=(), repr=False)
    modelled: tuple[ModelledPsf, ...] = field(default=(), repr=False)
    parameters: ByFrame = field(default=(), repr=False)
    layout: Any = field(default=None, repr=False)
    refresh: Callable[[], None] | None = field(default=None, repr=False)
    shifts: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    moves: Moves | None = field(default=None, repr=False)

    @property
    def notes(self) -> tuple[Note, ...]:
        """Sentences on what was assumed, mended or left out. A lazy result's grow as its tiles are computed.

        Each is a string with a ``code``, such as ``"hot-pixels"``, and a ``level``: ``"info"``, or ``"warning"`` if the
        result should be doubted.
        """
        self._hear_from_workers()
        return as_notes([*self.assumed, *(note for _, note in sorted(self.repaired.copy().items()))])

    @property
    def converged(self) -> bool | None:
        self._hear_from_workers()
        return self.convergence.converged

    @property
    def iterations(self) -> int:
        self._hear_from_workers()
        return self.convergence.iterations

    def _hear_from_workers(self) -> None:
        if self.refresh:
            self.refresh()


def one_or_all(values: Sequence[Any]) -> Any:
    return values[0] if len(values) == 1 else tuple(values)


def shared_or_all(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(set(names)) == 1 else list(names)
