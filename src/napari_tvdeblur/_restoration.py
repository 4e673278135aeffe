"""A result, and how it was made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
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


@dataclass(frozen=True, eq=False, repr=False)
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
    psf: tuple[np.ndarray, ...]
    convergence: Convergence
    search: tuple[tuple[tuple[float, float], ...], ...]
    source: Dataset
    # But for `blur` and `shifts`, the rest is the package's own bookkeeping.
    assumed: tuple[Note, ...] = ()
    repaired: dict[str, Note] = field(default_factory=dict)
    measured: tuple[dict[str, Any], ...] = ()
    estimates: tuple[BlurEstimate, ...] = ()
    bytes_per_tile: float = 1.0
    blur: tuple[Blur, ...] = ()
    optics: tuple[AberratedOptics | None, ...] = ()
    modelled: tuple[ModelledPsf, ...] = ()
    parameters: ByFrame = ()
    layout: Any = None
    refresh: Callable[[], None] | None = None
    shifts: dict[str, np.ndarray] = field(default_factory=dict)
    moves: Moves | None = None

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

    def __repr__(self) -> str:
        notes, lazy = self.notes, "" if isinstance(self.image, np.ndarray) else ", lazy"
        warnings = ", ".join(dict.fromkeys(note.code for note in notes if note.level == "warning"))
        return (
            f"Restoration({self.axes} {self.image.shape}, {self.image.dtype}{lazy})\n"
            f"  {_from_above('_report.wording').verdict(self)}\n"
            f"  {_from_above('_pipeline.summary').summary(self)}\n"
            f"  Notes: {len(notes)}{f'; warnings: {warnings}' if warnings else ''}."
        )

    def _repr_html_(self) -> str:
        """A picture before and after, and the verdict. A lazy result computes the part that is shown."""
        return str(_from_above("_report.notebook").as_html(self))

    def _hear_from_workers(self) -> None:
        if self.refresh:
            self.refresh()


def _from_above(module: str) -> Any:
    """Python looks for a result's display on the result itself, which lies below all that can describe it."""
    return import_module(f"{__package__}.{module}")


def one_or_all(values: Sequence[Any]) -> Any:
    return values[0] if len(values) == 1 else tuple(values)


def shared_or_all(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(set(names)) == 1 else list(names)
