"""Total-variation denoising, deblurring and blind deconvolution.

Names load on first use, so that importing the package loads neither napari, Qt nor numba.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from napari_tvdeblur._version import __version__

if _TYPE_CHECKING:
    from napari_tvdeblur import psf
    from napari_tvdeblur._blind.estimates import BlurEstimate, DefocusEstimate, MotionEstimate
    from napari_tvdeblur._blind.spectral_fit import Profile
    from napari_tvdeblur._dataset import Dataset
    from napari_tvdeblur._estimate import (
        NoiseEstimate,
        estimate_blur,
        estimate_defocus,
        estimate_motion,
        estimate_noise,
        estimate_psf,
    )
    from napari_tvdeblur._files.images import load, save
    from napari_tvdeblur._files.saving import Saved
    from napari_tvdeblur._notes import Note
    from napari_tvdeblur._operators.blur import Blur
    from napari_tvdeblur._report.report import Report, report
    from napari_tvdeblur._restoration import Restoration
    from napari_tvdeblur._restore import deblur, deblur_frames, denoise, restore, richardson_lucy, run
    from napari_tvdeblur._stacks.findings import Convergence

__all__ = [
    "Blur",
    "BlurEstimate",
    "Convergence",
    "Dataset",
    "DefocusEstimate",
    "MotionEstimate",
    "NoiseEstimate",
    "Note",
    "Profile",
    "Report",
    "Restoration",
    "Saved",
    "__version__",
    "deblur",
    "deblur_frames",
    "denoise",
    "estimate_blur",
    "estimate_defocus",
    "estimate_motion",
    "estimate_noise",
    "estimate_psf",
    "load",
    "psf",
    "report",
    "restore",
    "richardson_lucy",
    "run",
    "save",
]
_HOMES = {
    "_blind.estimates": ("BlurEstimate", "DefocusEstimate", "MotionEstimate"),
    "_blind.spectral_fit": ("Profile",),
    "_dataset": ("Dataset",),
    "_estimate": ("NoiseEstimate", *(name for name in __all__ if name.startswith("estimate_"))),
    "_files.images": ("load", "save"),
    "_files.saving": ("Saved",),
    "_notes": ("Note",),
    "_operators.blur": ("Blur",),
    "_report.report": ("Report", "report"),
    "_restoration": ("Restoration",),
    "_stacks.findings": ("Convergence",),
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "psf":
        return _import_module(f"{__name__}.psf")
    home = next((module for module, names in _HOMES.items() if name in names), "_restore")
    return getattr(_import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return __all__
