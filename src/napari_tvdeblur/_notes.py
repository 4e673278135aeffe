"""What the package tells its users. Code goes by a message's `code` and `facts`, and never by its words."""

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, Self

Level = Literal["info", "warning"]

_KEPT_FACTS = ("optics", "aberration", "psf-from-image")  # codes; a control's methods are told from their facts


class Message(str):
    """A sentence that remembers what it was made of, so that a front end can put it in its own words.

    The text is the `template` filled with the `facts`, and speaks of Python's options and the command line's flags. A
    fact may be a message itself. Users' text is always a fact, and never part of the template.
    """

    code: str
    template: str
    facts: dict[str, Any]

    def __new__(cls, code: str, template: str, /, **facts: Any) -> Self:
        message = super().__new__(cls, template.format(**facts))
        message.code, message.template, message.facts = code, template, facts
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.facts), (self.code, self.template), vars(self)


class Note(Message):
    """A sentence on what was assumed, mended or left out.

    Attributes
    ----------
    code
        A short, stable name, such as ``"hot-pixels"``.
    level
        ``"info"``, or ``"warning"`` if the result should be doubted.
    """

    level: Level = "info"

    @property
    def kind(self) -> str:
        """Notes of one kind tell of the same thing in the same channel, perhaps with other numbers."""
        return f"{self.code} {self.facts.get('name', '')}"


def info(code: str, template: str, /, **facts: Any) -> Note:
    return Note(code, template, **facts)


def warning(code: str, template: str, /, **facts: Any) -> Note:
    note = Note(code, template, **facts)
    note.level = "warning"
    return note


def verbatim(
    text: str, code: str = "other", level: str = "info", name: str = "", facts: Mapping[str, Any] | None = None
) -> Note:
    """A note of which only the words are left, and perhaps some `facts`, as in a stored record."""
    known = {"name": name, **(facts or {}), "text": str(text)}
    return (warning if level == "warning" else info)(code, "{text}", **known)


def stored_notes(notes: Iterable[Note]) -> list[dict[str, str]]:
    """As plain JSON values, which are the arguments of `verbatim`."""
    return [{"text": str(n), "code": n.code, "level": n.level, "name": n.facts.get("name", "")} for n in notes]


def note_kinds(notes: Iterable[Note]) -> list[dict[str, Any]]:
    """What goes beside a list of notes in JSON, in which they are only sentences."""
    return [
        {"code": note.code, "level": note.level} | ({"facts": facts_of(note)} if note.code in _KEPT_FACTS else {})
        for note in notes
    ]


def facts_of(note: Note) -> dict[str, Any]:
    """Of a note that only leads another with a name, they are that name and the other's facts."""
    inner = facts_of(note.facts["note"]) if "note" in note.facts else {}
    return inner | {key: fact for key, fact in note.facts.items() if key not in ("note", "text")}


def as_notes(sentences: Iterable[str]) -> tuple[Note, ...]:
    """Each of them once."""
    return tuple(each if isinstance(each, Note) else verbatim(each) for each in dict.fromkeys(sentences))


def without(notes: Iterable[Note], *codes: str) -> list[Note]:
    return [note for note in notes if note.code not in codes]


def issue_warnings(notes: Iterable[Note]) -> None:
    """Whoever does not read the notes still hears of those that cast doubt on a result."""
    for note in notes:
        if note.level == "warning":
            warnings.warn(note, stacklevel=2)


def message_of(error: BaseException) -> str:
    """What an exception or a warning says, as a `Message` if it was made with one."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def one_of_each_kind(notes: Iterable[Note]) -> list[Note]:
    """Windows and tiles tell of the same flaw with other numbers. Which is kept does not depend on their order."""
    notes = list(notes)
    return [min(note for note in notes if note.kind == kind) for kind in dict.fromkeys(note.kind for note in notes)]


def about(name: str, note: Note) -> Note:
    """`note`, led by the `name` of the channel or layer that it concerns."""
    return (warning if note.level == "warning" else info)(note.code, "{name}: {note}", name=name, note=note)
