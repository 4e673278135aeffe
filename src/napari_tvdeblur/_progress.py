"""The one way in which work reports progress and is cancelled."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

Progress = Callable[[float], None]
"""Hears the fraction done. Whatever it raises stops the work."""

_TRUSTED_SECONDS = 3.0  # the expected time counts as much as watching the work for this long
_LEAD = 0.08  # of the bar

_listener: ContextVar[Callable[[str], None]] = ContextVar("stage listener", default=lambda _: None)


def part_of(progress: Progress | None, start: float, stop: float) -> Progress:
    """Report a step's progress as the stretch from `start` to `stop` of the whole."""
    return lambda fraction: progress(start + (stop - start) * fraction) if progress else None


def announce(stage: str) -> None:
    """Name the work that this thread now starts."""
    _listener.get()(stage)


@contextmanager
def hearing_stages(listener: Callable[[str], None]) -> Iterator[None]:
    """Within the block, `listener` hears the name of each stage of this thread's work."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def in_stages(progress: Progress | None, stages: Sequence[tuple[float, str]]) -> Progress:
    """`progress`, which also announces each of the `stages` once the fraction reaches its start."""
    listener = _listener.get()  # the reports may come from other threads
    listener(stages[0][1])

    def report(fraction: float) -> None:
        listener(next((stage for start, stage in reversed(stages) if fraction >= start), stages[0][1]))
        if progress:
            progress(fraction)

    return report


class Pace:
    """Turns reports that come in fits and starts into the time left, and into a bar that always moves forward."""

    def __init__(self, expected_seconds: float) -> None:
        self._expected, self._elapsed, self._shown = expected_seconds, 0.0, 0.0
        self.seconds_left = expected_seconds

    def advance(self, fraction: float, elapsed: float, idle: float = 0.0) -> float:
        """How much of the bar to fill, `elapsed` seconds after the start. `idle` of those say nothing of the pace."""
        rate = (fraction + _TRUSTED_SECONDS / self._expected) / (elapsed - idle + _TRUSTED_SECONDS)
        step, self._elapsed = elapsed - self._elapsed, elapsed
        self.seconds_left = (1 - fraction) / rate
        # Between reports the bar runs on, ever more slowly, toward a point a little ahead.
        ahead = min(fraction + _LEAD, 1.0)
        self._shown = max(self._shown + max(ahead - self._shown, 0) * -math.expm1(-step * rate / _LEAD), fraction)
        return _LEAD * elapsed / (elapsed + 2 * _TRUSTED_SECONDS) + (1 - _LEAD) * self._shown

    def time_left(self) -> str:
        return f"about {duration_in_words(self.seconds_left)} left"


def duration_in_words(seconds: float) -> str:
    """No more exactly than it is known."""
    if seconds < 55:
        return f"{max(round(seconds), 1) if seconds < 10 else 5 * round(seconds / 5)} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
