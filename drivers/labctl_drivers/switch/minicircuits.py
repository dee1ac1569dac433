"""Mini-Circuits RC-xSPDT coaxial switches, on Ethernet. A closed channel joins COM to port 2."""

import re
from collections.abc import Sequence

from labctl_drivers.switch._relay_unit import RelayUnit, relay_index
from labctl_drivers.transport import Transport

__all__ = ["MiniCircuitsRc"]

_LETTERS = "ABCDEFGH"


class MiniCircuitsRc(RelayUnit):
    description = "Mini-Circuits RC-xSPDT RF switches"
    checked_against = "labctl's simulator only, which QCoDeS's driver also works; the maker's manual was not available"
    _if_unmoved = "check the unit's 24 V supply"

    def __init__(self, resource: str, *, timeout: float = 10.0) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = Transport("Mini-Circuits switch", resource, timeout, self._greet)
        self._count = 0

    def _greet(self) -> None:
        self._link.drain()  # It greets a new connection.
        if not (model := re.fullmatch(r"MN=(RC-([1-8])SPDT[ -~]*)", reply := self._ask("MN?", ".*"))):
            raise self._wrong_family("MN?", reply)
        serial, firmware = self._ask("SN?", "SN=[ -~]*")[3:], self._ask("FIRMWARE?", "[ -~]*")
        self._identity, self._count = f"Mini-Circuits,{model[1]},{serial},{firmware}", int(model[2])
        self._checked.clear()

    def _ask(self, command: str, answer: str) -> str:
        if not re.fullmatch(answer, reply := self._link.query(command) or self._link.read_line()):
            raise self._link.garbled(command, reply)
        return reply

    def relay(self, channel: str) -> str:
        index = relay_index(channel)
        letter = channel if index is None else _LETTERS[index : index + 1]
        if letter not in tuple(_LETTERS):
            raise self._refusal(f"{channel!r} is not a channel; write A to H, or r1 to r8")
        return letter

    def _check_fitted(self, relay: str, channel: str) -> None:
        if _LETTERS.index(relay) >= self._count:
            raise self._refusal(f"there is no channel {channel}: the unit has A to {_LETTERS[self._count - 1]}")

    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        for relay in relays:
            self._before_moving()
            self._ask(f"SET{relay}={close:d}", "[01]")  # A failure shows when it is read back.

    def _states(self, relays: Sequence[str]) -> list[bool]:
        closed = int(self._ask("SWPORT?", "[0-9]{1,3}"))
        return [bool(closed >> _LETTERS.index(relay) & 1) for relay in relays]
