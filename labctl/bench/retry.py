"""Doing something at the bench again after a fault, a bounded number of times."""

import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import TypeVar

from labctl.bench.bench import Bench
from labctl.bench.ptt import TransmittingError, UnreadPttError
from labctl.errors import BenchError, InstrumentError, LabctlError, StoppedError
from labctl.rf.arrays import Complexes
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Sweep, VnaState

T = TypeVar("T")

# What is worth another try: not a keyed radio, a full disk or bad input. Each try reads PTT for itself.
_FAULTS = (InstrumentError, UnreadPttError)
_LONGEST_PAUSE = 60.0


def tried_twice(action: Callable[[], T]) -> T:
    """For the service, which has others waiting and reconnects by itself: after a fault, one more try at once."""
    with suppress(*_FAULTS):
        return action()
    return action()


class Recovery:
    """The tries and pauses of the bench file's `recovery` section, for commands."""

    def __init__(
        self,
        bench: Bench,
        stop: threading.Event | None = None,
        on_fault: Callable[[str, LabctlError], None] = lambda task, error: None,
    ) -> None:
        self._bench, self._settings = bench, bench.wiring.recovery
        self._stop = stop or threading.Event()
        self._on_fault = on_fault
        self._routed: str | None = None

    def attempt(self, task: str, action: Callable[[], T]) -> T:
        """The result of `action`. Each further try starts with new connections and the VNA's settings sent again."""
        failure: LabctlError | None = None
        pause = self._settings.pause
        for tries_left in reversed(range(self._settings.tries)):
            if failure and (lost := self._reconnect()):
                failure = lost
                if tries_left:  # It may be starting up.
                    self._stop.wait(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                try:
                    return action()
                except _FAULTS as error:
                    # Once, a refusal may be a garbled reply. Twice, it is meant.
                    if isinstance(error, SettingError) and str(error) == str(failure):
                        raise
                    failure = error
            if isinstance(failure, UnreadPttError):
                with suppress(InstrumentError):  # The next try meets it again.
                    self._bench.vna.rf_off()
            self._on_fault(task, failure)
            if self._stop.is_set():
                raise StoppedError(f"stopped on request after a fault: {failure}; the same command resumes")
        raise (TransmittingError if isinstance(failure, UnreadPttError) else BenchError)(
            f"gave up on {task} after {self._settings.tries} tries: {failure}. "
            "What was measured is kept; mend the fault, and the same command resumes"
        ) from failure

    def _reconnect(self) -> LabctlError | None:
        """What is still wrong, if anything."""
        self._routed = None
        try:
            self._bench.require_receiving()
        except UnreadPttError as error:
            return error
        return next(iter(self._bench.reconnect().values()), None)

    def configure(self, sweep: Sweep, *, raw: bool = False) -> VnaState:
        return self.attempt("setting the VNA up", lambda: self._bench.vna.configure(sweep, raw=raw))

    def read(self, path: str | None, code: int | None) -> Complexes:
        """An uncorrected sweep during which the relays are known to have held this path and code, if given."""
        bench = self._bench

        def read() -> Complexes:
            if path and self._routed != path:
                bench.switch.set_path(path)
                self._routed = path
            with bench.ptt.sequence() if bench.ptt else nullcontext():
                if code is not None:
                    bench.switch.set_code(code)
                raw = bench.vna.read_raw()
            bench.switch.confirm(path, code)
            return raw

        return self.attempt("reading a standard" if code is None else f"code {code}", read)
