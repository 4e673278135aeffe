"""Dyes and objectives by name."""

import re
from typing import NamedTuple

from napari_tvdeblur._files.stated import aperture_of, index_of


class Dye(NamedTuple):
    """The usual laser line and the peak of the emission, in micrometres, and a pattern for its other names."""

    excitation: float
    wavelength: float
    aliases: str = ""


def _alexa(number: int) -> str:
    return rf"(af|a|alexa(fluor)?){number}"


# The peaks are those that the makers and FPbase publish.
DYES = {
    "DAPI": Dye(0.405, 0.461),
    "Hoechst": Dye(0.405, 0.461, r"hoechst33\d{3}|h33\d{3}"),
    "Alexa Fluor 405": Dye(0.405, 0.421, _alexa(405)),
    "BFP": Dye(0.405, 0.454, r"(e|m?tag)bfp2?"),
    "CFP": Dye(0.445, 0.476, r"ecfp|m?cerulean3?|mturquoise2?"),
    "GFP": Dye(0.488, 0.509, r"(e|me|sf)gfp|m?emerald|gcamp\d?[a-z]?"),
    "mNeonGreen": Dye(0.488, 0.517, r"mng|neongreen"),
    "FITC": Dye(0.488, 0.519, r"fluorescein"),
    "Alexa Fluor 488": Dye(0.488, 0.519, _alexa(488) + "|atto488"),
    "YFP": Dye(0.514, 0.528, r"eyfp|m?venus|m?citrine"),
    "Alexa Fluor 532": Dye(0.532, 0.554, _alexa(532)),
    "Cy3": Dye(0.561, 0.570),
    "Alexa Fluor 546": Dye(0.561, 0.573, _alexa(546)),
    "Alexa Fluor 555": Dye(0.561, 0.568, _alexa(555)),
    "TRITC": Dye(0.561, 0.576, r"rhodamine|tmr"),
    "tdTomato": Dye(0.561, 0.581, r"tomato"),
    "RFP": Dye(0.561, 0.584, r"(m|tag)rfp1?|dsred2?"),
    "mScarlet": Dye(0.561, 0.594),
    "Alexa Fluor 568": Dye(0.561, 0.603, _alexa(568)),
    "mCherry": Dye(0.561, 0.610, r"cherry"),
    "Texas Red": Dye(0.561, 0.615, r"txred"),
    "Alexa Fluor 594": Dye(0.561, 0.617, _alexa(594) + "|atto594"),
    "Propidium iodide": Dye(0.561, 0.617),
    "Alexa Fluor 633": Dye(0.633, 0.647, _alexa(633)),
    "STAR RED": Dye(0.640, 0.655, r"star635p?"),
    "Alexa Fluor 647": Dye(0.640, 0.668, _alexa(647) + "|atto647n?"),
    "Cy5": Dye(0.640, 0.670),
    "SiR": Dye(0.640, 0.674),
    "DRAQ5": Dye(0.640, 0.697),
    "Alexa Fluor 680": Dye(0.640, 0.702, _alexa(680) + r"|cy55"),
    "Cy7": Dye(0.730, 0.773, _alexa(750)),
}
OBJECTIVES = (
    "10×/0.3 air",
    "10×/0.45 air",
    "20×/0.5 air",
    "20×/0.75 air",
    "20×/0.8 air",
    "20×/1.0 water",
    "25×/1.05 water",
    "40×/0.95 air",
    "40×/1.1 water",
    "40×/1.3 oil",
    "60×/1.2 water",
    "60×/1.3 silicone",
    "60×/1.42 oil",
    "63×/1.2 water",
    "63×/1.3 glycerol",
    "63×/1.4 oil",
    "100×/1.4 oil",
    "100×/1.45 oil",
    "100×/1.49 oil",
)
_MOST_WORDS = 3  # of a dye's name


def dye_in(text: str) -> str | None:
    """The one dye that a name such as ``"H2B-mCherry"`` mentions. None if it mentions none, or several."""
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=\d)\.(?=\d)", "", text.lower()))
    runs = {"".join(words[k : k + n]) for k in range(len(words)) for n in range(1, _MOST_WORDS + 1)}
    patterns = {
        name: "|".join(filter(None, [name.lower().replace(" ", ""), dye.aliases])) for name, dye in DYES.items()
    }
    found = [name for name, pattern in patterns.items() if any(re.fullmatch(pattern, run) for run in runs)]
    return found[0] if len(found) == 1 else None


def checked_dye(text: str) -> str:
    if (name := dye_in(text)) is None:
        raise ValueError(f"The dye {text!r} is not known. Give its wavelength, or one of: {', '.join(DYES)}.")
    return name


def objective_optics(text: str) -> dict[str, float]:
    """The NA, and the immersion's index if the name has one."""
    if (na := aperture_of(text)) is None:
        raise ValueError(f"The objective {text!r} names no NA. Write it as on its barrel, such as 63x/1.4 oil.")
    return {"na": na} | ({"immersion_index": index} if (index := index_of(text)) else {})
