"""Telling which tiles' findings go with a block of any array that was made from a result."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
from dask.core import get_dependencies
from dask.task_spec import Task

from napari_tvdeblur._machine import Machine
from napari_tvdeblur._stacks.findings import FindingsLog


class Reporting:
    """A layer of a dask graph whose blocks, called `name`, come with findings, and are made on a `machine`."""

    name: str
    log: FindingsLog
    machine: Machine
    bytes_per_tile: float

    def findings_task(self, block: Any) -> Task:
        raise NotImplementedError


def reporting_layers(array: da.Array) -> dict[str, Reporting]:
    return {layer.name: layer for layer in array.dask.layers.values() if isinstance(layer, Reporting)}


def findings_behind(key: Any, graph: Mapping[Any, Any], layers: Mapping[str, Reporting]) -> list[Task]:
    """The tasks that give the findings of the restored blocks from which `key` is sliced, joined or transposed."""
    tasks, waiting, seen = [], [key] if layers else [], {key}
    while waiting:
        if isinstance(key := waiting.pop(), tuple) and key[0] in layers:
            tasks.append(layers[key[0]].findings_task(key))
        else:
            waiting += (needed := get_dependencies(graph, key) - seen)
            seen |= needed
    return tasks
