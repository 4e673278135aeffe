"""Computing a dask array block by block, on threads or a cluster, with progress and cancellation."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from itertools import islice
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import dask.system
import dask.threaded
import numpy as np
from dask.task_spec import Task, TaskRef
from scipy import fft

from napari_tvdeblur._checks import allowed_memory, slurm_cores
from napari_tvdeblur._machine import Machine, current_machine, give_back_memory
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._stacks.blas import serial_blas
from napari_tvdeblur._stacks.findings import Findings, merged
from napari_tvdeblur._stacks.reporting import findings_behind, reporting_layers
from napari_tvdeblur._stacks.tiling import BYTES_PER_THREAD

Sink = Callable[[Region, np.ndarray], int | None]

_BATCH = 4096  # blocks per graph, so that the scheduler's own memory does not grow with the image
_POLL_SECONDS = 0.02
_LARGEST_TILE = 3e8  # bytes that the automatic plan aims for

_this_thread = threading.local()


def active_client() -> Any | None:
    if "distributed" in sys.modules:
        try:
            return sys.modules["distributed"].default_client()
        except ValueError:
            pass
    return None


def client_holding(array: Any) -> Any | None:
    """The client on whose cluster a part of `array` was persisted. No other scheduler can reach that part."""
    if "distributed" not in sys.modules or not isinstance(array, da.Array):
        return None
    laid_out = (layer for layer in array.dask.layers.values() if layer.is_materialized())
    futures = (
        task for layer in laid_out for task in layer.values() if isinstance(task, sys.modules["distributed"].Future)
    )
    return next((future.client for future in futures), None)


def core_count() -> int:
    """dask's setting, or else the cores that this process or its job was given."""
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    cores = dask.system.CPU_COUNT
    return int(dask.config.get("num_workers", None) or min(cores, slurm_cores() or cores))


def thread_count(bytes_per_task: float = _LARGEST_TILE) -> int:
    """One for each core, but no more than memory allows."""
    wanted = core_count() // (2 if bytes_per_task > BYTES_PER_THREAD else 1)
    return max(min(wanted, int(allowed_memory() / bytes_per_task)), 1)


def threads_for(array: da.Array, held: float = 0.0) -> int:
    """As many as the tiles behind `array` leave room for, beside the bytes that are `held`."""
    sizes = (layer.bytes_per_tile for layer in reporting_layers(array).values())
    with machine_of(array).holding(held).in_use():
        return thread_count(max(sizes, default=_LARGEST_TILE))


def machine_of(array: da.Array) -> Machine:
    """The one that a lazy result was planned for."""
    return next((layer.machine for layer in reporting_layers(array).values()), current_machine())


class Monitor:
    """Passes on progress from many threads, one call at a time and never backward. Stops them all on an error.

    The run has `held` so many bytes beside its tiles.
    """

    def __init__(self, progress: Progress | None, total: int = 1, held: float = 0.0) -> None:
        self._progress, self._total, self.held = progress, max(total, 1), held
        self._lock = threading.Lock()
        self._running: dict[int, float] = {}
        self.tally, self._done, self._reported = 0, 0, 0.0
        self._error: BaseException | None = None

    def report(self, fraction: float) -> None:
        with self._lock:
            if self._error is not None:
                raise self._error
            self._reported = max(self._reported, min(fraction, 1.0))
            try:
                if self._progress:
                    self._progress(self._reported)
            except BaseException as error:
                self._error = error
                raise

    def pulse(self, fraction: float) -> None:
        """Report how far this thread is through its block."""
        self._running[threading.get_ident()] = min(fraction, 0.95)
        self.report((self._done + sum(self._running.copy().values())) / self._total)

    def finish_block(self, count: int | None = None) -> None:
        with self._lock:
            self._done += 1
            self.tally += count or 0
        self.pulse(0)

    @contextmanager
    def pool(self, threads: int, tasks: int | None = None) -> Iterator[ThreadPoolExecutor]:
        """Threads that report here and end with the block. If they or their `tasks` are few, spare cores help them."""
        workers, context = max(core_count() // min(tasks, threads), 1) if tasks else 1, copy_context()

        def enlist() -> None:
            _this_thread.monitor, _this_thread.fft_workers = self, workers
            for variable, value in context.items():
                variable.set(value)

        give_back_memory()
        executor = ThreadPoolExecutor(threads, "tvdeblur", enlist)
        try:
            with serial_blas():
                yield executor
        except BaseException:
            self._error = self._error or CancelledError()
            raise
        finally:
            executor.shutdown(cancel_futures=True)
            give_back_memory()

    @contextmanager
    def mapper(self) -> Iterator[Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]]]:
        """Like `map`, on all threads. A single item stays with the caller, to whom the other threads are lent."""
        with self.pool(thread_count()) as pool, lent_threads():
            yield lambda work, items: (pool.map if len(listed := list(items)) > 1 else map)(work, listed)


@contextmanager
def lent_threads() -> Iterator[None]:
    """Within it, the numerics may share their work among the threads that have nothing else to do."""
    with fft.set_workers(getattr(_this_thread, "fft_workers", None) or thread_count()), serial_blas():
        yield


@contextmanager
def tile_pulse(machine: Machine) -> Iterator[Progress]:
    """For restoring a tile on a `machine`: the way from a solver to the run that its thread belongs to, if any."""
    monitor = getattr(_this_thread, "monitor", None)
    with (
        fft.set_workers(getattr(_this_thread, "fft_workers", 1)),
        machine.holding(monitor.held if monitor else 0).in_use(),
    ):
        yield part_of(monitor.pulse if monitor else None, 0, 1)


def to_memory(array: da.Array, progress: Progress | None = None) -> np.ndarray:
    result = np.empty(array.shape, array.dtype)
    stream(array, result.__setitem__, progress, held=result.nbytes)
    return result


def stream(
    array: da.Array,
    sink: Sink,
    progress: Progress | None = None,
    *,
    is_done: Callable[[tuple[int, ...]], bool] = lambda index: False,
    client: Any | None = None,
    sink_here: bool = False,
    threads: int | None = None,
    held: float = 0.0,
    journal: Callable[[Findings], None] | None = None,
) -> int:
    """Hand each block that is not yet done to `sink`, and add up what it returns.

    With a `client`, its workers compute the blocks. They run the sink too, unless `sink_here`. What the tiles
    find reaches their result either way, and the `journal` hears of it before the sink gets the block. The sink has
    `held` so many bytes.
    """
    if client is None and (client := client_holding(array)):
        sink_here = True
    monitor = Monitor(progress, math.prod(array.numblocks), held)
    edges = [np.cumsum((0, *sizes)).tolist() for sizes in array.chunks]

    def waiting() -> Iterator[tuple[int, ...]]:
        for index in np.ndindex(array.numblocks):
            if is_done(index):
                monitor.finish_block()
            else:
                yield index

    indices, layers = waiting(), reporting_layers(array)
    delivery = _Delivery(sink, journal)
    while batch := list(islice(indices, _BATCH)):
        graph = dict(array.dask.cull({(array.name, *index) for index in batch}))
        name, regions = f"store-{uuid4().hex}", {}
        for index in batch:
            block, key = (array.name, *index), (name, *index)
            regions[key] = tuple(slice(along[i], along[i + 1]) for along, i in zip(edges, index, strict=True))
            reports = findings_behind(block, graph, layers)
            graph |= {task.key: task for task in reports}
            inputs = TaskRef(block), *(TaskRef(task.key) for task in reports)
            fetched = client is not None and sink_here
            graph[key] = Task(key, _fetch, *inputs) if fetched else Task(key, delivery, regions[key], *inputs)
        if client is None:
            _run_on_threads(graph, list(regions), monitor, threads or threads_for(array, held))
            continue
        for key, (outcome, findings) in _results_on_cluster(graph, list(regions), monitor, client):
            for layer in layers.values():
                layer.log.add(findings)
            monitor.finish_block(delivery(regions[key], outcome, findings)[0] if sink_here else outcome)
    monitor.report(1.0)
    return monitor.tally


@dataclass(frozen=True)
class _Delivery:
    sink: Sink
    journal: Callable[[Findings], None] | None

    def __call__(self, region: Region, block: np.ndarray, *parts: Findings) -> tuple[int | None, Findings]:
        findings = merged(parts)
        if self.journal and parts:
            self.journal(findings)
        return self.sink(region, block), findings


def _fetch(block: np.ndarray, *parts: Findings) -> tuple[np.ndarray, Findings]:
    return block, merged(parts)


def _run_on_threads(graph: dict[Any, Any], stores: Sequence[Any], monitor: Monitor, threads: int) -> None:
    # A chain through the blocks makes dask take them in raster order, so that few tiles wait in memory.
    previous: list[TaskRef] = []
    for store in stores:
        key = (f"done-{store[0]}", *store[1:])
        graph[key] = Task(key, lambda stored, *_: monitor.finish_block(stored[0]), TaskRef(store), *previous)
        previous = [TaskRef(key)]
    with monitor.pool(threads, len(stores)) as pool:
        # napari's dask cache is a global callback and is not thread-safe; an empty list bypasses it.
        dask.threaded.get(graph, key, pool=pool, callbacks=[])


def _results_on_cluster(
    graph: dict[Any, Any], keys: list[Any], monitor: Monitor, client: Any
) -> Iterator[tuple[Any, Any]]:
    pending = dict(zip(keys, client.get(graph, keys, sync=False), strict=True))
    try:
        while pending:
            # Polled, because each call of distributed.wait leaves a task behind for every pending future.
            finished = [key for key, future in pending.items() if future.done()]
            for key in finished:
                yield key, pending[key].result()
                # Once released, a written block is not redone when its worker dies.
                pending.pop(key).release()
            if not finished:
                monitor.pulse(0)
                time.sleep(_POLL_SECONDS)
    finally:
        client.cancel(list(pending.values()))
