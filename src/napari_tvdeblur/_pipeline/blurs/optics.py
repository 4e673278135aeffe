"""Each channel's optics: what was typed, else what the file states, else what can safely be assumed."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.stated import INFRARED, KIND_ASSUMED, common
from napari_tvdeblur._notes import Message, Note, warning
from napari_tvdeblur._pipeline.blurs.catalogue import DYES, dye_in
from napari_tvdeblur.psf._models import MODELS
from napari_tvdeblur.psf._optics import Objective
from napari_tvdeblur.psf._pupil import Microscope
from napari_tvdeblur.psf._sectioning import USUAL_PINHOLE_SPACING

KINDS = {
    "widefield": "widefield",
    "confocal": "confocal",
    "spinning_disk": "spinning disk",
    "lightsheet": "light sheet",
    "transmitted": "transmitted light",
    "multiphoton": "multiphoton",
    "two_photon": "two-photon",
    "sted": "STED",
    "sim": "structured illumination",
    "localisation": "localisation microscopy",
}
# What each value is called, how it is printed, and the range in which a file is believed.
QUANTITIES = {
    "na": ("NA", "{:.3g}", 0.02, 1.7),
    "immersion_index": ("immersion index", "{:.4g}", 1.0, 1.8),
    "wavelength": ("emission", "{:.3g} µm", 0.3, 1.7),
    "excitation": ("excitation", "{:.3g} µm", 0.25, 1.7),
    "pinhole": ("pinhole", "{:.3g} AU", 0.05, 50.0),
    "pinhole_spacing": ("pinhole spacing", "{:.3g} AU", 0.05, 1000.0),
    "thickness": ("sheet thickness", "{:.3g} µm", 0.1, 1000.0),
    "width": ("STED width", "{:.3g} µm", 0.01, 0.5),
    "sample_index": ("sample index", "{:.4g}", 1.0, 1.8),
    "depth": ("depth", "{:.3g} µm", 0.0, 1e4),
}
PIXEL_SIZE = "pixel size"
_STOKES_SHIFT = 1.07  # emission ÷ excitation, of a usual dye
_LARGE_STOKES_SHIFT = 1.25  # likewise, of one with a large shift
_OPEN_PINHOLE = 5.0  # Airy units
# The highest NA that is usual with air and with water, and their indices. Beyond them comes oil.
_IMMERSIONS = ((0.95, 1.0), (1.27, 1.333), (1.5, 1.518), (np.inf, 1.78))
_FINEST_PIXEL = 0.005  # that is plausible, in wavelength ÷ NA
_COARSEST_PIXEL = 4.0  # likewise
_ODD_PIXEL = "A pixel size of {size:.3g} µm is implausible with this objective; check the spacing."
_IMPLAUSIBLE = "The file's {value} is implausible{reason}, so it was not used."
_UNUSUAL = "The file's {value} is unusually {reason}; if it is wrong, give the PSF as auto:{key}=…"

Origin = Literal["read", "typed", "assumed"]


@dataclass(frozen=True)
class Value:
    value: Any
    origin: Origin


@dataclass(frozen=True)
class ChannelOptics:
    """One row of a table of optics.

    `values` has ``kind`` and that model's arguments. `missing` names the arguments that nobody gave, and perhaps
    `PIXEL_SIZE`. `doubts` are notes on values that look wrong. Wavelengths may have been assumed for a `dye`, which
    was typed or read from the channel's name.
    """

    name: str
    values: dict[str, Value]
    missing: tuple[str, ...] = ()
    doubts: tuple[Note, ...] = ()
    dye: Value | None = None

    @property
    def kind(self) -> str:
        return str(self.values["kind"].value)

    @property
    def usable(self) -> bool:
        return self.kind in MODELS and not self.missing

    @property
    def has_pupil(self) -> bool:
        """Whether its PSF can be made with an aberration. The doughnut of STED has no such model."""
        return self.usable and self.kind != "sted"

    @property
    def objective(self) -> Objective:
        """Of a usable row, at the wavelength that forms the image."""
        return Microscope.of(self.arguments).objective

    @property
    def states_something(self) -> bool:
        return any(each.origin != "assumed" for each in self.values.values())

    @property
    def arguments(self) -> dict[str, float]:
        return {key: each.value for key, each in self.values.items() if key != "kind"}

    @property
    def obstacle(self) -> str:
        """Why the channel cannot be deblurred, or nothing if it can."""
        if self.kind == "transmitted":
            return "it is transmitted light, which does not blur as fluorescence does"
        if self.kind not in MODELS:
            return f"there is no model of {KINDS.get(self.kind, self.kind)}, so it needs a measured PSF"
        if not self.missing:
            return ""
        names = [QUANTITIES[key][0] if key in QUANTITIES else key for key in self.missing]
        options = [f"{key}=" if key in QUANTITIES else "spacing" for key in self.missing]
        return Message(
            "unknown-optics",
            "the {with_options} {verb} not known",
            with_options=" and the ".join(map("{} ({})".format, names, options)),
            names=" and the ".join(names),
            verb="are" if len(names) > 1 else "is",
        )

    def in_words(self) -> str:
        """The values, grouped by where they come from."""
        told = {
            title: [in_words(key, each.value) for key, each in self.values.items() if each.origin == origin]
            for origin, title in (("read", "Read from the file"), ("typed", "Given"), ("assumed", "Assumed"))
        }
        if self.dye:
            reason = "" if self.dye.origin == "typed" else ", which the channel's name suggests"
            told["Assumed"].insert(0, f"the usual wavelengths of {self.dye.value}{reason}")
        return " ".join(f"{title}: {', '.join(values)}." for title, values in told.items() if values)


def voxel_size(image: Dataset) -> dict[str, float]:
    """In micrometres. Steps with no unit are left out, because they are only ratios."""
    return {axis: step for axis, step in image.spacing.items() if axis in "ZYX" and axis in image.units}


def channel_optics(image: Dataset, typed: Sequence[Mapping[str, Any]] = ({},)) -> list[ChannelOptics]:
    """One row per channel. `typed` has the user's values: one mapping for all channels, or one for each."""
    count = image.size("C")
    stated = image.optics if len(image.optics) == count else (common(image.optics),) * count
    names = image.channel_names if len(image.channel_names) == count else ("",) * count
    # A kind that is given for all channels is meant for the fluorescent ones, if there are any.
    spared = len(typed) < count and any(each.get("kind") != "transmitted" for each in stated)
    return [
        resolved(
            name or f"channel {k + 1}",
            read,
            {} if spared and read.get("kind") == "transmitted" else typed[k % len(typed)],
            voxel_size(image),
        )
        for k, (name, read) in enumerate(zip(names, stated, strict=True))
    ]


def resolved(name: str, read: Mapping[str, Any], typed: Mapping[str, Any], voxel: Mapping[str, float]) -> ChannelOptics:
    values = {key: Value(value, "read") for key, value in read.items()}
    if values.pop(KIND_ASSUMED, None) and "kind" in read:
        values["kind"] = Value(read["kind"], "assumed")
    values |= {key: Value(value, "typed") for key, value in typed.items()}
    kind = values.setdefault("kind", Value("confocal" if "pinhole" in values else "widefield", "assumed"))
    if two_photons := kind.value in ("multiphoton", "two_photon"):
        kind = values["kind"] = Value("two_photon", kind.origin)
    if kind.value not in MODELS:
        return ChannelOptics(name, {"kind": kind})
    dye = None if two_photons else _with_dye(values, name)
    parameters = inspect.signature(MODELS[kind.value]).parameters
    values = {key: values[key] for key in ("kind", *QUANTITIES) if key in values and key in ("kind", *parameters)}
    doubts, follows = _drop_impossible(values), {"immersion_index"} | (set() if two_photons else {"excitation"})
    for key, value in _assumptions({key: each.value for key, each in values.items()}).items():
        if key in parameters and not (two_photons and key == "excitation"):
            values.setdefault(key, Value(value, "assumed"))
    needed = (key for key in QUANTITIES if key in parameters and parameters[key].default is inspect.Parameter.empty)
    missing = [key for key in needed if key not in (*values, *follows)]
    if not {"Y", "X"} <= voxel.keys():
        missing.append(PIXEL_SIZE)
    if not missing:
        wavelength = values["excitation" if two_photons else "wavelength"].value
        pixel = voxel["X"] * values["na"].value / wavelength
        if not _FINEST_PIXEL < pixel < _COARSEST_PIXEL and wavelength <= QUANTITIES["wavelength"][3]:
            doubts.append(warning("implausible-pixel", _ODD_PIXEL, size=voxel["X"]))
            if 0 < pixel <= _FINEST_PIXEL:
                missing.append(PIXEL_SIZE)
    return ChannelOptics(name, values, tuple(missing), (*doubts, *_unusual(values)), dye)


def _with_dye(values: dict[str, Value], channel: str) -> Value | None:
    """A dye that was typed replaces the file's wavelengths. One in the `channel`'s name only fills a gap."""
    typed, suggested = values.get("dye"), "wavelength" not in values and dye_in(channel)
    if not (dye := typed or (Value(suggested, "assumed") if suggested else None)):
        return None
    for key in ("wavelength", "excitation"):
        if key not in values or (typed and values[key].origin == "read"):
            values[key] = Value(getattr(DYES[dye.value], key), "assumed")
    return dye if values["wavelength"].origin == "assumed" else None


def _drop_impossible(values: dict[str, Value]) -> list[Note]:
    """Remove what a file states but cannot be, and say so. What was typed is checked by the model."""
    read = {key: each.value for key, each in values.items() if each.origin == "read" and key != "kind"}
    reasons = {key: "" for key, value in read.items() if not QUANTITIES[key][2] <= value <= QUANTITIES[key][3]}
    sound = {key: each.value for key, each in values.items() if key not in reasons}
    if "immersion_index" in read and sound.get("na", 0) >= sound.get("immersion_index", np.inf):
        reasons["immersion_index"] = f" with NA {sound['na']:g}"
    if values["kind"].value == "two_photon":
        if read.get("excitation", np.inf) < INFRARED:
            reasons["excitation"] = " for two photons"
    elif "excitation" in read and sound.get("excitation", 0) >= sound.get("wavelength", np.inf):
        reasons["excitation"] = f" with emission at {sound['wavelength']:.3g} µm"
    return [
        warning("implausible-optics", _IMPLAUSIBLE, value=in_words(key, values.pop(key).value), reason=reason)
        for key, reason in reasons.items()
    ]


def _assumptions(known: Mapping[str, Any]) -> dict[str, float]:
    assumed = {"pinhole": 1.0, "pinhole_spacing": USUAL_PINHOLE_SPACING * known.get("pinhole", 1.0)}
    if "na" in known:
        assumed["immersion_index"] = next(index for highest, index in _IMMERSIONS if known["na"] <= highest)
    if "wavelength" in known:
        assumed["excitation"] = round(known["wavelength"] / _STOKES_SHIFT, 3)
    return assumed


def _unusual(values: Mapping[str, Value]) -> list[Note]:
    read = {key: each.value for key, each in values.items() if each.origin == "read"}
    far = "wavelength" in values and values["wavelength"].value > _LARGE_STOKES_SHIFT * read.get("excitation", np.inf)
    reasons = {"excitation": "far from the emission"} if far else {}
    reasons |= {"pinhole": "wide open"} if read.get("pinhole", 0) > _OPEN_PINHOLE else {}
    return [
        warning("unusual-optics", _UNUSUAL, value=in_words(key, read[key]), reason=reason, key=key)
        for key, reason in reasons.items()
    ]


def in_words(key: str, value: Any) -> str:
    if key == KIND_ASSUMED:
        return "the kind is assumed"
    if key == "direction":
        return f"planes run {value}"
    return KINDS.get(value, value) if key == "kind" else f"{QUANTITIES[key][0]} {QUANTITIES[key][1].format(value)}"
