"""From a map of a photo's blur to the model that is restored."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_tvdeblur._blind.blur_map import BlurMap, map_blur
from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._blind.kernel_geometry import POINT
from napari_tvdeblur._blind.local_fit import CELL
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._measure.pixels import filled
from napari_tvdeblur._notes import Note, info
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._pipeline.photo import is_one_picture
from napari_tvdeblur._pipeline.recipe import Recipe
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._stacks.arrays import as_array
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.regions import binned_colours
from napari_tvdeblur._stacks.survey import with_alpha_found
from napari_tvdeblur.psf import disk

_LOOKED_AT, _MOST_PIXELS, _LEAST_SIDE = 700_000, 2e8, 256  # pixels
_RADIUS_STEP = 0.5  # pixels between the discs that are mixed, unless that makes too many
_MOST_DISCS = 9
_SPARED = "{share:.0%} of the photo is sharp, or shows no sign of this blur, and was left as it is."
_OUTSIDE = "Only the chosen region was deblurred, and blended into the rest."
_RADII = "The defocus changes over the photo, from a radius of {least:.1f} to {most:.1f} px."


def may_vary(recipe: Recipe, image: Dataset) -> bool:
    sides = image.size("Y"), image.size("X")
    fits = (min(sides) >= _LEAST_SIDE or recipe.blind.region is not None) and math.prod(sides) <= _MOST_PIXELS
    return bool(recipe.settings.varying) and is_one_picture(image) and fits


def mapped(
    recipe: Recipe, image: Dataset, whole: BlurEstimate, gammas: Sequence[float], progress: Progress
) -> BlurMap | None:
    """None if the estimate for the `whole` frame stands."""
    if (region := recipe.blind.region) is not None:
        outside = np.ones((image.size("Y") // CELL, image.size("X") // CELL), bool)
        outside[tuple(slice(a // CELL, math.ceil(b / CELL)) for a, b in (region[:2], region[2:]))] = False
        return BlurMap(whole, outside) if whole.detected and outside.any() else None
    binning = math.ceil((image.size("Y") * image.size("X") / _LOOKED_AT) ** 0.5)
    exposures = with_alpha_found(Exposures((as_array(image.data),), None, Layout(image.axes, image.data.shape, False)))
    colours = binned_colours(exposures, binning)
    gaps, colours = np.isnan(colours).any(axis=0), filled(colours[:, None], 0)[:, 0]
    colours = colours - min(float(colours.min()), 0)
    if not np.ptp(colours) or min(gaps.shape) < _LEAST_SIDE:
        return None
    picture = Picture([(colours / colours.max()).astype(np.float32)], gaps, gammas)
    return map_blur(picture, binning, whole, recipe.blind.blur, recipe.settings.varying is True, lambda: progress(1))


def as_blur(found: BlurMap, image: Dataset) -> Blur:
    """Where a part is spared, the first kernel is a point."""
    kernels, weights = [found.estimate.psf], np.ones((1, *found.spared.shape))
    if found.radii is not None:
        least, most = _radius_range(found)
        radii = np.linspace(least, most, int(np.clip(round((most - least) / _RADIUS_STEP) + 1, 2, _MOST_DISCS)))
        kernels = list(map(disk, radii))
        weights = np.array([np.interp(found.radii, radii, one) for one in np.eye(len(radii))])
    if found.spared.any():
        spared = np.maximum(ndimage.uniform_filter(ndimage.maximum_filter(1.0 * found.spared, 3), 3), found.spared)
        kernels = [POINT, *kernels]
        # Each kernel keeps a trace of its weight there, for the solver.
        weights = np.concatenate([spared[None], weights * np.maximum(1 - spared, 1e-6)])
    if len(kernels) == 1:
        return Blur.uniform(kernels[0])
    return Blur.varying(kernels, weights[:, None], (1, image.size("Y"), image.size("X")))


def notes_on(found: BlurMap, chosen: bool) -> list[Note]:
    """`chosen` says that the user drew the region."""
    notes = []
    if found.radii is not None:
        least, most = _radius_range(found)
        notes.append(info("defocus-map", _RADII, least=least, most=most))
    if found.spared.any():
        notes.append(info("region", _OUTSIDE) if chosen else info("spared", _SPARED, share=float(found.spared.mean())))
    return notes


def _radius_range(found: BlurMap) -> tuple[float, float]:
    assert found.radii is not None
    least, most = np.quantile(found.radii[~found.spared], (0.02, 0.98)).tolist()
    return least, max(most, least + _RADIUS_STEP)
