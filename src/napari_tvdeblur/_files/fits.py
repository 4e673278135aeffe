"""FITS, as version 4.0 of its standard has it: headers of 80-character cards, each followed by its array."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

import dask.array as da
import numpy as np

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.planes import RawPlanes, packed_offsets
from napari_tvdeblur._files.series import Wanted, chosen
from napari_tvdeblur._files.tiff.reader import UNNAMED_AXES
from napari_tvdeblur._notes import info

FITS_ENDINGS = (".fits", ".fit", ".fts")
_BLOCK = 2880  # bytes, to which headers and arrays are padded
_CARD = 80  # characters
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
_MOST_AXES = 999  # that the standard allows


class _Unit(NamedTuple):
    """A header's `cards`, and the `start` and `shape` of its array."""

    cards: dict[str, str]
    start: int
    shape: tuple[int, ...]

    @property
    def is_packed(self) -> bool:
        return self.cards.get("ZIMAGE") == "T"

    @property
    def is_image(self) -> bool:
        return self.cards.get("XTENSION", "IMAGE") == "IMAGE" and len(self.shape) >= 2 and min(self.shape) > 0


def read_fits(path: Path, wanted: Wanted) -> Dataset:
    with path.open("rb") as file:
        units = [each for each in _units(file) if each.is_image or each.is_packed]
    choice = chosen([each.cards.get("EXTNAME") or path.stem for each in units], wanted)
    if (unit := units[choice.index]).is_packed:
        raise RefusalError("it is a tile-compressed FITS image. Unpack it with funpack")
    stack = [n for n in unit.shape[:-2] if n > 1]
    if len(stack) > 3:
        raise RefusalError("it has more than five dimensions")
    dtype = np.dtype(_TYPES[int(unit.cards["BITPIX"])])
    sizes = dict(zip("TCZYX"[-len(stack) - 2 :], (*stack, *unit.shape[-2:]), strict=True))
    data = RawPlanes(path, unit.start, packed_offsets(sizes, dtype.itemsize), [dtype]).lazy(choice.index)
    if unit.cards.get("ROWORDER") != "TOP-DOWN":  # viewers put the first row at the bottom
        data = data[..., ::-1, :]
    axes = "Q" * len(stack) + "YX"
    notes = (info("unnamed-axes", UNNAMED_AXES, axes=axes),) if stack else ()
    return Dataset(_physical(data, unit.cards), axes, notes=notes, **choice.fields())


def _units(file: BinaryIO) -> Iterator[_Unit]:
    if file.read(len(b"SIMPLE")) != b"SIMPLE":
        raise ValueError("it does not start as a FITS file does")
    start, size = 0, file.seek(0, 2)
    while True:
        file.seek(start)
        cards = _cards(file)
        count = min(int(cards["NAXIS"]), _MOST_AXES)
        shape = tuple(int(cards[f"NAXIS{k}"]) for k in range(count, 0, -1))
        length = abs(int(cards["BITPIX"])) // 8 * (math.prod(shape) * bool(shape) + int(cards.get("PCOUNT", 0)))
        if not 0 <= length <= size - file.tell():
            raise ValueError("its header describes more pixels than the file holds")
        yield _Unit(cards, own := file.tell(), shape)
        file.seek(start := own + math.ceil(length / _BLOCK) * _BLOCK)
        if file.read(len(b"XTENSION")) != b"XTENSION":
            return


def _cards(file: BinaryIO) -> dict[str, str]:
    cards: dict[str, str] = {}
    while len(block := file.read(_BLOCK).decode("latin-1")) == _BLOCK:
        for card in (block[k : k + _CARD] for k in range(0, _BLOCK, _CARD)):
            if (key := card[:8].strip()) == "END":
                return cards
            if card[8] == "=":
                value = card[9:].strip()
                cards.setdefault(key, (value.split("'")[1] if value.startswith("'") else value.split("/")[0]).strip())
    raise ValueError("one of its headers has no end")


def _physical(stored: da.Array, cards: Mapping[str, str]) -> da.Array:
    """BZERO + BSCALE × stored. Half the range as BZERO is how the format holds the integers that it lacks."""
    zero, factor = (float(cards.get(key, usual).replace("D", "E")) for key, usual in (("BZERO", "0"), ("BSCALE", "1")))
    blank = int(cards["BLANK"]) if "BLANK" in cards and stored.dtype.kind != "f" else None
    half, is_byte = 2 ** (8 * stored.itemsize - 1), stored.itemsize == 1
    if blank is None and (zero, factor) == (0, 1):
        return stored
    if blank is None and stored.dtype.kind != "f" and (zero, factor) == (-half if is_byte else half, 1):
        flipped = stored.astype(f"u{stored.itemsize}") ^ np.dtype(f"u{stored.itemsize}").type(half)
        return flipped.astype(np.int8) if is_byte else flipped
    values = (zero + factor * stored.astype(np.float64)).astype(np.result_type(stored.dtype, np.float32))
    return values if blank is None else da.where(stored == blank, np.nan, values)
