"""Whether a HEIC or AVIF file is whole. The HEIC decoder paints the tiles that it lacks green, and says nothing.

The layout is that of ISO/IEC 14496-12: boxes within boxes, of which ``iloc`` says where each item's bytes lie.
"""

import io
from collections.abc import Iterator

_IN_THIS_FILE = 0  # an item's construction method


def check_items_are_whole(encoded: bytes) -> None:
    for meta in _boxes(encoded, b"meta"):
        for locations in _boxes(meta[4:], b"iloc"):  # after its version and flags
            if any(end > len(encoded) for end in _extent_ends(locations)):
                raise ValueError("a part of the picture lies beyond the end of the file")


def _boxes(content: bytes, kind: bytes) -> Iterator[bytes]:
    start = 0
    while start + 8 <= len(content):
        size, body = int.from_bytes(content[start : start + 4]), start + 8
        if size == 1:  # a longer number follows
            size, body = int.from_bytes(content[body : body + 8]), body + 8
        end = max(start + size, body) if size else len(content)
        if content[start + 4 : start + 8] == kind:
            yield content[body:end]
        start = end


def _extent_ends(locations: bytes) -> Iterator[int]:
    stream = io.BytesIO(locations)

    def number(size: int) -> int:
        if len(stored := stream.read(size)) < size:
            raise ValueError("its list of items is cut short")
        return int.from_bytes(stored)

    version = number(4) >> 24
    (offset_size, length_size), (base_size, index_size) = divmod(number(1), 16), divmod(number(1), 16)
    id_size = 2 if version < 2 else 4
    for _ in range(number(id_size)):
        number(id_size)
        method = number(2) % 16 if version else _IN_THIS_FILE
        other_file, base, extents = number(2), number(base_size), number(2)
        for _ in range(extents if offset_size or length_size or index_size else 0):
            number(index_size if version else 0)
            end = base + number(offset_size) + number(length_size)
            if method == _IN_THIS_FILE and not other_file:
                yield end
