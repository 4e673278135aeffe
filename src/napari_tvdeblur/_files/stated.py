"""Turning what files say about their optics into the arguments of the PSF functions."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

# The first pattern that fits wins, because a spinning disk is also called confocal, and that also fluorescence.
_KINDS = {
    "transmitted": r"transmi|brightfield|darkfield|\bdic\b|dicontrast|phase|hoffman|oblique|polari[sz]ed",
    "sted": r"\bsted\b",
    "sim": r"structuredillumination|\bi?sim\b|apotome",
    "localisation": r"\b(palm|storm)\b|singlemolecule",
    "multiphoton": r"multiphoton|twophoton|nonlinear|secondharmonic",
    "lightsheet": r"spim|lightsheet",
    "spinning_disk": r"spinningdis[kc]|\bsora\b",
    "confocal": r"confocal|laserscan",
    "widefield": r"widefield|camera|tirf|totalinternalreflection",
}
_MEDIA = {r"sil(icone?)?": 1.406, r"oil|oel": 1.518, r"glyc\w*": 1.47, r"water|w|wi": 1.333, r"air|dry": 1.0}
# Olympus puts a letter for the immersion after the magnification, often with more behind it: 60XO, 40X WLSM, 25XWMP.
_OLYMPUS_CODE = re.compile(
    r"\dX\s*(?:(?P<water>W(?!D))|(?P<oil>O(?!FN))|(?P<silicone>S(?=\d|IR|\b))|(?P<glycerol>GMP))"
)
_TRANSMITTED_NAME = r"dic|bright[ -]?field|phase[ -]?contrast|t[ -]?pmt|esid|transmitted|transmission|dodt"
# These could also be part of a dye's name.
_SHORT_TRANSMITTED_NAME = r"bf|tl|td|tld|chd|dia|trans|phase|ph[1-3c]|pol"
_DECONVOLVED = r"deconvol|\bdecon(3d|2d)?\b|huygens"
KIND_ASSUMED = "kind_assumed"
"""Marks optics whose kind of microscope is a guess of the reader."""
_AIRY_DIAMETER = 1.22  # in wavelength ÷ NA
INFRARED = 0.68  # µm, where the range of tunable pulsed lasers starts
_BEYOND_ANY_DYE = 0.8  # µm; the longest laser that is usual for one photon has 0.785
_ANTI_STOKES = 1.1  # excitation ÷ emission; less may be a laser within a detector's band


def number(text: Any, factor: float = 1.0) -> float | None:
    """A positive number, or None for the zeros, blanks and words with which files say "unknown"."""
    try:
        value = float(text) * factor
    except (TypeError, ValueError):
        return None
    return float(f"{value:.15g}") if 0 < value < math.inf else None


def stated(**values: Any) -> dict[str, Any]:
    """One channel's optics. Transmitted light has no dye, whatever a file left in those fields."""
    unused = ("wavelength", "excitation", "pinhole", KIND_ASSUMED) if values.get("kind") == "transmitted" else ()
    return {key: value for key, value in values.items() if value is not None and key not in unused}


def common(optics: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What all channels agree on."""
    first = optics[0] if optics else {}
    return {key: value for key, value in first.items() if all(each.get(key) == value for each in optics)}


def kind_of(*modes: str | None) -> str | None:
    """From a file's words for its acquisition mode, contrast method and illumination."""
    text = " ".join(re.sub(r"[\s_-]", "", mode).lower() for mode in modes if mode)
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text)), None)


def index_of(medium: str | None) -> float | None:
    """The refractive index of the immersion that a word or an objective's name mentions."""
    if code := _OLYMPUS_CODE.search(medium or ""):
        medium = f"{medium} {code.lastgroup}"
    return next((index for pattern, index in _MEDIA.items() if _has_word(pattern, medium or "")), None)


def aperture_of(objective: str | None) -> float | None:
    """From a name such as ``"Plan-Apochromat 63x/1.40 Oil"``."""
    found = re.search(r"\d\s*[x×]\s*/?\s*(?:NA\s*)?([01][.,]\d+)", objective or "", re.IGNORECASE)
    return number(found[1].replace(",", ".")) if found else None


def band_centre(text: str | None) -> float | None:
    """In micrometres, from nanometres such as ``"BP 505-550"``."""
    band = re.search(r"(\d{3}(?:\.\d+)?)\s*-\s*(\d{3}(?:\.\d+)?)", text or "")
    return number(float(band[1]) + float(band[2]), 5e-4) if band else None


def nearest_laser(lines: Sequence[float | None], emission: float | None) -> float | None:
    """Of the lasers that were on, the one that excites a dye: the longest below its emission, or an infrared one."""
    on = {line for line in lines if line}
    if len(on) == 1 or (on and min(on) > _BEYOND_ANY_DYE):
        return min(on)
    return max((line for line in on if emission and line < emission), default=None)


def airy_units(diameter: float | None, magnification: float | None, optics: Mapping[str, Any]) -> float | None:
    """A pinhole's `diameter` in micrometres, behind that `magnification`."""
    if not (diameter and magnification and optics.get("na") and optics.get("wavelength")):
        return None
    return number(diameter / magnification / (_AIRY_DIAMETER * optics["wavelength"] / optics["na"]))


def with_name(optics: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Software that calls every channel fluorescence still lets its users name one "DIC"."""
    if _has_word(_TRANSMITTED_NAME, name) or (
        "wavelength" not in optics
        and re.fullmatch(rf"(?i)({_SHORT_TRANSMITTED_NAME})([\s_-]+(t?\d+x?))?", name.strip())
    ):
        return stated(**{**optics, "kind": "transmitted"})
    return dict(optics)


def with_excitation(optics: Mapping[str, Any]) -> dict[str, Any]:
    """Files call any laser scanner confocal. An infrared laser that excites shorter light does so with two photons."""
    laser, emission = optics.get("excitation", 0), optics.get("wavelength")
    two_photons = laser > max(INFRARED, _ANTI_STOKES * emission) if emission else laser > _BEYOND_ANY_DYE
    if two_photons and (optics.get("kind", "confocal") == "confocal" or optics.get(KIND_ASSUMED)):
        return {key: value for key, value in optics.items() if key != KIND_ASSUMED} | {"kind": "multiphoton"}
    return dict(optics)


def says_deconvolved(*texts: str | None) -> bool:
    words = " ".join(filter(None, texts)).replace("_", " ").lower()
    return bool(re.search(_DECONVOLVED, re.sub(r"\b(not?|non|un|before|for|pre)[ -]?decon\w*", "", words)))


def _has_word(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({pattern})(?![a-z])", text.lower()))
