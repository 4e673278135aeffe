"""Reading the pictures that Pillow opens, and writing PNG and JPEG."""

import io
import json
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageCms, PngImagePlugin

from napari_tvdeblur._checks import RefusalError, check_memory
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.exif import EXIF_PREFIX, dpi_of, exif_of
from napari_tvdeblur._files.origins import unchanged_inputs
from napari_tvdeblur._files.output import Output, converted
from napari_tvdeblur._files.picture_formats import at_full_depth, prepare_decoder, states_deep_colour
from napari_tvdeblur._files.placing import replacing
from napari_tvdeblur._files.record import RECORD_KEY, parse_record
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._notes import info
from napari_tvdeblur._stacks.compute import to_memory

_JPEG_QUALITY, _JPEG_COMMENT_LIMIT, _JPEG_SIDE_LIMIT = 95, 65000, 65500
_JPEG_EXIF_LIMIT = 65533  # bytes
# By EXIF orientation: whether to mirror, then how many quarter turns anticlockwise.
_UPRIGHT = {2: (True, 0), 3: (False, 2), 4: (True, 2), 5: (True, 1), 6: (False, 3), 7: (True, 3), 8: (False, 1)}
_CUT = info("eight-bits", "The picture has more than 8 bits, but only 8 could be read. A 16-bit TIFF or PNG keeps all.")
_METRE = 39.37007874  # inches
_PNG_HEADER = 33  # bytes of signature and IHDR


def read_picture(path: Path, wanted: Wanted = 0) -> Dataset:
    series = chosen([path.stem], wanted)
    prepare_decoder(path)
    # Given a path, Pillow maps an uncompressed TIFF, and scrambles one that lies on its side.
    with path.open("rb") as file, Image.open(file) as picture:
        size = f"A picture of {picture.width} × {picture.height} pixels"
        check_memory(size, 16.0 * picture.width * picture.height, "Convert it to OME-Zarr or a tiled TIFF.")
        deep = states_deep_colour(picture)
        picture.load()
        profile, notes = picture.info.get("icc_profile"), []
        if picture.mode in ("P", "PA", "CMYK", "YCbCr", "RGBX"):
            pixels = _as_rgb(picture, profile)
            kind = "palette" if picture.mode in ("P", "PA") else picture.mode
            notes.append(
                info("read-as-rgb", "The {kind} picture was read as {mode}.", kind=kind, mode="RGBA"[: pixels.shape[2]])
            )
            profile = None if picture.mode == "CMYK" else profile
        elif picture.mode == "LAB":
            raise RefusalError("its colours are stored as Lab. Save it as RGB first")
        else:
            pixels = at_full_depth(path, picture)
            notes += [_CUT] if deep and pixels.itemsize == 1 else []
        # Pillow turns a TIFF upright by itself.
        orientation = 1 if picture.format == "TIFF" else picture.getexif().get(ExifTags.Base.Orientation, 1)
        if getattr(picture, "is_animated", False):
            notes.append(info("first-picture", "Only the first picture in the file was read."))
        record = parse_record(picture.info.get(RECORD_KEY) or picture.info.get("comment"))
        exif, dpi = exif_of(picture, upright=True), dpi_of(picture)
    pixels = np.ascontiguousarray(upright(pixels, orientation, 0))
    return Dataset(
        pixels,
        "YXS"[: pixels.ndim],
        icc_profile=profile,
        exif=exif,
        dpi=dpi[::-1] if dpi and orientation > 4 else dpi,
        record=record,
        notes=tuple(notes),
        **series.fields(),
    )


def upright(pixels: Any, orientation: int, row_axis: int) -> Any:
    """`pixels` as they are meant to be seen, by their TIFF or EXIF `orientation`."""
    mirror, turns = _UPRIGHT.get(orientation, (False, 0))
    return np.rot90(np.flip(pixels, row_axis + 1) if mirror else pixels, turns, (row_axis, row_axis + 1))


def _as_rgb(picture: Image.Image, profile: bytes | None) -> np.ndarray:
    if picture.mode == "CMYK" and profile:
        managed = ImageCms.profileToProfile(
            picture, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB"
        )
        return np.asarray(managed)
    return np.asarray(picture.convert("RGBA" if picture.has_transparency_data else "RGB"))


def write_png(output: Output, path: Path) -> int:
    pixels, clipped = _pixels(output, deep=True)
    with replacing(path) as scratch, scratch.open("wb") as file:
        encoded = imagecodecs.png_encode(pixels)
        file.write(encoded[:_PNG_HEADER])
        if profile := output.image.icc_profile:
            PngImagePlugin.putchunk(file, b"iCCP", b"ICC profile\0\0", zlib.compress(profile))
        if exif := output.image.exif:
            PngImagePlugin.putchunk(file, b"eXIf", exif.removeprefix(EXIF_PREFIX))
        if dpi := output.image.dpi:
            PngImagePlugin.putchunk(file, b"pHYs", struct.pack(">IIB", *(round(each * _METRE) for each in dpi), 1))
        PngImagePlugin.putchunk(file, b"tEXt", f"{RECORD_KEY}\0{json.dumps(output.record())}".encode())
        file.write(encoded[_PNG_HEADER:])
    return clipped


def write_jpeg(output: Output, path: Path) -> int:
    shape = dict(zip(output.image.axes, output.image.data.shape, strict=True))
    if shape.get("S") in (2, 4) or max(shape.values()) > _JPEG_SIDE_LIMIT:
        raise ValueError(f"JPEG holds no alpha and at most {_JPEG_SIDE_LIMIT} pixels a side. Save as PNG or TIFF.")
    pixels, clipped = _pixels(output, deep=False)
    if len(comment := json.dumps(record := output.record())) > _JPEG_COMMENT_LIMIT:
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
    return clipped


def _pixels(output: Output, deep: bool) -> tuple[np.ndarray, int]:
    """The one picture as (y, x) or (y, x, colour) integers, and how many values were out of range."""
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
    factor = 1.0
    if source.kind in "fb" and bright < 1.5:
        factor = np.iinfo(dtype).max
    elif source.kind == "u" and wide and dtype == np.uint8 and bright > 400:
        # Cameras store 10, 12 or 14 bits in 16, and deblurring raises peaks a little beyond those.
        peak = float(np.quantile(pixels, 0.999))
        factor = 255 / (2 ** next((bits for bits in (10, 12, 14) if peak < 1.2 * 2**bits), 16) - 1)
    if factor != 1:
        warnings.warn(f"The values were multiplied by {factor:.4g} to suit {dtype}.", stacklevel=4)
    return converted(np.ascontiguousarray(pixels) * factor, dtype)
