"""Writing an OME-TIFF block by block."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.exif import add_to_tiff
from napari_tvdeblur._files.origins import unchanged_inputs
from napari_tvdeblur._files.output import Output, Written, check_room, converted, ome_axes
from napari_tvdeblur._files.placing import replacing
from napari_tvdeblur._files.tiff.imagej_description import PLANE_ORDER, imagej_description, suits_imagej
from napari_tvdeblur._files.tiff.large_arrays import ARRAYS_TAG, moved_out
from napari_tvdeblur._files.tiff.ome_description import description
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.compute import stream

_CLASSIC_LIMIT = 2**32 - 2**27  # bytes, with room for the tags
_UNFINISHED = "The description follows the pixels."


def write_tiff(output: Output, path: Path) -> Written:
    """An uncompressed OME-TIFF, laid out first so that blocks can be written in any order."""
    named = ome_axes(output.image.axes)
    image, dtype = output.image, output.dtype or np.dtype(output.image.data.dtype)
    order = "".join(letter for letter in named if letter not in "YXS") + "YXS"
    sizes = {axis: image.data.shape[named.index(axis)] for axis in order if axis in named}
    samples, arrays = sizes.get("S", 1), moved_out(output.record())
    big = math.prod(sizes.values()) * dtype.itemsize + len(arrays) > _CLASSIC_LIMIT
    for_imagej = not big and suits_imagej(sizes, dtype)
    array, stored = output.arranged(named, PLANE_ORDER + "YXS" if for_imagej else order)
    tags: list[Any] = [(ARRAYS_TAG, "B", len(arrays), arrays, True)] if arrays else []
    check_room(path.parent, array.size * dtype.itemsize)
    with replacing(path) as scratch, unchanged_inputs(image.data):
        placed = tifffile.imwrite(
            scratch,
            shape=tuple(n for axis, n in zip(stored, array.shape, strict=True) if axis != "S" or n > 1),
            dtype=dtype,
            bigtiff=big,
            photometric="rgb" if samples in (3, 4) else "minisblack",
            planarconfig="contig" if samples > 1 else None,
            extrasamples=["unassalpha"] if samples in (2, 4) else None,
            iccprofile=output.image.icc_profile,
            description=_UNFINISHED,
            extratags=tags,
            **_resolution(image),
            metadata={} if for_imagej else None,  # which makes room for a second description
            ome=False,
            returnoffset=True,
        )
        assert placed is not None
        writer = RawWriter(scratch.resolve(), placed[0], array.shape, dtype)
        # Network shares lose writes when several machines change one file, so only this process does.
        clipped = stream(array, writer, output.progress, client=output.client, sink_here=True)
        moved_out(record := output.stored_record() | {"named_axes": named})
        texts = description(image, sizes, stored, dtype, record), imagej_description(image, sizes)
        with tifffile.TiffFile(scratch, mode="r+") as file:
            for tag, text in zip(file.pages.first.tags.getall("ImageDescription") or (), texts, strict=False):
                tag.overwrite(text)
        if output.image.exif and not big:
            add_to_tiff(scratch, output.image.exif)
    return Written(clipped, output.scale)


def _resolution(image: Dataset) -> dict[str, Any]:
    if {"Y", "X"} <= image.units.keys():
        return {"resolution": (1 / image.spacing["X"], 1 / image.spacing["Y"]), "resolutionunit": "none"}
    return {"resolution": image.dpi, "resolutionunit": "inch"} if image.dpi else {}


@dataclass(frozen=True)
class RawWriter:
    """Writes blocks into the raw pixel data at `offset`. Plain writes report a full disk; a mapping crashes."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, region: Region, block: np.ndarray) -> int:
        block, clipped = converted(block, self.dtype)
        # A run is as much of the block as lies in one piece in the file.
        axis = max((a for a in range(block.ndim) if block.shape[a] != self.shape[a]), default=0)
        runs = np.ascontiguousarray(block).reshape(math.prod(block.shape[:axis]), -1)
        with self.path.open("r+b") as file:
            for index, run in zip(np.ndindex(block.shape[:axis]), runs, strict=True):
                first = np.add([span.start for span in region], (*index, *[0] * (block.ndim - axis)))
                file.seek(self.offset + int(np.ravel_multi_index(first, self.shape)) * self.dtype.itemsize)
                file.write(run.data)
        return clipped
