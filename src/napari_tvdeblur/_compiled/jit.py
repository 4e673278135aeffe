"""Compiling an inner loop, and caching its machine code.

All loops are serial and release the GIL, so that threads can share them. numba's parallel mode can abort the process
when two threads enter it.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

f32: Any = np.float32
Array = np.ndarray

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: Callable[..., Any]) -> Any:
    """numba notices only changes in a function's own file, but compiles in the loops and constants of other files too.

    It names its cache after the function, so the name is given a digest of all of them.
    """
    try:
        function.__qualname__ += f"_{_source_digest(function.__module__)}"
        return njit(cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError):  # the source cannot be read, or no cache folder is writable
        return njit(**_OPTIONS)(function)


@cache
def _source_digest(module: str) -> str:
    """Of a module and of all that it imports from its own package, directly or not."""
    package, sources, waiting = module.partition(".")[0], dict[str, str](), [module]
    while waiting:
        name = waiting.pop()
        if name in sources or name not in sys.modules or not name.startswith(f"{package}."):
            continue
        sources[name] = Path(str(sys.modules[name].__file__)).read_text("utf-8")
        for origin, names in _IMPORT.findall(sources[name]):
            waiting += [origin, *(f"{origin}.{each}" for each in re.findall(r"\w+", names))]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:12]


@compiled
def aligned_zeros(count: int) -> Array:
    """Floats that start on a cache line, which a vector would otherwise straddle."""
    floats = np.zeros(count + 16, f32)
    start = -np.int64(floats.ctypes.data) // 4 % 16
    return floats[start : start + count]
