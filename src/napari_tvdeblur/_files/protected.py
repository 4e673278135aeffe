"""The inputs of a run, which no output may replace, contain or lie within."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from napari_tvdeblur._files.remembering import remembered


class Protected:
    """The files are looked at once, so that asking about an output takes the same time however many they are."""

    def __init__(self, paths: Iterable[Path | None]) -> None:
        existing = [path for path in set(paths) if path and path.exists()]
        self._places = {path.resolve() for path in existing}
        self._identities = set(map(_identity, existing))

    @cached_property
    def _folders(self) -> set[Path]:
        return {folder for parent in {each.parent for each in self._places} for folder in (parent, *parent.parents)}

    def check(self, output: Path) -> None:
        target = output.resolve()
        within = not self._places.isdisjoint((target, *target.parents))
        if within or (output.exists() and (target in self._folders or _identity(output) in self._identities)):
            raise ValueError(f"The output {output} would overwrite the input. Choose another name.")


def protected(paths: Iterable[Path | None]) -> Protected:
    """Every image of a set of files brings all of them along, so those are remembered."""
    return _remembered(tuple(paths))


_remembered = remembered(Protected)


def _identity(path: Path) -> tuple[int, int] | Path:
    """The same for each name of one file. Some network shares number no file."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else Path(str(path.resolve()).casefold())
