"""The fields in the names of a set of files, and the axis that each one's word stands for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_tvdeblur._checks import RefusalError

SERIES = "P"
UNNAMED = "Q"
_WORDS = {
    "T": "t|tp|time|timepoint|frame|sk",
    "Z": "z|zs|slice|plane",
    "C": "c|ch|chan|channel|w",
    SERIES: "p|pos|position|s|series|scene|site|f|fld|field|m|tile|xy|well|row|col|column",
}
_DYE = re.compile(r"(?i)cy|af|alexa|atto")  # words before a number that make a dye's name
_WELL = re.compile(r"[A-Z]{1,2}\d\d?")
_WELL_IN_ONE_ROW = re.compile(r"[A-P](0[1-9]|1\d|2[0-4])")
_HARMONY = re.compile(r"r\d+c\d+f\d+p\d+")  # Opera and Operetta: row, column, field and plane
_HARMONY_WORDS = {"r": SERIES, "c": SERIES, "p": "Z"}
_MICRO_MANAGER = re.compile(r"img_(\d{9})_(.*)_(\d{3,})")  # version 1.4: time, channel and z
_UNIQUE_ID = re.compile(r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$")  # MetaXpress gives each file one
_CHANNEL_NUMBER = re.compile(r"^w\d+(?=[A-Za-z])")  # MetaMorph puts it before a channel's name
_SEPARATORS = re.compile(r"[\s_.-]+")


class UnnumberedError(RefusalError):
    pass


@dataclass(frozen=True)
class Field:
    """One part of the names, with its `values` and `texts` file by file. Words that change are also `names`."""

    axis: str
    word: str
    values: Sequence[int] | Sequence[str]
    texts: Sequence[str]
    names: Sequence[str] = ()


def pattern_of(path: Path) -> str:
    """What the names of files that are numbered alike have in common."""
    return re.sub(r"\d+", "0", path.stem)


def fields_in(paths: Sequence[Path]) -> list[Field]:
    """Those that change from name to name."""
    stems = [_UNIQUE_ID.sub("", path.stem) for path in paths]
    if all(found := list(map(_MICRO_MANAGER.fullmatch, stems))):
        times, channels, planes = zip(*(each.groups() for each in found if each), strict=True)
        fields = [_numbers("T", "t", times), _names(channels), _numbers("Z", "z", planes)]
    else:
        fields = _with_wells(list(_fields(columns := _aligned_words(stems, paths))), columns)
    return [each for each in fields if len(set(each.values)) > 1]


def _aligned_words(stems: Sequence[str], paths: Sequence[Path]) -> list[tuple[str, ...]]:
    """The first word of each name, the second, and so on. Where some have more, as in "GFP wide", those are one."""
    names = list(map(_SEPARATORS.split, stems))
    if len(set(map(len, names))) > 1:
        before = _alike_words(names)
        after = _alike_words([name[before:][::-1] for name in names])
        if before + after >= min(map(len, names)) or not before + after:
            odd = next(path for path, name in zip(paths, names, strict=True) if len(name) != len(names[0]))
            raise UnnumberedError(f"{paths[0].name} and {odd.name} are not numbered alike")
        names = [
            [*name[:before], " ".join(name[before : -after or None]), *name[len(name) - after :]] for name in names
        ]
    return list(zip(*names, strict=True))


def _alike_words(names: Sequence[Sequence[str]]) -> int:
    """How many of the first words differ only in their numbers, or are wells."""
    alike = [
        len({re.sub(r"\d+", "0", word) for word in words}) == 1 or all(map(_WELL.fullmatch, words))
        for words in zip(*names, strict=False)
    ]
    return [*alike, False].index(False)


def _fields(columns: Sequence[Sequence[str]]) -> Iterator[Field]:
    before = ""
    for words in columns:
        pieces = [re.split(r"(\d+)", word) for word in words]
        if len(set(map(len, pieces))) > 1:
            yield _names(words)
        else:
            yield from _fields_of_word(words, list(zip(*pieces, strict=True)), before)
        before = words[0] if words[0].isalpha() and len(set(words)) == 1 else ""


def _fields_of_word(words: Sequence[str], pieces: list[tuple[str, ...]], before: str) -> Iterator[Field]:
    """`pieces` are its letters and numbers in turn. A number that has no letters takes the word `before`."""
    letters, numbers = pieces[::2], pieces[1::2]
    if numbers and len(set(letters[0])) > 1:
        wells = [row + column for row, column in zip(letters[0], numbers[0], strict=True)]
        if all(map(_WELL.fullmatch, wells)):
            yield Field(SERIES, "well ", wells, wells)
            letters, numbers = letters[1:], numbers[1:]
    special = _HARMONY_WORDS if _HARMONY.match(words[0]) else {}
    told = [each[0] or before for each in letters[:-1]]
    axes = [special.get(word) or _axis_of(word) for word in told]
    is_name = [len(set(each)) > 1 or bool(_DYE.fullmatch(each[0])) for each in letters]
    # Within a channel's name, only the numbers that follow an axis's word are fields of their own.
    own = [k for k, axis in enumerate(axes) if not is_name[k] and (axis != UNNAMED or not any(is_name))]
    yield from (_numbers(axes[k], told[k], numbers[k]) for k in own)
    if any(is_name):
        kept = [part for k, pair in enumerate(zip(letters, numbers, strict=False)) if k not in own for part in pair]
        yield _names(list(map("".join, zip(*kept, letters[-1], strict=True))))


def _with_wells(fields: list[Field], columns: Sequence[tuple[str, ...]]) -> list[Field]:
    """Wells of one row look like any other numbers. Beside a channel's or a site's number, they are taken for wells."""
    whole_words = (each for each in fields if tuple(each.texts) in columns)
    first = next((each for each in whole_words if all(map(_WELL_IN_ONE_ROW.fullmatch, each.texts))), None)
    if first is None or first.axis not in (UNNAMED, "C"):
        return fields
    later = {each.axis for each in fields[fields.index(first) + 1 :]}
    is_well = "C" in later or (SERIES in later and first.axis == UNNAMED)
    return [Field(SERIES, "well ", each.texts, each.texts) if is_well and each is first else each for each in fields]


def _axis_of(word: str) -> str:
    return next((axis for axis, known in _WORDS.items() if re.fullmatch(known, word.lower())), UNNAMED)


def _numbers(axis: str, word: str, digits: Sequence[str]) -> Field:
    return Field(axis, word, list(map(int, digits)), [word + each for each in digits])


def _names(words: Sequence[str]) -> Field:
    return Field("C", "channel ", words, words, [_CHANNEL_NUMBER.sub("", word) for word in words])
