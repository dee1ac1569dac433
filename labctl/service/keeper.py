"""Brings the bench back after a lost instrument or an interrupted tune."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from labctl.bench.bench import Bench
from labctl.bench.ptt import TransmittingError
from labctl.bench.recovery import tried_twice
from labctl.errors import BenchError, InputError, LabctlError

T = TypeVar("T")

# Seconds. Without the pause, each waiting request would sit out a dead instrument's timeout anew.
_RECONNECT_PAUSE = 1.0


class Keeper:
    """Work that fails has no effect: as soon as it may, the tuner returns to its last good code and rests."""

    def __init__(self, bench: Bench, on_measuring: Callable[[], None]) -> None:
        self._bench, self._on_measuring = bench, on_measuring
        self.code = bench.switch.code
        """The code that the tuner should be on."""
        self.path = bench.switch.path
        self.lost: dict[str, str] = {}
        """What is wrong with each instrument that cannot be reached, by role."""
        self.is_settled = False
        """Whether the tuner is known to be on `code`, with the VNA off the line."""
        self.is_on_line = not bench.switch.is_resting
        """Whether the VNA has been left on the line, or may have been."""
        self.is_measuring = False
        self._must_reconnect = False
        self._next_attempt = 0.0
        self._writes_before = 0

    def run(self, work: Callable[[], T], *, needs_vna: bool = True) -> T:
        """After a fault the work starts again, from the last good code."""
        self._writes_before = self._bench.switch.relay_writes
        return tried_twice(partial(self._attempt, work, needs_vna))

    @property
    def relay_writes(self) -> int:
        """Codes sent for the work in hand, in all its tries."""
        return self._bench.switch.relay_writes - self._writes_before

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """Around work that puts the VNA on the line and takes it off again."""
        self.is_measuring = True
        self._on_measuring()
        try:
            yield
        except Exception:
            try:
                self._locate()
            except LabctlError:
                self.path, self.is_on_line, self.is_settled = None, True, False
            raise
        finally:
            self.is_measuring = False

    def check(self) -> None:
        """Notice an instrument that has gone, and relays that have moved by themselves, as after a power cut."""

        def look() -> None:
            self._bench.vna.rf_off()
            self._settle()

        self.run(look)

    def _attempt(self, work: Callable[[], T], needs_vna: bool) -> T:
        try:
            if self._must_reconnect:
                self._reconnect()
            # A dead VNA must not keep the radio from its antenna.
            if not self.is_settled and "switch" not in self.lost:
                self._settle()
            if "switch" in self.lost or (needs_vna and self.lost):
                raise BenchError("; ".join(f"the {role} is lost: {why}" for role, why in self.lost.items()))
            return work()
        except InputError:
            raise
        except Exception as error:
            self.is_settled = False
            self._must_reconnect |= not isinstance(error, TransmittingError)
            raise

    def _reconnect(self) -> None:
        if time.monotonic() >= self._next_attempt:
            self.lost = {role: str(error) for role, error in self._bench.reconnect().items()}
            self._must_reconnect = bool(self.lost)
            self._next_attempt = time.monotonic() + _RECONNECT_PAUSE if self.lost else 0.0
            self.is_settled = False

    def _locate(self) -> None:
        self.path, self.is_on_line = self._bench.switch.path, not self._bench.switch.is_resting

    def _settle(self) -> None:
        switch = self._bench.switch
        self._locate()
        try:
            if switch.code != self.code:
                switch.set_code(self.code)
        finally:  # A jammed relay in the tuner must not keep the VNA on the line.
            if self.is_on_line:
                switch.rest()
                self._locate()
        self.is_settled = True
