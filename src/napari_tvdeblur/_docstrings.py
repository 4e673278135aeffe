"""Describing each parameter once, and showing it in the help of every function that takes it."""

import inspect
import re
from collections.abc import Callable
from itertools import groupby
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_HEADING = "Parameters\n----------\n"
_SECTION = re.compile(rf"(?:{_HEADING}(.*?)\n\n)?(?=Returns\n-------\n)", re.DOTALL)
_ENTRY = re.compile(r"^(\w[\w, ]*) : (.*(?:\n .*)+)", re.MULTILINE)


def described_parameters(function: Callable[..., Any]) -> dict[str, str]:
    """The type and the description of each parameter in a numpydoc docstring, by name."""
    section = _SECTION.search(inspect.getdoc(function) or "")
    entries = _ENTRY.findall(section[1] or "") if section else []
    return {name: words for names, words in entries for name in names.split(", ")}


def with_parameters_of(source: Callable[..., Any]) -> Callable[[Function], Function]:
    """Complete a function's Parameters section from that of the `source`."""

    def complete(function: Function) -> Function:
        if text := inspect.getdoc(function):  # Python may have been told to drop docstrings
            known = described_parameters(source) | described_parameters(function)
            runs = groupby(inspect.signature(function).parameters, known.__getitem__)
            section = _HEADING + "".join(f"{', '.join(names)} : {words}\n" for words, names in runs) + "\n"
            function.__doc__ = _SECTION.sub(lambda _: section, text, count=1)
        return function

    return complete
