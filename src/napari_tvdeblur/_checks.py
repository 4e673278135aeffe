"""Checks on input that every tier shares. Each raises a ``ValueError`` naming cause and remedy."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import psutil

from napari_tvdeblur._notes import Message

# By controller, where Linux mounts it and the file with its limit. Version 2 names no controller.
_CGROUPS = {"": ("sys/fs/cgroup", "memory.max"), "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes")}
COUNTED_SHARE = 0.7  # of a step's resident memory that its estimate counts; the allocator and copies take the rest
_SLURM_UNIT = 2**20  # bytes

_cap: ContextVar[tuple[float | None, float]] = ContextVar("memory and what is held of it", default=(None, 0.0))


class RefusalError(ValueError):
    """The input is sound but cannot be used, so it must not be reported as damaged."""


def bad_value(option: str, rule: str) -> ValueError:
    return ValueError(Message("bad-value", "{option} must {rule}.", option=option, rule=rule))


def check_number(
    name: str, value: Any, *, above: float | None = None, least: float | None = None, most: float | None = None
) -> float:
    """Return `value` as a finite float that is more than `above`, and lies between `least` and `most`."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e100 < _exact(value) < 1e100:
        raise bad_value(name, f"be a finite number of sensible size, not {_shown(value)}")
    number = float(value)
    if above is not None and number <= above:
        raise bad_value(name, f"be {'positive' if above == 0 else f'above {above:g}'}, not {number:g}")
    if least is not None and number < least:
        rule = "not be negative" if least == 0 else f"be at least {least:g}"
        raise bad_value(name, f"{rule}, but is {number:g}")
    if most is not None and number > most:
        raise bad_value(name, f"be at most {most:g}, but is {number:g}")
    return number


def _exact(value: Any) -> int | float:
    """An integer may be too large for a float."""
    return value if isinstance(value, int) else float(value)


def _shown(value: Any) -> str:
    return "one of over 100 digits" if isinstance(value, int) and abs(value) >= 10**100 else repr(value)


def check_count(name: str, value: Any, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise bad_value(name, f"be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    if not isinstance(value, str | bool | None) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose one of: {', '.join(map(str, choices))}.")
    return value


def check_spacing(spacing: Any, name: str = "spacing") -> dict[str, float]:
    """Return the voxel size keyed by upper-case axis letter; empty when it is unknown."""
    if spacing is None:
        return {}
    if not isinstance(spacing, Mapping):
        raise ValueError(f'{name} must be a dict such as {{"Z": 0.3, "Y": 0.1, "X": 0.1}}, not {spacing!r}.')
    return {
        check_choice(f"{name} axis", str(axis).upper(), tuple("TCZYXSQ")): check_number(
            f"{name} along {axis}", step, above=0
        )
        for axis, step in spacing.items()
    }


@cache
def memory_limit() -> int:
    """Bytes that this process may use: the machine's memory, or a lower cap on its job or address space."""
    limit = min([int(psutil.virtual_memory().total), *cgroup_limits(Path("/")), *_slurm_memory()])
    if hasattr(psutil, "RLIMIT_AS"):
        cap = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if cap > 0:
            limit = min(limit, cap)
    return limit


def cgroup_limits(root: Path) -> list[int]:
    """The caps that SLURM, Docker and the like put on this process's control group and on those around it."""
    limits = []
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            for mount, name in (_CGROUPS[each] for each in controllers.split(",") if each in _CGROUPS):
                for folder in (own := Path(group.lstrip("/")), *own.parents):
                    with suppress(OSError, ValueError):  # absent, or "max"
                        limits.append(int((root / mount / folder / name).read_text()))
    return limits


def slurm_cores() -> int | None:
    """Those of this job. Not every cluster enforces what a job asked for."""
    return _slurm_number("CPUS_PER_TASK") or _slurm_number("CPUS_ON_NODE")


def _slurm_memory() -> list[int]:
    size = _slurm_number("MEM_PER_NODE") or (_slurm_number("MEM_PER_CPU") or 0) * (slurm_cores() or 1)
    return [size * _SLURM_UNIT] if size else []  # 0 asks for all of a node's


def _slurm_number(name: str) -> int | None:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else None


@contextmanager
def memory_capped(memory: float | None, held: float) -> Iterator[None]:
    """Within the block, this thread's work may use `memory` bytes, of which some are `held` already."""
    token = _cap.set((memory, held))
    try:
        yield
    finally:
        _cap.reset(token)


def allowed_memory() -> float:
    """For what steps count. Unless a run is given a limit, half is left to the input, the viewer and the system."""
    memory, held = _cap.get()
    return memory_limit() / 2 if memory is None else COUNTED_SHARE * max(min(memory, memory_limit()) - held, 0)


def fits_in_memory(size: float) -> bool:
    return size <= allowed_memory()


def check_memory(what: str, size: float, remedy: str) -> None:
    """Refuse, before anything is allocated, work that needs `size` bytes."""
    if fits_in_memory(size):
        return
    facts = {"what": what, "needed": size / 1e9, "limit": allowed_memory() / 1e9, "remedy": remedy}
    if _cap.get()[0] is None:
        template = (
            "{what} would need {needed:,.1f} GB of memory; the limit is {limit:,.1f} GB, "
            "half of what this machine allows. {remedy}"
        )
    else:
        template = (
            "{what} would need {needed:,.3g} GB of memory, but only {limit:,.3g} GB of the given memory is left. "
            "{remedy} Or allow more memory."
        )
        facts |= {"needed": size / COUNTED_SHARE / 1e9, "limit": allowed_memory() / COUNTED_SHARE / 1e9}
    raise RefusalError(Message("memory-limit", template, **facts))
