"""From a map of a photo's blur to the model that is restored."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage
from skimage.draw import polygon2mask

from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._blind.kernel_geometry import POINT, shrunk_kernel
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.places.blur_map import BlurMap, map_blur
from napari_tvdeblur._blind.places.local_fit import CELL
from napari_tvdeblur._blind.rolling_shake import RollingShake, find_rolling_shake, may_have_rolled
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._measure.flaws import without_fills
from napari_tvdeblur._measure.pixels import filled
from napari_tvdeblur._notes import Note, info, warning
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._pipeline.blind_options import BlindOptions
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
_PATH_STEP = 4.0  # pixels by which a camera's path changes from one kernel to the next
_ROLLED = "The camera also rolled by {degrees:.1f}°, so each place has its own kernel."
_SPARED = "{share:.0%} of the photo is sharp, or shows no sign of this blur, and was left as it is."
_NOTICEABLE = 0.1  # of the photo
_UNEXPLAINED = "{share:.0%} of the photo looks blurred in a way that no kernel explains, and was left as it is."
_OUTSIDE = "Only the chosen region was deblurred, and blended into the rest."
_RADII = "The defocus changes over the photo, from a radius of {least:.1f} to {most:.1f} px."


def may_vary(recipe: Recipe, image: Dataset) -> bool:
    sides = image.size("Y"), image.size("X")
    fits = (min(sides) >= _LEAST_SIDE or recipe.blind.region is not None) and math.prod(sides) <= _MOST_PIXELS
    return bool(recipe.settings.varying) and is_one_picture(image) and fits


def mapped(
    recipe: Recipe, image: Dataset, whole: BlurEstimate, gammas: Sequence[float], progress: Progress
) -> BlurMap | RollingShake | None:
    """None if the estimate for the `whole` frame stands."""
    if recipe.blind.region is not None:
        outside = _outside(recipe.blind, (image.size("Y") // CELL, image.size("X") // CELL))
        return BlurMap(whole, outside) if whole.detected and outside.any() else None
    binning = math.ceil((image.size("Y") * image.size("X") / _LOOKED_AT) ** 0.5)
    if (picture := whole_picture(image, binning, gammas)) is None or min(picture.gaps.shape) < _LEAST_SIDE:
        return None
    kind, eager, pulse = recipe.blind.blur, recipe.settings.varying is True, lambda: progress(1)
    if kind in ("auto", "shake") and (not picture.is_sharp if eager else may_have_rolled(picture, whole)):
        rival = shrunk_kernel(whole.psf, binning) if whole.detected else None
        if rolling := find_rolling_shake(picture, binning, rival, pulse):
            return rolling
    return map_blur(picture, binning, whole, kind, eager, pulse)


def _outside(chosen: BlindOptions, cells: tuple[int, int]) -> np.ndarray:
    assert chosen.region is not None
    if chosen.outline:
        return np.asarray(~polygon2mask(cells, np.reshape(chosen.outline, (-1, 2)) / CELL - 0.5))
    outside = np.ones(cells, bool)
    outside[tuple(slice(a // CELL, math.ceil(b / CELL)) for a, b in (chosen.region[:2], chosen.region[2:]))] = False
    return outside


def whole_picture(image: Dataset, binning: int, gammas: Sequence[float]) -> Picture | None:
    """None if it is blank."""
    exposures = with_alpha_found(Exposures((as_array(image.data),), None, Layout(image.axes, image.data.shape, False)))
    colours = without_fills(binned_colours(exposures, binning)[:, None]).frame
    gaps, colours = np.isnan(colours[:, 0]).any(axis=0), filled(colours, 0)[:, 0]
    colours = colours - min(float(colours.min()), 0)
    return Picture([(colours / colours.max()).astype(np.float32)], gaps, gammas) if np.ptp(colours) else None


def as_blur(found: BlurMap | RollingShake, image: Dataset) -> Blur:
    frame = (1, image.size("Y"), image.size("X"))
    return _from_map(found, frame) if isinstance(found, BlurMap) else _from_path(found, frame)


def _from_path(found: RollingShake, frame: tuple[int, ...]) -> Blur:
    """Kernels on a grid that is fine enough for each to resemble its neighbours."""
    halves = np.divide(frame[1:], math.hypot(*frame[1:]))
    along = [np.linspace(-half, half, math.ceil(2 * half * found.path.roll / _PATH_STEP) + 1) for half in halves]
    kernels = [found.kernel(np.array(place)) for place in product(*along)]
    return Blur.varying(kernels, np.eye(len(kernels)).reshape(len(kernels), 1, *map(len, along)), frame)


def _from_map(found: BlurMap, frame: tuple[int, ...]) -> Blur:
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
    return Blur.varying(kernels, weights[:, None], frame)


def notes_on(found: BlurMap | RollingShake, image: Dataset, chosen: bool) -> list[Note]:
    """`chosen` says that the user drew the region."""
    if isinstance(found, RollingShake):
        corner = np.hypot(image.size("Y"), image.size("X")) / 2 / found.binning
        return [info("camera-roll", _ROLLED, degrees=math.degrees(found.path.roll / corner))]
    notes = []
    if found.radii is not None:
        least, most = _radius_range(found)
        notes.append(info("defocus-map", _RADII, least=least, most=most))
    if found.spared.any():
        notes.append(info("region", _OUTSIDE) if chosen else info("spared", _SPARED, share=float(found.spared.mean())))
    if found.unexplained > _NOTICEABLE:
        notes.append(warning("unexplained-blur", _UNEXPLAINED, share=found.unexplained))
    return notes


def _radius_range(found: BlurMap) -> tuple[float, float]:
    assert found.radii is not None
    least, most = np.quantile(found.radii[~found.spared], (0.02, 0.98)).tolist()
    return least, max(most, least + _RADIUS_STEP)
