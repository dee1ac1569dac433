"""The radio's PTT, and whether it has read 0 for long enough that a relay may move."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, Literal, Self

from labctl.bench.device import Device
from labctl.errors import BenchError, InstrumentError
from labctl_drivers.rig.interface import Rig

_log = logging.getLogger(__name__)

if TYPE_CHECKING:
    from labctl.bench.bench import Bench

# Seconds. An answer that took longer may describe a moment that is long past.
_FRESH = 1.0
_POLL = 0.05


class TransmittingError(BenchError):
    """The radio is transmitting, or cannot say that it is not."""


class UnreadPttError(TransmittingError):
    """The radio has not said. That forbids any movement too, but it may be asked again."""


class Ptt(Device):
    """The radio's PTT, `bench.ptt`. An error, silence or a late answer counts as transmitting."""

    interface = Rig

    def __init__(self, rig: Rig, cache: float = 0.5) -> None:
        """A reading may be `cache` seconds old, whatever rigctld is told."""
        self.driver = self.rig = rig
        self.state: Literal["receiving", "transmitting", "unknown"] = "unknown"
        """As last read: for showing, never for deciding."""
        self.problem: str | None = None
        self.patience = 30.0
        """How long a transmission is waited out by `wait`, in seconds."""
        self.hold_off = 0.0
        """After a reading other than 0, how long the readings must be 0 before a relay moves, in seconds."""
        self.longest_gap = 1.0
        """Readings that are further apart than this, in seconds, are not one run."""
        self._cache = cache
        self._since = self._run_began = self._last_read = -math.inf
        self._interrupted: float | None = None  # the first reading other than 0 since the radio was last quiet
        self._was_keyed = False  # whether one of those since then was a key-down
        self._is_in_sequence = self._is_hurried = False

    @classmethod
    def build(cls, bench: "Bench", drivers: Mapping[str, Any]) -> Mapping[str, Self]:
        """The PTT of the bench's radio, if it has one."""
        return {"rig": cls(drivers["rig"], bench.wiring.rig.ptt_cache)} if bench.wiring.rig else {}

    @property
    def is_quiet(self) -> bool:
        """Whether one more reading of 0 would let a relay move at once. Does not ask the radio."""
        return self.quiet_in <= 0

    @property
    def quiet_in(self) -> float:
        """Seconds for which the readings must yet be 0. Does not ask the radio."""
        return self._wait_at(time.monotonic())

    @property
    def is_held_off(self) -> bool:
        """Whether a reading other than 0 has yet to be waited out. Does not ask the radio."""
        return self._interrupted is not None and not self.is_quiet

    def _has_lapsed(self, now: float) -> bool:
        return not self._is_in_sequence and now - self._last_read > self.longest_gap

    def _wait_at(self, now: float) -> float:
        """For how much longer the readings must be 0."""
        if self.state != "receiving":
            return math.inf
        run = 0.0 if self._has_lapsed(now) else max(now - self._run_began, 0.0)
        held = 0.0 if self._interrupted is None else self.hold_off - max(now - self._since, 0.0)
        return max(self._cache - run, held)

    def is_clear(self) -> bool:
        """Ask the radio now, and return whether PTT reads 0."""
        self._read()
        return self.state == "receiving"

    def _read(self) -> float:
        """Ask the radio, and return for how much longer the readings must be 0."""
        before, asked = self.state, time.monotonic()
        try:
            self.state, self.problem = "transmitting" if self.rig.transmitting() else "receiving", None
        except InstrumentError as error:
            self.state, self.problem = "unknown", str(error)
        now = time.monotonic()
        if self.state == "receiving" and now - asked > _FRESH:
            self.state, self.problem = "unknown", f"the radio took {now - asked:.1f} s to answer"
        if self.state != before:
            _log.info("PTT: %s", self.problem or self.state)
        if before != "receiving":
            self._since = now
        if before != "receiving" or self._has_lapsed(asked):
            self._run_began = now
        self._last_read = now
        self._was_keyed |= self.state == "transmitting"
        # A run is counted from its first answer to its last question, which is the least that it can have spanned.
        if (wait := self._wait_at(asked)) <= 0:
            self._interrupted, self._was_keyed = None, False
        elif self.state != "receiving" and self._interrupted is None:
            self._interrupted = now
        return wait

    def _refusal(self) -> TransmittingError:
        if self.problem:
            return UnreadPttError(
                f"no relay may move, as PTT cannot be read and so counts as transmitting: {self.problem}"
            )
        if self.state == "receiving":
            return TransmittingError("no relay may move yet, as PTT has only just returned to 0; try again")
        return TransmittingError("no relay may move while the radio is transmitting; release PTT and try again")

    def require_clear(self) -> None:
        """Read PTT once, and raise TransmittingError unless it is 0."""
        if not self.is_clear():
            raise self._refusal()

    def require_quiet(self) -> None:
        """Read until a relay may move, which takes at least one reading. Raises as soon as one is not 0."""
        while (wait := self._read()) > 0:
            if self.state != "receiving" or (self._is_hurried and self._was_keyed):
                raise self._refusal()
            time.sleep(min(wait, _POLL))

    def wait(self) -> None:
        """Until a relay may move, or the transmission, with any short pauses in it, has outlasted `patience`."""
        while self._interrupted is None or time.monotonic() - self._interrupted < self.patience:
            with suppress(TransmittingError):
                return self.require_quiet()
            time.sleep(_POLL)
        return None

    @contextmanager
    def sequence(self) -> Iterator[None]:
        """Around one step of a sweep: however slow the VNA is, the run of readings goes on."""
        self._is_in_sequence = not self._has_lapsed(time.monotonic()) or self.is_clear()
        try:
            yield
        finally:
            self._is_in_sequence = False

    @contextmanager
    def within_patience(self) -> Iterator[None]:
        """In the block, a caller without `patience` is refused rather than kept waiting after a key-down."""
        self._is_hurried = not self.patience
        try:
            yield
        finally:
            self._is_hurried = False
