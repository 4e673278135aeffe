"""Checks on input that every tier shares. Each raises a ``ValueError`` naming cause and remedy."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import psutil

from napari_tvdeblur._notes import Message

# By controller, where Linux mounts it and the file with its limit. Version 2 names no controller.
_CGROUPS = {"": ("sys/fs/cgroup", "memory.max"), "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes")}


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
    limit = min([int(psutil.virtual_memory().total), *cgroup_limits(Path("/"))])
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


def fits_in_memory(size: float) -> bool:
    # Half is left to the input, the viewer and the system.
    return size <= memory_limit() / 2


def check_memory(what: str, size: float, remedy: str) -> None:
    """Refuse, before anything is allocated, work that needs `size` bytes."""
    if not fits_in_memory(size):
        template = (
            "{what} would need {needed:,.1f} GB of memory; the limit is {limit:,.1f} GB, "
            "half of what this machine allows. {remedy}"
        )
        facts = {"what": what, "needed": size / 1e9, "limit": memory_limit() / 2e9, "remedy": remedy}
        raise RefusalError(Message("memory-limit", template, **facts))
