"""The one thread that touches the bench."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from labctl.errors import BenchError

T = TypeVar("T")

_log = logging.getLogger("labctl.service")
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
        self._thread = threading.Thread(target=self._work, name="labctl-service", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Finish the job in hand, and refuse the others."""
        with self._admission:
            self._is_stopping = True
            self._jobs.put(None)
        self._thread.join()

    def run(self, job: Callable[[], T]) -> T:
        if threading.current_thread() is self._thread:
            raise BenchError("a listener cannot use the bench; hand the event to another thread")
        outcome: Future[T] = Future()
        with self._admission:
            if self._is_stopping:
                raise BenchError(_STOPPED)
            if self._jobs.qsize() >= self._capacity:
                raise BusyError(f"{self._capacity} requests are already waiting for the bench; try again shortly")
            self._jobs.put((job, outcome))
        return outcome.result()

    def _work(self) -> None:
        due = time.monotonic() + self._interval
        while True:
            try:
                if (item := self._jobs.get(timeout=max(due - time.monotonic(), 0))) is None:
                    return
                self._do(*item)
            except queue.Empty:
                pass
            if time.monotonic() >= due and not self._is_stopping:
                try:
                    self._chore()
                except Exception:  # The thread must outlive a bug, since it alone can put the relays at rest.
                    _log.exception("the service's own check failed")
                due = time.monotonic() + self._interval

    def _do(self, job: Callable[[], T], outcome: Future[T]) -> None:
        try:
            if self._is_stopping:
                raise BenchError(_STOPPED)
            outcome.set_result(job())
        except Exception as error:
            outcome.set_exception(error)
