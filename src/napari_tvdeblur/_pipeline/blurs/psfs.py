"""Making the PSFs that a user gave fit for an image."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.images import is_image, load
from napari_tvdeblur._files.stated import common
from napari_tvdeblur._notes import Message, Note, info, warning
from napari_tvdeblur._pipeline.blurs.given_psf import AUTO, NONE, GivenPsf
from napari_tvdeblur._pipeline.blurs.optical_psfs import core_of, optical_psfs
from napari_tvdeblur._pipeline.blurs.optics import ChannelOptics, channel_optics, resolved, voxel_size
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.arrays import as_dataset
from napari_tvdeblur._stacks.labels import is_labelled
from napari_tvdeblur.psf import from_beads
from napari_tvdeblur.psf._geometry import as_real, normalised, resampled, zoom_factors
from napari_tvdeblur.psf._measured import UNWRAPPED, has_background, is_wrapped, looks_measured, mend

BEADS = "beads:"
_RAW = (
    "The {name} has a background or negative values, like the raw image of a bead. It was used as given, "
    "which can ruin the result. Mend it with psf.prepare, or use restore, which does that by itself."
)
_INCOMPLETE = (
    "The PSF {psf!r} is incomplete, because {obstacle}.{doubts} "
    "Add optics as in widefield:na=1.4,wavelength=0.52, and a pixel size as in --spacing Y=0.1,X=0.1."
)


def psfs_in(image: Dataset) -> list[GivenPsf]:
    """The PSFs in a file or layer, one per channel. Colours are averaged."""
    sizes = dict(zip(image.axes, image.data.shape, strict=True))
    psfs = []
    for channel in range(sizes.get("C", 1)):
        index = tuple(
            channel if axis == "C" else slice(None) if n > 1 or axis in "YX" else 0
            for axis, n in zip(image.axes, image.data.shape, strict=True)
        )
        values = image.data[index]
        kept = [axis for axis, part in zip(image.axes, index, strict=True) if isinstance(part, slice)]
        values = values.transpose(np.argsort(["STQZYX".index(axis) for axis in kept], kind="stable").tolist())
        if sizes.get("S", 1) > 1:
            values = np.asarray(values)[: 1 if sizes["S"] == 2 else 3].mean(axis=0)
        psfs.append(GivenPsf(values=as_real(values), spacing=voxel_size(image)))
    return psfs


def given_psfs(psf: Any) -> tuple[GivenPsf, ...]:
    """From an array, a path, a loaded image, a shape such as ``"gaussian:1.5"``, or a list of those."""
    if isinstance(psf, GivenPsf):
        return (psf,)
    if isinstance(psf, Dataset) or is_labelled(psf):
        return tuple(psfs_in(as_dataset(psf, None, None, volume=True)))
    if isinstance(psf, str) and psf.startswith(BEADS):
        return _from_bead_file(psf.removeprefix(BEADS))
    if isinstance(psf, PathLike) or (isinstance(psf, str) and _names_a_file(psf)):
        return given_psfs(load(psf))
    if isinstance(psf, str):
        return (GivenPsf(psf),)
    if is_psf_list(psf):
        return tuple(given for each in psf for given in given_psfs(each))
    return (GivenPsf(values=as_real(psf)),)


def _from_bead_file(text: str) -> tuple[GivenPsf, ...]:
    """From ``FILE``, or ``FILE,diameter=0.17``."""
    sized = re.fullmatch(r"(.+),\s*diameter=(\d*\.?\d+)", text)
    path, diameter = (sized[1], float(sized[2])) if sized else (text, None)
    images = given_psfs(Path(path))
    return tuple(
        replace(each, values=from_beads(each.values, spacing=each.spacing, diameter=diameter)) for each in images
    )


def _names_a_file(text: str) -> bool:
    """A folder that happens to be called "confocal" is no PSF."""
    path = Path(text).expanduser()
    return path.exists() and (is_image(path) or not GivenPsf(text).optical)


def restoring_recipe(psf: Any, settings: Settings) -> Recipe:
    """The recipe for `restore`, whose `psf` may also be ``"auto"``, None or ``"none"``."""
    only = psf[0] if isinstance(psf, list) and len(psf) == 1 else psf
    word = only.strip().lower() if isinstance(only, str) else ""
    if psf is None or word == NONE:
        return Recipe("denoise", settings)
    return Recipe("restore", settings, () if word == AUTO else given_psfs(psf))


def is_psf_list(psf: Any) -> bool:
    """Whether `psf` is a list of PSFs, and not the rows of one."""

    def is_psf(each: Any) -> bool:
        return isinstance(each, str | PathLike | Dataset) or is_labelled(each) or np.ndim(each) >= 2

    return isinstance(psf, list | tuple) and len(psf) > 0 and all(map(is_psf, psf))


def ready_psfs(given: Sequence[GivenPsf], image: Dataset, exposures: int = 1) -> tuple[list[np.ndarray], list[Note]]:
    """The PSFs, made from optics or else mended and resampled to the image's voxels, and notes on that."""
    typed = [each.typed() if each.optical else {} for each in given]
    shared = exposures == len(given) == 1 and given[0].optical
    if shared or (exposures == 1 and len(given) == image.size("C")):
        rows = channel_optics(image, typed)
    else:
        rows = [resolved(f"PSF {k}", common(image.optics), each, voxel_size(image)) for k, each in enumerate(typed, 1)]
    pairs = list(zip(list(given) * len(rows) if shared else given, rows, strict=True))
    modelled, notes = optical_psfs([_checked(row, each) for each, row in pairs if each.optical], image)
    psfs = []
    for number, (each, row) in enumerate(pairs, start=1):
        name = f"PSF{f' {number}' if len(given) > 1 else ''}"
        kernel = modelled.pop(0) if each.optical else _fitted(each, name, image, notes)
        psfs.append(core_of(kernel, row, image) if each.name == AUTO and image.deconvolved else kernel)
    return psfs[:1] if shared and all(np.array_equal(psfs[0], each) for each in psfs) else psfs, notes


def optics_by_channel(given: Sequence[GivenPsf], image: Dataset) -> list[ChannelOptics | None]:
    """None for a channel whose PSF is not made from optics. Empty if the PSFs are not by channel."""
    if len(given) not in (1, image.size("C")):
        return []
    rows = channel_optics(image, [each.typed() if each.optical else {} for each in given])
    return [row if given[k % len(given)].optical else None for k, row in enumerate(rows)]


def _checked(row: ChannelOptics, given: GivenPsf) -> ChannelOptics:
    """Whoever names a kind of microscope wants deblurring, so what is missing is then an error."""
    if row.missing and given.name != AUTO:
        doubts = "".join(f" {doubt}" for doubt in row.doubts)
        raise ValueError(
            Message("incomplete-optics", _INCOMPLETE, psf=given.shape, obstacle=row.obstacle, doubts=doubts)
        )
    return row


def _fitted(given: GivenPsf, name: str, image: Dataset, notes: list[Note]) -> np.ndarray:
    values, changes = given.array(), list[str]()
    if given.values is not None and given.origin != "earlier" and looks_measured(values):
        values, changes = _with_warnings(values, name, notes) if given.origin == "argument" else mend(values)
    factors = zoom_factors(values.ndim, given.spacing, voxel_size(image))
    if values.size > 1 and any(factor != 1 for factor in factors):
        values = resampled(normalised(values), factors)
        changes.append("resampled to the image's voxel size")
    if changes:
        notes.append(info("psf-mended", "{name}: {changes}.", name=name, changes=", ".join(changes)))
    return values


def _with_warnings(psf: np.ndarray, name: str, notes: list[Note]) -> tuple[np.ndarray, list[str]]:
    """The PSF keeps its values, but nobody means a blur that throws each point to the four corners."""
    if is_wrapped(psf):
        psf = np.fft.fftshift(psf)
        notes.append(warning("psf-unwrapped", "{name}: {change}.", name=name, change=UNWRAPPED))
    if has_background(psf):
        notes.append(warning("raw-psf", _RAW, name=name))
    return psf, []
