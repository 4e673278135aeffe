"""The pixels of a CZI image, which lie in blocks of a plane or tile each."""

import re
import struct
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np

from napari_tvdeblur._checks import RefusalError, check_memory
from napari_tvdeblur._files.planes import Planes, about_absent_planes
from napari_tvdeblur._files.vendors.czi_directory import Entry

_RAW = 0  # these are the codes of the compressions
_JPEG = 1
_LZW = 2
_JPEG_XR = 4
_ZSTD = 5
_ZSTD_WITH_HEADER = 6
_SEGMENT_HEADER = 32  # bytes
_SIZES = struct.Struct("<iiq")
_LEAST_HEADER = 256  # bytes
_MOST_PLANES_PER_BLOCK = 10_000  # on average, with those that were skipped
_LONGEST_SIDE = 2**22  # pixels of a mosaic, which is 40 cm at 0.1 µm
_TAGS = 2**16  # bytes of a block's own XML that are searched


class Block(NamedTuple):
    """`start` and `shape` run along T, C, Z, Y and X. `order` says how the first three are stored.

    The blocks of one tile that differ in their `detector` are added up.
    """

    tile: int
    start: tuple[int, ...]
    shape: tuple[int, ...]
    order: str
    pixel: np.dtype
    compression: int
    part: int
    position: int
    header: int
    detector: int

    @classmethod
    def of(cls, entry: Entry, detector: int = 0) -> "Block":
        return cls(
            entry.start.get("M", 0),
            tuple(entry.start.get(axis, 0) for axis in "TCZYX"),
            tuple(entry.size.get(axis, 1) for axis in "TCZYX"),
            "".join(axis for axis in entry.size if axis in "TCZ"),
            entry.pixel,
            entry.compression,
            entry.part,
            entry.position,
            _SEGMENT_HEADER + max(_SIZES.size + entry.length, _LEAST_HEADER),
            detector,
        )

    @property
    def samples(self) -> int:
        return self.pixel.shape[0] if self.pixel.shape else 1


class CziPlanes(Planes):
    def __init__(self, path: Path, blocks: Sequence[Block]) -> None:
        self._parts = {each.part: _part(path.resolve(), each.part) for each in blocks}
        _check(blocks, self._parts)
        self._blocks: dict[tuple[int, ...], list[Block]] = {}
        for block in sorted(blocks, key=lambda each: (each.tile, each.detector)):  # a later tile covers an earlier one
            for plane in product(*(range(a, a + n) for a, n in zip(block.start[:3], block.shape, strict=False))):
                self._blocks.setdefault(plane, []).append(block)
        taken = [sorted(set(along)) for along in zip(*self._blocks, strict=True)]
        # A lost plane keeps its place in time and depth, but channels that a scene does not use are left out.
        self.indices = {
            a: each if a == "C" else range(each[0], each[-1] + 1) for a, each in zip("TCZ", taken, strict=True)
        }
        self.corner = {"YX"[k]: min(each.start[3 + k] for each in blocks) for k in (0, 1)}
        ends = {"YX"[k]: max(each.start[3 + k] + each.shape[3 + k] for each in blocks) for k in (0, 1)}
        sizes = {axis: len(along) for axis, along in self.indices.items()}
        absent = sizes["T"] * sizes["C"] * sizes["Z"] - len(self._blocks)
        self.notes = about_absent_planes(absent)
        self.is_mosaic = any(sum(not each.detector for each in tiles) > 1 for tiles in self._blocks.values())
        sizes |= {axis: ends[axis] - self.corner[axis] for axis in "YX"} | {"S": max(each.samples for each in blocks)}
        dtypes = {np.dtype(np.float32) if each.detector else each.pixel.base for each in blocks}
        super().__init__([path, *self._parts.values()], sizes, np.result_type(*dtypes))

    def focus_travel(self) -> float:
        """How far the focus moved from the first plane of a stack to its last, or 0 if the blocks do not say."""
        stack = sorted(plane for plane in self._blocks if plane[:2] == next(iter(self._blocks))[:2])
        first, last = (_focus_position(self._parts[b.part], b) for b in (self._blocks[stack[k]][0] for k in (0, -1)))
        return 0.0 if first is None or last is None else last - first

    def window(self, at: Mapping[str, int], rows: slice, columns: slice) -> np.ndarray:
        plane = tuple(along[at.get(axis, 0)] for axis, along in self.indices.items())
        low = np.array([rows.start + self.corner["Y"], columns.start + self.corner["X"]])
        size = np.array([rows.stop - rows.start, columns.stop - columns.start])
        result = np.zeros((*size, self.shape[-1] if "S" in self.axes else 1), self.dtype)
        for block in self._blocks.get(plane, []):
            first = np.maximum(low, block.start[3:])
            last = np.minimum(low + size, np.add(block.start[3:], block.shape[3:]))
            if (first < last).all():
                taken, placed = (tuple(map(slice, first - origin, last - origin)) for origin in (block.start[3:], low))
                pixels = _plane(self._parts[block.part], block, plane)[taken]
                result[placed] = result[placed] + pixels if block.detector else pixels
        return result if "S" in self.axes else result[..., 0]


def _part(first: Path, number: int) -> Path:
    return first.with_stem(f"{first.stem}({number})") if number else first


def _check(blocks: Sequence[Block], parts: Mapping[int, Path]) -> None:
    if absent := [path.name for path in parts.values() if not path.is_file()]:
        raise RefusalError(f"it is one of a set of files, and {', '.join(absent[:5])} must lie beside it")
    if {each.compression for each in blocks} - {_RAW, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER}:
        raise RefusalError("it uses a camera's own compression. Save it uncompressed in ZEN")
    _check_extent(blocks)
    largest = max(
        np.prod(each.shape, dtype=float) * each.pixel.itemsize * (each.compression != _RAW) for each in blocks
    )
    check_memory("One compressed piece of this file", 2 * largest, "Save it uncompressed in ZEN.")
    for number, path in parts.items():
        start, length = _data_span(
            path, max((each for each in blocks if each.part == number), key=lambda b: b.position)
        )
        if start + length > path.stat().st_size:
            raise ValueError("its header describes more pixels than the file holds")


def _check_extent(blocks: Sequence[Block]) -> None:
    """One damaged number can put a block so far from the others that the empty space between would fill the memory."""
    starts, shapes = np.array([each.start for each in blocks], float), np.array([each.shape for each in blocks], float)
    times, _, depth, *sides = (starts + shapes).max(axis=0) - starts.min(axis=0)
    planes = max(times * depth, shapes[:, :3].prod(axis=1).max())
    if planes > _MOST_PLANES_PER_BLOCK * len(blocks) or max(sides) > _LONGEST_SIDE or shapes.min() < 1:
        raise ValueError("its directory gives blocks impossible places or sizes")


def _data_span(path: Path, block: Block) -> tuple[int, int]:
    with path.open("rb") as file:
        file.seek(block.position)
        header = file.read(_SEGMENT_HEADER + _SIZES.size)
    if not header.startswith(b"ZISRAWSUBBLOCK") or len(header) < _SEGMENT_HEADER + _SIZES.size:
        raise ValueError("a block of pixels is not where the file's directory says")
    metadata, _, length = _SIZES.unpack_from(header, _SEGMENT_HEADER)
    return block.position + block.header + metadata, length


def _focus_position(path: Path, block: Block) -> float | None:
    start, _ = _data_span(path, block)
    with path.open("rb") as file:
        own = file.seek(block.position + block.header)
        found = re.search(rb"<FocusPosition>\s*([-+]?\d+\.?\d*)\s*<", file.read(min(max(start - own, 0), _TAGS)))
    return float(found[1]) if found else None


def _plane(path: Path, block: Block, plane: Sequence[int]) -> np.ndarray:
    """As (y, x, colour). A mapping of the file reads only the rows that are then used."""
    start, length = _data_span(path, block)
    stored = np.memmap(path, np.uint8, "r", start, length)
    dims = ["TCZ".index(axis) for axis in block.order]
    shape = (*(block.shape[dim] for dim in dims), *block.shape[3:], block.samples)
    index = tuple(plane[dim] - block.start[dim] for dim in dims)
    if block.compression in (_JPEG, _JPEG_XR):
        decode = imagecodecs.jpeg8_decode if block.compression == _JPEG else imagecodecs.jpegxr_decode
        return decode(stored.tobytes()).reshape(shape)[index]
    pixels = _unpacked(stored, block.compression).view(block.pixel.base)[: np.prod(shape)].reshape(shape)[index]
    return pixels[..., [2, 1, 0, 3]] if block.samples == 4 else pixels[..., ::-1]  # blue comes first


def _unpacked(stored: np.ndarray, compression: int) -> np.ndarray:
    if compression == _RAW:
        return stored
    if compression == _LZW:
        return np.frombuffer(imagecodecs.lzw_decode(stored.tobytes()), np.uint8)
    # The header has its own length, and then may say that all low bytes come before all high ones.
    header = stored[: stored[0]] if compression == _ZSTD_WITH_HEADER else stored[:0]
    unpacked = np.frombuffer(imagecodecs.zstd_decode(stored[len(header) :].tobytes()), np.uint8)
    return unpacked.reshape(2, -1).T.ravel() if len(header) == 3 and header[1] == 1 and header[2] & 1 else unpacked
