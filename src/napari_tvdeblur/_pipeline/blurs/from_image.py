"""The blur of a microscope that does not state all of its optics. What it does state narrows the fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._cutoff.fit import Belief, Expected
from napari_tvdeblur._cutoff.search import Cutoff
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.vendors import is_from_a_microscope
from napari_tvdeblur._notes import about, info, without
from napari_tvdeblur._operators.blur import NO_BLUR, Blur
from napari_tvdeblur._pipeline.blurs.aberration import with_aberration
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel, uniform_blurs
from napari_tvdeblur._pipeline.blurs.optical_psfs import from_image_note, obstacle_note
from napari_tvdeblur._pipeline.blurs.optics import ChannelOptics, resolved, voxel_size
from napari_tvdeblur._pipeline.calibration.calibrate import exposures_of
from napari_tvdeblur._pipeline.recipes.recipe import Request
from napari_tvdeblur._progress import Progress, announce, part_of
from napari_tvdeblur._stacks.arrays import as_dataset
from napari_tvdeblur._stacks.axes import with_depth
from napari_tvdeblur._stacks.compute import Monitor
from napari_tvdeblur._stacks.cutoffs import cutoff_of, is_depth
from napari_tvdeblur._stacks.moves import Moves

# What is usual where nothing is stated, in logarithms of micrometres.
_NA = Belief(math.log(1.1), 0.35)
_WAVELENGTH = Belief(math.log(0.55), 0.15)
_PIXEL = Belief(math.log(0.14), 0.6)
_STEP_RATIO = Belief(math.log(2.5), 0.5)  # the z step over the pixel
_HALF_TANGENT = Belief(math.log(0.58), 0.3)  # of half the aperture's angle
_EFFECTIVE_WAVELENGTHS = {"two_photon": Belief(math.log(0.9), 0.15), "sted": Belief(math.log(0.18), 0.5)}
_STATED_SPREAD = 0.1  # by which a real microscope departs from what it states
_AS_DEPTH = (
    "The unnamed stack axis was taken as depth, since detail comes into focus along it, so the axes are {axes}. "
    "If it is time, name it in axes."
)


def may_show_optics(image: Dataset) -> bool:
    """Colour video is left out: its camera has sharpened it already."""
    is_video = "S" in image.axes and not (image.units or is_from_a_microscope(image) or image.size("Z") > 1)
    return not (is_video or image.deconvolved)


def with_depth_found(request: Request, image: Dataset, progress: Progress | None) -> Dataset:
    """Axes that the user gave are believed, even an unnamed one."""
    axes, report = with_depth(image.axes), Monitor(progress).report
    is_open = request.recipe.method == "restore" and not (request.axes or request.recipe.psfs)
    if axes == image.axes or not (is_open and may_show_optics(image)):
        return image
    if not is_depth(exposures_of([image], request.mask, ()), lambda: report(0)):
        return image
    notes = (*without(image.notes, "unnamed-axes", "file-axes"), info("taken-as-depth", _AS_DEPTH, axes=axes))
    return replace(image, axes=axes, notes=notes)


def with_blur_from_image(
    model: BlurModel,
    rows: Sequence[ChannelOptics | None],
    request: Request,
    image: Dataset,
    moves: Moves,
    progress: Progress | None,
) -> BlurModel:
    """For the channels whose `rows` lack some value. Those that do not show their blur stay as they are."""
    lacking = {k: row for k, row in enumerate(rows) if row and row.missing}
    if not (lacking and request.recipe.method == "restore" and may_show_optics(image)):
        return model
    announce("Estimating the PSF")
    exposures = replace(exposures_of([image], request.mask, ()), moves=moves.along("Z"))
    voxel, report, found = voxel_size(image), Monitor(progress).report, dict[int, Cutoff]()
    for k, incomplete in lacking.items():
        cutoff = cutoff_of(exposures, k, expected_of(incomplete, voxel), lambda: report(len(found) / len(lacking)))
        if cutoff and cutoff.is_clear:
            found[k] = cutoff
    if not found:
        return model
    count, notes = len(rows), without(model.notes, "not-deblurred")
    blurs = list(model.blurs if len(model.blurs) == count else [NO_BLUR] * count)
    optics = list(model.optics if len(model.optics) == count else [None] * count)
    for k, row in enumerate(rows):
        if row and k in found:
            blurs[k], optics[k] = _with_aberration(found[k], k, request, image, moves, part_of(progress, 1, 1))
            note = from_image_note(found[k], voxel, row.states_something, aberrated=bool(optics[k]))
            notes.append(about(row.name, note) if count > 1 else note)
        elif row and not row.usable:
            notes.append(obstacle_note(row, count > 1))
    model = replace(model, blurs=tuple(blurs), optics=tuple(optics) if any(optics) else (), notes=tuple(notes))
    return replace(model, method="deblur").with_cutoffs(list(found.values()), voxel.get("Z"))


def _with_aberration(
    cutoff: Cutoff, channel: int, request: Request, image: Dataset, moves: Moves, progress: Progress | None
) -> tuple[Blur, AberratedOptics | None]:
    """The stack is searched as if it came from the microscope that stands for the `cutoff`.

    What that search says in words would be about this stand-in, and is dropped. A confocal stack shows too little
    for both fits: an aberration would make up for the error of the first.
    """
    z_step = voxel_size(image).get("Z")
    model, stand_in = BlurModel("deblur", uniform_blurs([cutoff.psf(z_step)])), cutoff.modelled(z_step)
    if stand_in and cutoff.axial and cutoff.kind == "widefield":
        voxel = dict(stand_in.spacing)
        row = resolved("", {}, {"kind": stand_in.kind, **dict(stand_in.arguments)}, voxel)
        rows = [row if k == channel else None for k in range(image.size("C"))]
        model = with_aberration(model, rows, request, as_dataset(image, None, voxel), moves, progress)
    return model.blurs[channel % len(model.blurs)], model.optics[channel % len(model.optics)] if model.optics else None


def expected_of(row: ChannelOptics, voxel: Mapping[str, float]) -> Expected:
    """The cut-off is 2 NA / wavelength, and the axial one is tan(half the aperture's angle) / 2 of that."""
    stated = row.arguments

    def belief(value: float | None, usual: Belief) -> Belief:
        return Belief(math.log(value), _STATED_SPREAD) if value else usual

    na, wavelength = belief(stated.get("na"), _NA), belief(stated.get("wavelength"), _WAVELENGTH)
    wavelength = _EFFECTIVE_WAVELENGTHS.get(row.kind, wavelength)
    pixel = belief(voxel.get("X"), _PIXEL)
    lateral = Belief(
        math.log(2) + na.value + pixel.value - wavelength.value, math.hypot(na.spread, pixel.spread, wavelength.spread)
    )
    aperture = stated["na"] / stated["immersion_index"] if "na" in stated else None
    tangent = belief(aperture and math.tan(math.asin(aperture) / 2), _HALF_TANGENT)
    ratio = belief(voxel["Z"] / voxel["X"] if {"Z", "X"} <= voxel.keys() else None, _STEP_RATIO)
    elongation = Belief(ratio.value + tangent.value - math.log(2), math.hypot(ratio.spread, tangent.spread))
    axial = Expected().axial
    if "Z" in voxel:
        value = math.log(voxel["Z"]) + na.value + tangent.value - wavelength.value
        axial = Belief(value, math.hypot(na.spread, tangent.spread, wavelength.spread))
    expected = Expected(lateral, axial, elongation, aperture or Expected().aperture)
    if row.values["kind"].origin == "assumed":
        return expected
    return expected._replace(kinds=("widefield" if row.kind == "widefield" else "confocal",))
