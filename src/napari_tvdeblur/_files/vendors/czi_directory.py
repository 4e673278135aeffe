"""The table of contents of a CZI file.

It is parsed here, because the releases of czifile differ in their interface, and other plugins need the newest.
"""

import re
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple
from xml.etree import ElementTree as ET

import numpy as np

from napari_tvdeblur._checks import RefusalError

SEGMENT = struct.Struct("<16sqq")
_FILE = struct.Struct("<48xiqq")
_ENTRY = struct.Struct("<2siqiiB5xi")
_DIMENSION = struct.Struct("<4siifi")
_PIXELS = {0: "u1", 1: "<u2", 2: "<f4", 3: "3u1", 4: "<3u2", 8: "<3f4", 9: "4u1", 12: "<i4", 13: "<f8"}


class Entry(NamedTuple):
    """One block of pixels. `start` and `size` go by dimension, slowest first. A `resampled` one is of a pyramid."""

    start: dict[str, int]
    size: dict[str, int]
    resampled: bool
    pixel: np.dtype
    compression: int
    part: int
    position: int
    length: int


def contents(path: Path) -> tuple[ET.Element, list[Entry], Path]:
    """The XML, the blocks, and the first file of a set, which lists them."""
    with path.open("rb") as file:
        part, directory, metadata = _FILE.unpack_from(_segment(file, 0, b"ZISRAWFILE"))
        if part and (first := path.with_stem(re.sub(r"\(\d+\)$", "", path.stem))) != path:
            if not first.is_file():
                raise RefusalError(f"it is one of a set of files, and {first.name} must lie beside it")
            return contents(first)
        stored = _segment(file, metadata, b"ZISRAWMETADATA") if metadata else bytes(256)
        xml = stored[256 : 256 + struct.unpack_from("<i", stored)[0]].rstrip(b"\0")
        return ET.fromstring(xml or b"<ImageDocument/>"), _entries(_segment(file, directory, b"ZISRAWDIRECTORY")), path


def _segment(file: BinaryIO, position: int, name: bytes) -> bytes:
    end = file.seek(0, 2)
    if not 0 <= position <= end - SEGMENT.size:
        raise ValueError("its header points beyond its end")
    file.seek(position)
    found, allocated, used = SEGMENT.unpack(file.read(SEGMENT.size))
    if found.rstrip(b"\0") != name or not 0 < (used or allocated) <= end - file.tell():
        raise ValueError(f"its segment {name.decode()} is missing or cut short")
    return file.read(used or allocated)


def _entries(directory: bytes) -> list[Entry]:
    entries, at = [], 128
    for _ in range(struct.unpack_from("<i", directory)[0]):
        _, pixel, position, part, compression, pyramid, count = _ENTRY.unpack_from(directory, at)
        if pixel not in _PIXELS:
            raise RefusalError("it holds complex numbers, or pixels of an unknown type")
        length = _ENTRY.size + count * _DIMENSION.size
        dimensions = list(_DIMENSION.iter_unpack(directory[at + _ENTRY.size : at + length]))[::-1]
        start, size = ({each[0].rstrip(b"\0").decode(): each[k] for each in dimensions} for k in (1, 2))
        shrunk = any(stored not in (0, n) for name, _, n, _, stored in dimensions if not name.startswith(b"M"))
        entries.append(
            Entry(start, size, bool(shrunk or pyramid), np.dtype(_PIXELS[pixel]), compression, part, position, length)
        )
        at += length
    return entries
