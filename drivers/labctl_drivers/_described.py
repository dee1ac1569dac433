"""An instrument that takes lines of text, whose commands come from a bench file."""

import math
import re

from labctl_drivers._linked_driver import LinkedDriver
from labctl_drivers._wire import Parity
from labctl_drivers.errors import InstrumentError
from labctl_drivers.transport import Transport

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) ?([A-Za-z%]*)")
_TERMINATORS = {"lf": b"\n", "crlf": b"\r\n", "cr": b"\r"}
_OVERLOAD = 9.9e37  # SCPI's infinity; its NaN is a little more.
_MOST_ERRORS = 30


class DescribedInstrument(LinkedDriver):
    def __init__(
        self,
        resource: str,
        *,
        timeout: float,
        identify: str | None,
        identity: str | None,
        errors: str | None,
        terminator: str,
        baud_rate: int,
        parity: Parity,
    ) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = Transport("the instrument", resource, timeout, self._greet, baud_rate=baud_rate, parity=parity)
        self._identify, self._expected, self._errors = identify, identity, errors
        self._terminator = _TERMINATORS[terminator]

    def _greet(self) -> None:
        if self._link.is_serial:
            self._link.drain()
        self._identity = self._query(self._identify) if self._identify else "connected; it has no identity"
        if self._expected and self._expected.lower() not in self._identity.lower():
            raise self._refusal(
                f"it calls itself {self._identity[:100]!r}, without {self._expected!r}; check `resource`"
            )

    def _send(self, command: str) -> None:
        self._link.send(command.encode() + self._terminator, command)

    def _query(self, command: str) -> str:
        with self._link.lock:
            self._send(command)
            if self._terminator == b"\r":
                return self._link.read_until(b"\r").decode("latin-1").strip()
            return self._link.read_line()

    def _queued_errors(self, query: str) -> list[str]:
        found: list[str] = []
        while len(found) < _MOST_ERRORS:
            if not (number := re.match(r"[+-]?\d+", reply := self._query(query))):
                raise self._link.garbled(query, reply)
            if int(number[0]) == 0:
                break
            found.append(reply)
        return found

    def command(self, command: str, *, is_read_back: bool = False) -> None:
        """Returns once a reply to a later query shows that the command has arrived, if the instrument has one."""
        with self._link.lock:
            if self._errors:
                self._queued_errors(self._errors)  # Those of earlier commands.
            self._send(command)
            if self._errors:
                if found := self._queued_errors(self._errors):
                    raise self._refusal(f"it reports {found[0][:100]}", command)
            elif self._identify and not is_read_back and (reply := self._query(self._identify)) != self._identity:
                raise self._link.garbled(command, reply)

    def number(self, query: str, unit: str) -> float:
        """A reply may end in the unit, and in nothing else: a prefix would change its meaning."""
        reply = self._query(query)
        if reply.upper() in ("ON", "OFF"):
            return float(reply.upper() == "ON")
        found = _NUMBER.fullmatch(reply)
        if not found or found[2] not in ("", unit, unit.removeprefix("deg"), f"{unit}DC", f"{unit}AC"):
            raise self._link.garbled(query, reply)
        if not math.isfinite(value := float(found[1])) or abs(value) >= _OVERLOAD:
            raise InstrumentError(self._link.name, "it reads an overload, or no number; check its range", query)
        return value
