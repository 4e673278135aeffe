"""The methods that a recipe can name. Whatever tells them apart is in this table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from napari_tvdeblur._settings import OPTIONS, Settings

_REGULARISED_OPTIONS = frozenset(OPTIONS) - {"iterations"}
_ALIGNMENTS = ("align_channels", "align_planes", "align_frames")


@dataclass(frozen=True)
class Method:
    """One way from an image to a result.

    Attributes
    ----------
    psf
        Whether it takes a PSF. One that is ``"found"`` is looked for unless it is given.
    defaults, options
        Its usual settings, and those that have an effect.
    implied
        From the settings as they were asked for to those that it runs with.
    solver
        Its own solver, which has no prior and takes any data as counts; None if the settings choose one.
    """

    psf: Literal["none", "needed", "found"]
    defaults: Settings = Settings()
    options: frozenset[str] = _REGULARISED_OPTIONS
    implied: Callable[[Settings], Settings] = lambda settings: settings
    solver: str | None = None

    @property
    def regularised(self) -> bool:
        return self.solver is None

    def own(self, settings: Settings) -> Settings:
        """With the defaults in place of the options that have no effect."""
        return replace(self.defaults, **{name: getattr(settings, name) for name in self.options})


def _with_even_noise(settings: Settings) -> Settings:
    """A camera has already evened out a photo's noise, and the errors of an estimated blur outweigh it."""
    return replace(settings, noise="gaussian") if settings.noise == "auto" else settings


def _stopped_by_iterations(settings: Settings) -> Settings:
    return replace(settings, weight=0.0, max_iter=settings.iterations)


METHODS = {
    "restore": Method(
        "found",
        Settings(noise="auto", texture=True, aberration="auto", varying="auto", temporal="auto", align_planes="auto"),
    ),
    "denoise": Method("none"),
    "deblur": Method("needed"),
    "deblur_frames": Method("needed", options=_REGULARISED_OPTIONS - {"temporal", *_ALIGNMENTS}),
    "richardson_lucy": Method(
        "needed",
        options=frozenset(
            {"iterations", "direction", "offset", "boundary", "gamma", "saturation", "repair", "tile", *_ALIGNMENTS}
        ),
        implied=_stopped_by_iterations,
        solver="richardson-lucy",
    ),
    "blind": Method("found", Settings(texture=True, varying="auto", temporal="auto"), implied=_with_even_noise),
}
