"""Working out an image's axes and voxel size from the user's word, the image itself, the recipe and the PSF."""

from dataclasses import replace

from napari_tvdeblur._checks import check_spacing
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import Note, as_notes, info, without
from napari_tvdeblur._pipeline.recipes.recipe import Request
from napari_tvdeblur._stacks.arrays import as_dataset

_AS_DEPTH = "The unnamed stack axis was taken as depth, so the axes are {axes}."
_PSFS_VOXEL = "The image states no voxel size along {along}, so the PSF's was used."
_FILES_AXES = "The file's axes {axes} were used, not the recipe's {other_axes}."


def placed_image(request: Request) -> Dataset:
    """The first image with its final axes and voxel size, and with notes on what was assumed about them."""
    recipe, image = request.recipe, request.images[0]
    notes = list(as_notes(image.notes))
    if request.axes:
        notes = without(notes, "unnamed-axes")
    axes = request.axes or _fitting_axes(recipe.axes, image, notes)
    borrowed = {axis: step for axis, step in recipe.spacing.items() if axis not in image.units}
    spacing = borrowed | check_spacing(request.spacing)
    stepped = "Z" in image.spacing | spacing
    volume = any(stepped if each.optical else each.array().ndim == 3 for each in recipe.psfs)
    volume = volume or (stepped and recipe.method == "restore")
    placed = as_dataset(image, axes, spacing, volume)
    if "Z" in placed.axes and "Z" not in (axes or image.axes).upper():
        notes = without(notes, "unnamed-axes", "file-axes")
        notes.append(info("taken-as-depth", _AS_DEPTH, axes=placed.axes))
    if recipe.psfs and placed.spacing.keys() & set("ZYX") <= placed.units.keys():
        # With nothing to resample to, image and PSF share their voxels.
        shared = {a: step for a, step in recipe.psfs[0].spacing.items() if a in placed.axes and a not in placed.spacing}
        if shared:
            placed = as_dataset(placed, None, shared)
            notes.append(info("psf-voxel-size", _PSFS_VOXEL, along=", ".join(shared)))
    files = tuple(path for each in request.images for path in (each.path, *each.files) if path)
    return replace(placed, notes=tuple(notes), files=files)


def _fitting_axes(axes: str | None, image: Dataset, notes: list[Note]) -> str | None:
    """A recipe's `axes`, unless they come from an image of another layout, such as one channel of this."""
    if axes is None or len(axes) != len(image.axes):
        return None
    pairs = list(zip(axes.upper(), image.axes, strict=True))
    if any(ours != theirs and "Q" not in ours + theirs and {ours, theirs} != {"C", "S"} for ours, theirs in pairs):
        notes.append(info("file-axes", _FILES_AXES, axes=image.axes, other_axes=axes))
        return None
    return axes
