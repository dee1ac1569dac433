"""What every SCPI instrument shares: identity, compound lines and the error queue."""

import math
import re
from collections.abc import Callable, Sequence

from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.transport import Transport

_NEXT_ERROR = "SYST:ERR?"
_ERROR = re.compile(r"([+-]?\d{1,6})\s*,.*")
_MOST_ERRORS = 100
_BAD_SETTINGS = range(-224, -220)  # settings conflict, out of range, too much data, illegal value


def compound(commands: Sequence[str]) -> str:
    """One line on which each command starts from the root of the command tree."""
    first, *others = commands
    return ";".join([first, *(command if command[0] == "*" else f":{command}" for command in others)])


class ScpiLink(Transport):
    """Calls `on_model` with the model from `*IDN?` on every new connection."""

    def __init__(
        self, kind: str, resource: str, timeout: float, on_model: Callable[[str], None], *, baud_rate: int = 9600
    ) -> None:
        super().__init__(kind, resource, timeout, self._identify, baud_rate=baud_rate)
        self.identity = ""
        self._on_model = on_model

    def open(self) -> str:
        """Start a new connection and return the instrument's identity."""
        with self.lock:
            self.reconnect()
            return self.identity

    def _identify(self) -> None:
        if self.is_serial:
            self.drain()
        # A refused socket seems to open; only this first query tells.
        self.identity = self.query("*IDN?")
        fields = self.identity.split(",")
        self._on_model(fields[1].strip() if len(fields) > 1 else "")
        self.write("*CLS")

    def wrong_family(self) -> SettingError:
        return SettingError(
            self.name,
            f"this driver is not for the instrument that answers, {self.identity[:100]!r}; "
            "check the `driver` and the `resource`",
            "*IDN?",
        )

    def ask(self, queries: Sequence[str], *, wait: float = 0.0) -> list[str]:
        """The reply to each query, in one round trip. Only the last reply may hold a semicolon."""
        line = compound(queries)
        with self.lock:
            reply = self.query(line, wait=wait)
            answers = reply.split(";", len(queries) - 1)
            if len(answers) != len(queries):
                raise self.garbled(line, reply)
        return [answer.strip() for answer in answers]

    def run(self, commands: Sequence[str], queries: Sequence[str] = ()) -> list[str]:
        """Send the commands, then ask the queries and drain the error queue, in one round trip."""
        line = compound(commands)
        with self.lock:
            # Two lines, because an instrument may drop the rest of a line after a bad command.
            self.write(line)
            *answers, error = self.ask([*queries, _NEXT_ERROR])
            self._drain(error, line)
        return answers

    def check_errors(self, command: str) -> None:
        """Empty the error queue, and blame `command` for whatever it held."""
        with self.lock:
            self._drain(self.query(_NEXT_ERROR), command)

    def _drain(self, entry: str, command: str) -> None:
        errors: list[tuple[int, str]] = []
        while len(errors) < _MOST_ERRORS:
            if not (found := _ERROR.fullmatch(entry)):
                raise self.garbled(_NEXT_ERROR, entry)
            if int(found[1]) == 0:
                break
            errors.append((int(found[1]), entry))
            entry = self.query(_NEXT_ERROR)
        if errors:
            kind = SettingError if all(code in _BAD_SETTINGS for code, _ in errors) else InstrumentError
            entries = "; ".join(dict.fromkeys(text for _, text in errors))
            raise kind(self.name, f"the instrument reports {entries}", command)

    def number(self, query: str, reply: str) -> float:
        """The finite number in the `reply` to `query`."""
        try:
            value = float(reply)
        except ValueError:
            value = math.nan
        if not abs(value) < 9e37:  # SCPI's infinity and not-a-number are 9.9e37 and 9.91e37
            raise self.garbled(query, reply)
        return value
