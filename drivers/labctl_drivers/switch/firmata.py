"""An Arduino that runs StandardFirmata, with a relay driver on each pin."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from labctl_drivers._wire import Wire
from labctl_drivers.errors import LinkError
from labctl_drivers.switch._relay_unit import RelayUnit, relay_index
from labctl_drivers.transport import Transport

__all__ = ["Firmata"]

_START, _END = b"\xf0", b"\xf7"
_FIRMWARE, _ASK_PIN, _PIN_STATE, _SET_MODE, _SET_PIN, _OUTPUT = 0x79, 0x6D, 0x6E, 0xF4, 0xF5, 1
_FIRST_PIN, _LAST_PIN = 2, 69  # Pins 0 and 1 are the serial port, and a Mega has the most.
_BOOT_POLL = 0.5  # seconds


class _ResettingLink(Transport):
    before_connect: Callable[[], None]

    def _open_wire(self) -> Wire:
        self.before_connect()
        return super()._open_wire()


class Firmata(RelayUnit):
    """Opening the port resets many boards, which makes every pin low. A bench sets `before_connect` to guard that."""

    description = "Arduino with StandardFirmata 2.5 or later"
    checked_against = "labctl's simulator only"
    _if_unmoved = "check that the sketch is StandardFirmata, and that the pin is free"

    def __init__(self, resource: str, *, timeout: float = 10.0, baud_rate: int = 57_600) -> None:
        super().__init__(resource, timeout=timeout)
        self.before_connect: Callable[[], None] = lambda: None
        self._link = link = _ResettingLink("Arduino", resource, timeout, self._greet, baud_rate=baud_rate)
        link.before_connect = lambda: self.before_connect()

    def open(self) -> str:
        """A connection that still works is kept, so that a fault in another instrument moves no relay here."""
        if self._identity:
            with suppress(LinkError):
                self._pin(_FIRST_PIN)
                return self._identity
        return super().open()

    def close(self) -> None:
        self._identity = ""
        super().close()

    def _greet(self) -> None:
        link = self._link
        for _ in range(math.ceil(self.timeout / _BOOT_POLL)):  # The boot loader ignores what it is sent.
            link.send(_START + bytes([_FIRMWARE]) + _END)
            if link.has_reply(min(_BOOT_POLL, self.timeout)):
                break
        reply = link.read_until(_END).rpartition(_START)[2]
        if len(reply) < 3 or reply[0] != _FIRMWARE:
            raise link.garbled("the firmware query", reply)
        if tuple(reply[1:3]) < (2, 5):
            raise self._refusal(f"its Firmata is {reply[1]}.{reply[2]}; load StandardFirmata 2.5 or later")
        link.drain()
        self._identity = f"Arduino,{reply[3::2].decode('ascii', 'replace')},,{reply[1]}.{reply[2]}"
        self._checked.clear()

    def relay(self, channel: str) -> str:
        index = relay_index(channel)
        pin = int(channel) if re.fullmatch("[1-9][0-9]?", channel) else -1 if index is None else index + _FIRST_PIN
        if not _FIRST_PIN <= pin <= _LAST_PIN:
            raise self._refusal(
                f"{channel!r} is not a channel; write a pin from 2 to 69, or count from pin 2 as r1, r2 ..."
            )
        return str(pin)

    def _pin(self, pin: int) -> bytes:
        """Its mode and its state; nothing if the board has no such pin."""
        self._link.send(_START + bytes([_ASK_PIN, pin]) + _END)
        reply = self._link.read_until(_END)
        if reply[:3] != _START + bytes([_PIN_STATE, pin]) or len(reply) == 4:  # After a reset, it announces itself.
            raise self._link.garbled(f"the state query of pin {pin}", reply)
        return reply[3:]

    def _check_fitted(self, relay: str, channel: str) -> None:
        if not self._pin(int(relay)):
            raise self._refusal(f"there is no channel {channel}: this board has fewer pins")

    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        for pin in map(int, relays):
            # A pin that is no output ignores its value. The query also shows that the last command has arrived.
            mode = b"" if self._pin(pin)[0] == _OUTPUT else bytes([_SET_MODE, pin, _OUTPUT])
            self._before_moving()
            self._link.send(mode + bytes([_SET_PIN, pin, close]))
            self._pin(pin)

    def _states(self, relays: Sequence[str]) -> list[bool]:
        return [self._pin(int(relay)) == bytes([_OUTPUT, 1]) for relay in relays]
