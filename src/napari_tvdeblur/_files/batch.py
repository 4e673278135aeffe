"""Which images a batch works on, and what their outputs are called."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from napari_tvdeblur._files.images import is_image, series_in
from napari_tvdeblur._files.ngff.reader import is_zarr
from napari_tvdeblur._files.picture_formats import picture_endings
from napari_tvdeblur._files.saving import WRITERS
from napari_tvdeblur._files.series import Wanted
from napari_tvdeblur._notes import message_of

ALL = "all"
_LONGEST_LABEL = 60  # characters, which leaves room in a file name even if each takes three bytes


def series_from_text(text: str) -> Wanted:
    return int(text) if text.isdecimal() else ALL if text.lower() == ALL else text


def each_series(path: Path, wanted: Wanted | None) -> list[tuple[Wanted, str]]:
    """What to pass to `load`, and what to add to the output's name."""
    if wanted != ALL:
        return [(wanted or 0, "")]
    names = series_in(path)
    return list(zip(names, _labels(names), strict=True)) if len(names) > 1 else [(0, "")]


def _labels(names: Sequence[str]) -> list[str]:
    """Safe in a file name, and distinct even where case does not count."""
    plain = [re.sub(r"[^\w-]+", "_", name).strip("_")[-_LONGEST_LABEL:] for name in names]
    distinct = all(plain) and max(Counter(map(str.casefold, plain)).values()) == 1
    return [f"_{name}" if distinct else f"_{index}_{name}".rstrip("_") for index, name in enumerate(plain)]


def split_name(path: Path) -> tuple[str, str]:
    """The name before and after the format's ending, of which ``.ome`` is part.

    An image within a store is called after its place, such as ``plate_A_1_0``.
    """
    if is_zarr(path) and path.suffix.lower() != ".zarr":
        whole = path.resolve()
        store = next((folder for folder in (whole, *whole.parents) if folder.suffix.lower() == ".zarr"), None)
        if store is None:
            return whole.name, ".ome.zarr"
        stem, ending = split_name(store)
        return "_".join([stem, *whole.relative_to(store).parts]), ending
    length = len(path.suffix) + 4 * path.stem.lower().endswith(".ome")
    return path.name[: len(path.name) - length], path.name[len(path.name) - length :]


def images_at(path: Path) -> list[Path]:
    if path.is_dir() and not is_image(path):
        return sorted(each for each in path.iterdir() if is_image(each) and not each.name.startswith("."))
    return [path]


def outputs_of(path: Path, wanted: Wanted | None, folder: Path, ending: str | None = None) -> list[tuple[Wanted, Path]]:
    """Each series with its output, which has the input's name, and its format too if that can be written."""
    stem, usual = split_name(path)
    if (own := Path(stem + usual).suffix.lower()) not in WRITERS:
        usual = "png" if own in picture_endings() else "ome.tif"
    ending = (ending or usual).lstrip(".")
    return [(series, folder / f"{stem}{label}.{ending}") for series, label in each_series(path, wanted)]


def claim(output: Path, taken: set[Path]) -> None:
    if output in taken:
        raise ValueError(f"An earlier input was already written to {output}. Rename one of them.")
    taken.add(output)


def cause_of(error: BaseException) -> str:
    """Why a file of a batch failed. An error that is none of our refusals is given with its kind."""
    return message_of(error) if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}"
