"""One series of a TIFF file as it is stored, checked to be complete."""

import math
import struct
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC, TIFF

from napari_tvdeblur._checks import RefusalError, check_memory
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import about_absent_planes
from napari_tvdeblur._files.tiff.array import TiffArray, TiffSource

_COLOUR = (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR, PHOTOMETRIC.SEPARATED)


def stored_image(source: TiffSource, series: Any, number: int, promised: int | None = None) -> Dataset:
    """The stored values of a series. Unless fewer planes are `promised`, it must have all."""
    page = series.keyframe
    if page.compression not in TIFF.DECOMPRESSORS or page.dtype is None:
        raise RefusalError("its compression or pixel type is not supported. Save it as an ordinary TIFF, as with Fiji")
    absent = _check_complete(series, promised)
    piece = 4.0 * math.prod(page.chunks) * (series.dataoffset is None)
    check_memory("One compressed piece of this file", piece, "Save it in tiles.")
    axes = _axes(series)
    data = TiffArray(source, series, axes).lazy(number)
    return Dataset(data, axes, icc_profile=page.iccprofile, notes=about_absent_planes(absent))


def _check_complete(series: Any, promised: int | None) -> int:
    """How many planes were never stored. tifffile fills lost pages with zeros or drops them, and only logs it."""
    file, absent = series.parent, 0
    if series.dataoffset is not None:
        complete = series.dataoffset + series.nbytes <= series.keyframe.parent.filehandle.size
    else:
        pages = [page for page in series if page is not None]
        absent = len(series) - len(pages)
        complete = len(pages) >= min(promised or len(series), len(series)) and all(
            len(page.dataoffsets) >= math.prod(series.keyframe.chunked)
            and max(np.add(page.dataoffsets, page.databytecounts)) <= page.parent.filehandle.size
            for page in pages
        )
    announced = (file.imagej_metadata or {}).get("images", 1) if series.kind not in ("imagej", "ome") else 1
    if not complete or _has_lost_page(file) or announced > len(file.pages):
        raise ValueError("its header describes more pixels than the file holds")
    return absent


def _has_lost_page(file: tifffile.TiffFile) -> bool:
    if file.is_scanimage and not file.is_bigtiff:
        return False
    file.filehandle.seek(file.pages.next_page_offset or 0)
    (following,) = struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))
    # ScanImage links each page to the next before it knows that there is one.
    return bool(following) and not (file.pages.first.is_scanimage and following >= file.filehandle.size)


def _axes(series: Any) -> str:
    page = series.keyframe
    colour = page.photometric in _COLOUR or any(page.extrasamples)
    composite = (series.parent.imagej_metadata or {}).get("channels", 1) > 1
    axes = series.axes if "C" in series.axes or (colour and not composite) else series.axes.replace("S", "C")
    if not {"Y", "X"} <= set(axes):
        raise RefusalError(f"it is a line scan or has no planes: its dimensions are {series.axes}")
    return "".join(
        letter if letter in "TCZYXS" and letter not in axes[:dim] else "Q" for dim, letter in enumerate(axes)
    )
