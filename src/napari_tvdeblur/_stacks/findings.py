"""What tiles find while they run, and how that reaches the result from any thread or worker."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from napari_tvdeblur._machine import this_worker
from napari_tvdeblur._notes import Note, issue_warnings, one_of_each_kind, stored_notes, verbatim

_LOCK = threading.Lock()  # one for all logs, which must be pickled


@dataclass
class Convergence:
    """How the solver ended, over the tiles computed so far.

    `converged` is true if every tile met the tolerance, and None before the first tile. `iterations` and
    `history` belong to the slowest tile; `history` holds the solver's measure after each iteration.
    """

    converged: bool | None = None
    iterations: int = 0
    history: tuple[float, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Findings:
    """Of one tile or of many. Merging does not depend on the order, and a tile that is computed twice counts once.

    `converged` is None if no tile was solved, and `history` is that of the slowest.
    """

    notes: tuple[Note, ...] = ()
    converged: bool | None = None
    history: tuple[float, ...] = ()

    def __or__(self, other: "Findings") -> "Findings":
        endings = {self.converged, other.converged} - {None}
        return Findings(
            notes=tuple(one_of_each_kind([*self.notes, *other.notes])),
            converged=all(endings) if endings else None,
            history=max(self.history, other.history, key=lambda each: (len(each), each)),
        )

    def stored(self) -> dict[str, Any]:
        """As plain JSON values, without the history, so that most tiles say the same."""
        return {"notes": stored_notes(self.notes), "converged": self.converged}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Findings":
        return cls(tuple(verbatim(**note) for note in stored["notes"]), stored["converged"])


def merged(parts: Iterable[Findings]) -> Findings:
    total = Findings()
    for part in parts:
        total |= part
    return total


@dataclass(eq=False)
class FindingsLog:
    """The findings of one result so far. The result shares its `convergence` and its `notes`.

    `told` are the notes that the result had before any tile ran. A worker of a cluster has a copy of the log, and
    publishes what is new to it under the `topic`.
    """

    topic: str
    told: tuple[Note, ...] = ()
    convergence: Convergence = field(default_factory=Convergence)
    notes: dict[str, Note] = field(default_factory=dict)
    _total: Findings = Findings()

    def add(self, findings: Findings) -> None:
        with _LOCK:
            before, total = self._total, self._total | findings
            self._total = total
            known = {note.kind for note in self.told}
            new = [note for note in total.notes if note.kind not in known and note.kind not in self.notes]
            self.notes.update({note.kind: note for note in total.notes if note.kind not in known})
            self.convergence.converged = total.converged
            self.convergence.iterations, self.convergence.history = len(total.history), total.history
        if (worker := this_worker()) is None:
            issue_warnings(new)
        elif total != before:
            worker.log_event(self.topic, total.stored() | {"history": total.history})

    def collect(self, client: Any) -> None:
        """Take in what a cluster's workers have published, for tiles that were computed without `compute.stream`."""
        for _, event in client.get_events(self.topic):
            self.add(Findings.from_stored(event) | Findings(history=tuple(event["history"])))
