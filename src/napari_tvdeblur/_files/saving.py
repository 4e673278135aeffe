"""Saving images, by their file name's ending."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdeblur._checks import check_choice, check_number
from napari_tvdeblur._files.colours import stated_colours
from napari_tvdeblur._files.ngff.reader import is_zarr
from napari_tvdeblur._files.ngff.writer import write_zarr
from napari_tvdeblur._files.origins import files_behind
from napari_tvdeblur._files.output import Output, Written
from napari_tvdeblur._files.picture_writers import PICTURE_OUTPUTS, picture_dtype, write_jpeg, write_png
from napari_tvdeblur._files.placing import LONGEST_NAME, holding, put_back
from napari_tvdeblur._files.protected import protected
from napari_tvdeblur._files.record import record_of
from napari_tvdeblur._files.scaling import AUTO, scaled_to_fit
from napari_tvdeblur._files.tiff.reader import TIFF_ENDINGS
from napari_tvdeblur._files.tiff.writer import write_tiff
from napari_tvdeblur._notes import Message
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stacks.arrays import check_dask
from napari_tvdeblur._stacks.compute import active_client

WRITERS: dict[str, Callable[[Output, Path], Written]] = {
    ".zarr": write_zarr,
    **dict.fromkeys(TIFF_ENDINGS, write_tiff),
    ".png": write_png,
    **dict.fromkeys([".jpg", ".jpeg"], write_jpeg),
}
DTYPES = ("float32", "float64", "uint8", "uint16", "int16")
_CLIPPED = "{percent:.2g} % of the values were beyond the range of {name} and were clipped. {remedy}"
_SCALE_THEM = "To keep the peaks, pass --scale auto (scale='auto') or a smaller factor; negative values need int16."
_KEEP_THE_SIGN = "They are negative, which only int16 and floats can hold."


@dataclass(frozen=True)
class Saved:
    """`clipped` is the share of values that an integer format could not hold, and `scale` the factor on all."""

    path: Path
    clipped: float
    scale: float = 1.0


def save(
    result: Restoration,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    dtype: Any = None,
    scale: float | str | None = None,
    progress: Progress | None = None,
) -> Saved:
    """Write a result, tile by tile, with its metadata and a record of its settings and PSF.

    The output appears only once it is complete. An interrupted ``.ome.zarr`` resumes when the same call is
    made again. With an active ``dask.distributed`` client, its workers compute and write a lazy result.

    Parameters
    ----------
    result : Restoration
        What a restoring function returned.
    path : path
        Ends in ``.ome.zarr``, ``.ome.tif``, ``.tif``, ``.png`` or ``.jpg``.
    overwrite : bool
        Replace an existing output. The input is never replaced.
    dtype : dtype, optional
        Store another type than the result's. Integers are rounded and saturated, with a warning.
    scale : float or "auto", optional
        Store the values times this factor, which the record keeps as ``scale``. ``"auto"`` is the largest at which an
        integer `dtype` clips no peak. Give the same number to results that are to be compared.
    progress : callable, optional
        Called with the fraction done. An exception that it raises stops the run.

    Returns
    -------
    Saved
        The `path`, the share of values that were `clipped`, and the `scale`.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     tv.save(tv.denoise(np.eye(64), weight=0.1), f"{folder}/calm.ome.tif").clipped
    0.0
    """
    if not isinstance(result, Restoration):
        raise ValueError(f"save takes what a restoring function returns, not {type(result).__name__}.")
    path = Path(path).expanduser()
    dtype = None if dtype is None else np.dtype(check_choice("dtype", np.dtype(dtype).name, DTYPES))
    scale, source_dtype = checked_scale(scale, dtype, path), np.dtype(result.source.data.dtype)
    if scale and result.layout.alpha:
        raise ValueError("A picture with alpha cannot be scaled, since that would change what is transparent.")
    if scale == AUTO and dtype is None:
        dtype = picture_dtype(path, source_dtype)
    protected(files_behind(result.source.data)).check(path)
    output = Output(
        image=replace(result.source, data=result.image, channel_colours=stated_colours(result.source)),
        record=partial(record_of, result),
        dtype=dtype,
        source_dtype=source_dtype,
        overwrite=overwrite,
        progress=progress,
        client=None if isinstance(result.image, np.ndarray) else active_client(),
        scale=None if isinstance(scale, str) else scale,
    )
    return write(output, path, fit=scale == AUTO)


def checked_scale(scale: Any, dtype: Any, path: Path) -> float | str | None:
    if not isinstance(scale, str):
        return None if scale is None else check_number("scale", scale, above=0)
    is_integer = path.suffix.lower() in PICTURE_OUTPUTS if dtype is None else np.dtype(dtype).kind != "f"
    if check_choice("scale", scale, [AUTO]) and not is_integer:
        raise ValueError("scale='auto' fits the values to an integer type. Name one, as with dtype='uint16' (--dtype).")
    return scale


def write(output: Output, path: Path, fit: bool = False) -> Saved:
    """With `fit`, the values are scaled to the range of the stored type."""
    image = output.image
    check_output(path, output.overwrite, [image.path, *files_behind(image.data)])
    protected(image.files).check(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with holding(path):
            put_back(path)
            check_output(path, output.overwrite, ())  # another run may have ended meanwhile
            with scaled_to_fit(output, path) if fit else nullcontext(output) as scaled:
                written = WRITERS[path.suffix.lower()](scaled, path)
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror or error}. Nothing existing was changed.") from error
    if clipped := written.clipped / image.data.size:
        remedy = _KEEP_THE_SIGN if fit else _SCALE_THEM
        warnings.warn(Message("clipped", _CLIPPED, percent=100 * clipped, name=path.name, remedy=remedy), stacklevel=3)
    return Saved(path, clipped, written.scale or 1.0)


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, an output that could not be written or that would destroy something."""
    if path.suffix.lower() not in WRITERS:
        raise ValueError(f"{path} has no supported ending for an output. Use one of: {', '.join(WRITERS)}.")
    check_dask()
    if len(os.fsencode(path.name)) > LONGEST_NAME and sys.platform == "linux":
        raise ValueError(f"The name {path.name} is longer than the limit of {LONGEST_NAME} bytes.")
    protected(inputs).check(path)
    if blocking := [folder for folder in path.resolve().parents if folder.is_file()]:
        raise ValueError(f"Cannot write {path}, because {blocking[0]} is a file and not a folder.")
    if path.exists() and not overwrite:
        raise ValueError(
            Message("exists", "{path} already exists. Pass --overwrite (overwrite=True) to replace it.", path=path)
        )
    expected = is_zarr(path) if path.suffix.lower() == ".zarr" else path.is_file()
    if path.exists() and not expected and not (path.is_dir() and not any(path.iterdir())):
        raise ValueError(f"{path} exists and is no image of this kind, so it is not replaced. Move it first.")
