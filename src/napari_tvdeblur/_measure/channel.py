"""The plain description of one channel that the solvers are given."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from napari_tvdeblur._measure.background import Background
from napari_tvdeblur._measure.flaws import Flaws
from napari_tvdeblur._measure.noise import Noise

_STORED = ("noises", "photons", "read", "level", "contrast", "floor", "background", "white")


@dataclass(frozen=True)
class Channel:
    """What is known about the data of one channel.

    Attributes
    ----------
    noises
        One per exposure.
    photons, read
        The gain and offset, if the data is taken as photon counts, and the variance of its read noise.
    gamma, white
        Light is ``white · (pixel / white)^gamma``.
    level, contrast
        The mean and the standard deviation of that light.
    floor, background
        No result goes below the `floor`, nor below the `background` unless its tile is darker than that.
    ceiling, find_ceiling
        Pixels from `ceiling` up are saturated; with `find_ceiling`, only if they pile up there.
    flaws
        What to repair in each exposure; empty if nothing is to be repaired.
    """

    noises: tuple[Noise, ...]
    photons: tuple[float, float] | None
    read: float
    gamma: float
    white: float
    level: float
    contrast: float
    floor: float | None
    background: Background | None
    ceiling: float
    find_ceiling: bool
    flaws: tuple[Flaws, ...]

    def stored(self) -> dict[str, Any]:
        """As plain JSON values, the part that another image needs in order to be restored alike."""
        values = asdict(self)
        return {name: values[name] for name in _STORED}

    def like(self, stored: Mapping[str, Any]) -> "Channel":
        """This channel, with what was `stored` for another one in place of its own measurements."""
        values = {name: stored[name] for name in _STORED if name in stored}
        if "noises" in values:
            for each in values["noises"]:
                each["spectrum"] = each.pop("colour", each.get("spectrum"))
            lists = ("spectrum", "lines")
            values["noises"] = tuple(
                Noise(**each | {key: tuple(each[key]) for key in lists}) for each in values["noises"]
            )
        if values.get("photons"):
            values["photons"] = tuple(values["photons"])
        if values.get("background"):
            values["background"] = Background(*values["background"])
        return replace(self, **values)
