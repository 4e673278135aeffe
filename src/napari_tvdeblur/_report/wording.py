"""The verdict on a result."""

import numpy as np

from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._notes import Note
from napari_tvdeblur._restoration import Restoration


def deblurred(result: Restoration) -> bool:
    return any(psf.size > 1 for psf in result.psf)


def doubts_of(result: Restoration) -> list[Note]:
    return [note for note in result.notes if note.level == "warning"]


def verdict(result: Restoration) -> str:
    """A line or two on what was done, and whether to trust it."""
    codes, doubts = {note.code for note in result.notes}, len(doubts_of(result))
    if not deblurred(result):
        done = "Removed the noise but no blur" if any(np.ravel(result.weight)) else "Left the image as it was"
    elif kind := result.settings.get("blur"):
        done = f"Found and undid {KINDS[kind].noun}{' in a part of the photo' if codes & {'spared', 'region'} else ''}"
    elif "psf-from-image" in codes:
        done = "Deblurred with a PSF estimated from the image"
    else:
        done = "Deblurred with the microscope's optics" if "optics" in codes else "Deblurred with the given PSF"
    if doubts:
        return f"{done}. Read the {'warning' if doubts == 1 else f'{doubts} warnings'} before you trust it."
    if result.converged is None:
        return f"{done}; each part is checked once it is computed."
    if "hardly-changed" in codes:
        return f"{done}, which hardly changed the image."
    # No check can prove a PSF right.
    return f"{done}. No warning{', but compare it with the original' * deblurred(result)}."
