"""A microscope's optics in the sentences of a paper, from the facts of the notes on them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from napari_tvdeblur._notes import Note, facts_of
from napari_tvdeblur._pipeline.blurs.optics import KINDS, QUANTITIES
from napari_tvdeblur._report.papers import cited

_ORIGINS = {
    "read": "The acquisition metadata specified {}.",
    "typed": "We set the model to {}.",
    "assumed": "We assumed {}.",
}
_PHRASES = {
    "kind": "{} imaging",
    "dye": "the usual wavelengths of {}",
    "na": "a numerical aperture of {}",
    "immersion_index": "an immersion refractive index of {}",
    "wavelength": "an emission wavelength of {}",
    "excitation": "an excitation wavelength of {}",
    "pinhole": "a pinhole diameter of {}",
    "pinhole_spacing": "a pinhole spacing of {}",
    "thickness": "a light-sheet thickness of {}",
    "width": "a lateral full width at half maximum of {}",
    "sample_index": "a sample refractive index of {}",
    "depth": "an imaging depth of {}",
}
_IN_NANOMETRES = ("wavelength", "excitation", "width")
_IN_AIRY_UNITS = ("pinhole", "pinhole_spacing")
_MODELS = {
    "two_photon": "Two-photon excitation was modelled as the square of the laser's focal intensity, with no pinhole.",
    "sted": "STED was modelled as a confocal PSF narrowed by a Gaussian lateral profile, with no axial depletion.",
}


def optics_sentences(notes: Sequence[Note]) -> list[str]:
    """What the channels share is said once, and what differs with each channel's name."""
    told = [note for note in notes if note.code == "optics"]
    channels = [note.facts for note in told if "origins" in note.facts]
    sentences = []
    for origin, sentence in _ORIGINS.items():
        by_key: dict[str, list[tuple[str, str]]] = {}
        for facts in channels:
            for key, value in _values(facts["origins"].get(origin, {})):
                by_key.setdefault(key, []).append((value, facts["channel"]))
        if by_key:
            sentences.append(sentence.format(listed([_phrase(*each, len(channels)) for each in by_key.items()])))
    kinds = {values.get("kind") for facts in channels for values in facts["origins"].values()}
    return [
        *sentences,
        *(note if "count" in note.facts else _quoted(note) for note in told if "origins" not in note.facts),
        *(words for kind, words in _MODELS.items() if kind in kinds),
    ]


def aberration_sentences(notes: Sequence[Note], image: str) -> list[str]:
    fits = [(note, facts_of(note)) for note in notes if note.code == "aberration"]
    return [
        f"Fitting a pupil model {cited('pupil')} to {image} showed {facts['parts']}{_in_channel(facts)}."
        if "parts" in facts
        else _quoted(note)
        for note, facts in fits
    ]


def fitted_cutoffs(notes: Sequence[Note]) -> list[str]:
    """What the PSFs that were taken from the image stand for."""
    fits = [facts_of(note) for note in notes if note.code == "psf-from-image"]
    blurs = [f"{in_a_sentence(facts['blur'])}{_in_channel(facts)}" for facts in fits if "blur" in facts]
    return [f"The fit corresponded to {'; and to '.join(blurs)}."] if blurs else []


def in_a_sentence(blur: str) -> str:
    """A blur's description, which is made to stand alone."""
    return f"{blur[0].lower()}{blur[1:]}".replace(" px", " pixels")


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _quoted(note: Note) -> str:
    """Records before version 4 have only the words of their notes."""
    return f"The record of the control states: “{note}”"


def _in_channel(facts: Mapping[str, Any]) -> str:
    return f" ({facts['name']})" if facts.get("name") else ""


def _values(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key in (key for key in _PHRASES if key in values):
        value = values[key]
        if key in _IN_NANOMETRES:
            yield key, f"{1000 * value:.0f} nm"
        elif key in _IN_AIRY_UNITS:
            yield key, f"{value:.3g} Airy unit{'s' * (value != 1)}"
        else:
            yield key, QUANTITIES[key][1].format(value) if key in QUANTITIES else KINDS.get(value, value)


def _phrase(key: str, values: Sequence[tuple[str, str]], channels: int) -> str:
    if len(values) == channels and len({value for value, _ in values}) == 1:
        return _PHRASES[key].format(values[0][0])
    return _PHRASES[key].format(listed([value if value == name else f"{value} ({name})" for value, name in values]))
