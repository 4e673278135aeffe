"""Loading images, by their file name's ending."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.exif import exif_in_tiff
from napari_tvdeblur._files.fits import FITS_ENDINGS, read_fits
from napari_tvdeblur._files.ngff.reader import is_zarr, level_count, read_zarr
from napari_tvdeblur._files.picture_formats import picture_endings
from napari_tvdeblur._files.pictures import read_picture
from napari_tvdeblur._files.plane_folder import read_folder, read_list
from napari_tvdeblur._files.record import opened_record
from napari_tvdeblur._files.refusals import reading, unsupported
from napari_tvdeblur._files.saving import save
from napari_tvdeblur._files.series import NoSuchSeriesError, Wanted, listed
from napari_tvdeblur._files.stated import common, with_excitation, with_name
from napari_tvdeblur._files.tiff.reader import TIFF_ENDINGS, files_of_set, read_companion, read_tiff
from napari_tvdeblur._files.vendors import VENDOR_ENDINGS, read_vendor
from napari_tvdeblur._notes import info
from napari_tvdeblur._stacks.arrays import check_dask

__all__ = ["DECONVOLVED", "files_of", "is_image", "load", "load_levels", "load_stored", "save", "series_in"]

_Reader = Callable[[Path, Wanted], Dataset]
_READERS: dict[str, _Reader] = {
    ".zarr": read_zarr,
    **dict.fromkeys(TIFF_ENDINGS, read_tiff),
    ".ome": read_companion,
    **dict.fromkeys(FITS_ENDINGS, read_fits),
    **dict.fromkeys(VENDOR_ENDINGS, read_vendor),
}
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # Pillow would cut one with a wrong ending to 8 bits
_NO_SERIES = -1  # every reader lists the names before it finds that there is no such image
DECONVOLVED = (
    "The file says that it was deconvolved already. Deblurring it again exaggerates edges and noise, "
    "so restore the raw data if you have it."
)
_FIRST_SERIES = (
    "Only the first of {count} images in the file was read. It holds {names}. "
    "Choose with series (--series), or restore each with --series all."
)


def load(path: str | PathLike[str] | Sequence[str | PathLike[str]], series: Wanted = 0) -> Dataset:
    """Open an image with its axes, voxel size, channel names and optics.

    Stacks are read lazily, and lengths are converted to micrometres.

    Parameters
    ----------
    path : path or list of path
        A TIFF, an OME-Zarr, a microscope's own file or a picture. A folder or a list of numbered planes is one stack.
    series : int or str
        The index or name of a scene, position, well or field.

    Returns
    -------
    Dataset
        It can be passed to a restoring function as it is. Its `notes` say what was assumed, and its `series` has the
        names of all images in the file.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     tv.load(tv.save(tv.denoise([[1, 2], [3, 4]], weight=0.1), f"{folder}/calm.ome.zarr").path).axes
    'YX'
    """
    if isinstance(path, str | PathLike):
        return load_stored(Path(path).expanduser(), series, _as_restored)
    paths = [Path(each).expanduser() for each in path]
    if not paths:
        raise ValueError("The list of files is empty.")
    for each in paths:
        _reader(each)
    return _read(paths[0], series, lambda *_: read_list(paths, series, load), _as_restored)


def load_stored(path: Path, series: Wanted, finish: Callable[[Dataset], Dataset] = lambda image: image) -> Dataset:
    """As `load`, but our own results keep the order of axes in the file, as other programs see them."""
    return _read(path, series, _reader(path), finish)


def _read(path: Path, series: Wanted, reader: _Reader, finish: Callable[[Dataset], Dataset]) -> Dataset:
    if reader is not read_picture:
        check_dask()
    with reading(path):
        image = finish(_by_channel(reader(path, series)))
        if not image.data.size:
            raise ValueError(f"it holds no pixels, since its shape is {image.data.shape}")
        if reader is read_tiff and image.axes in ("YX", "YXS"):
            image = replace(image, exif=exif_in_tiff(path))
    notes = []
    if image.deconvolved and not image.record:
        notes.append(info("deconvolved", DECONVOLVED))
    if len(image.series) > 1 and series == 0:
        notes.append(info("first-series", _FIRST_SERIES, count=len(image.series), names=listed(image.series)))
    return replace(image, path=path, notes=(*image.notes, *notes))


def series_in(path: Path) -> tuple[str, ...]:
    """The names of the images in a file, without opening any, so that one that is damaged hides no other."""
    try:
        return load(path, _NO_SERIES).series
    except ValueError as error:
        if isinstance(error.__cause__, NoSuchSeriesError):
            return error.__cause__.names
        raise


def load_levels(path: Path, series: int = 0) -> list[Any]:
    """The resolutions of an image in an OME-Zarr, finest first, as far as they are whole."""
    with reading(path):
        count, levels = level_count(path, series), [_as_restored(read_zarr(path, series)).data]
    for level in range(1, count):
        try:
            with reading(path):
                levels.append(_as_restored(read_zarr(path, series, level)).data)
        except ValueError as error:
            warnings.warn(f"Only {level} of {count} resolutions are shown. {error}", stacklevel=2)
            break
    return levels


def files_of(path: Path) -> list[Path]:
    """`path` and the other files of its set, as far as its description can be read."""
    with suppress(ValueError), reading(path):
        if path.suffix.lower() in (*TIFF_ENDINGS, ".ome", ".xml"):
            return [path, *files_of_set(path)]
    return [path]


def is_image(path: Path) -> bool:
    return is_zarr(path) or (path.suffix.lower() in (*_READERS, *picture_endings()) and not path.is_dir())


def _reader(path: Path) -> _Reader:
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    if is_zarr(path):
        return read_zarr
    if path.name.lower().endswith(".ome.xml"):
        return read_companion
    if path.is_dir() and path.suffix.lower() not in (".zarr", ".partial"):
        return _read_folder
    if path.suffix.lower() in _READERS:
        return _READERS[path.suffix.lower()]
    if path.suffix.lower() in picture_endings():
        with reading(path), path.open("rb") as file:
            return read_tiff if file.read(4) in _TIFF_SIGNATURES else read_picture
    raise ValueError(unsupported(path))


def _read_folder(folder: Path, wanted: Wanted) -> Dataset:
    return read_folder(folder, wanted, load)


def _by_channel(image: Dataset) -> Dataset:
    """With exactly one set of optics per channel, and what our own record knows better than the format."""
    count, record = image.size("C"), image.record or {}
    optics = record.get("optics") or image.optics
    optics = optics if len(optics) == count else [common(optics)] * count
    names = image.channel_names if len(image.channel_names) == count else ("",) * count
    colours = tuple(each if re.fullmatch("[0-9A-F]{6}", each) else "" for each in image.channel_colours)
    return replace(
        image,
        optics=tuple(with_excitation(with_name(*each)) for each in zip(optics, names, strict=True)),
        channel_colours=colours if len(colours) == count else ("",) * count,
        deconvolved=bool(image.deconvolved or record.get("deconvolved") or record.get("psf")),
    )


def _as_restored(dataset: Dataset) -> Dataset:
    """Our own file with the axes that the result had. OME formats fix their order and know no Q."""
    stored = dataset.record or {}
    named, data = stored.get("named_axes"), dataset.data
    dataset = replace(dataset, record=opened_record(stored) if "settings" in stored else None)
    if not named or not set(dataset.axes) <= set(named):
        return dataset
    missing = "".join(letter for letter in named if letter not in dataset.axes)
    if (axes := missing + dataset.axes) != named:
        data = data[(None,) * len(missing)].transpose([axes.index(letter) for letter in named])
    return _by_channel(replace(dataset, data=data, axes=stored["axes"]))
