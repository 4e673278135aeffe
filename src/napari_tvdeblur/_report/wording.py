"""A result in plain sentences: a verdict, and a paragraph for a paper's methods."""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Note
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._version import __version__

_ABOUT_THE_PSF = (
    "optics",
    "voxel-size",
    "aberration",
    "blur-found",
    "doubtful-blur",
    "camera-roll",
    "defocus-map",
    "spared",
)
_REPAIRS = {
    "hot-pixels": "hot pixels",
    "tracks": "particle tracks",
    "dropped-planes": "dropped planes",
    "dropped-lines": "dropped lines",
    "scan-lines": "scan lines",
    "two-way-scan": "the offset of a two-way scan",
    "missing-pixels": "missing pixels",
}


def deblurred(result: Restoration) -> bool:
    return any(psf.size > 1 for psf in result.psf)


def doubts_of(result: Restoration) -> list[Note]:
    return [note for note in result.notes if note.level == "warning"]


def verdict(result: Restoration) -> str:
    """One sentence on what was done, and whether to trust it."""
    codes, doubts = {note.code for note in result.notes}, len(doubts_of(result))
    if not deblurred(result):
        done = "Removed the noise but no blur" if any(np.ravel(result.weight)) else "Left the image as it was"
    elif kind := result.settings.get("blur"):
        done = f"Found and undid {KINDS[kind].noun}{' in a part of the photo' if codes & {'spared', 'region'} else ''}"
    else:
        done = "Deblurred with the microscope's optics" if "optics" in codes else "Deblurred with the given PSF"
    if doubts:
        counted = "is a warning" if doubts == 1 else f"are {doubts} warnings"
        return f"{done}, but look closely before you trust it: there {counted}."
    if result.converged is None:
        return f"{done}; each part is checked once it is computed."
    if "hardly-changed" in codes:
        return f"{done}, which hardly changed the image."
    if deblurred(result):
        return f"{done}. There is no warning, but no check can prove a PSF right, so compare it with the input."
    return f"{done}. There is no warning."


def methods_paragraph(result: Restoration, resolutions: Sequence[str]) -> str:
    """`resolutions` are in words, for the channels that have one."""
    settings, codes = result.settings, {note.code for note in result.notes}
    sentences = [
        f"Images were {'deconvolved' if deblurred(result) else 'denoised'} with napari-tvdeblur {__version__}."
    ]
    if deblurred(result):
        sentences.append(f"The point spread function {_psf_origin(result)}.")
        sentences += [_without_advice(note) for note in result.notes if note.code in _ABOUT_THE_PSF]
    sentences.append(
        _solver(result)
        if METHODS[settings["method"]].regularised
        else f"It was undone by {settings['iterations']} iterations of accelerated Richardson-Lucy."
    )
    stages = (
        stage for channels in result.parameters for colours in channels for each in colours for stage in each.stages
    )
    sentences += filter(None, dict.fromkeys(stage.methods for stage in stages))
    if repaired := [words for code, words in _REPAIRS.items() if code in codes]:
        sentences.append(f"Beforehand, these were repaired: {', '.join(repaired)}.")
    if resolutions:
        sentences.append(
            "By Fourier ring correlation (threshold 1/7) between two copies with independent simulated noise, the "
            f"resolution of the unprocessed data was: {'; '.join(resolutions)}."
        )
    return " ".join(sentences)


def _without_advice(note: Note) -> str:
    return str(note) if note.code == "optics" else note.partition(". ")[0].removesuffix(".") + "."


def _psf_origin(result: Restoration) -> str:
    codes = {note.code for note in result.notes}
    if result.estimates or codes & {"blur-found", "doubtful-blur"}:
        return f"was estimated from {'the' if result.estimates else 'a control'} image"
    return "was computed from the optics" if result.modelled or "optics" in codes else "was supplied"


def _solver(result: Restoration) -> str:
    settings = result.settings
    noise = " or ".join(dict.fromkeys(each.capitalize() for each in np.ravel(settings["noise"])))
    priors = " or ".join(dict.fromkeys(np.ravel(settings["prior"])))
    weights = ", ".join(f"{each:.3g}" for each in np.ravel(result.weight))
    chosen = {
        "auto": "chosen automatically, by trials on samples of the data",
        "bayes": "chosen by Oliveira's update rule",
    }
    how = chosen.get(str(settings["weight"]), "as given")
    leaned = f" and scaled by {settings['smoothing']:.3g}" if settings["smoothing"] != 1 else ""
    return f"The model had {noise} noise and the prior {priors}, with a weight of {weights} ({how}{leaned})."
