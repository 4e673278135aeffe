"""Which pictures can be read, and by what."""

from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from napari_tvdeblur._checks import RefusalError

HEIC_ENDINGS = (".heic", ".heif", ".hif")
# Pillow only recognises most of these, and runs another program for EPS. TIFF has its own reader.
_LEFT_OUT = ("BUFR", "EPS", "GRIB", "HDF5", "MPEG", "TIFF", "WMF")
_PNG_DEPTH = 24  # where IHDR gives the bits per sample


@cache
def picture_endings() -> frozenset[str]:
    known = Image.registered_extensions().items()
    own = (ending for ending, kind in known if kind in Image.OPEN and kind not in _LEFT_OUT)
    return frozenset([*own, ".mpo", *HEIC_ENDINGS])


def prepare_decoder(path: Path) -> None:
    if path.suffix.lower() not in HEIC_ENDINGS or "HEIF" in Image.OPEN:
        return
    try:
        from pi_heif import register_heif_opener
    except ImportError:
        raise RefusalError("HEIC needs a decoder. Install it with: pip install pi-heif") from None
    register_heif_opener()


def states_deep_colour(picture: Image.Image) -> bool:
    """Whether a picture that is not yet loaded has more bits than Pillow will give."""
    if picture.format == "PPM":
        return any(isinstance(tile[3], tuple) and tile[3][-1] > 255 for tile in getattr(picture, "tile", ()))
    return bool(picture.info.get("bit_depth", 8) > 8)


def at_full_depth(path: Path, picture: Image.Image) -> np.ndarray:
    """Pillow cuts colours to 8 bits."""
    if picture.format == "PNG" and (encoded := path.read_bytes())[_PNG_DEPTH] == 16:
        return imagecodecs.png_decode(encoded)
    pixels = np.asarray(picture)
    if picture.format in ("JPEG2000", "AVIF") and pixels.itemsize == 1 and not getattr(picture, "is_animated", False):
        deep = (imagecodecs.avif_decode if picture.format == "AVIF" else imagecodecs.jpeg2k_decode)(path.read_bytes())
        return deep if deep.itemsize > 1 and deep.shape[:2] == pixels.shape[:2] else pixels
    return pixels
