"""Writing PNG and JPEG."""

import json
import struct
import warnings
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from napari_tvdeblur._checks import check_memory
from napari_tvdeblur._files.exif import EXIF_PREFIX
from napari_tvdeblur._files.origins import unchanged_inputs
from napari_tvdeblur._files.output import Output, Written, converted
from napari_tvdeblur._files.placing import replacing
from napari_tvdeblur._files.record import RECORD_KEY
from napari_tvdeblur._stacks.compute import to_memory

PICTURE_OUTPUTS = {".png": np.uint16, ".jpg": np.uint8, ".jpeg": np.uint8}
"""The deepest type that each can hold."""

_JPEG_QUALITY = 95
_JPEG_COMMENT_LIMIT = 65000  # bytes
_JPEG_EXIF_LIMIT = 65533  # bytes
_JPEG_SIDE_LIMIT = 65500  # pixels
_METRE = 39.37007874  # inches
_PNG_OVERHEAD = 4096  # bytes, at most
_PNG_HEADER = 33  # bytes of signature and IHDR


def picture_dtype(path: Path, source: np.dtype) -> np.dtype:
    """The deepest type that this format holds, unless the `source` has only bytes."""
    return np.dtype(PICTURE_OUTPUTS[path.suffix.lower()] if source.itemsize > 1 else np.uint8)


def png_encoded(pixels: np.ndarray) -> bytes:
    """The encoder's own buffer is too small for a thin picture, in which each row has a byte more."""
    room = 2 * (pixels.nbytes + len(pixels)) + _PNG_OVERHEAD
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels), out=room))


def write_png(output: Output, path: Path) -> Written:
    pixels, written = _pixels(output, deep=True)
    record = replace(output, scale=written.scale).stored_record()
    with replacing(path) as scratch, scratch.open("wb") as file:
        encoded = png_encoded(pixels)
        file.write(encoded[:_PNG_HEADER])
        if profile := output.image.icc_profile:
            PngImagePlugin.putchunk(file, b"iCCP", b"ICC profile\0\0", zlib.compress(profile))
        if exif := output.image.exif:
            PngImagePlugin.putchunk(file, b"eXIf", exif.removeprefix(EXIF_PREFIX))
        if dpi := output.image.dpi:
            PngImagePlugin.putchunk(file, b"pHYs", struct.pack(">IIB", *(round(each * _METRE) for each in dpi), 1))
        PngImagePlugin.putchunk(file, b"tEXt", f"{RECORD_KEY}\0{json.dumps(record)}".encode())
        file.write(encoded[_PNG_HEADER:])
    return written


def write_jpeg(output: Output, path: Path) -> Written:
    shape = dict(zip(output.image.axes, output.image.data.shape, strict=True))
    if shape.get("S") in (2, 4) or max(shape.values()) > _JPEG_SIDE_LIMIT:
        raise ValueError(f"JPEG holds no alpha and at most {_JPEG_SIDE_LIMIT} pixels a side. Save as PNG or TIFF.")
    pixels, written = _pixels(output, deep=False)
    record = replace(output, scale=written.scale).stored_record()
    if len(comment := json.dumps(record)) > _JPEG_COMMENT_LIMIT:
        warnings.warn("The PSF is too large to be recorded in a JPEG; the settings are.", stacklevel=3)
        comment = json.dumps(record | {"psf": []})
    options: dict[str, Any] = {"icc_profile": output.image.icc_profile, "comment": comment, "subsampling": 0}
    if output.image.dpi:
        options["dpi"] = tuple(map(round, output.image.dpi))
    if len(exif := output.image.exif or b"") > _JPEG_EXIF_LIMIT:
        warnings.warn("The EXIF data is too large for a JPEG, and was left out. A PNG would keep it.", stacklevel=3)
    else:
        options["exif"] = exif
    with replacing(path) as scratch:
        Image.fromarray(pixels).save(scratch, "JPEG", quality=_JPEG_QUALITY, **options)
    return written


def _pixels(output: Output, deep: bool) -> tuple[np.ndarray, Written]:
    """The one picture as (y, x) or (y, x, colour) integers."""
    axes, data = output.image.axes, output.image.data
    if any(n > (4 if letter == "S" else 1) for letter, n in zip(axes, data.shape, strict=True) if letter not in "YX"):
        raise ValueError(f"PNG and JPEG hold one picture, not {axes} {data.shape}. Save as .ome.tif or .ome.zarr.")
    if output.dtype is not None and output.dtype not in (np.uint8, np.uint16)[: 1 + deep]:
        raise ValueError(f"This format cannot hold {output.dtype}. Save as .ome.tif or .ome.zarr.")
    check_memory("A PNG or JPEG of this size", 4.0 * data.nbytes, "Save as .ome.tif or .ome.zarr.")
    with unchanged_inputs(data):
        pixels = data if isinstance(data, np.ndarray) else to_memory(data, output.progress)
    order = [axes.index(letter) for letter in "YXS" if letter in axes]
    pixels = np.moveaxis(pixels, order, range(len(order)))
    pixels = pixels.reshape(*pixels.shape[:2], -1)
    pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels
    source, bright = output.source_dtype, float(np.quantile(pixels[::4, ::4], 0.99))
    wide = source.itemsize > 1 and (source.kind != "f" or bright > 400)
    dtype = output.dtype or np.dtype(np.uint16 if deep and wide else np.uint8)
    factor = output.scale or _fitting_factor(pixels, bright, output, dtype)
    if factor != 1 and not output.scale:
        warnings.warn(f"The values were multiplied by {factor:.4g} to suit {dtype}.", stacklevel=5)
    stored, clipped = converted(np.ascontiguousarray(pixels) * factor, dtype)
    return stored, Written(clipped, factor)


def _fitting_factor(pixels: np.ndarray, bright: float, output: Output, dtype: np.dtype) -> float:
    """A viewer shows the type's highest value as white, so the source's white is moved there."""
    source, white = output.source_dtype, float(np.iinfo(dtype).max)
    if output.image.white:
        return white / output.image.white
    if source.kind in "fb" and bright < 1.5:
        return white
    if source.kind == "u" and source.itemsize > 1 and dtype == np.uint8 and bright > 400:
        # Cameras store 10, 12 or 14 bits in 16, and deblurring raises peaks a little beyond those.
        peak = float(np.quantile(pixels, 0.999))
        return white / (2 ** next((bits for bits in (10, 12, 14) if peak < 1.2 * 2**bits), 16) - 1)
    return 1.0
