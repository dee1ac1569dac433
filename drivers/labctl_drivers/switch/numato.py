"""Numato USB relay boards: a text console that echoes each command and ends each reply with a prompt."""

import re
import string
from collections.abc import Sequence
from typing import Literal

from labctl_drivers.switch._relay_unit import RelayUnit, relay_index
from labctl_drivers.transport import Transport

__all__ = ["Numato"]

_CHARACTERS = string.digits + string.ascii_uppercase[:22]
_PROMPT = b">"


class Numato(RelayUnit):
    """Moves and reads relays one by one, unless told in which `bit_order` the board takes them all at once."""

    description = "Numato USB relay boards"
    checked_against = "labctl's simulator only"
    _if_unmoved = "check the board's supply, and the options relays, numbering and bit_order"

    def __init__(
        self,
        resource: str,
        *,
        timeout: float = 10.0,
        relays: int | None = None,
        numbering: Literal["letters", "decimal", "three-digit"] = "letters",
        bit_order: Literal["low-first", "high-first"] | None = None,
        baud_rate: int = 19200,
    ) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = Transport("Numato board", resource, timeout, self._greet, baud_rate=baud_rate)
        self._size = relays
        self._numbering = numbering
        self._bit_order = bit_order
        self._most = len(_CHARACTERS) if numbering == "letters" else 64
        self._check_option("relays", relays, 1, self._most)
        self._width = 0  # of `relay readall`, in bits

    def _greet(self) -> None:
        # Ends whatever was half typed, and lets any late reply pass.
        self._link.send(b"\r", "an empty line")
        self._link.read_until(_PROMPT)
        self._link.drain()
        version, name = self._ask("ver", "[ -~]{1,40}"), self._ask("id get", "[ -~]{0,40}")
        self._identity = f"Numato,USB relay board,{name},{version}"
        self._checked.clear()
        if self._size is None or self._bit_order:
            self._width = self._ask_width()

    def _ask_width(self) -> int:
        if not (width := 4 * len(self._ask("relay readall", "[0-9A-Fa-f]{0,16}"))):
            problem = "the board cannot read all its relays at once; set the option relays, and leave out bit_order"
            raise self._refusal(problem, "relay readall")
        if width > self._most:  # It expects two digits, and might take one for another relay.
            raise self._refusal(f"the board has {width} relays; set the option numbering to decimal")
        return width

    def _ask(self, command: str, answer: str = "") -> str:
        """What follows the echo, which must match the pattern `answer`."""
        self._link.send(command.encode() + b"\r")
        reply = self._link.read_until(_PROMPT).translate(None, b"\r\n").decode("latin-1")
        if not reply.startswith(command) or not re.fullmatch(answer, value := reply[len(command) :].strip()):
            raise self._link.garbled(command, reply)
        return value

    def relay(self, channel: str) -> str:
        number = relay_index(channel)
        if re.fullmatch("[0-9]{1,3}", channel):
            number = int(channel)
        elif re.fullmatch("[A-V]", channel):
            number = _CHARACTERS.index(channel)
        if number is None:
            raise self._refusal(
                f"{channel!r} is not a channel; write the board's number (0 to 31, or A to V from 10 on), "
                "or count the relays as r1, r2 ..."
            )
        return str(number)

    def _check_fitted(self, relay: str, channel: str) -> None:
        count = min(self._size or self._most, self._width or self._most)
        if int(relay) >= count:
            raise self._refusal(f"there is no channel {channel}: the board has 0 to {count - 1}, or r1 to r{count}")

    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        if not self._bit_order:
            for relay in relays:
                self._before_moving()
                self._ask(f"relay {'on' if close else 'off'} {self._address(relay)}")
            return
        before, mask = self._read_all(), sum(map(self._bit, relays))
        after = before | mask if close else before & ~mask
        self._before_moving()
        self._ask(f"relay writeall {after:0{self._width // 4}x}")
        # The wrong order would read back just as it was written; a relay asked for by number tells.
        witness = next((relay for relay in relays if self._bit(relay) & (before ^ after)), relays[0])
        if self._is_on(witness) != bool(self._read_all() & self._bit(witness)):
            raise self._refusal(
                f"relay {witness} is not where bit_order {self._bit_order} puts it; try the other order"
            )

    def _states(self, relays: Sequence[str]) -> list[bool]:
        if not self._bit_order:
            return [self._is_on(relay) for relay in relays]
        closed = self._read_all()
        return [bool(closed & self._bit(relay)) for relay in relays]

    def _address(self, relay: str) -> str:
        if self._numbering == "letters":
            return _CHARACTERS[int(relay)]
        return relay.zfill(2 if self._numbering == "decimal" else 3)

    def _bit(self, relay: str) -> int:
        return 1 << (int(relay) if self._bit_order == "low-first" else self._width - 1 - int(relay))

    def _is_on(self, relay: str) -> bool:
        return self._ask(f"relay read {self._address(relay)}", "on|off") == "on"

    def _read_all(self) -> int:
        return int(self._ask("relay readall", f"[0-9A-Fa-f]{{{self._width // 4}}}"), 16)
