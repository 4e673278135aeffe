"""The core's notes and errors name Python options and flags. Here they come to name the widgets' controls."""

import re

from napari_tvdeblur._widgets.controls.options import LABELS

AXIS_WORDS = {"Z": "depth", "T": "time", "C": "channels", "S": "colours", "Q": "separate images"}
_REPLACE = "tick 'Replace an existing one'"
_PHRASES = {
    r"[Pp]ass --overwrite \(overwrite=True\)": _REPLACE,
    r" \(noise='auto' or 'poisson'\)": " under Advanced > Noise",
    r"Choose with series \(--series\).*": "The others are further layers.",
    r"Mend it with psf\.prepare(, or use restore, which does that by itself)?": "Make it anew with Make PSF",
    r"(Mend a measured PSF|Centre it) with psf\.prepare": "Choose another layer under PSF, or use Make PSF",
    r" Add optics as in .*": " Choose 'Microscope optics' under PSF, and type what is missing.",
    r"The PSF '[^']*' is incomplete": "The optics are incomplete",
    r" \((\w+=|spacing)\)": "",
    r"give the PSF as auto:\w+=…": "correct it under PSF > Microscope optics.",
    r"give the PSF as spinning_disk": "choose Spinning disk under PSF > Microscope optics",
    r"give the kind of microscope as the PSF, such as widefield": "pick the microscope under PSF > Microscope optics",
    r"give sample_index and depth if it differs": "if it differs, type Sample index and Depth under Microscope optics",
    r"give it under spacing": "type it under PSF > Microscope optics",
    r"check the spacing|Check that spacing is in micrometres, or give a smaller shape": "check Pixel and Z step",
    r"give a PSF or the microscope's optics": "choose Microscope optics or a kernel under PSF",
    r"give it as the PSF": "choose it under PSF",
    r"The file does not name its stack axes.*": "",  # the form asks
    r"The unnamed stack axis was taken as depth.*": "The planes were taken as depth, because the PSF is 3-D.",
    r"the image \(axes \w+\) has no Z axis.*": "the image has no depth. Use a 2-D PSF, or set its planes to Depth.",
    r" \(axes \w+\)": "",
    r"with the channel axis named C": "with the planes set to Channels",
    r"Write it to disk instead, as OME-Zarr\.": "Write it to disk instead.",
    r"Set noise to gaussian": "Set Advanced > Noise to Even",
    r"allow more iterations": "raise Advanced > Most iterations",
    r"solver='mm' handles .*": "That Solver handles neither photon noise nor Non-negative. Set it to Automatic.",
    r"likelihood='derivative' needs .*": "That choice under Fit needs even noise and a Content that is 'Smooth, fast'.",
    r"The prior '[\w-]+' needs noise='poisson'": "That choice under Content needs Noise set to Photons",
    r"The prior '[\w+-]+' has two terms, so weight": "That choice under Content has two terms, so Weight",
    r"weight='bayes' is a rule .*": "The Weight bayes suits only Edges under Content. Set it to auto.",
    r"tile='auto' or a smaller tile": "auto or a smaller number under Advanced > Tile",
    r"A mask cannot": "The layer under Ignore cannot",
    r"The mask's shape": "The Ignore layer's shape",
    r"Try another kind of blur, or a region where it is even": "Name the Blur, or draw a rectangle for 'Look in'",
}
_OPTION = "|".join(LABELS)


def for_widgets(message: str) -> str:
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    message = re.sub(r"(read as|axes) ([TCZYXSQ]*YX[CS]?)\b", lambda hit: f"{hit[1]} {_axes(hit[2])}", message)
    message = re.sub(rf"^({_OPTION})(?= (must|needs|has) )", lambda hit: LABELS[hit[1]], message)
    message = re.sub(r"(?<=have no effect: ).*", lambda hit: _labelled(hit[0]), message)
    return re.sub(r"(?<=\. )(tick|check)\b", lambda hit: hit[0].capitalize(), message)


def _axes(letters: str) -> str:
    return f"({', '.join(AXIS_WORDS.get(letter, letter.lower()) for letter in letters)})"


def _labelled(names: str) -> str:
    return re.sub(r"\w+", lambda hit: LABELS.get(hit[0], hit[0]), names)
