"""TIFF files whose stored numbers are not the intensities that they stand for."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._notes import Note, info

_SIGNED = (-32768, 1)  # the straight line by which ImageJ stores signed 16-bit values
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_LUMA = (0.299, 0.587, 0.114)
_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB)
_DISPLAY_ONLY = info("colour-table", "The colour table is for display only; the stored values were read.")


def needs_pillow(page: Any) -> bool:
    """Whether a single page is a picture whose colours Pillow works out best."""
    subsampled = _is_ycbcr(page) and page.is_subsampled
    return page.bitspersample <= 8 and (page.photometric in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED) or subsampled)


def intensities(data: da.Array, axes: str, page: Any, imagej: Mapping[str, Any]) -> tuple[da.Array, list[Note]]:
    """The pixels as they are meant, and notes on that."""
    if page.photometric in _LAB or (_is_ycbcr(page) and page.is_subsampled):
        raise RefusalError("its colours are stored as Lab or subsampled YCbCr. Save it as RGB first")
    inverted = page.photometric == PHOTOMETRIC.MINISWHITE
    table = [_DISPLAY_ONLY] if page.photometric == PHOTOMETRIC.PALETTE or (inverted and imagej) else []
    if "cf" in imagej:
        data, notes = _calibrated(data, imagej)
        return data, notes + table
    white = 2**page.bitspersample - 1 if data.dtype.kind == "u" else -1 if data.dtype.kind == "i" else 1
    if inverted and not imagej:
        note = info("inverted", "The file stores white as zero, so its values were inverted.")
        return ~data if data.dtype == bool else data.dtype.type(white) - data, [note]
    if _is_ycbcr(page):
        return _from_ycbcr(data, axes.index("S"), page, white), [
            info("read-as-rgb", "The YCbCr picture was read as RGB.")
        ]
    if page.photometric == PHOTOMETRIC.SEPARATED and "S" in axes and data.shape[axes.index("S")] >= 4:
        *inks, black = (1 - each / white for each in da.moveaxis(data, axes.index("S"), 0)[:4])
        return _joined([white * ink * black for ink in inks], axes.index("S"), data.dtype, white), [
            info("read-as-rgb", "The CMYK picture was read as RGB, without its colour profile.")
        ]
    return data, table


def _calibrated(data: da.Array, imagej: Mapping[str, Any]) -> tuple[da.Array, list[Note]]:
    line = float(imagej.get("c0", 0)), float(imagej.get("c1", 1))
    if imagej["cf"] != 0:
        return data, [info("calibration", "ImageJ's calibration curve was not applied; the stored values were read.")]
    if line == (0, 1) or data.dtype.kind != "u":
        return data, []
    if line == _SIGNED and data.dtype == np.uint16:
        return (data.astype(np.int32) + _SIGNED[0]).astype(np.int16), []
    note = info(
        "calibration", "ImageJ's calibration was applied: value = {line[0]:g} + {line[1]:g} × stored.", line=line
    )
    return (line[0] + line[1] * data).astype(np.float32), [note]


def _is_ycbcr(page: Any) -> bool:
    """The JPEG decoder gives RGB by itself."""
    decoded = page.compression in _JPEG and page.planarconfig == PLANARCONFIG.CONTIG
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel == 3 and not decoded


def _from_ycbcr(data: da.Array, axis: int, page: Any, white: int) -> da.Array:
    """As section 21 of the TIFF 6.0 specification has it."""
    middle = (white + 1) // 2
    red, green, blue = _fractions(page, "YCbCrCoefficients") or _LUMA
    codes = _fractions(page, "ReferenceBlackWhite") or (0, white, middle, white, middle, white)
    luma, cb, cr = (
        (stored.astype(np.float32) - low) * (span / (high - low))
        for stored, low, high, span in zip(
            da.moveaxis(data, axis, 0), codes[::2], codes[1::2], (white, middle - 1, middle - 1), strict=True
        )
    )
    r, b = luma + cr * (2 - 2 * red), luma + cb * (2 - 2 * blue)
    return _joined([r, (luma - red * r - blue * b) / green, b], axis, data.dtype, white)


def _fractions(page: Any, tag: str) -> list[float]:
    stored = page.tags.valueof(tag, ())
    return [above / below for above, below in zip(stored[::2], stored[1::2], strict=True)]


def _joined(colours: list[da.Array], axis: int, dtype: np.dtype, white: int) -> da.Array:
    rgb = da.stack(colours, axis).rechunk({axis: -1})
    return (rgb if dtype.kind == "f" else da.rint(rgb).clip(0, white)).astype(dtype)
