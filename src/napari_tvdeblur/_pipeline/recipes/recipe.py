"""What to do, and the request to do it to an image."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from napari_tvdeblur._checks import check_choice
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Message, Note
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._tile.stage import Stage

_EVEN_NOISE_ONLY = Message(
    "even-noise-only", "Exposures can be combined under Gaussian noise only. Set noise to gaussian."
)


@dataclass(frozen=True)
class EarlierChannel:
    """How one channel of an earlier result was restored.

    `settings` are the options that it ended up with. The first release stored only its `photons`, and no `channel`.
    """

    settings: Settings
    channel: Channel | None
    photons: tuple[float, float] | None
    stages: tuple[Stage, ...]
    steps: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Recipe:
    """Everything that decides a result, apart from the image.

    ``restore`` and ``blind`` look for a PSF only if `psfs` is empty. `axes` and `spacing` are those of the image that
    the recipe was made on, and stand in where another image has none. `controls` is the state of a widget alone.
    `earlier` has the channels of a result that is to be matched, and `inherited` its notes that go with them.
    """

    method: str
    settings: Settings = field(default_factory=Settings)
    psfs: tuple[GivenPsf, ...] = ()
    axes: str | None = None
    spacing: dict[str, float] = field(default_factory=dict)
    blind: BlindOptions = field(default_factory=BlindOptions)
    controls: dict[str, Any] = field(default_factory=dict)
    earlier: tuple[EarlierChannel, ...] = ()
    inherited: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        if METHODS[self.method].psf == "needed" and not self.psfs:
            raise ValueError(f"The method {self.method} needs a PSF.")
        if self.method == "deblur_frames" and self.settings.noise != "gaussian":
            raise ValueError(_EVEN_NOISE_ONLY)
        if METHODS[self.method].psf == "none" and self.psfs:
            raise ValueError(f"The method {self.method} takes no PSF. Use deblur.")


@dataclass(frozen=True, eq=False)
class Request:
    """A recipe, and one image or several exposures to apply it to.

    `axes` and `spacing` are the user's word on these images, and outrank both the images' own and the recipe's.
    The channels are aligned by the `beads`, if the settings ask for that and name no file.
    """

    recipe: Recipe
    images: tuple[Dataset, ...]
    mask: Any = None
    axes: str | None = None
    spacing: Mapping[str, float] | None = None
    beads: Dataset | None = None
    machine: Machine = field(default_factory=Machine)
