"""Where each file of a numbered set belongs, by its name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product
from pathlib import Path

from napari_tvdeblur._checks import RefusalError

SERIES = "P"
_WORDS = {
    "T": "t|tp|time|timepoint|frame",
    "Z": "z|zs|slice|plane",
    "C": "c|ch|chan|channel|w",
    SERIES: "p|pos|position|s|series|scene|site|f|field|m|tile|xy",
}
_NAMED = 5  # gaps, in an error


@dataclass(frozen=True)
class Arrangement:
    """`labels` has what the names say along each axis, and `files` each file by its indices along those axes."""

    labels: dict[str, list[int] | list[str]]
    files: dict[tuple[int, ...], Path]


class UnnumberedError(RefusalError):
    pass


def arranged(paths: Sequence[Path]) -> Arrangement:
    fields = _varying_fields(paths)
    axes = _axes_of([word for word, _ in fields])
    labels = {axis: _complete(word, values) for axis, (word, values) in zip(axes, fields, strict=True)}
    indices = [{label: k for k, label in enumerate(along)} for along in labels.values()]
    files: dict[tuple[int, ...], Path] = {}
    for path, *values in zip(paths, *(values for _, values in fields), strict=True):
        place = tuple(index[value] for index, value in zip(indices, values, strict=True))
        if files.setdefault(place, path) != path:
            raise RefusalError(f"{files[place].name} and {path.name} have the same numbers")
    gaps = (place for place in product(*(range(len(each)) for each in indices)) if place not in files)
    named = [
        " ".join(f"{word}{along[k]}" for (word, _), along, k in zip(fields, labels.values(), place, strict=True))
        for place in islice(gaps, _NAMED)
    ]
    if named:
        raise RefusalError(f"its numbering has a gap: there is no file for {', '.join(named)}")
    return Arrangement(labels, files)


def _varying_fields(paths: Sequence[Path]) -> list[tuple[str, list]]:
    """The word before each number that changes from name to name, and its values. Changing words are channels."""
    names = [re.split(r"[\s_.-]+", path.stem) for path in paths]
    if len(set(map(len, names))) > 1:
        odd = next(path for path, name in zip(paths, names, strict=True) if len(name) != len(names[0]))
        raise UnnumberedError(f"{paths[0].name} and {odd.name} are not numbered alike")
    fields: list[tuple[str, list]] = []
    before = ""
    for words in zip(*names, strict=True):
        pieces = [re.split(r"(\d+)", word) for word in words]
        if len({tuple(each[::2]) for each in pieces}) > 1:
            fields.append(("channel ", list(words)))
        else:
            for k in range(1, len(pieces[0]), 2):
                if len(set(numbers := [int(each[k]) for each in pieces])) > 1:
                    fields.append((pieces[0][k - 1] or before, numbers))
        before = words[0] if words[0].isalpha() else ""
    if not any(isinstance(values[0], int) for _, values in fields):
        raise UnnumberedError("the files are not numbered, as in plane_z10.tif or img_t003_c1.tif")
    return fields


def _axes_of(words: Sequence[str]) -> str:
    letters = [next((a for a, known in _WORDS.items() if re.fullmatch(known, w.strip().lower())), "Q") for w in words]
    if (
        letters.count("Q") == 2
        and not {"T", "Z"} & set(letters)
        and not any(word for word in words if word != "channel ")
    ):
        letters[letters.index("Q")] = "T"  # as Micro-Manager names them
    if len(set(letters)) < len(letters):
        raise RefusalError("it is not clear what the numbers in the names stand for. Mark them as in img_t003_z10_c1")
    return "".join(letters)


def _complete(word: str, values: list) -> list:
    """Numbers at even steps, so that a gap shows. Channels and positions may be any."""
    known = sorted(set(values))
    if _axes_of([word]) in ("C", SERIES):
        return known
    step = min(after - before for before, after in pairwise(known))
    if (known[-1] - known[0]) // step > 2 * len(known) or any((each - known[0]) % step for each in known):
        before, after = max(pairwise(known), key=lambda pair: pair[1] - pair[0])
        raise RefusalError(f"its numbering has a gap between {word}{before} and {word}{after}")
    return list(range(known[0], known[-1] + 1, step))
