"""A simulated instrument that knows the commands of its entry in the bench file, and no others."""

import re

from labctl.config.bench_file import BenchFile
from labctl.config.described import PLACEHOLDER
from labctl.sim.world import World

_NUMBER = r" *([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
_TERMINATORS = {"lf": "\n", "crlf": "\r\n", "cr": "\r"}


class SimulatedInstrument:
    """As a SCPI instrument does, it answers nothing to what it does not understand, and queues an error."""

    serial = False

    def __init__(self, world: World, bench: BenchFile, role: str) -> None:
        self._settings, self._quantities = bench.instruments[role], world.parameters
        self._identity = f"labctl,simulated {self._settings.identity or role},0,1.0"
        self._parameters = {f"{role}.{name}": each for name, each in self._settings.parameters.items()}
        self._queries = {each.get: name for name, each in self._parameters.items() if isinstance(each.get, str)}
        self._commands = {
            name: re.compile(_NUMBER.join(map(re.escape, PLACEHOLDER.sub("\0", each.set).split("\0"))))
            for name, each in self._parameters.items()
            if isinstance(each.set, str)
        }
        meter = bench.meter
        self._bridge = {meter.source: world.bridge.vswr, meter.power: world.bridge.watts} if meter else {}
        self._end, self._unfinished = _TERMINATORS[self._settings.terminator], ""
        self._errors: list[str] = []
        self.is_set_up = False
        """Whether a `setup` command has come since the last `shutdown` command or reset."""

    def feed(self, data: bytes) -> bytes:
        *lines, self._unfinished = (self._unfinished + data.decode("latin-1")).split(self._end)
        return "".join(reply + self._end for reply in map(self._carry_out, lines) if reply).encode()

    def _carry_out(self, line: str) -> str | None:
        settings = self._settings
        if line in self._queries:
            name = self._queries[line]
            return f"{self._bridge[name]() if name in self._bridge else self._quantities.reading(name):+.8E}"
        if line == settings.identify:
            return self._identity
        if line == settings.errors:
            return self._errors.pop(0) if self._errors else '+0,"No error"'
        for name, command in self._commands.items():
            if found := command.fullmatch(line):
                self._quantities[name].set(float(found[1]))
                return None
        if line in (*settings.setup, *settings.shutdown):
            self.is_set_up = line in settings.setup
        else:
            self._errors.append('-113,"Undefined header"')
        return None

    def reset(self) -> None:
        """As after a power cycle."""
        self.is_set_up = False
        for name in self._parameters:
            self._quantities[name].set(self._quantities[name].power_on)

    def interrupt(self) -> None:
        """No reply waits."""
