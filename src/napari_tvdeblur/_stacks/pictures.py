"""The one picture of an image that every step of the search for its blur looks at."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_tvdeblur._blind.descent.multistart import LARGEST
from napari_tvdeblur._blind.estimates import SMALLEST_SIDE
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._checks import check_count, check_number
from napari_tvdeblur._measure.light import scene_white
from napari_tvdeblur._measure.repair.flaws import without_fills
from napari_tvdeblur._measure.repair.pixels import filled
from napari_tvdeblur._stacks.arrays import aligned_mask, as_dataset
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.regions import binned_colours, colour_regions, informative_spans
from napari_tvdeblur._stacks.restorer import MISSING_PIXELS
from napari_tvdeblur._stacks.survey import with_alpha_found

PHOTO_GAMMA = 2.2
_BLACK_RANGE = (-0.5, 10)  # where the darkest pixel of a photo can lie, in units of the range of its values
_WHOLE_PIXELS = 700_000  # to which a photo is shrunk to be judged place by place
_MOST_PIXELS = 2e8  # that are read for that
_LEAST_SIDE = 256  # pixels; a smaller photo has too few places


def planes_of(image: Any, axes: str | None, mask: Any = None) -> Exposures:
    dataset = as_dataset(image, axes, None)
    layout = Layout(dataset.axes, tuple(dataset.data.shape), volume=False)
    return with_alpha_found(Exposures((dataset.data,), None if mask is None else aligned_mask(mask, layout), layout))


def checked_size(size: int | None) -> int | None:
    if size is not None and (size := check_count("size", size, least=3)) > LARGEST:
        raise ValueError(f"A kernel size of {size} is above the limit of {LARGEST}. Shrink the image first.")
    return size


def picture_of(exposures: Exposures, gammas: Sequence[float], least: int = 0, by_place: bool = False) -> Picture:
    """Of at `least` so many pixels a side, with black at 0, white at 1 and its gaps filled.

    If it is to be judged `by_place`, and is large enough for that, it has a `whole`.
    """
    (_, height, width), least = exposures.layout.frame, max(least, SMALLEST_SIDE)
    if min(height, width) < least:
        raise ValueError(
            f"The image is too small for this estimate: {height} × {width} pixels, of at least {least} a side."
        )
    spans = informative_spans(exposures)
    regions = [region for region in colour_regions(exposures, spans) if not np.isnan(region).all()]
    if not regions:
        raise ValueError("The image has no valid pixel where it was sampled: all are masked, NaN or infinite.")
    if exposures.mask is None and any(np.isnan(region).any() for region in regions):
        warnings.warn(MISSING_PIXELS, stacklevel=4)
    regions = list(map(_without_fills, regions))
    gammas = [check_number("gamma", gamma, above=0) for gamma in gammas]
    low, high = min(map(np.nanmin, regions)).item(), max(map(np.nanmax, regions)).item()
    black = 0.0
    if 1 in gammas and not _BLACK_RANGE[0] * (high - low) <= low <= _BLACK_RANGE[1] * (high - low):
        black, gammas = low, [1.0]  # zero is not black here, so this is no encoded photo
    brightest = max(high - black, black - low) or 1.0
    if (white := scene_white([regions[0] - black], brightest)) < brightest and 1 in gammas:
        gammas = [1.0]  # no encoded photo has such a range

    def pictured(regions: list[np.ndarray], origin: tuple[int, ...], binning: int) -> Picture:
        scaled = (np.minimum((each[:, None] - black) / white, 1).astype(np.float32, copy=False) for each in regions)
        gaps = np.isnan(regions[0]).any(axis=0)
        return Picture([filled(each, 0)[:, 0] for each in scaled], gaps, gammas, (height, width), origin, binning)

    picture = pictured(regions, tuple(span.start for span in spans), 1)
    binning = math.ceil((height * width / _WHOLE_PIXELS) ** 0.5)
    if by_place and min(height, width) // binning >= _LEAST_SIDE and height * width <= _MOST_PIXELS:
        is_whole = binning == 1 and picture.grey.shape == picture.frame
        picture.whole = (
            picture if is_whole else pictured([_without_fills(binned_colours(exposures, binning))], (0, 0), binning)
        )
    return picture


def _without_fills(region: np.ndarray) -> np.ndarray:
    return without_fills(region[:, None]).frame[:, 0]
