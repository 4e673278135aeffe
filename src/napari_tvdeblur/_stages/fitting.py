"""What a stage is fitted from, and when."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar, Self

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._notes import Note
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._threads import Once
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.stage import Stage
from napari_tvdeblur._weights.search import Choice, Mapper


class Moment(Enum):
    """Just after that of a channel is known."""

    IMAGE = auto()  # its axes, but not yet its blur
    SAMPLES = auto()
    WEIGHT = auto()  # so that the stage takes part in the trial on the samples
    TRIAL = auto()


@dataclass(frozen=True)
class Fitting:
    """What is known so far about some `colours` of one `channel`.

    Attributes
    ----------
    decides
        Whether the method decides what it is not told, as `restore` does.
    stages, earlier
        Those that are fitted already; and those of a result that is to be matched, if there is one.
    beads
        An image of multicolour beads that was given, and not only named in the settings.
    shared
        For what the channels have in common, so that only the first works it out.
    choice
        The prior and weight that suit the noise, if they were searched for.
    """

    image: Dataset
    exposures: Exposures
    settings: Settings
    decides: bool
    channel: int
    mapper: Mapper
    progress: Progress
    stages: tuple[Stage, ...] = ()
    earlier: tuple[Stage, ...] | None = None
    beads: Dataset | None = None
    shared: Once[Any] = field(default_factory=Once)
    # From the moment SAMPLES on:
    colours: slice = field(default_factory=lambda: slice(None))
    deblurs: bool = False
    is_photo: bool = False
    tiles_span_depth: bool = False
    known_samples: Samples | None = None
    # From the moment WEIGHT on:
    known_parameters: Parameters | None = None
    choice: Choice | None = None

    @property
    def samples(self) -> Samples:
        assert self.known_samples is not None
        return self.known_samples

    @property
    def parameters(self) -> Parameters:
        assert self.known_parameters is not None
        return self.known_parameters


class FittedStage(Stage):
    """If it `is_settled`, an image that is restored like an earlier result takes it over. Else it is fitted anew."""

    moment: ClassVar[Moment]
    is_settled: ClassVar[bool] = True

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        """None if the channel has no need of it."""
        raise NotImplementedError

    @classmethod
    def from_record(cls, measured: Mapping[str, Any]) -> Self | None:
        """From what any release has `stored` for a channel."""
        return None

    def reused(self, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        return self, []
