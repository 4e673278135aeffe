"""Which pictures Pillow may read, and how to get the stored values where it would change them."""

import re
import struct
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._files.heif import check_items_are_whole

HEIC_ENDINGS = (".heic", ".heif", ".hif")
CHECKED_FORMATS = (
    *("PNG", "JPEG", "WEBP", "AVIF", "JPEG2000", "GIF", "BMP", "DIB", "PPM", "PSD", "QOI", "TGA", "PCX", "DCX"),
    *("SGI", "SUN", "PIXAR", "IM", "MSP", "XBM", "XPM", "GBR", "FLI", "ICO", "ICNS", "CUR", "DDS", "BLP", "FTEX"),
)
"""By Pillow's names. Each has a test that it is read exactly; Pillow gets no other."""

_PNG_DEPTH = 24  # where IHDR gives the bits per sample
_CODESTREAM = b"\xff\x4f\xff\x51"  # starts the pixels of a JPEG 2000
_CODESTREAM_DEPTH = 42  # bytes from there to the first component's sign and bits, less one
_AV1_CONFIGURATION = b"av1C"
_AV1_DEEP = 0x40  # flags of its third byte: more than 8 bits
_AV1_TWELVE = 0x20  # and 12 of them, not 10
_PSD_MULTICHANNEL = 7  # a colour mode
_DDS_BC6H = range(94, 97)  # the DXGI formats that hold half floats
_NETPBM_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)"
_NETPBM = re.compile(rb"P([2356])" + 3 * _NETPBM_NUMBER + rb"\s")
_EXPORT = "Export it as a 16-bit TIFF or a PNG"


@cache
def picture_endings() -> frozenset[str]:
    own = (ending for ending, kind in Image.registered_extensions().items() if kind in CHECKED_FORMATS)
    return frozenset([*own, ".mpo", *HEIC_ENDINGS])


def decoders_for(path: Path) -> list[str]:
    """The formats that Pillow may try. It goes by a file's content, whatever the ending says."""
    Image.init()
    if path.suffix.lower() in HEIC_ENDINGS and "HEIF" not in Image.OPEN:
        try:
            from pi_heif import register_heif_opener
        except ImportError:
            raise RefusalError("HEIC needs a decoder. Install it with: pip install pi-heif") from None
        register_heif_opener()
    # In Pillow's own order, in which the formats that have no signature come last.
    return [kind for kind in Image.ID if kind in (*CHECKED_FORMATS, "HEIF", "TIFF")]


def check_encoding(encoded: bytes) -> None:
    """Refuse what Pillow would read as something else, with no error."""
    if encoded[4:8] == b"ftyp":
        check_items_are_whole(encoded)
    elif encoded.startswith(b"\x01\xda") and encoded[3:4] == b"\x02":
        raise RefusalError(f"it is an SGI picture with 16 bits, of which only 8 could be read. {_EXPORT}")
    elif encoded.startswith(b"8BPS"):
        bits, mode = struct.unpack_from(">HH", encoded, 22)
        if bits > 8 or mode == _PSD_MULTICHANNEL:
            raise RefusalError(f"it is a Photoshop document with more than 8 bits, or in multichannel mode. {_EXPORT}")
    elif encoded.startswith(b"DDS ") and not _is_plain_dds(encoded):
        raise RefusalError(f"it is a DDS texture with more than 8 bits, or with several faces or slices. {_EXPORT}")


def _is_plain_dds(encoded: bytes) -> bool:
    code, _, *masks, _, several = struct.unpack_from("<4sI4III", encoded, 84)
    if code == b"DX10":
        kind, _, _, count = struct.unpack_from("<4I", encoded, 128)
        return kind not in _DDS_BC6H and count <= 1 and not several
    return all(mask.bit_count() <= 8 or code.strip(b"\0") for mask in masks[:3]) and not several


def stored_values(encoded: bytes, picture: Image.Image) -> tuple[np.ndarray, int | None]:
    """The pixels, and the value that stands for white if that is not the highest of their type.

    Pillow cuts colours to 8 bits, and stretches other depths to 8 or 16.
    """
    if picture.format == "PNG" and encoded[_PNG_DEPTH] == 16:
        return imagecodecs.png_decode(encoded), None
    if picture.format == "PPM" and (header := _NETPBM.match(encoded)):
        return _netpbm(encoded, header)
    if picture.format == "JPEG2000":
        is_signed, bits = divmod(encoded[encoded.index(_CODESTREAM) + _CODESTREAM_DEPTH] + 1, 128)
        if is_signed or bits != 8:
            return imagecodecs.jpeg2k_decode(encoded), None if is_signed or bits >= 16 else 2**bits - 1
    if picture.format == "AVIF" and (flags := encoded[encoded.index(_AV1_CONFIGURATION) + 6]) & _AV1_DEEP:
        pixels = imagecodecs.avif_decode(encoded, 0)
        return pixels, 2 ** (12 if flags & _AV1_TWELVE else 10) - 1 if pixels.itemsize > 1 else None
    return np.asarray(picture), None


def _netpbm(encoded: bytes, header: re.Match[bytes]) -> tuple[np.ndarray, int | None]:
    kind, width, height, white = map(int, header.groups())
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    count, dtype, body = int(np.prod(shape)), np.dtype(np.uint16 if white > 255 else np.uint8), encoded[header.end() :]
    if kind in (2, 3):  # as text
        values = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[:count], dtype)
    else:
        values = np.frombuffer(body, dtype.newbyteorder(">"), count).astype(dtype)
    return values.reshape(shape), None if white in (255, 65535) else white
