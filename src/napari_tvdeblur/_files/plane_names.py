"""Where each file of a numbered set belongs, by its name.

Fields that vary together are one axis, and a field that follows from the others, such as a running count, is none.
Wells and positions are series.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, product
from pathlib import Path

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._files.name_fields import SERIES, UNNAMED, Field, UnnumberedError, fields_in

_NAMED = 5  # gaps, in an error
_WEAKEST_FIRST = (UNNAMED, "C", "Z", "T")

Place = tuple[int, ...]


@dataclass(frozen=True)
class Arrangement:
    """`labels` has what the names say along each axis. Each of the `series` has its files by their place on those."""

    labels: dict[str, list[str]]
    series: dict[str, dict[Place, Path]]
    channel_names: tuple[str, ...] = ()

    def files_of(self, series: str) -> dict[Place, Path]:
        """All of them, or an error that names the gaps."""
        files, labels = self.series[series], list(self.labels.values())
        gaps = (place for place in product(*(range(len(along)) for along in labels)) if place not in files)
        named = [" ".join(along[k] for along, k in zip(labels, place, strict=True)) for place in islice(gaps, _NAMED)]
        if named:
            within = f" in {series}" if len(self.series) > 1 else ""
            raise RefusalError(f"its numbering has a gap: there is no file for {', '.join(named)}{within}")
        return files


def arranged(paths: Sequence[Path]) -> Arrangement:
    found = fields_in(paths)
    if not any(field.axis == SERIES or isinstance(field.values[0], int) for field in found):
        raise UnnumberedError("the files are not numbered, as in plane_z10.tif or img_t003_c1.tif")
    fields = _with_distinct_axes(_independent(found))
    stacked = [field for field in fields if field.axis != SERIES]
    indices = [{value: k for k, value in enumerate(_complete(field))} for field in stacked]
    names = _series_names([field for field in fields if field.axis == SERIES], len(paths))
    series: dict[str, dict[Place, Path]] = {name: {} for _, name in sorted(set(names))}
    for k, (path, (_, name)) in enumerate(zip(paths, names, strict=True)):
        place = tuple(index[field.values[k]] for index, field in zip(indices, stacked, strict=True))
        if (other := series[name].setdefault(place, path)) != path:
            raise RefusalError(f"{other.name} and {path.name} have the same numbers")
    labels = {f.axis: [f"{f.word}{value}" for value in index] for f, index in zip(stacked, indices, strict=True)}
    channels = next((field for field in stacked if field.axis == "C"), None)
    return Arrangement(labels, series, _channel_names(channels, found) if channels else ())


def _independent(fields: Sequence[Field]) -> list[Field]:
    """Of fields that vary together, the one that says most about its axis is kept."""
    kept = list(fields)
    # Of two that are as weak, the one with more values is a count that runs through the other.
    stacked = (field for field in fields if field.axis != SERIES)
    for field in sorted(stacked, key=lambda f: (_WEAKEST_FIRST.index(f.axis), not f.names, -len(set(f.values)))):
        others = [each for each in kept if each is not field]
        if field.axis == UNNAMED:
            follows = _follows_from(field, others)
        elif field.names and _follows_from(field, [each for each in others if each.axis in ("C", SERIES)]):
            follows = True
        else:
            follows = any(_follows_from(field, [each]) and _follows_from(each, [field]) for each in others)
        kept = others if follows else kept
    return kept


def _follows_from(field: Field, others: Sequence[Field]) -> bool:
    columns = [each.values for each in others]
    return bool(others) and len(set(zip(*columns, strict=True))) == len(set(zip(*columns, field.values, strict=True)))


def _with_distinct_axes(fields: list[Field]) -> list[Field]:
    """Words that change beside a channel's number are samples. Two bare numbers are time and a stack."""
    if sum(field.axis == "C" for field in fields) > 1 and any(f.axis == "C" and not f.names for f in fields):
        fields = [replace(field, axis=SERIES) if field.names else field for field in fields]
    axes = [field.axis for field in fields]
    if axes.count(UNNAMED) == 2 and not {"T", "Z"} & set(axes) and not any(f.word for f in fields if f.axis == UNNAMED):
        axes[axes.index(UNNAMED)] = "T"
    if any(axes.count(axis) > 1 for axis in axes if axis != SERIES):
        raise RefusalError("it is not clear what the numbers in the names stand for. Mark them as in img_t003_z10_c1")
    return [replace(field, axis=axis) for field, axis in zip(fields, axes, strict=True)]


def _series_names(fields: Sequence[Field], count: int) -> list[tuple[tuple, str]]:
    """For each file, what its series is sorted by, and what it is called."""
    if len(fields) == 1 and isinstance(fields[0].values[0], int):
        return [((value,), f"Position {value}") for value in fields[0].values]
    return [(tuple(f.values[k] for f in fields), " ".join(f.texts[k] for f in fields)) for k in range(count)]


def _channel_names(channels: Field, fields: Sequence[Field]) -> tuple[str, ...]:
    named = next((field for field in fields if field.names and _follows_from(field, [channels])), None)
    by_value = dict(zip(channels.values, named.names if named else [""] * len(channels.values), strict=True))
    return tuple(by_value[value] for value in _complete(channels))


def _complete(field: Field) -> list:
    """Numbers at even steps, so that a gap shows. Channels may be any."""
    known: list = sorted(set(field.values))
    if field.axis == "C":
        return known
    step = min(after - before for before, after in pairwise(known))
    if (known[-1] - known[0]) // step > 2 * len(known) or any((each - known[0]) % step for each in known):
        before, after = max(pairwise(known), key=lambda pair: pair[1] - pair[0])
        raise RefusalError(f"its numbering has a gap between {field.word}{before} and {field.word}{after}")
    return list(range(known[0], known[-1] + 1, step))
