"""A photo's EXIF data: the camera, the exposure, the date and the place."""

import struct
from pathlib import Path
from typing import Any

import tifffile
from PIL import Image
from PIL.ExifTags import IFD, Base

EXIF_PREFIX = b"Exif\0\0"

# The other tags of the first directory describe how the old file stored its pixels.
_ABOUT_THE_PHOTO = (Base.Make, Base.Model, Base.Software, Base.DateTime, Base.Artist, Base.Copyright, Base.Rating)
_ENTRY = 12  # bytes in a classic TIFF
_HEADER = 8  # likewise
_DAMAGE = (OSError, ValueError, TypeError, LookupError, SyntaxError, struct.error, Image.DecompressionBombError)


def exif_of(picture: Image.Image, upright: bool) -> bytes | None:
    """Without the thumbnail, which shows the photo before it was restored.

    If the pixels were turned `upright`, the data must no longer ask a viewer to turn them.
    """
    try:
        stored, kept = picture.getexif(), Image.Exif()
        wanted = [tag for tag in stored if picture.format != "TIFF" or tag in _ABOUT_THE_PHOTO]
        kept.update({tag: stored[tag] for tag in wanted} | _directories(stored))
        if upright and kept.pop(Base.Orientation, 1) > 4 and Base.ExifImageWidth in kept.get(IFD.Exif, {}):
            kept[IFD.Exif] |= {Base.ExifImageWidth: picture.height, Base.ExifImageHeight: picture.width}
        return kept.tobytes() if kept.keys() - {Base.Software} else None
    except _DAMAGE:
        return None


def dpi_of(picture: Image.Image) -> tuple[float, float] | None:
    across, down = map(float, picture.info.get("dpi", (0, 0)))
    return (across, down) if min(across, down) > 1 else None


def orientation_in(path: Path) -> tuple[int, tuple[int, int]]:
    """The EXIF orientation, which is 1 if it is upright, and the width and height as they are stored."""
    try:
        with Image.open(path) as picture:
            return int(picture.getexif().get(Base.Orientation, 1)) if "exif" in picture.info else 1, picture.size
    except _DAMAGE:
        return 1, (0, 0)


def description_in(path: Path, upright: bool) -> dict[str, Any]:
    """A picture file's ``icc_profile``, ``exif`` and ``dpi``, as far as they can be read without its pixels."""
    try:
        with Image.open(path) as picture:
            profile = None if picture.mode == "CMYK" else picture.info.get("icc_profile")
            # Pillow decodes a whole PNG in search of EXIF data that the header lacks.
            lacking = picture.format == "PNG" and "exif" not in picture.info
            return {
                "icc_profile": profile,
                "exif": None if lacking else exif_of(picture, upright),
                "dpi": dpi_of(picture),
            }
    except _DAMAGE:
        return {"icc_profile": None, "exif": None}


def exif_in_tiff(path: Path) -> bytes | None:
    """Pillow is asked only about a camera's TIFF, because it complains about many that come from microscopes."""
    with tifffile.TiffFile(path) as file:
        from_camera = any(tag in file.pages.first.tags for tag in (IFD.Exif, IFD.GPSInfo, Base.Make, Base.Artist))
    return description_in(path, upright=True)["exif"] if from_camera else None


def add_to_tiff(path: Path, exif: bytes) -> None:
    """Give the first page of a classic TIFF a new directory that also has these tags. tifffile writes none of them."""
    stored, added = Image.Exif(), Image.Exif()
    stored.load(exif)
    added.update({tag: stored[tag] for tag in (*_ABOUT_THE_PHOTO, Base.Orientation) if tag in stored})
    added.update(_directories(stored))
    with path.open("r+b") as file:
        header = file.read(_HEADER)
        added.endian = order = "<" if header.startswith(b"II") else ">"
        file.seek(struct.unpack(f"{order}I", header[4:])[0])
        (count,) = struct.unpack(f"{order}H", file.read(2))
        own, following = file.read(_ENTRY * count), file.read(4)
        file.write(bytes(file.seek(0, 2) % 2))
        block = added.tobytes(file.tell())[len(EXIF_PREFIX) + _HEADER :]
        file.write(block + bytes(len(block) % 2))
        new = _entries(block[2 : 2 + _ENTRY * struct.unpack_from(f"{order}H", block)[0]])
        # Our own tags may repeat: there is one description for OME and one for ImageJ.
        kept = [entry for entry in _entries(own) if all(entry[:2] != other[:2] for other in new)]
        entries = sorted(kept + new, key=lambda entry: struct.unpack_from(f"{order}H", entry))
        start = file.tell()
        file.write(struct.pack(f"{order}H", len(entries)) + b"".join(entries) + following)
        file.seek(4)
        file.write(struct.pack(f"{order}I", start))


def _entries(table: bytes) -> list[bytes]:
    return [table[k : k + _ENTRY] for k in range(0, len(table), _ENTRY)]


def _directories(exif: Image.Exif) -> dict[int, dict[int, Any]]:
    """The tags on the exposure and the place, which lie in directories of their own."""
    found: dict[int, dict[int, Any]] = {tag: dict(exif.get_ifd(tag)) for tag in (IFD.Exif, IFD.GPSInfo) if tag in exif}
    if IFD.Interop in found.get(IFD.Exif, {}):
        found[IFD.Exif][IFD.Interop] = dict(exif.get_ifd(IFD.Interop))
    return found
