"""A simulated radio, speaking as much of rigctld's protocol as labctl uses."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from labctl.config.bench_file import BenchFile
from labctl.sim.world import World

_CACHE_AT_START, _CACHE_ON_REOPENING = 0.5, 1.0  # seconds


@dataclass
class SimulatedRadio:
    """Set its fields as an operator would turn the dial and press the key."""

    frequency: float
    transmitting: bool = False
    ptt_cache: float = 0.0
    """For so many seconds the backend repeats its last answer, as Hamlib's Kenwood code does whatever it is told."""
    split_frequency: float | None = None
    """That of the other VFO, on which it transmits; None with split off."""
    power: float = 5.0
    """In watts while it is transmitting. It is 0 in SSB without speech."""
    has_power_meter: bool = True
    vswr: Callable[[], float] = field(default=lambda: 1.0, init=False)
    vfo_exchanges: list[bool] = field(default_factory=list, init=False)
    """Whether it was transmitting, for each. Like an IC-7000, it can read its other VFO only by selecting it."""
    _cache: float = field(default=_CACHE_AT_START, init=False)
    _ptt: bool = field(default=False, init=False)
    _ptt_read: float = field(default=-math.inf, init=False)

    def reopen(self) -> None:
        """As rigctld 4.6 does after losing the radio: it keeps its clients, and turns its own cache on again."""
        self._cache = _CACHE_ON_REOPENING

    def respond(self, line: bytes) -> bytes:
        command = line.decode("latin-1").strip()
        if command == "\\chk_vfo":
            return b"0\n"
        name, _, arguments = command.removeprefix(";\\").partition(" ")
        if name == "get_level":
            return self._level(arguments)
        if (values := self._carry_out(name, arguments)) is None:
            return b""  # rigctld is silent too.
        return f"{name}:{' ' if arguments else ''}{arguments};{values}RPRT 0\n".encode("latin-1")

    def carrier(self) -> tuple[float, float]:
        return self.split_frequency or self.frequency, self.power * self.transmitting

    def _level(self, name: str) -> bytes:
        watts = self.carrier()[1]
        levels = {"SWR": self.vswr() if watts else 1.0} | (
            {"RFPOWER_METER_WATTS": watts} if self.has_power_meter else {}
        )
        return f"get_level: {name};{f'{levels[name]:f};RPRT 0' if name in levels else 'RPRT -1'}\n".encode("latin-1")

    def _carry_out(self, name: str, arguments: str) -> str | None:
        match name:
            case "set_cache" if arguments.isdecimal():
                self._cache = int(arguments) / 1000
                return ""
            case "get_ptt":
                if (now := time.perf_counter()) - self._ptt_read >= max(self._cache, self.ptt_cache):
                    self._ptt, self._ptt_read = self.transmitting, now
                return f"PTT: {self._ptt:d};"
            case "get_freq":
                return f"Frequency: {self.frequency:.0f};"
            case "get_split_vfo":
                return "Split: 0;TX VFO: VFOA;" if self.split_frequency is None else "Split: 1;TX VFO: VFOB;"
            case "get_split_freq":
                self.vfo_exchanges += [self.transmitting] * 2
                return f"TX Frequency: {self.split_frequency or 0:.0f};"
        return None

    def overrun(self) -> None:
        """rigctld keeps no queue of errors."""

    def interrupt(self) -> None:
        """No reply waits."""


def simulated_radio(world: World, bench: BenchFile, role: str) -> SimulatedRadio:
    radio = SimulatedRadio(7.1e6, ptt_cache=bench.simulate.ptt_cache if bench.simulate else 0.0)
    radio.vswr, world.bridge.carrier = world.bridge.vswr, radio.carrier
    return radio
