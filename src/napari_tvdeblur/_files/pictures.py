"""Reading the pictures that Pillow opens."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageCms, UnidentifiedImageError

from napari_tvdeblur._checks import RefusalError, check_memory
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.exif import dpi_of, exif_of
from napari_tvdeblur._files.picture_formats import check_encoding, decoders_for, stored_values
from napari_tvdeblur._files.record import RECORD_KEY, parse_record
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._notes import info

# By EXIF orientation: whether to mirror, then how many quarter turns anticlockwise.
_UPRIGHT = {2: (True, 0), 3: (False, 2), 4: (True, 2), 5: (True, 1), 6: (False, 3), 7: (True, 3), 8: (False, 1)}
_TOO_LARGE = "Convert it to OME-Zarr or a tiled TIFF."
_CUT = info("eight-bits", "The picture has more than 8 bits, but only 8 could be read. A 16-bit TIFF or PNG keeps all.")


def read_picture(path: Path, wanted: Wanted = 0) -> Dataset:
    series = chosen([path.stem], wanted)
    decoders = decoders_for(path)
    check_memory("A picture file of this size", 2.0 * path.stat().st_size, _TOO_LARGE)
    check_encoding(encoded := path.read_bytes())
    # Given a path, Pillow maps an uncompressed TIFF, and scrambles one that lies on its side.
    with _opened(encoded, decoders) as picture:
        size = f"A picture of {picture.width} × {picture.height} pixels"
        check_memory(size, 16.0 * picture.width * picture.height, _TOO_LARGE)
        picture.load()
        profile, notes, white = picture.info.get("icc_profile"), [], None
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
            pixels, white = stored_values(encoded, picture)
            notes += [_CUT] if picture.info.get("bit_depth", 8) > 8 and pixels.itemsize == 1 else []
        # Pillow turns a TIFF upright by itself.
        orientation = 1 if picture.format == "TIFF" else picture.getexif().get(ExifTags.Base.Orientation, 1)
        if getattr(picture, "is_animated", False) and picture.format != "PSD":  # whose layers are merged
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
        white=white,
        record=record,
        notes=tuple(notes),
        **series.fields(),
    )


def _opened(encoded: bytes, decoders: list[str]) -> Image.Image:
    try:
        return Image.open(io.BytesIO(encoded), formats=decoders)
    except UnidentifiedImageError:
        raise ValueError("its content is no picture of a known format") from None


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
