"""Whether an image is a photo. Nothing else decides that."""

import numpy as np

from napari_tvdeblur._blind.estimates import SMALLEST_SIDE
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.vendors import is_from_a_microscope


def is_one_picture(image: Dataset) -> bool:
    return all(n == 1 for axis, n in zip(image.axes, image.data.shape, strict=True) if axis not in "YXS")


def is_photo(image: Dataset) -> bool:
    """One picture, with no voxel size, and large enough to show its blur."""
    least = SMALLEST_SIDE if _is_stored_like_a_photo(image) else 2 * SMALLEST_SIDE
    measured = image.units or is_from_a_microscope(image)
    return is_one_picture(image) and not measured and min(image.size("Y"), image.size("X")) >= least


def is_byte_photo(image: Dataset) -> bool:
    """A microscope's 8 bits are measurements, whose peaks may rise past 255."""
    grey = is_one_picture(image) and not image.units and not is_from_a_microscope(image)
    return bool(image.data.dtype == np.uint8 and not any(image.optics) and ("S" in image.axes or grey))


def may_be_gamma_encoded(image: Dataset) -> bool:
    return _is_stored_like_a_photo(image) or is_photo(image)


def _is_stored_like_a_photo(image: Dataset) -> bool:
    return "S" in image.axes or image.data.dtype == np.uint8
