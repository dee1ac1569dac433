"""The part of a simulated instrument that SCPI and IEEE 488.2 prescribe."""

import inspect
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, TypeAlias

from labctl.sim.servers.instrument import Interruptible
from labctl.sim.servers.scpi_syntax import ScpiError, header_pattern, parse_line

Reply: TypeAlias = str | bytes | bool | int | float | None

_COMMAND_ERRORS = range(-199, -99)
BARE_NUMBERS: Mapping[type, str] = {int: "d", float: ".15g"}
_EVENT_BITS = {1: 32, 2: 16, 4: 4}  # by the hundreds of a negative code; all others are device errors


class _Command(NamedTuple):
    pattern: re.Pattern[str]
    handler: Callable[..., Reply]
    numbered: bool
    fewest: int
    most: int


class ScpiInstrument(Interruptible):
    """Runs lines against a table of commands. A command that fails queues an error and never answers."""

    number_formats: ClassVar[Mapping[type, str]] = {int: "+d", float: "+.11E"}

    def __init__(self, identity: str, queue_depth: int) -> None:
        super().__init__()
        self.identity = identity
        self._queue_depth = queue_depth
        self._errors: list[str] = []
        self._events = 0
        self._commands: list[_Command] = []
        self._find = lru_cache(maxsize=256)(self._search)
        self.on("*IDN?", lambda: self.identity)
        self.on("*RST", self._preset)
        self.on("*CLS", self._clear_status)
        self.on("*WAI", self.wait)
        self.on("*OPC?", self._operation_complete)
        self.on("*ESR?", self._read_events)
        self.on("*STB?", lambda: 4 if self._errors else 0)
        self.on("SYSTem:ERRor[:NEXT]?", lambda: self._errors.pop(0) if self._errors else '+0,"No error"')
        self.on("SYSTem:ERRor:COUNt?", lambda: len(self._errors))

    def on(self, notation: str, handler: Callable[..., Reply], *, numbered: bool = False) -> None:
        """Add a command, whose parameters reach `handler` as text.

        Every suffix must be 1, except that a `numbered` command gets its last one as the first argument.
        """
        parameters = list(inspect.signature(handler).parameters.values())[numbered:]
        required = sum(parameter.default is parameter.empty for parameter in parameters)
        self._commands.append(_Command(header_pattern(notation), handler, numbered, required, len(parameters)))

    def setting(self, notation: str, holder: object, attribute: str, parse: Callable[[str], Any]) -> None:
        """Add a command that sets an attribute, and the query that reads it, or its MIN or MAX."""

        def read(limit: str = "") -> Any:
            if limit and limit.upper()[:3] not in ("MIN", "MAX"):
                raise ScpiError(-108)
            return parse(limit) if limit else getattr(holder, attribute)

        self.on(notation, lambda text: setattr(holder, attribute, parse(text)))
        self.on(f"{notation}?", read)

    def reset(self) -> None:
        """As after a power cycle."""
        with self._lock:
            self._preset()

    def _preset(self) -> None:
        """Return to the state after `*RST`."""

    def wait(self) -> None:
        """Return once no operation is pending."""

    def respond(self, line: bytes) -> bytes:
        replies = []
        with self._lock:
            try:
                for header, parameters in parse_line(line.decode("latin-1")):
                    if (reply := self._execute(header, parameters)) is not None:
                        replies.append(self._encoded(reply))
            except ScpiError as error:
                self.report(error)
        return b";".join(replies) + b"\n" if replies else b""

    def overrun(self) -> None:
        self.report(ScpiError(-363))

    def report(self, error: ScpiError) -> None:
        """Queue an error."""
        with self._lock:
            self._events |= _EVENT_BITS.get(-error.code // 100, 8)
            if len(self._errors) < self._queue_depth:
                self._errors.append(str(error))
            else:
                self._errors[-1] = str(ScpiError(-350))

    def _encoded(self, reply: str | bytes | float) -> bytes:
        if isinstance(reply, bytes):
            return reply
        if isinstance(reply, str):
            return reply.encode("ascii", "replace")
        if isinstance(reply, bool):
            return b"%d" % reply
        return format(reply, self.number_formats[int if isinstance(reply, int) else float]).encode()

    def _execute(self, header: str, parameters: list[str]) -> Reply:
        command, suffixes = self._find(header)
        if not command.fewest <= len(parameters) <= command.most:
            raise ScpiError(-109 if len(parameters) < command.fewest else -108)
        try:
            return command.handler(*suffixes, *parameters)
        except ScpiError as error:
            if error.code in _COMMAND_ERRORS:  # The parser gives up the rest of the line.
                raise
            self.report(error)
            return None

    def _search(self, header: str) -> tuple[_Command, list[int]]:
        for command in self._commands:
            if found := command.pattern.fullmatch(header):
                suffixes = [int(suffix) for suffix in found.groups("1")]
                passed = [suffixes.pop()] if command.numbered else []
                if any(suffix != 1 for suffix in suffixes):
                    raise ScpiError(-114)
                return command, passed
        raise ScpiError(-113)

    def _operation_complete(self) -> int:
        self.wait()
        return 1

    def _clear_status(self) -> None:
        self._errors.clear()
        self._events = 0

    def _read_events(self) -> int:
        events, self._events = self._events, 0
        return events
