"""Doing something at the bench again after a fault, a bounded number of times."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import TypeVar

from labctl.bench.bench import Bench
from labctl.bench.ptt import TransmittingError, UnreadPttError
from labctl.bench.relays import Relays
from labctl.errors import BenchError, InstrumentError, LabctlError, StoppedError, counted
from labctl.retry import retried
from labctl.rf.arrays import Complexes
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Sweep, VnaState

_log = logging.getLogger(__name__)

T = TypeVar("T")

# What is worth another try: not a keyed radio, a full disk or bad input. Each try reads PTT for itself.
_FAULTS = (InstrumentError, UnreadPttError)
_LONGEST_PAUSE = 60.0


def tried_twice(action: Callable[[], T]) -> T:
    """For the service, which has others waiting and reconnects by itself: after a fault, one more try at once."""
    return retried(action, _FAULTS, 2, lambda error, left: _log.info("fault (tries left: %d): %s", left, error))


class Recovery:
    """The tries and pauses of the bench file's `recovery` section, for commands."""

    def __init__(
        self,
        bench: Bench,
        stop: threading.Event | None = None,
        on_fault: Callable[[str, LabctlError], None] = lambda task, error: None,
        relays: Relays | None = None,
    ) -> None:
        """`relays` are those that `read` sets a code on, if not the tuner's."""
        self._bench, self._settings = bench, bench.wiring.recovery
        self._stop = stop or threading.Event()
        self._on_fault, self._relays = on_fault, relays
        self._routed: str | None = None
        self._held: dict[str, float] = {}

    def attempt(self, task: str, action: Callable[[], T]) -> T:
        """The result of `action`. Each further try starts with new connections and the VNA's settings sent again."""
        failure: LabctlError | None = None
        lost: LabctlError | None = None
        pause = self._settings.pause

        def one_try() -> T:
            nonlocal lost
            lost = None
            if failure and (lost := self._reconnect()):
                raise lost
            return action()

        def on_fault(error: LabctlError, tries_left: int) -> None:
            nonlocal failure, pause
            # Once, a refusal may be a garbled reply. Twice, it is meant.
            is_meant = isinstance(error, SettingError) and str(error) == str(failure)
            if not lost and (is_meant or not isinstance(error, _FAULTS)):
                raise error
            failure = error
            _log.info("fault in %s (tries left: %d): %s", task, tries_left, error)
            if lost and tries_left:  # It may be starting up.
                self._stop.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
            if isinstance(error, UnreadPttError):
                with suppress(InstrumentError):  # The next try meets it again.
                    self._bench.vna.rf_off()
            self._on_fault(task, error)
            if self._stop.is_set():
                raise StoppedError(f"stopped on request after a fault: {error}; the same command resumes") from None
            if not tries_left:
                raise (TransmittingError if isinstance(error, UnreadPttError) else BenchError)(
                    f"gave up on {task} after {counted(self._settings.tries, 'try', 'tries')}: {error}. "
                    "What was measured is kept; fix the fault, and the same command resumes"
                ) from error

        return retried(one_try, LabctlError, self._settings.tries, on_fault)

    def _reconnect(self) -> LabctlError | None:
        """What is still wrong, if anything."""
        self._routed, self._held = None, {}
        try:
            self._bench.require_receiving()
        except UnreadPttError as error:
            return error
        return next(iter(self._bench.reconnect().values()), None)

    def configure(self, sweep: Sweep, *, raw: bool = False) -> VnaState:
        return self.attempt("setting the VNA up", lambda: self._bench.vna.configure(sweep, raw=raw))

    def read(self, path: str | None, code: int | None) -> Complexes:
        """An uncorrected sweep during which the relays are known to have held this path and code, if given."""
        return self.read_point(path, code, {}, ())[0]

    def read_point(
        self, path: str | None, code: int | None, set_points: Mapping[str, float], logged: Sequence[str]
    ) -> tuple[Complexes, list[float]]:
        """As `read`, with the `logged` parameters' readings. The parameters are known to have held their set points.

        Those are set first and in order: each when it changes, and all again after a fault.
        """
        bench, relays = self._bench, self._relays or self._bench.switch

        def read() -> tuple[Complexes, list[float]]:
            for name, value in set_points.items():
                if self._held.pop(name, None) != value:
                    bench.set(name, value, stop=self._stop)
                self._held[name] = value
            if path and self._routed != path:
                relays.set_path(path)
                self._routed = path
            with bench.ptt.sequence() if bench.ptt else nullcontext():
                if code is not None:
                    relays.set_code(code)
                raw = bench.vna.read_raw()
            readings = [bench.get(name) for name in logged]
            relays.confirm(path, code)
            for name, value in set_points.items():
                bench.confirm(name, value)
            return raw, readings

        return self.attempt(f"a reading on the path {path or 'in use'}" if code is None else f"code {code}", read)
