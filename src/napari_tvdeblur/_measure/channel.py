"""The plain description of one channel that the solvers are given."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from napari_tvdeblur._measure.background import Background
from napari_tvdeblur._measure.noise.model import Noise
from napari_tvdeblur._measure.repair.flaws import Flaws
from napari_tvdeblur._measure.saturation import Saturation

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
    saturation: Saturation = Saturation()
    flaws: tuple[Flaws, ...] = ()

    def stored(self) -> dict[str, Any]:
        """As plain JSON values, the part that another image needs in order to be restored alike."""
        values = asdict(self)
        return {name: values[name] for name in _STORED}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], gamma: float) -> "Channel":
        values = {name: stored[name] for name in _STORED}
        values["noises"] = tuple(map(_noise_from, values["noises"]))
        values["photons"] = values["photons"] and tuple(values["photons"])
        values["background"] = values["background"] and Background(*values["background"])
        return cls(gamma=gamma, **values)


def _noise_from(stored: Mapping[str, Any]) -> Noise:
    # Version 2 of the record calls the spectrum "colour".
    values = {"spectrum" if name == "colour" else name: value for name, value in stored.items()}
    values = {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
    values["curve"] = tuple(map(tuple, values.get("curve", ())))
    return Noise(**values)
