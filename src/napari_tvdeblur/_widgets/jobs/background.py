"""Running one job at a time off the GUI thread."""

import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, QTimer

from napari_tvdeblur._notes import message_of
from napari_tvdeblur._progress import Pace, Progress, hearing_stages
from napari_tvdeblur._widgets.jobs.forecast import Forecast, hearing_forecasts

Work = Callable[[Progress], Any]

_POLL_MS = 40  # between two looks at a running job
_DONE = object()
_COMPILING = " (and preparing the code, on first use only)"


class _Job(threading.Thread):
    """Touches no Qt object, so it is safe whatever becomes of the widget."""

    def __init__(self, work: Work, forecast: Forecast) -> None:
        super().__init__(name="tvdeblur-job", daemon=True)
        self._work, self.cancelled = work, threading.Event()
        self.fraction, self.result, self.failure = 0.0, None, ""
        self.stage, self.compiling, self.forecast = "Starting", list[None](), forecast

    def run(self) -> None:
        try:
            with (
                hearing_stages(partial(setattr, self, "stage")),
                hearing_forecasts(partial(setattr, self, "forecast")),
                _noting_compilation(self.compiling),
            ):
                self.result = self._work(self._report)
        except CancelledError:
            self.failure = "Cancelled."
        except ValueError as error:
            self.failure = message_of(error)
        except Exception as error:
            traceback.print_exc()
            self.failure = f"The run failed: {type(error).__name__}: {error}"

    def _report(self, fraction: float) -> None:
        if self.cancelled.is_set():
            raise CancelledError
        self.fraction = fraction


@contextmanager
def _noting_compilation(compiling: list[None]) -> Iterator[None]:
    """`compiling` is not empty while numba is at work, which on first use takes longer than a small run."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            compiling.append(None)

        def on_end(self, _: Any) -> None:
            del compiling[-1:]

    with event.install_listener("numba:compile", Listener()):
        yield


class _Stretch:
    """The pace of a job since its latest forecast, when that much of the bar was `filled` already."""

    def __init__(self, job: _Job, filled: float = 0.0) -> None:
        self.forecast, self.filled = job.forecast, filled
        self._job, self._pace = job, Pace(self.forecast.seconds)
        self._started, self._first_fraction, self._first_filled = time.monotonic(), job.fraction, filled
        self._elapsed = self._idle = 0.0

    def advance(self) -> str:
        """Returns the stage and the time left."""
        job, before, self._elapsed = self._job, self._elapsed, time.monotonic() - self._started
        if job.compiling:
            self._idle += self._elapsed - before
        fraction = max(job.fraction - self._first_fraction, 0) / (1 - self._first_fraction or 1)
        share = self._pace.advance(fraction, self._elapsed, self._idle)
        self.filled = self._first_filled + (1 - self._first_filled) * share
        return f"{job.stage}{_COMPILING if job.compiling else ''}… {self._pace.time_left()}"


class Background:
    """Starting a job cancels the one before, whose result is dropped. Callbacks run on the GUI thread.

    `on_progress` hears how much of the bar to fill, the stage with the time left, and the line of the job's forecast.
    If `on_result` returns an iterator, that is taken one step at a time, and the window is drawn between the steps.
    """

    def __init__(
        self, owner: QObject, on_progress: Callable[[float, str, str], None], on_failure: Callable[[str], None]
    ) -> None:
        self._on_progress, self._on_failure = on_progress, on_failure
        self._job: _Job | None = None
        self._steps: Iterator[None] | None = None
        self._timer = QTimer(owner)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        return self._job is not None or self._steps is not None

    def start(
        self, work: Work, on_result: Callable[[Any], Iterator[None] | None], expected_seconds: float = 3.0
    ) -> None:
        self.cancel()
        self._job, self._on_result = _Job(work, Forecast(expected_seconds)), on_result
        self._stretch = _Stretch(self._job)
        self._job.start()
        self._timer.start(_POLL_MS)

    def take(self, steps: Iterator[None]) -> None:
        """Steps that need no job before them."""
        self.cancel()
        self._steps = steps
        self._timer.start(_POLL_MS)

    def cancel(self) -> None:
        if self._job is not None:
            self._job.cancelled.set()
        self._job = self._steps = None

    def _poll(self) -> None:
        job = self._job
        if job is not None and job.is_alive():
            if job.forecast is not self._stretch.forecast:
                self._stretch = _Stretch(job, self._stretch.filled)
            words = self._stretch.advance()
            self._on_progress(self._stretch.filled, words, self._stretch.forecast.line)
            return
        steps, self._job, self._steps = self._steps, None, None
        self._timer.stop()  # a callback may start the next job
        if job is not None and job.failure:
            self._on_failure(job.failure)
        elif job is not None:
            steps = self._on_result(job.result)
        if steps is not None and next(steps, _DONE) is not _DONE:
            self.take(steps)
