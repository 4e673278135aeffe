"""A microscope's optics in the sentences of a paper.

They come from the words of the notes, which are all that a stored control keeps of where each value came from.
"""

import re
from collections.abc import Sequence

from napari_tvdeblur._notes import Note

_ORIGINS = {
    "Read from the file": "The acquisition metadata specified {}.",
    "Given": "We set the model to {}.",
    "Assumed": "We assumed {}.",
}
_GROUP = re.compile(rf"({'|'.join(_ORIGINS)}): (.+?)\.(?: |$)")
_VALUE = re.compile(r"(.+) ([\d.e+-]+)( \S+)?")
_DYE = re.compile(r"(the usual wavelengths of) (.+?)(?:, which .*)?")
_NEXT_ITEM = re.compile(r", (?!which )")
_NOUNS = {
    "NA": "a numerical aperture",
    "immersion index": "an immersion refractive index",
    "sample index": "a sample refractive index",
    "emission": "an emission wavelength",
    "excitation": "an excitation wavelength",
    "pinhole": "a pinhole diameter",
    "STED width": "a lateral STED resolution",
    "depth": "an imaging depth",
}
_UNITS = {" AU": " Airy units"}


def optics_sentences(notes: Sequence[Note]) -> list[str]:
    """What the channels share is said once, and what differs with each channel's name."""
    told = [note for note in notes if note.code == "optics"]
    channels = [
        (_GROUP.split(note)[0].removeprefix("Optics of ").removesuffix(". "), dict(groups))
        for note in told
        if (groups := _GROUP.findall(note))
    ]
    sentences = []
    for origin, sentence in _ORIGINS.items():
        by_quantity: dict[str, list[tuple[str, str]]] = {}
        for channel, values in channels:
            for quantity, value in map(_quantity, filter(None, _NEXT_ITEM.split(values.get(origin, "")))):
                by_quantity.setdefault(quantity, []).append((value, channel))
        if by_quantity:
            sentences.append(sentence.format(listed([_phrase(*each, len(channels)) for each in by_quantity.items()])))
    return [*sentences, *(note for note in told if not _GROUP.search(note))]


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _quantity(item: str) -> tuple[str, str]:
    """A template, and the value that fills it. Any other item with no number is the kind of microscope."""
    if dye := _DYE.fullmatch(item):
        return f"{dye[1]} {{}}", dye[2]
    if not (found := _VALUE.fullmatch(item)):
        return "{} imaging", item
    name, number, unit = found.groups("")
    if name in ("emission", "excitation"):
        number, unit = f"{1000 * float(number):.0f}", " nm"
    unit = " Airy unit" if (number, unit) == ("1", " AU") else _UNITS.get(unit, unit)
    return f"{_NOUNS.get(name, f'a {name}')} of {{}}", number + unit


def _phrase(template: str, values: Sequence[tuple[str, str]], channels: int) -> str:
    if len(values) == channels and len({value for value, _ in values}) == 1:
        return template.format(values[0][0])
    return template.format(listed([value if value == name else f"{value} ({name})" for value, name in values]))
