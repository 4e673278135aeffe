"""How long a job will take. The job itself finds that out and tells it, since even a first guess can take a second."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from napari_tvdeblur._pipeline.cost import LONG_RUN_SECONDS
from napari_tvdeblur._progress import duration_in_words


class Forecast(NamedTuple):
    """The `seconds` that are left from now on, and a line that stays in the status until the next forecast."""

    seconds: float
    line: str = ""


_listener: ContextVar[Callable[[Forecast], None]] = ContextVar("forecast listener", default=lambda _: None)


@contextmanager
def hearing_forecasts(listener: Callable[[Forecast], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def foretell(seconds: float, line: str = "") -> None:
    _listener.get()(Forecast(seconds, line))


def is_long(seconds: float) -> bool:
    return seconds > LONG_RUN_SECONDS


def tell_first_guess(seconds: float) -> None:
    line = f"This is a long run: about {duration_in_words(seconds)}, by a first guess. Cancel stops it."
    foretell(seconds, line if is_long(seconds) else "")
