"""A simulated NanoVNA with a text shell."""

import struct
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from labctl.errors import LabctlError
from labctl.sim.servers.analyser import RfWorld
from labctl.sim.servers.serial_vna import SerialVna


class Model(NamedTuple):
    board: str
    version: str
    most_points: int
    undivided: int | None  # the bandwidth that DiSlord's firmware divides; None for the original firmware

    @property
    def dislord(self) -> bool:
        return self.undivided is not None


MODELS = {
    "H4": Model("NanoVNA-H 4", "1.2.52", 401, 4000),
    "H": Model("NanoVNA-H", "1.2.52", 101, 4000),
    "H-1.0": Model("NanoVNA-H", "1.0.45", 101, 2000),
    "original": Model("NanoVNA", "0.8.0", 101, None),
    "F": Model("NanoVNA-F", "0.1.4", 101, None),  # Only its identity is simulated.
}
# The firmware lists the terms that it has measured, and says "cal'ed" however few they are.
_TERMS = {"full": "load isoln Es Er Et ", "port 1": "load Es Er ", "port 2": "", "response": "Er Et "}
_PROMPT = b"ch> "
_LONGEST_COMMAND = 63
_MOST_ARGUMENTS = 4
_HERTZ, _S11, _S21, _BINARY = 1, 2, 4, 128  # the bits of a scan's mask
_COLUMNS = _HERTZ | _S11 | _S21
_ORIGINAL_BANDWIDTHS = (1000, 300, 100, 30, 10)


def _lines(*lines: object) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode("ascii", "replace")


def _number(text: str) -> int:
    """As the firmware reads one: never an error."""
    base = {"0x": 16, "0b": 2}.get(text[:2], 10)
    try:
        return int(text, base) % 2**32
    except ValueError:
        return 0


class SimulatedNanoVnaH(SerialVna):
    """Loads a stored calibration at each start. `decimal_comma` is the firmware's separator setting."""

    def __init__(self, world: RfWorld, model: str = "H4", *, decimal_comma: bool = False) -> None:
        self._model = MODELS[model]
        self._separator = "," if decimal_comma else "."
        super().__init__(world)
        self._commands: dict[str, Callable[[list[str]], bytes]] = {
            "version": lambda _: _lines(self._model.version),
            "info": self._info,
            "help": lambda _: _lines(f"Commands: {' '.join(self._commands)}"),
            "scan": self._scan,
            "data": self._data,
            "frequencies": lambda _: _lines(*self._frequency),
            "bandwidth": self._bandwidth,
            "cal": self._cal,
            "pause": lambda _: self._set_paused(True),
            "resume": lambda _: self._set_paused(False),
        }

    def _preset(self) -> None:
        self.corrected = True
        self._paused = False
        self._screen_sweep_ends = 0.0
        self._divider = 3
        self._original_bandwidth = _ORIGINAL_BANDWIDTHS[0]
        self._frequency = np.linspace(50e3, 900e6, 101).astype(np.int64)
        self._measured = np.zeros((101, 2), np.complex128)
        self._banner = _lines("", "NanoVNA Shell") + _PROMPT

    def _take(self, byte: int) -> bytes:
        reply, self._banner = self._banner, b""
        if byte == ord("\r"):
            words, self._command = self._command.decode("latin-1").split(), bytearray()
            return reply + b"\r\n" + (self._run(*words) if words else b"") + _PROMPT
        if byte < ord(" ") or len(self._command) == _LONGEST_COMMAND:
            return reply
        self._command.append(byte)
        return reply + bytes([byte])

    def _run(self, name: str, *arguments: str) -> bytes:
        if len(arguments) > _MOST_ARGUMENTS:
            return _lines(f"too many arguments, max {_MOST_ARGUMENTS}")
        return self._commands[name](list(arguments)) if name in self._commands else _lines(f"{name}?")

    def _set_paused(self, paused: bool) -> bytes:
        self._paused, self._screen_sweep_ends = paused, 0.0
        return b""

    def _info(self, arguments: list[str]) -> bytes:
        model = self._model
        details = f" [p:{model.most_points}, IF:12k, ADC:192k]" if model.dislord else ""
        return _lines(f"Board: {model.board}", "SIMULATED", f"Version: {model.version}{details}")

    def _bandwidth(self, arguments: list[str]) -> bytes:
        if undivided := self._model.undivided:
            if arguments:
                self._divider = _number(arguments[0]) & 511
                if not self._paused:  # The screen sweeps both channels at the new bandwidth.
                    self._screen_sweep_ends = time.perf_counter() + 2 * self._model.most_points / self._if_bandwidth
            return _lines(f"bandwidth {self._divider} ({undivided // (self._divider + 1)}Hz)")
        if not arguments or _number(arguments[0]) not in _ORIGINAL_BANDWIDTHS:
            return _lines("usage: bandwidth {1000|300|100|30|10}")
        self._original_bandwidth = _number(arguments[0])
        return b""

    @property
    def _if_bandwidth(self) -> float:
        undivided = self._model.undivided
        return undivided / (self._divider + 1) if undivided else self._original_bandwidth

    def _cal(self, arguments: list[str]) -> bytes:
        if (left := self._screen_sweep_ends - time.perf_counter()) > 0:
            self._lock.wait(left)
        if not arguments:
            return _lines(_TERMS[self.calibration] + "cal'ed " * self.corrected)
        if arguments[0] not in ("on", "off"):
            return _lines("usage: cal [on|off]")
        self.corrected = arguments[0] == "on"
        return b""

    def _pair(self, value: complex) -> str:
        return f"{value.real:.9f} {value.imag:.9f}".replace(".", self._separator)

    def _data(self, arguments: list[str]) -> bytes:
        """The buffer as the last scan left it, however old."""
        if (channel := _number(arguments[0]) if arguments else 0) > 1:
            return _lines("usage: data [array]")
        return _lines(*map(self._pair, self._measured[:, channel]))

    def _scan(self, arguments: list[str]) -> bytes:
        if len(arguments) < 2:
            return _lines("usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]")
        start, stop = _number(arguments[0]), _number(arguments[1])
        points = _number(arguments[2]) if len(arguments) > 2 else len(self._frequency)
        mask = _number(arguments[3]) if len(arguments) > 3 else 0
        if not 0 < start <= stop:
            return _lines("frequency range is invalid")
        if not 0 < points <= self._model.most_points:
            return _lines(f"sweep points exceeds range {self._model.most_points}")
        if points == 1:  # The firmware divides by zero; what follows is not known.
            return b""
        self._set_paused(True)
        self._frequency = start + ((stop - start) * np.arange(points) + (points - 1) // 2) // (points - 1)
        try:
            self._measured = self._sweep(self._frequency.astype(np.float64), self._if_bandwidth)
        except LabctlError as error:
            return _lines(error)
        return self._printed(mask if self._model.dislord else mask & _COLUMNS)

    def _printed(self, mask: int) -> bytes:
        channels = self._measured[:, [channel for channel, bit in enumerate((_S11, _S21)) if mask & bit]]
        rows = list(zip(self._frequency.tolist(), channels, strict=True))
        if mask & _BINARY:
            points = (struct.pack("<I", hertz) * (mask & _HERTZ) + row.astype("<c8").tobytes() for hertz, row in rows)
            return struct.pack("<HH", mask & 0xFFFF, len(rows)) + b"".join(points)
        if not mask & _COLUMNS:
            return b""
        return _lines(
            *(f"{hertz} " * (mask & _HERTZ) + "".join(f"{self._pair(s)} " for s in row) for hertz, row in rows)
        )
