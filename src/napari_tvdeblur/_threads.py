"""Sharing one piece of work among the threads that have none of their own.

Whoever runs the numerics says how many there are, with ``scipy.fft.set_workers``. The parts of the work never depend
on that number, and so neither does the rounding.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import pairwise
from threading import Lock
from typing import Any, Generic, TypeVar

from scipy import fft

Result = TypeVar("Result")


def side_by_side(work: Callable[[Any], Result], parts: Iterable[Any]) -> list[Result]:
    parts = list(parts)
    if (threads := min(fft.get_workers(), len(parts))) < 2:
        return list(map(work, parts))
    waiting, results = deque(enumerate(parts)), dict[int, Result]()

    def take_parts() -> None:
        try:
            for number, part in _drained(waiting):
                results[number] = work(part)
        finally:
            waiting.clear()  # after an error, the others stop too

    # The caller works too, since waking a thread takes as long as many a part.
    with ThreadPoolExecutor(threads - 1, "tvdeblur-parts") as pool, fft.set_workers(1):
        helpers = [pool.submit(copy_context().run, take_parts) for _ in range(threads - 1)]
        take_parts()
    for helper in helpers:
        helper.result()
    return [results[number] for number in range(len(parts))]


def _drained(queue: deque[Any]) -> Iterator[Any]:
    while True:
        try:
            item = queue.popleft()
        except IndexError:
            return
        yield item


def at_once(*jobs: Callable[[], Any]) -> list[Any]:
    return side_by_side(lambda job: job(), jobs)


class Once(Generic[Result]):
    """Values by key. A thread that needs one that another is working out waits for it, and does not repeat the work."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Result] = {}
        self._locks: dict[Hashable, Lock] = {}

    def get(self, key: Hashable, work: Callable[[], Result]) -> Result:
        with self._locks.setdefault(key, Lock()):
            if key not in self._values:
                self._values[key] = work()
        return self._values[key]


def spans(length: int, count: int, multiple: int = 1) -> list[tuple[int, int]]:
    """The starts and stops of up to `count` even parts. Each starts at a `multiple`, and is at least that long."""
    count = max(min(count, length // multiple), 1)
    return list(pairwise([*(length // multiple * k // count * multiple for k in range(count)), length]))
