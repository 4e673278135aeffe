"""Choosing one of the images in a file: a scene, position, well or field."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral
from typing import Any

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._files.remembering import remembered

Wanted = int | str
"""An image's index or name."""

_LISTED = 12


class NoSuchSeriesError(RefusalError):
    def __init__(self, message: str, names: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.names = names


@dataclass(frozen=True)
class Choice:
    names: tuple[str, ...]
    index: int

    def fields(self) -> dict[str, Any]:
        return {"series": self.names, "series_index": self.index}


def chosen(names: Sequence[str | None], wanted: Wanted) -> Choice:
    """Nameless images are called after their index, and namesakes get theirs added."""
    if not names:
        raise RefusalError("it holds no image")
    unique = _distinct(tuple(names))
    if isinstance(wanted, Integral) and 0 <= wanted < len(unique):
        return Choice(unique, int(wanted))
    if str(wanted) in unique:
        return Choice(unique, unique.index(str(wanted)))
    if str(wanted).isdecimal() and int(wanted) < len(unique):
        return Choice(unique, int(wanted))
    raise NoSuchSeriesError(f"it has no series {wanted!r}. It holds {listed(unique)}", unique)


@remembered
def _distinct(names: tuple[str | None, ...]) -> tuple[str, ...]:
    counts = Counter(names)
    return tuple(
        f"Image {index}" if not name else f"{name} ({index})" if counts[name] > 1 else name
        for index, name in enumerate(names)
    )


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(f"{index}: {name}" for index, name in enumerate(names[:_LISTED]))
    return shown + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def places(sizes: Mapping[str, int], words: Mapping[str, str]) -> list[tuple[str, dict[str, int]]]:
    """Every combination along the axes that separate images, with a name such as ``"Position 1 Tile 0"``."""
    return [
        (" ".join(f"{words.get(axis, axis)} {k}" for axis, k in place.items() if sizes[axis] > 1), place)
        for place in (dict(zip(sizes, index, strict=True)) for index in product(*map(range, sizes.values())))
    ]
