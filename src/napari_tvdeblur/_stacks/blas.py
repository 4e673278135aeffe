"""Keeping the linear algebra libraries to one thread while our own threads are busy.

Our matrices are small, and the libraries' idle threads spin on the cores that ours need.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from threading import Lock

from threadpoolctl import ThreadpoolController


class _Limit:
    """It holds for the whole process, so of runs that overlap, the first sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._undo = Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()


@cache
def _libraries() -> ThreadpoolController:
    import_module("scipy.linalg")  # it has a library of its own, which is found only once it is loaded
    return ThreadpoolController()


serial_blas = _Limit().held
