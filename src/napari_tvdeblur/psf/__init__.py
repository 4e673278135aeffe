"""Point-spread functions: simple shapes, optical models and measured beads."""

from napari_tvdeblur.psf._beads import from_beads
from napari_tvdeblur.psf._measured import prepare
from napari_tvdeblur.psf._optics import confocal, widefield
from napari_tvdeblur.psf._pupil_fit import FittedPupil, fit_pupil
from napari_tvdeblur.psf._scanning import sted, two_photon
from napari_tvdeblur.psf._sectioning import lightsheet, spinning_disk
from napari_tvdeblur.psf._shapes import box, disk, gaussian, motion

__all__ = [
    "FittedPupil",
    "box",
    "confocal",
    "disk",
    "fit_pupil",
    "from_beads",
    "gaussian",
    "lightsheet",
    "motion",
    "prepare",
    "spinning_disk",
    "sted",
    "two_photon",
    "widefield",
]
