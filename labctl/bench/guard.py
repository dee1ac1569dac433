"""The one way to the switch unit: every movement passes the PTT guard and the amplifier's interlock."""

import logging
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress

from labctl.bench.latching import LatchingSwitch
from labctl.bench.ptt import Ptt, UnreadPttError
from labctl.errors import InstrumentError
from labctl_drivers.interfaces import Switch

_log = logging.getLogger(__name__)


class GuardedSwitch(Switch):
    """A switch unit that opens the interlock before it moves, and gives each command a PTT reading of its own."""

    def __init__(self, unit: Switch, ptt: Ptt | None, interlock: str | None, settle: float) -> None:
        super().__init__(unit.resource, timeout=unit.timeout)
        self.unit, self.ptt, self.interlock = unit, ptt, interlock
        self.interlock_command: bool | None = None
        """What the interlock was last set to; None before that, and after a failure."""
        self.unsure: set[str] = set()
        """Channels of a write that failed. Their read-back proves nothing until they have been commanded again."""
        self.commands = 0
        """How many have been let through, the interlock's apart. Without a radio, each write counts as one."""
        self.under_carrier: Callable[[], None] | None = None
        """If set, a relay may move while the radio transmits, unless this raises directly before its command."""
        self._settle = settle
        self._is_making_safe = self._may_override = self._is_overridden = False

    def open(self) -> str:
        return self.unit.open()

    def close(self) -> None:
        self.unit.close()

    def check_channels(self, channels: Sequence[str]) -> None:
        self.unit.check_channels(channels)

    def read(self, channels: Sequence[str]) -> list[bool]:
        return self.unit.read(channels)

    def is_unknown(self, channels: Iterable[str]) -> bool:
        """Whether one of these is a latching relay that has not been pulsed since the start or the last fault."""
        return isinstance(self.unit, LatchingSwitch) and not self.unit.unknown.isdisjoint(channels)

    def is_unsure(self, channels: Collection[str]) -> bool:
        """Whether the read-back of one of these proves nothing."""
        return not self.unsure.isdisjoint(channels) or self.is_unknown(channels)

    def write(self, closed: Mapping[str, bool]) -> None:
        blindly = self._is_making_safe or self.is_unsure(closed)
        if self._must_prepare:
            if not blindly and self.unit.read(list(closed)) == list(closed.values()):
                return
            self._await_quiet()  # First, so that a refused movement does not cut an amplifier off under power.
            self._clear_interlock()
        self._send(closed, blindly=blindly)

    @contextmanager
    def making_safe(self) -> Iterator[None]:
        """In the block, a write commands each channel however it reads, and even if the interlock fails to open."""
        self._is_making_safe = True
        try:
            yield
        finally:
            self._is_making_safe = False

    def set_interlock(self, closed: bool) -> None:
        if self.interlock is None:
            return
        if closed and self.ptt:
            self.ptt.require_clear()  # A refusal here leaves its state known.
        was_open, self.interlock_command = self.interlock_command is False, None
        check = self.ptt.require_clear if closed and self.ptt else lambda: None
        try:
            self.unit.write_guarded({self.interlock: closed}, check, blindly=True)
        except InstrumentError:
            if closed:  # It may have closed all the same.
                with suppress(InstrumentError):
                    self.set_interlock(False)
            raise
        self.interlock_command = closed
        if closed or not was_open:
            _log.info("interlock %s", "closed" if closed else "open")
        if not (closed or was_open):
            time.sleep(self._settle)

    @contextmanager
    def overriding_unread_ptt(self) -> Iterator[None]:
        """In the block, a PTT that cannot be read forbids nothing, and is not asked again. A key-down still does."""
        self._may_override = True
        try:
            yield
        finally:
            self._may_override = self._is_overridden = False

    @property
    def is_held_off(self) -> bool:
        return self.ptt is not None and self.ptt.is_held_off and not self._may_override

    @property
    def _must_prepare(self) -> bool:
        may_be_closed = self.interlock is not None and self.interlock_command is not False
        return may_be_closed or not (self.ptt is None or self.ptt.is_quiet)

    def _clear_interlock(self) -> None:
        if self.interlock_command is not False:
            with suppress(InstrumentError) if self._is_making_safe else nullcontext():
                self.set_interlock(False)

    def _await_quiet(self) -> None:
        if self.ptt is None or self._is_overridden:
            return
        if self.under_carrier and not self.ptt.is_clear() and self.ptt.state == "transmitting":
            return self.under_carrier()
        try:
            self.ptt.require_quiet()
        except UnreadPttError:
            if not self._may_override:
                raise
            self._is_overridden = True

    def admit_reset(self, *, even_if_unread: bool) -> None:
        """Before connecting to a board whose relays then drop."""
        with suppress(UnreadPttError) if even_if_unread else nullcontext():
            self._await_quiet()

    def _admit(self) -> None:
        self._await_quiet()
        self.commands += 1

    def _send(self, closed: Mapping[str, bool], *, blindly: bool) -> None:
        before = self.commands
        if self.interlock in closed:
            self.interlock_command = None
        try:
            if self.ptt is None:
                self.commands += 1
            if self.ptt or blindly:
                self.unit.write_guarded(closed, self._admit if self.ptt else lambda: None, blindly=blindly)
            else:
                self.unit.write(closed)
        except BaseException:
            if self.commands != before:
                self.unsure.update(closed)
            raise
        self.unsure.difference_update(closed)
