"""From each channel's optics to its PSF, with notes on all that went into it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from napari_tvdeblur._cutoff.search import Cutoff
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import Message, Note, about, info
from napari_tvdeblur._pipeline.blurs.optics import KINDS, ChannelOptics, voxel_size
from napari_tvdeblur.psf._geometry import cropped
from napari_tvdeblur.psf._models import ModelledPsf, made

_FAR_APART = 2.0  # depths of focus; planes this far apart sample it four times too coarsely
_MOST_NAMED = 8  # channels
_MATCHED_INDEX = info(
    "matched-index", "The sample was assumed to have the immersion's index; give sample_index and depth if it differs."
)
_NO_Z_STEP = info("no-z-step", "The z step is not known; give it under spacing to deblur in 3-D.")
_FROM_IMAGE = (
    "The PSF was estimated from the image, since the optics are not {known}. {blur}. "
    "If you know the optics, give them: that is more exact."
)
_PLANES_APART = (
    "The planes lie {step:.3g} µm apart and the depth of focus is {focus:.2g} µm, "
    "so they are too far apart to share light."
)


def no_blur() -> np.ndarray:
    return np.ones((1, 1))


def optical_psfs(rows: Sequence[ChannelOptics], image: Dataset) -> tuple[list[np.ndarray], list[Note]]:
    """One PSF per row. A row that is not usable gets one that leaves the blur alone."""
    voxel, notes = _sampling(rows, image)
    psfs = [made(ModelledPsf.of(row.kind, row.arguments, voxel)) if row.usable else (no_blur(), ()) for row in rows]
    notes = _row_notes(rows, named=image.size("C") > 1) + notes
    if usable := [(row, warned) for row, (_, warned) in zip(rows, psfs, strict=True) if row.usable]:
        steps = ", ".join(f"{axis} {voxel[axis]:.4g}" for axis in "ZYX" if axis in voxel)
        notes.append(info("voxel-size", "The voxel size is {steps} µm.", steps=steps))
        if not any("sample_index" in row.values for row, _ in usable):
            notes.append(_MATCHED_INDEX)
        # The shortest wavelength asks the most of the sampling.
        usable.sort(key=lambda each: each[0].objective.wavelength)
        notes += next((warned for _, warned in usable if warned), ())
    return [kernel.copy() for kernel, _ in psfs], notes


def models_of(rows: Sequence[ChannelOptics], image: Dataset) -> tuple[ModelledPsf, ...]:
    """What `optical_psfs` makes its PSFs from."""
    voxel = _sampling(rows, image)[0]
    return tuple(dict.fromkeys(ModelledPsf.of(row.kind, row.arguments, voxel) for row in rows if row.usable))


def _row_notes(rows: Sequence[ChannelOptics], named: bool) -> list[Note]:
    """Of a sweep, whose many rows differ only in wavelength, just the ends are told."""
    if len(rows) > _MOST_NAMED and len({(row.kind, row.missing) for row in rows}) == 1:
        between = info("optics", "The {count} channels between were treated alike.", count=len(rows) - 2)
        return [*_row_notes([rows[0], rows[-1]], named), between]
    notes = []
    for row in rows:
        label = f" of {row.name}" if named else ""
        if row.usable:
            facts = {"label": label, "values": row.in_words(), "channel": row.name, "origins": _by_origin(row)}
            notes.append(info("optics", "Optics{label}. {values}", **facts))
        else:
            notes.append(obstacle_note(row, named))
        notes += [about(row.name, doubt) if named else doubt for doubt in row.doubts]
    return notes


def _by_origin(row: ChannelOptics) -> dict[str, dict[str, str | float]]:
    """As plain JSON values. Whoever chose a dye, its wavelengths are assumed."""
    origins: dict[str, dict[str, str | float]] = {"assumed": {"dye": row.dye.value}} if row.dye else {}
    for key, each in row.values.items():
        origins.setdefault(each.origin, {})[key] = each.value if key == "kind" else float(each.value)
    return origins


def from_image_note(cutoff: Cutoff, voxel: Mapping[str, float], partly: bool = False, aberrated: bool = False) -> Note:
    blur = cutoff.in_words(voxel) + ", and has some aberration" * aberrated
    return info("psf-from-image", _FROM_IMAGE, known="all known" if partly else "known", blur=blur)


def obstacle_note(row: ChannelOptics, named: bool) -> Note:
    return not_deblurred(Message("obstacle", "{obstacle}.", obstacle=row.obstacle), f" of {row.name}" if named else "")


def not_deblurred(reason: str, label: str = "") -> Note:
    """It says what is done, and not what came of it: only the check of the result can tell that."""
    return info("not-deblurred", "Only the noise{label} is treated, because {reason}", label=label, reason=reason)


def core_of(kernel: np.ndarray, row: ChannelOptics, image: Dataset) -> np.ndarray:
    """The central spot of a row's PSF. An earlier deconvolution has removed the rings and the haze around it."""
    if not row.usable:
        return kernel
    objective, voxel = row.objective, voxel_size(image)
    extents = {"Z": objective.axial_scale / 2, "Y": objective.airy_radius, "X": objective.airy_radius}
    core = cropped(kernel, [max(round(extents[axis] / voxel[axis]), 1) for axis in "ZYX"[-kernel.ndim :]])
    return core / core.sum()


def optics_outlook(rows: Sequence[ChannelOptics], image: Dataset, estimates: bool = False) -> Message:
    """In one line, what `optical_psfs` will do, in a run that `estimates` missing optics or one that does not."""
    usable, lacking = [row for row in rows if row.usable], [row for row in rows if row.missing and estimates]
    if lacking and not usable:
        return Message(
            "will-estimate",
            "Estimates the blur from the image, as no optics are known. If it shows none, only the noise is removed.",
        )
    if not usable:
        return Message(
            "will-only-denoise", "Only the noise will be removed, because {obstacle}.", obstacle=rows[0].obstacle
        )
    kinds = " and ".join(dict.fromkeys(KINDS[row.kind] for row in usable))
    solved = "in 3-D" if "Z" in _sampling(rows, image)[0] else "plane by plane" if image.size("Z") > 1 else "in 2-D"
    others = [row for row in rows if not row.usable and row not in lacking]
    line = f"Deblurs {solved} with the microscope's optics: {kinds}, NA {usable[0].arguments['na']:g}."
    for verb, some in (("Estimates the blur of", lacking), ("Only denoises", others)):
        named = ", ".join(row.name for row in some) if len(some) <= _MOST_NAMED else f"{len(some)} channels"
        line += f" {verb} {named}." if some else ""
    if image.deconvolved:
        line += " The file was deconvolved already."
    return Message("will-deblur", "{line}", line=line)


def _sampling(rows: Sequence[ChannelOptics], image: Dataset) -> tuple[dict[str, float], list[Note]]:
    """The voxel on which to sample the PSFs. It has no Z if the planes are restored one by one."""
    voxel = voxel_size(image)
    flat = {axis: step for axis, step in voxel.items() if axis != "Z"}
    reach = max((row.objective.axial_scale for row in rows if row.usable), default=math.inf)
    if image.size("Z") == 1 or reach == math.inf:
        return flat, []
    if "Z" not in voxel:
        return flat, [_NO_Z_STEP]
    if voxel["Z"] > _FAR_APART * reach:
        return flat, [info("planes-apart", _PLANES_APART, step=voxel["Z"], focus=reach)]
    return voxel, []
