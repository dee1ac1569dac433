"""Brings the bench back after a lost instrument or an interrupted tune."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from labctl.bench.bench import Bench
from labctl.bench.ptt import TransmittingError
from labctl.bench.retry import tried_twice
from labctl.errors import BenchError, InputError, LabctlError
from labctl.io.antenna_memory_file import Selection
from labctl.service.radio import Radio

T = TypeVar("T")

_log = logging.getLogger(__name__)

# Seconds. Without the pause, each waiting request would sit out a dead instrument's timeout anew.
_RECONNECT_PAUSE = 1.0
# Seconds before an interlock that failed to close is tried again. It doubles each time, so that none chatters.
_INTERLOCK_PAUSE = 0.5


class Supervisor:
    """Work that fails has no effect: as soon as it may, the tuner returns to its last good code and rests.

    `on_change` is called before anything moves, and as soon as anything fails.
    """

    def __init__(self, bench: Bench, radio: Radio, on_change: Callable[[], None]) -> None:
        self._bench, self._radio, self._on_change = bench, radio, on_change
        self.code = bench.switch.presumed_code
        """The code that the tuner should be on."""
        self.antenna = Selection(next(iter(bench.wiring.selections)))
        """The antenna that it should have."""
        self.path = bench.switch.path
        self.lost: dict[str, str] = {}
        """What is wrong with each instrument that cannot be reached, by role."""
        self.is_settled = False
        """Whether the tuner is known to be on `code`, with the VNA off the line."""
        self.is_on_line = not bench.switch.is_resting
        """Whether the VNA has been left on the line, or may have been."""
        self.is_moving = self.is_measuring = False
        self.interlock_problem: str | None = None
        self._chosen_at: float | None = None
        self._must_reconnect = False
        self._next_attempt = 0.0
        self._interlock_due, self._interlock_pause = 0.0, _INTERLOCK_PAUSE
        self._writes_before = 0
        self._last_failure = ""

    def keep(self, code: int, *, on_any_band: bool) -> None:
        """Make this the last good code. Unless `on_any_band`, it is restored only while the dial stays where it is."""
        self.code, self._chosen_at = code, None if on_any_band else self._radio.dial.frequency

    def run(self, work: Callable[[], T], *, needs_vna: bool = True) -> T:
        """After a fault the work starts again, from the last good code."""
        self._writes_before = self._bench.switch.relay_writes
        return tried_twice(partial(self._attempt, work, needs_vna))

    @property
    def relay_writes(self) -> int:
        """Codes sent for the current work, in all its tries."""
        return self._bench.switch.relay_writes - self._writes_before

    @contextmanager
    def moving(self, *, to_measure: bool, at_once: bool = False) -> Iterator[None]:
        """Around work that moves relays. If the radio is transmitting, it is refused and nothing is disturbed.

        With `at_once`, that is left to the guard of each command.
        """
        if not at_once:
            self._radio.await_quiet()
        self.is_moving, self.is_measuring = True, to_measure
        try:
            self._on_change()
            yield
        except Exception:
            self.is_settled = False
            try:
                self._locate()
            except LabctlError:
                self.path, self.is_on_line = None, True
            raise
        finally:
            self.is_moving = self.is_measuring = False

    def check(self, *, may_wait: bool = False) -> None:
        """Notice an instrument that has gone, and relays that have moved by themselves, as after a power cut."""

        def look() -> None:
            if self._bench.wiring.vna:
                self._bench.vna.rf_off()
            self._settle(may_wait)

        tried_twice(partial(self._attempt, look, True, may_wait))

    def release_antenna(self) -> None:
        self.is_settled = False
        self._on_change()
        self._bench.release_antenna()
        self._locate()

    def set_interlock(self, closed: bool) -> None:
        """Closing waits for a pause in transmission. A failure is recovered from like any other."""
        switch = self._bench.switch
        if switch.guard.interlock is None or switch.guard.interlock_command is closed or "switch" in self.lost:
            return
        try:
            with suppress(TransmittingError):
                if not closed:
                    switch.set_interlock(False)
                    self.interlock_problem = None
                elif self._radio.is_quiet and time.monotonic() >= self._interlock_due:
                    switch.set_interlock(True)
                    self.interlock_problem, self._interlock_pause = None, _INTERLOCK_PAUSE
        except LabctlError as error:
            if closed:
                self._interlock_due = time.monotonic() + self._interlock_pause
                self._interlock_pause *= 2
            self.is_settled, self._must_reconnect = False, True
            self.interlock_problem = f"The interlock cannot be {'closed' if closed else 'opened'}: {error}"

    def _attempt(self, work: Callable[[], T], needs_vna: bool, may_wait: bool = True) -> T:
        try:
            if self._must_reconnect:
                self._reconnect()
            # A dead VNA must not keep the radio from its antenna.
            if not self.is_settled and "switch" not in self.lost:
                self._settle(may_wait)
            if "switch" in self.lost or (needs_vna and self.lost):
                raise BenchError("; ".join(f"the {role} is lost: {why}" for role, why in self.lost.items()))
            result, self._last_failure = work(), ""
            return result
        except (InputError, TransmittingError):
            raise
        except Exception as error:
            if not self.lost and str(error) != self._last_failure:  # A lasting fault fails at every poll.
                _log.warning("work on the bench failed: %s", error, exc_info=True)
            self._last_failure = str(error)
            self.is_settled, self._must_reconnect = False, True
            self._on_change()
            raise

    def _reconnect(self) -> None:
        if time.monotonic() >= self._next_attempt:
            self.lost = {role: str(error) for role, error in self._bench.reconnect().items()}
            self._must_reconnect = bool(self.lost)
            self._next_attempt = time.monotonic() + _RECONNECT_PAUSE if self.lost else 0.0
            self.is_settled = False

    def _locate(self) -> None:
        self.path, self.is_on_line = self._bench.switch.path, not self._bench.switch.is_resting

    def _settle(self, may_wait: bool) -> None:
        switch = self._bench.switch
        self._locate()
        if switch.interlock not in (None, switch.guard.interlock_command):
            switch.set_interlock(False)
        code, is_connected = switch.presumed_code, switch.is_on_antenna(*self.antenna)
        if code != self.code or self.is_on_line or not (is_connected and switch.is_code_known):
            self.is_settled = False
            self._on_change()
            if not (may_wait or self._radio.is_quiet):
                raise TransmittingError("no relay may move until PTT has read 0 for `service.hold_off`")
            self._radio.await_quiet()
            self._restore(code)
        self.is_settled = True

    def _restore(self, present: int) -> None:
        switch, dial = self._bench.switch, self._radio.dial
        self._radio.poll()
        if None not in (self._chosen_at, dial.frequency) and not dial.is_near(self._chosen_at):
            self.code = present  # The last good code is for a frequency that the radio has left.
            dial.forget()
        try:
            if present != self.code or not switch.is_code_known:
                switch.set_code(self.code)
            switch.set_antenna(*self.antenna)
        finally:  # A jammed relay in the tuner must not keep the VNA on the line.
            if self.is_on_line:
                switch.rest()
                self._locate()
