"""What a run may use of a machine: a device and so much memory. Neither is part of a recipe.

The machine of the run that a thread works for is at hand anywhere, so that no step needs to pass it on.
"""

import ctypes
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from threading import Condition
from typing import Any

from napari_tvdeblur._checks import allowed_memory, bad_value, check_number, memory_capped
from napari_tvdeblur._devices import CPU, Device, devices_named

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)(e\+?\d+)?\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)

_change = Condition()  # guards the two lists
_busy: list[Device] = []
_reserved: list[float] = []


@dataclass(frozen=True)
class Machine:
    """`memory` is in bytes, and None for the usual limit. `held` of those are taken already."""

    device: str = CPU
    memory: float | None = None
    held: float = 0.0

    @classmethod
    def checked(cls, device: Any = CPU, memory: Any = None) -> "Machine":
        """From the user's options. Any device but the processor imports PyTorch, which takes seconds."""
        devices_named(device)
        return cls(device, None if memory is None else _as_bytes(memory))

    def holding(self, size: float) -> "Machine":
        return replace(self, held=self.held + size)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            with memory_capped(self.memory, self.held):
                yield
        finally:
            _current.reset(token)

    def devices(self) -> Sequence[Device]:
        """Those that this process may use. The workers of a cluster that share a computer divide them."""
        devices, worker = devices_named(self.device), this_worker()
        if worker is None or len(devices) < 2:
            return devices
        rank, count = _rank_on_its_computer(worker)
        return devices[rank % len(devices) :: count]


_current = ContextVar("machine", default=Machine())  # noqa: B039, since it is frozen


def current_machine() -> Machine:
    return _current.get()


@contextmanager
def free_device() -> Iterator[Device | None]:
    """A device for one solve, or None for the compiled solvers.

    Solves take turns on a device, so each can have all of its memory, while the other threads prepare their tiles.
    """
    if not (devices := current_machine().devices()):
        yield None
        return
    with _change:
        device = _change.wait_for(lambda: [each for each in devices if each not in _busy])[0]
        _busy.append(device)
    try:
        with device.in_use():
            yield device
    finally:
        _release(_busy, device)


@contextmanager
def room_for(size: float) -> Iterator[None]:
    """Under a given `memory`, wait until `size` bytes of it are free. A lazy result may be computed on any threads."""
    with _change:
        if current_machine().memory is not None:
            _change.wait_for(lambda: not _reserved or sum(_reserved) + size <= allowed_memory())
        _reserved.append(size)
    try:
        yield
    finally:
        _release(_reserved, size)


def give_back_memory() -> None:
    """Under a given `memory`. Otherwise GNU's allocator keeps what each thread has freed, for that thread alone."""
    if current_machine().memory is not None and sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def _release(taken: list[Any], item: Any) -> None:
    with _change:
        taken.remove(item)
        _change.notify_all()


def this_worker() -> Any | None:
    """The worker of a cluster that is running this thread's task."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker()
    return None


@cache
def _rank_on_its_computer(worker: Any) -> tuple[int, int]:
    """Also how many workers that has."""
    computer = worker.address.rpartition(":")[0]
    addresses = {worker.address, *sys.modules["distributed"].get_client().nthreads()}
    together = sorted(each for each in addresses if each.rpartition(":")[0] == computer)
    return together.index(worker.address), len(together)


def _as_bytes(memory: Any) -> float:
    if isinstance(memory, str):
        if not (size := _SIZE.fullmatch(memory)):
            raise bad_value("memory", f"be a number of bytes or a size such as '8GB', not {memory!r}")
        digits, exponent, prefix, binary = size.groups("")
        memory = float(digits + exponent) * (1024 if binary else 1000) ** " kmgt".index(prefix.lower() or " ")
    return check_number("memory", memory, above=0)
