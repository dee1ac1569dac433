"""What every SCPI instrument shares: identity, compound lines and the error queue."""

import math
import re
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.transport import Transport

_ERROR = re.compile(r"([+-]?\d{1,6})\s*,.*")
_MOST_ERRORS = 100
_BAD_SETTINGS = range(-224, -220)  # settings conflict, out of range, too much data, illegal value


def compound(commands: Sequence[str]) -> str:
    """One line on which each command starts from the root of the command tree."""
    first, *others = commands
    return ";".join([first, *(command if command[0] == "*" else f":{command}" for command in others)])


class Identity(NamedTuple):
    """The reply to `*IDN?`, and its fields. Those that it lacks are empty."""

    reply: str
    maker: str
    model: str
    firmware: str


class ScpiLink(Transport):
    """Calls `greet` on every new connection. It raises if the instrument is the wrong one."""

    _next_error: ClassVar[str] = "SYST:ERR?"

    def __init__(
        self, kind: str, resource: str, timeout: float, greet: Callable[[Identity], None], *, baud_rate: int = 9600
    ) -> None:
        super().__init__(kind, resource, timeout, self._identify, baud_rate=baud_rate)
        self._greet = greet

    def _identify(self) -> None:
        if self.is_serial:
            self.drain()
        # A refused socket seems to open; only this first query tells.
        reply = self.query("*IDN?")
        maker, model, _, firmware, *_ = (field.strip() for field in f"{reply},,,".split(","))
        self._greet(Identity(reply, maker, model, firmware))
        self.write("*CLS")

    def ask(self, queries: Sequence[str], *, wait: float = 0.0) -> list[str]:
        """The reply to each query, in one round trip. Only the last reply may hold a semicolon."""
        line = compound(queries)
        with self.lock:
            reply = self.query(line, wait=wait)
            answers = reply.split(";", len(queries) - 1)
            if len(answers) != len(queries):
                raise self.garbled(line, reply)
        return [answer.strip() for answer in answers]

    def ask_if_known(self, queries: Sequence[str]) -> list[str] | None:
        """As `ask`, or None if the instrument rejects a query. A rejected query itself is never answered."""
        line = compound(["*OPC?", *queries])  # The first reply spares waiting for the timeout.
        with self.lock:
            self.write(line)
            reply = self.read_line() if self.has_reply(self._timeout) else ""
            if len(answers := reply.split(";")[1:]) == len(queries):
                return [answer.strip() for answer in answers]
            try:
                self.check_errors(line)
            except LinkError:
                raise
            except InstrumentError:
                return None
            raise self.garbled(line, reply)

    def run(self, commands: Sequence[str], queries: Sequence[str] = ()) -> list[str]:
        """Send the commands, then ask the queries and drain the error queue, in one round trip."""
        line = compound(commands)
        with self.lock:
            # Two lines, because an instrument may drop the rest of a line after a bad command.
            self.write(line)
            *answers, error = self.ask([*queries, self._next_error])
            self._raise_errors(error, line)
        return answers

    def check_errors(self, command: str) -> None:
        """Empty the error queue, and blame `command` for whatever it held."""
        with self.lock:
            self._raise_errors(self.query(self._next_error), command)

    def _raise_errors(self, entry: str, command: str) -> None:
        """Those of the error queue, whose first `entry` has been read."""
        errors: list[tuple[int, str]] = []
        while (error := self._parse_error(entry)) and len(errors) < _MOST_ERRORS:
            errors.append(error)
            entry = self.query(self._next_error)
        if errors:
            kind = SettingError if all(code in _BAD_SETTINGS for code, _ in errors) else InstrumentError
            entries = "; ".join(dict.fromkeys(text for _, text in errors))
            raise kind(self.name, f"the instrument reports {entries}", command)

    def _parse_error(self, entry: str) -> tuple[int, str] | None:
        """Its code and how to show it; None if the queue is empty."""
        if not (found := _ERROR.fullmatch(entry)):
            raise self.garbled(self._next_error, entry)
        return (code, entry) if (code := int(found[1])) else None

    def number(self, query: str, reply: str) -> float:
        """The finite number in the `reply` to `query`."""
        try:
            value = float(reply)
        except ValueError:
            value = math.nan
        if not abs(value) < 9e37:  # SCPI's infinity and not-a-number are 9.9e37 and 9.91e37
            raise self.garbled(query, reply)
        return value
