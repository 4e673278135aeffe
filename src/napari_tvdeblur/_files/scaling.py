"""One factor for a whole result, so that an integer type holds its peaks."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np

from napari_tvdeblur._files.ngff.array import ZarrArray
from napari_tvdeblur._files.ngff.levels import filled_levels
from napari_tvdeblur._files.ngff.unfinished import resumed
from napari_tvdeblur._files.output import Output
from napari_tvdeblur._files.placing import beside
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.compute import stream

AUTO = "auto"
_DIGITS = 4  # of a factor, so that it can be typed again exactly
_RESTORING_SHARE = 0.9  # of the time; the rest is for reading the floats twice
_MEASURING_SHARE = 0.03  # of the time


@contextmanager
def scaled_to_fit(output: Output, path: Path) -> Iterator[Output]:
    """`output` with the largest factor that its integer type allows.

    That depends on the last tile, so a lazy result is first kept as floats beside `path`, where it can be resumed.
    """
    assert output.dtype is not None
    data, axes = output.image.data, output.image.axes
    if isinstance(data, np.ndarray):
        yield replace(output, scale=_factor(*_extremes(data), output.dtype))
        return
    array = output.in_blocks()
    restoring = replace(output, progress=part_of(output.progress, 0, _RESTORING_SHARE))
    folder = beside(path.parent.resolve() / path.name, ".floats.partial")
    with resumed(folder, array, array.dtype, restoring) as (work, progress):
        (stored,) = filled_levels(work, array, array.dtype, None, progress, output.client)
    # It is known by its chunks alone, because a run that resumes writes their description anew.
    floats = ZarrArray(folder / "0" / "c", stored, axes).lazy(0)
    measured = _RESTORING_SHARE + _MEASURING_SHARE
    factor = _factor(*_lazy_extremes(floats, part_of(output.progress, _RESTORING_SHARE, measured)), output.dtype)
    image = replace(output.image, data=floats)
    yield replace(output, image=image, scale=factor, progress=part_of(output.progress, measured, 1))
    work.discard()


def _extremes(block: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest finite value, or zero where that lies further out."""
    finite = np.isfinite(block)
    return float(block.min(where=finite, initial=0)), float(block.max(where=finite, initial=0))


def _lazy_extremes(array: da.Array, progress: Progress) -> tuple[float, float]:
    found: list[tuple[float, float]] = []

    def measure(_: Region, block: np.ndarray) -> None:
        found.append(_extremes(block))

    stream(array, measure, progress)
    return _extremes(np.array(found))


def _factor(low: float, high: float, dtype: np.dtype) -> float:
    """No factor helps an unsigned type to hold negative values, so they do not count for it."""
    limits = np.iinfo(dtype)
    if not (filled := max(high / limits.max, low / limits.min if limits.min else 0)):
        return 1.0
    exponent = math.floor(math.log10(1 / filled)) + 1 - _DIGITS
    return float(f"{math.floor(1 / filled / 10.0**exponent)}e{exponent}")
