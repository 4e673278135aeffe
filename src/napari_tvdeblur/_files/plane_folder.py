"""A folder or a list of numbered files, as one lazy stack."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile
from PIL import Image

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.fits import FITS_ENDINGS
from napari_tvdeblur._files.name_fields import UnnumberedError, pattern_of
from napari_tvdeblur._files.picture_formats import HEIC_ENDINGS, picture_endings
from napari_tvdeblur._files.plane_names import Arrangement, Place, arranged
from napari_tvdeblur._files.planes import Planes
from napari_tvdeblur._files.refusals import reading
from napari_tvdeblur._files.remembering import remembered
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.tiff.reader import TIFF_ENDINGS, UNNAMED_AXES
from napari_tvdeblur._notes import info, without

Loader = Callable[[Path], Dataset]

_THUMBNAIL = re.compile(r"(?i)[\s_.-]thumb")


@remembered
def planes_in(folder: Path) -> tuple[Path, ...]:
    """Its pictures of the commonest format, and any that are numbered like those. Others are previews and the like."""
    known = {*TIFF_ENDINGS, *FITS_ENDINGS, *picture_endings()}
    paths = sorted(each for each in folder.iterdir() if each.suffix.lower() in known and each.name[0] != ".")
    paths = [each for each in paths if not _THUMBNAIL.search(each.stem)] or paths
    commonest = [kind for kind, _ in Counter(map(_format, paths)).most_common(1)]
    usual = [each for each in paths if _format(each) in commonest]
    stems, patterns = {each.stem for each in usual}, set(map(pattern_of, usual))
    return tuple(sorted(usual + [each for each in paths if each.stem not in stems and pattern_of(each) in patterns]))


def _format(path: Path) -> str:
    return (
        "TIFF" if (ending := path.suffix.lower()) in TIFF_ENDINGS else Image.registered_extensions().get(ending, ending)
    )


def read_folder(folder: Path, wanted: Wanted, load: Loader) -> Dataset:
    return _read(_contents_of(folder, load), wanted, load)


def read_list(paths: Sequence[Path], wanted: Wanted, load: Loader) -> Dataset:
    """Files that are listed need no numbers."""
    image = _read(_contents(paths, load, in_order=True), wanted, load)
    return replace(image, files=(*paths, *image.files))


@remembered
def _contents_of(folder: Path, load: Loader) -> Dataset | Arrangement:
    if not (paths := planes_in(folder)):
        raise RefusalError("it holds no TIFF files or pictures")
    return _contents(paths, load, in_order=False)


def _contents(paths: Sequence[Path], load: Loader, in_order: bool) -> Dataset | Arrangement:
    """The image itself, if this is one file or a set that describes itself."""
    if len(paths) == 1:
        return load(paths[0])
    with suppress(ValueError):  # a damaged file is reported with the series that it belongs to
        first = load(paths[0])
        if first.files and {path.resolve() for path in paths} <= {path.resolve() for path in first.files}:
            return first
    try:
        return arranged(paths)
    except UnnumberedError:
        if not in_order:
            raise
        return Arrangement({"Q": [path.name for path in paths]}, {"": {(k,): path for k, path in enumerate(paths)}})


def _read(contents: Dataset | Arrangement, wanted: Wanted, load: Loader) -> Dataset:
    if isinstance(contents, Dataset):
        return contents
    names = list(contents.series)
    choice = chosen(names if any(names) else [next(iter(contents.series[""].values())).parent.name], wanted)
    files = contents.files_of(names[choice.index])
    paths = list(files.values())
    _check_alike(paths, load)
    first = load(paths[0])
    planes = FilePlanes({axis: len(along) for axis, along in contents.labels.items()}, files, first, load)
    notes = without(first.notes, "unnamed-axes")
    if "Q" in planes.axes:
        notes.append(info("unnamed-axes", UNNAMED_AXES, axes=planes.axes))
    image = replace(first, data=planes.lazy(choice.index), axes=planes.axes, **choice.fields())
    if contents.channel_names:
        image = replace(image, channel_names=contents.channel_names, optics=())
    return replace(image, notes=tuple(notes), files=tuple(paths), record=None, exif=None)


def _check_alike(paths: Sequence[Path], load: Loader) -> None:
    """Headers are quicker to read than images, but only those of one format can be compared."""
    has_header = paths[0].suffix.lower() in {*TIFF_ENDINGS, *picture_endings()} - {*HEIC_ENDINGS}
    by_header = has_header and len(set(map(_format, paths))) == 1
    headers = [_header(path) if by_header else _in_words((data := load(path).data).shape, data.dtype) for path in paths]
    usual = Counter(headers).most_common(1)[0][0]
    for path, header in zip(paths, headers, strict=True):
        if header != usual:
            raise RefusalError(f"the files differ in size or type: {path.name} is {header}, and most are {usual}")


def _header(path: Path) -> str:
    with reading(path):
        if path.suffix.lower() in TIFF_ENDINGS:
            with tifffile.TiffFile(path, is_ome=False) as file:
                return _in_words(file.series[0].shape, file.series[0].dtype)
        with Image.open(path) as picture:
            return _in_words((picture.height, picture.width), picture.mode)


def _in_words(shape: Sequence[int], kind: object) -> str:
    return f"{' × '.join(map(str, shape))} of {kind}"


class FilePlanes(Planes):
    """Each file may be a stack itself, along other axes than those in the names."""

    def __init__(self, sizes: Mapping[str, int], files: Mapping[Place, Path], first: Dataset, load: Loader) -> None:
        self._named, self._by_place, self._load, self._inner = tuple(sizes), files, load, first.axes
        own = {axis: n for axis, n in zip(first.axes, first.data.shape, strict=True) if n > 1 or axis in "YX"}
        if sizes.keys() & own.keys() or first.axes.count("Q") > 1:
            raise RefusalError(f"each file is a stack ({first.axes}) already. Mark the numbers as in stack_t003.tif")
        sizes = {**sizes, **own}
        kept = {axis: sizes[axis] for axis in "TCQZYXS" if axis in sizes}
        super().__init__(list(files.values()), kept, first.data.dtype)

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        data = self._load(path := self._by_place[tuple(at[axis] for axis in self._named)]).data
        if data.dtype != self.dtype:  # a header does not tell the depth of every picture
            raise RefusalError(f"the files differ in type: {path.name} is {data.dtype}, and the first is {self.dtype}")
        spans: dict[str, Any] = {"Y": rows, "X": columns, "S": slice(None)}
        part = data[
            tuple(
                spans.get(axis, at.get(axis, 0) if n > 1 else 0)
                for axis, n in zip(self._inner, data.shape, strict=True)
            )
        ]
        # This already runs in a task, whose scheduler and callbacks must not hear of it.
        part = part.compute(scheduler="synchronous", callbacks=[]) if isinstance(part, da.Array) else part
        return np.moveaxis(part, 0, -1) if 0 <= self._inner.find("S") < self._inner.index("Y") else part
