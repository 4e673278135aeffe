"""Listing a plate once, and not once for each of its fields."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Found = TypeVar("_Found")

_memory: ContextVar[dict[Hashable, Any] | None] = ContextVar("memory", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Put it around the work on all series of one input. Outside it, everything is read anew."""
    token = _memory.set({})
    try:
        yield
    finally:
        _memory.reset(token)


def remembered(find: Callable[_Arguments, _Found]) -> Callable[_Arguments, _Found]:
    """Within `remembering`, `find` runs once for the same arguments, or again if a file among them was rewritten."""

    @wraps(find)
    def recalled(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Found:
        if (memory := _memory.get()) is None:
            return find(*arguments, **options)
        times = (each.stat().st_mtime_ns for each in arguments if isinstance(each, Path) and each.is_file())
        if (key := (find, *arguments, *options.items(), *times)) not in memory:
            memory[key] = find(*arguments, **options)
        return memory[key]

    return recalled
