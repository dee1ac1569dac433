"""Keeps relays still unless the radio has just said that it is receiving."""

import time
from collections.abc import Mapping, Sequence
from typing import Literal

from labctl.errors import BenchError, InstrumentError
from labctl_drivers.interfaces import Switch
from labctl_drivers.rig.interface import Rig

# Seconds. An answer that took longer may describe a moment that is long past.
_FRESH = 1.0
_POLL = 0.05


class TransmittingError(BenchError):
    """The radio is transmitting, or cannot say that it is not."""


class UnreadPttError(TransmittingError):
    """The radio has not said. That forbids any movement too, but it may be asked again."""


class Ptt:
    """The radio's PTT. An error, silence or a late answer counts as transmitting."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.state: Literal["receiving", "transmitting", "unknown"] = "unknown"
        """As last read: for showing, never for deciding."""
        self.problem: str | None = None
        self.patience = 30.0
        """How long a transmission is waited out by `wait`, in seconds."""
        self._since = time.monotonic()

    @property
    def quiet_for(self) -> float:
        """Seconds for which every reading has been 0."""
        return time.monotonic() - self._since if self.state == "receiving" else 0.0

    def is_clear(self) -> bool:
        """Ask the radio now."""
        was_clear, asked = self.state == "receiving", time.monotonic()
        try:
            self.state, self.problem = "transmitting" if self.rig.transmitting() else "receiving", None
        except InstrumentError as error:
            self.state, self.problem = "unknown", str(error)
        now = time.monotonic()
        if self.state == "receiving" and now - asked > _FRESH:
            self.state, self.problem = "unknown", f"the radio took {now - asked:.1f} s to answer"
        if was_clear != (self.state == "receiving"):
            self._since = now
        return self.state == "receiving"

    def require_clear(self) -> None:
        if self.is_clear():
            return
        if self.problem:
            raise UnreadPttError(
                f"no relay may move, as PTT cannot be read and so counts as transmitting: {self.problem}"
            )
        raise TransmittingError("no relay may move while the radio is transmitting; release PTT and try again")

    def wait(self) -> None:
        """Until PTT reads 0, or the transmission has outlasted `patience`."""
        while time.monotonic() - self._since < self.patience and not self.is_clear():
            time.sleep(_POLL)


class GuardedSwitch(Switch):
    """A switch unit whose every movement directly follows a PTT reading of 0."""

    def __init__(self, unit: Switch, ptt: Ptt) -> None:
        super().__init__(unit.resource, timeout=unit.timeout)
        self._unit, self._ptt = unit, ptt

    def open(self) -> str:
        return self._unit.open()

    def close(self) -> None:
        self._unit.close()

    def check_channels(self, channels: Sequence[str]) -> None:
        self._unit.check_channels(channels)

    def read(self, channels: Sequence[str]) -> list[bool]:
        return self._unit.read(channels)

    def write(self, closed: Mapping[str, bool]) -> None:
        # Reading first also gets any reconnection, which may take seconds, out of the way before PTT is asked.
        now = dict(zip(closed, self._unit.read(list(closed)), strict=True))
        # Opening takes time, so the closing has its own reading: half a code does less harm than a hot switch.
        for state in (False, True):
            if moving := {channel: state for channel in closed if closed[channel] == state != now[channel]}:
                self._ptt.require_clear()
                self._unit.write(moving)
