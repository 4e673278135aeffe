"""A folder or a list of numbered files, as one lazy stack."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile
from PIL import Image

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.picture_formats import picture_endings
from napari_tvdeblur._files.plane_names import SERIES, Arrangement, UnnumberedError, arranged
from napari_tvdeblur._files.planes import Planes
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.tiff.reader import TIFF_ENDINGS, UNNAMED_AXES
from napari_tvdeblur._notes import info, without

Loader = Callable[[Path], Dataset]


def planes_in(folder: Path) -> list[Path]:
    """Its pictures of the commonest format. Others are thumbnails and the like."""
    known = {*TIFF_ENDINGS, *picture_endings()}
    paths = sorted(each for each in folder.iterdir() if each.suffix.lower() in known and each.name[0] != ".")
    usual = Counter(each.suffix.lower() for each in paths).most_common(1)
    return [each for each in paths if each.suffix.lower() == usual[0][0]]


def read_planes(paths: Sequence[Path], wanted: Wanted, load: Loader, in_order: bool = False) -> Dataset:
    """Files that are listed `in_order` need no numbers."""
    if not paths:
        raise RefusalError("it holds no TIFF files or pictures")
    first = load(paths[0])
    if {path.resolve() for path in paths} <= {path.resolve() for path in (paths[0], *first.files)}:
        return first  # one file, or a set that describes itself
    arrangement = _arrangement(paths, in_order)
    choice = chosen(
        [f"Position {each}" for each in arrangement.labels.get(SERIES, ())] or [paths[0].parent.name], wanted
    )
    _check_alike(paths)
    planes = FilePlanes(arrangement, choice.index, first, load)
    notes = without(first.notes, "unnamed-axes", "first-series")
    if "Q" in planes.axes:
        notes.append(info("unnamed-axes", UNNAMED_AXES, axes=planes.axes))
    image = replace(first, data=planes.lazy(choice.index), axes=planes.axes, **choice.fields())
    if channels := arrangement.labels.get("C"):
        image = replace(
            image, channel_names=tuple(each if isinstance(each, str) else "" for each in channels), optics=()
        )
    return replace(image, notes=tuple(notes), files=tuple(paths), record=None, exif=None)


def _arrangement(paths: Sequence[Path], in_order: bool) -> Arrangement:
    try:
        return arranged(paths)
    except UnnumberedError:
        if not in_order:
            raise
        return Arrangement({"Q": list(range(len(paths)))}, {(k,): path for k, path in enumerate(paths)})


def _check_alike(paths: Sequence[Path]) -> None:
    headers = list(map(_header, paths))
    usual = Counter(headers).most_common(1)[0][0]
    for path, header in zip(paths, headers, strict=True):
        if header != usual:
            raise RefusalError(f"the files differ in size or type: {path.name} is {header}, and most are {usual}")


def _header(path: Path) -> str:
    try:
        if path.suffix.lower() in TIFF_ENDINGS:
            with tifffile.TiffFile(path, is_ome=False) as file:
                shape, kind = file.series[0].shape, str(file.series[0].dtype)
        else:
            with Image.open(path) as picture:
                shape, kind = (picture.height, picture.width), picture.mode
    except (OSError, ValueError, IndexError, tifffile.TiffFileError) as error:
        raise RefusalError(f"{path.name} may be truncated or damaged ({error})") from error
    return f"{' × '.join(map(str, shape))} of {kind}"


class FilePlanes(Planes):
    """Each file may be a stack itself, along other axes than those in the names."""

    def __init__(self, arrangement: Arrangement, series: int, first: Dataset, load: Loader) -> None:
        self._arrangement, self._series, self._load, self._inner = arrangement, series, load, first.axes
        sizes = {axis: len(along) for axis, along in arrangement.labels.items() if axis != SERIES}
        own = {axis: n for axis, n in zip(first.axes, first.data.shape, strict=True) if n > 1 or axis in "YX"}
        if sizes.keys() & own.keys() or first.axes.count("Q") > 1:
            raise RefusalError(f"each file is a stack ({first.axes}) already. Mark the numbers as in stack_t003.tif")
        sizes |= own
        files = list(arrangement.files.values())
        super().__init__(files, {axis: sizes[axis] for axis in "TCQZYXS" if axis in sizes}, first.data.dtype)

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        place = tuple(self._series if axis == SERIES else at[axis] for axis in self._arrangement.labels)
        data = self._load(self._arrangement.files[place]).data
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
