"""Saving images, by their file name's ending."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdeblur._checks import check_choice
from napari_tvdeblur._files.ngff.reader import is_zarr
from napari_tvdeblur._files.ngff.writer import write_zarr
from napari_tvdeblur._files.origins import files_behind
from napari_tvdeblur._files.output import Output
from napari_tvdeblur._files.pictures import write_jpeg, write_png
from napari_tvdeblur._files.placing import LONGEST_NAME, holding, put_back
from napari_tvdeblur._files.record import record_of
from napari_tvdeblur._files.tiff.reader import TIFF_ENDINGS
from napari_tvdeblur._files.tiff.writer import write_tiff
from napari_tvdeblur._notes import Message
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stacks.arrays import check_dask
from napari_tvdeblur._stacks.compute import active_client

WRITERS: dict[str, Callable[[Output, Path], int]] = {
    ".zarr": write_zarr,
    **dict.fromkeys(TIFF_ENDINGS, write_tiff),
    ".png": write_png,
    **dict.fromkeys([".jpg", ".jpeg"], write_jpeg),
}
DTYPES = ("float32", "float64", "uint8", "uint16", "int16")


@dataclass(frozen=True)
class Saved:
    """`clipped` is the share of values that an integer format could not hold."""

    path: Path
    clipped: float


def save(
    result: Restoration,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    dtype: Any = None,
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
    progress : callable, optional
        Called with the fraction done. An exception that it raises stops the run.

    Returns
    -------
    Saved
        The `path`, and the share of values that were `clipped`.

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
    output = Output(
        image=replace(
            result.source, data=result.image, files=(*result.source.files, *files_behind(result.source.data))
        ),
        record=partial(record_of, result),
        dtype=None if dtype is None else np.dtype(check_choice("dtype", np.dtype(dtype).name, DTYPES)),
        source_dtype=np.dtype(result.source.data.dtype),
        overwrite=overwrite,
        progress=progress,
        client=None if isinstance(result.image, np.ndarray) else active_client(),
    )
    return write(output, Path(path).expanduser())


def write(output: Output, path: Path) -> Saved:
    image = output.image
    check_output(path, output.overwrite, [image.path, *image.files, *files_behind(image.data)])
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with holding(path):
            put_back(path)
            check_output(path, output.overwrite, ())  # another run may have ended meanwhile
            clipped = WRITERS[path.suffix.lower()](output, path) / image.data.size
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror or error}. Nothing existing was changed.") from error
    if clipped:
        warnings.warn(
            f"{100 * clipped:.2g} % of the values were beyond the range of {path.name} and were clipped.", stacklevel=3
        )
    return Saved(path, clipped)


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, an output that could not be written or that would destroy something."""
    if path.suffix.lower() not in WRITERS:
        raise ValueError(f"{path} has no supported ending for an output. Use one of: {', '.join(WRITERS)}.")
    check_dask()
    if len(os.fsencode(path.name)) > LONGEST_NAME and sys.platform == "linux":
        raise ValueError(f"The name {path.name} is longer than the limit of {LONGEST_NAME} bytes.")
    target = path.resolve()
    for source in (each.resolve() for each in inputs if each and each.exists()):
        if target.is_relative_to(source) or source.is_relative_to(target) or (path.exists() and path.samefile(source)):
            raise ValueError(f"The output {path} would overwrite the input. Choose another name.")
    if blocking := [folder for folder in target.parents if folder.is_file()]:
        raise ValueError(f"Cannot write {path}, because {blocking[0]} is a file and not a folder.")
    if path.exists() and not overwrite:
        raise ValueError(
            Message("exists", "{path} already exists. Pass --overwrite (overwrite=True) to replace it.", path=path)
        )
    expected = is_zarr(path) if path.suffix.lower() == ".zarr" else path.is_file()
    if path.exists() and not expected and not (path.is_dir() and not any(path.iterdir())):
        raise ValueError(f"{path} exists and is no image of this kind, so it is not replaced. Move it first.")
