"""What a stage around the solver may do to a tile. Each hook does nothing unless a stage overrides it.

A tile is repaired, `prepare`d, solved for, `refine`d, checked, `finish`ed and `deliver`ed, in that order.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from napari_tvdeblur._measure.repair.pixels import RepairedFrames
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.problem import Problem, Solution

if TYPE_CHECKING:
    import napari_tvdeblur._tile.parameters as parameters_module
    import napari_tvdeblur._tile.scaling as scaling


class Location(NamedTuple):
    """Of a tile in the image: its `volume`'s indices along T and Q, and its `start` within that volume's `shape`.

    `planes` are the numbers under which its planes were recorded.
    """

    volume: tuple[int, ...]
    start: tuple[int, ...]
    shape: tuple[int, ...]
    planes: np.ndarray


class Help(NamedTuple):
    """A frame's `light` as other frames have filtered it, with the share of its noise's variance that is left for the
    solver. If that is None, the light is the result."""

    light: np.ndarray
    noise_left: float | None


@dataclass(frozen=True)
class Frame:
    """One time point of a tile. `original` is its first exposure, as (colour, z, y, x) with NaN for gaps."""

    original: np.ndarray
    repaired: RepairedFrames
    location: Location
    help: Help | None = None


class Stage:
    """A stage as it was fitted to one channel."""

    methods: ClassVar[str] = ""
    """Its sentence in a paper's methods."""

    @property
    def halo(self) -> tuple[int, ...]:
        """How much further than the solver it looks, along z, y and x."""
        return (0, 0, 0)

    @property
    def frames_together(self) -> int:
        return 1

    @property
    def time_shares(self) -> tuple[float, float]:
        """Of the work that is left when it starts: for `prepare`, and for `refine`."""
        return 0.0, 0.0

    def bytes_per_pixel(self, block: int, planes: int) -> float:
        """Beyond the solver's, for a tile of so many `planes` that gives a `block` of frames."""
        return 0.0

    def smoothed(self, factor: float) -> Self:
        """Leaning with a weight that is scaled by that `factor`."""
        return self

    def stored(self) -> dict[str, Any]:
        """Its part of a channel's record, as plain JSON values."""
        return {}

    def as_seen(self, window: np.ndarray) -> np.ndarray:
        """A sample, as the solver will get it."""
        return window

    def prepare(
        self, frames: list[Frame], wanted: range, parameters: "parameters_module.Parameters", pulse: Progress
    ) -> list[Frame]:
        """Only the `wanted` ones go on to the solver."""
        return frames

    def refine(self, solution: Solution, problem: Problem, tile: "scaling.ScaledTile", pulse: Progress) -> Solution:
        """The result must still pass the check against the data."""
        return solution

    def finish(self, image: np.ndarray, tile: "scaling.ScaledTile") -> np.ndarray:
        """In the solver's units, after the check."""
        return image

    def deliver(self, pixels: np.ndarray, frame: Frame) -> np.ndarray:
        """In the input's units, even if nothing was solved for. The last stage comes first here."""
        return pixels
