"""The one thread that touches the bench."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from labctl.errors import BenchError

T = TypeVar("T")

_log = logging.getLogger(__name__)
_STOPPED = "the service has stopped"


class BusyError(BenchError):
    """Too many requests are waiting for the bench."""


class Worker:
    """Runs jobs one at a time in the order given, and between them `chore` every `interval` seconds."""

    def __init__(self, capacity: int, chore: Callable[[], None], interval: float) -> None:
        self._capacity, self._chore, self._interval = capacity, chore, interval
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._admission = threading.Lock()
        self._is_stopping = False
        self._has_stopped = threading.Event()
        self._thread = threading.Thread(target=self._work, name="labctl-service", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Finish the current job, and refuse the others."""
        with self._admission:
            self._is_stopping = True
            self._jobs.put(None)
        # Closing the bench under a job could leave the VNA on the line, so Ctrl-C waits too. Instruments time out.
        leaving = None
        while not self._has_stopped.is_set():
            try:
                with suppress(KeyboardInterrupt):
                    self._has_stopped.wait()
            except SystemExit as error:  # As SIGTERM raises in a script.
                leaving = error
        if leaving:
            raise leaving

    def submit(self, job: Callable[[], T]) -> Future[T]:
        if threading.current_thread() is self._thread:
            raise BenchError("a listener cannot use the bench; hand the event to another thread")
        outcome: Future[T] = Future()
        with self._admission:
            if self._is_stopping:
                raise BenchError(_STOPPED)
            if self._jobs.qsize() >= self._capacity:
                raise BusyError(f"{self._capacity} requests are already waiting for the bench; try again shortly")
            self._jobs.put((job, outcome))
        return outcome

    def run(self, job: Callable[[], T]) -> T:
        return self.submit(job).result()

    def _work(self) -> None:
        due = time.monotonic() + self._interval
        try:
            while True:
                with suppress(queue.Empty):
                    if (item := self._jobs.get(timeout=max(due - time.monotonic(), 0))) is None:
                        return
                    self._do(*item)
                if time.monotonic() >= due and not self._is_stopping:
                    self._do_chore()
                    due = time.monotonic() + self._interval
        finally:
            self._has_stopped.set()

    def _do_chore(self) -> None:
        try:
            self._chore()
        except BaseException:  # The thread must outlive a bug, since it alone can put the relays at rest.
            _log.critical("the service's own check failed", exc_info=True)

    def _do(self, job: Callable[[], T], outcome: Future[T]) -> None:
        if not outcome.set_running_or_notify_cancel():
            return
        try:
            if self._is_stopping:
                raise BenchError(_STOPPED)
            outcome.set_result(job())
        except BaseException as error:  # Such as a listener's `sys.exit()`, which is for the caller's thread.
            outcome.set_exception(error)
