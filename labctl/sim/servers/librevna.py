"""A simulated LibreVNA GUI with its SCPI server."""

import math
import time
from collections.abc import Callable

import numpy as np

from labctl.rf.arrays import Reals
from labctl.sim.servers.analyser import Analyser, RfWorld, Trace
from labctl.sim.servers.scpi_instrument import BARE_NUMBERS
from labctl.sim.servers.scpi_syntax import ScpiError, choice, number, parse_line
from labctl.sim.servers.scpi_vna import AnalyserInstrument, parameter_name

_HIGHEST = 6e9
_MOST_POINTS = 4501
_CALIBRATIONS = {"full": "SOLT_12", "port 1": "SOLT_1", "port 2": "SOLT_2", "response": "ThroughNormalization_12"}
_LAST_POINT = 0.05  # seconds for which it still counts as running after a sweep
_FINISHED_LAG = 0.4  # seconds for which an old GUI still says that the last sweep has finished


class _WholeHertz(Analyser):
    def frequency(self) -> Reals:
        if self.sweep_type == "LOG":
            return np.round(super().frequency())
        return self.start + self.span * np.arange(self.points) // (self.points - 1)


def _clamped(lowest: float, highest: float) -> Callable[[str], int]:
    return lambda text: int(number(text, lowest, highest, clamp=True))


class SimulatedLibreVna(AnalyserInstrument):
    """Before `version` 1.6.0, every command is answered and `*OPC?` does not wait.

    Clear `plugged_in` to take the hardware away from the GUI.
    """

    number_formats = BARE_NUMBERS
    analyser_type = _WholeHertz

    def __init__(self, world: RfWorld, version: str = "1.6.5") -> None:
        super().__init__(world, f"LibreVNA,LibreVNA-GUI,SIMULATED,{version}", 1, _HIGHEST)
        self.plugged_in = True
        release = [int(part) for part in version.split(".")]
        self._old = release < [1, 6]
        self._commands = [command for command in self._commands if not command.pattern.match(":SYST:ERR?")]
        self._add_settings()
        if release < [1, 6, 1]:
            self._commands = [command for command in self._commands if not command.pattern.match(":VNA:SWEEPTYPE")]
        self.on("DEVice:CONNect", self._connect)
        self.on("DEVice:CONNect?", lambda: "SIMULATED" if self.plugged_in else "Not connected")
        self.on("DEVice:INFo:LIMits:MINFrequency?", lambda: 0)
        self.on("DEVice:INFo:LIMits:MAXFrequency?", lambda: _HIGHEST)
        self.on("DEVice:INFo:LIMits:MAXPoints?", lambda: _MOST_POINTS)
        self.on(
            "VNA:CALibration:ACTIVE?",
            lambda: _CALIBRATIONS[self.analyser.calibration] if self.analyser.corrected else "None",
        )
        self.on("VNA:ACQuisition:STOP", self._stop)
        self.on("VNA:ACQuisition:SINGLE", self._set_single)
        self.on("VNA:ACQuisition:FINished?", self._finished)
        self.on("VNA:TRACe:LIST?", lambda: ",".join(trace.name for trace in self.analyser.traces.values()))
        self.on("VNA:TRACe:NEW", self._new_trace)
        self.on("VNA:TRACe:DELete", self._delete)
        self.on("VNA:TRACe:PARAMeter", self._set_parameter)
        self.on("VNA:TRACe:PAUSE", self._pause)
        self.on("VNA:TRACe:RESUME", self._resume)
        self.on("VNA:TRACe:DATA?", self._data)

    def _preset(self) -> None:
        super()._preset()
        self.analyser.traces = {n: Trace(name, name) for n, name in enumerate(("S11", "S12", "S21", "S22"))}
        self.analyser.start, self.analyser.if_bandwidth, self.analyser.power = 1e6, 1000, -10
        self._mode, self._swept = "VNA", "FREQUENCY"
        self._paused: dict[int, str] = {}  # the data that each paused trace keeps
        self._triggered = self._runs_until = -math.inf

    def _add_settings(self) -> None:
        frequency = _clamped(1, _HIGHEST)
        settings: dict[str, tuple[str, Callable[[str], object]]] = {
            "VNA:FREQuency:START": ("start", frequency),
            "VNA:FREQuency:STOP": ("stop", frequency),
            "VNA:FREQuency:CENTer": ("centre", frequency),
            "VNA:FREQuency:SPAN": ("span", _clamped(0, _HIGHEST)),
            "VNA:SWEEPTYPE": ("sweep_type", lambda text: choice(text, "LIN", "LOG")),
            "VNA:ACQuisition:POINTS": ("points", _clamped(2, _MOST_POINTS)),
            "VNA:ACQuisition:IFBW": ("if_bandwidth", _clamped(6, 50e3)),
            "VNA:ACQuisition:AVG": ("average_count", _clamped(1, 99)),
            "VNA:STIMulus:LVL": ("power", lambda text: number(text, -40, 0, clamp=True)),
        }
        for notation, (attribute, parse) in settings.items():
            self.setting(notation, self.analyser, attribute, parse)
        self.setting("DEVice:MODE", self, "_mode", lambda text: choice(text, "VNA", "SA", "GEN"))
        self.setting("VNA:SWEEP", self, "_swept", lambda text: choice(text, "FREQUENCY", "POWER"))

    def respond(self, line: bytes) -> bytes:
        """Each query gets a line of its own, and a bad command does not end the line."""
        replies = []
        with self._lock:
            try:
                for header, parameters in parse_line(line.decode("latin-1")):
                    replies += self._replies_to(header, ",".join(parameters).split())
            except ScpiError as error:
                self.report(error)
        return b"".join(reply + b"\n" for reply in replies)

    def _replies_to(self, header: str, parameters: list[str]) -> list[bytes]:
        try:
            reply = self._execute(header, parameters)
        except ScpiError as error:
            self.report(error)
            return [b"ERROR"] if self._old else []
        if reply is None:
            return [b""] if self._old else []
        return [self._encoded(reply)]

    def report(self, error: ScpiError) -> None:
        """Whatever is wrong, the GUI flags a command error."""
        super().report(ScpiError(-102))

    def wait(self) -> None:
        if not self._old:
            super().wait()

    def _connect(self) -> None:
        if not self.plugged_in:
            raise ScpiError(-221)

    def _stop(self) -> None:
        self.analyser.abort()
        self.analyser.continuous = False
        self._runs_until = -math.inf

    def _set_single(self, text: str) -> None:
        single = choice(text, "TRUE", "FALSE") == "TRUE"
        self.analyser.continuous = not single
        if single and self.plugged_in and self._mode == "VNA" and time.perf_counter() >= self._runs_until:
            for trace in self.analyser.traces.values():
                trace.data = trace.data[:0]
            self._trigger()
            self._triggered = time.perf_counter()
            self._runs_until = self._triggered + self.analyser.sweep_time + _LAST_POINT

    def _finished(self) -> str:
        lagging = self._old and time.perf_counter() < self._triggered + _FINISHED_LAG
        return "TRUE" if lagging or not self.analyser.time_left() else "FALSE"

    def _named(self, name: str) -> int:
        for place, trace in self.analyser.traces.items():
            if trace.name.upper() == name.upper():
                return place
        raise ScpiError(-104)

    def _new_trace(self, name: str) -> None:
        self.analyser.traces[max(self.analyser.traces, default=0) + 1] = Trace(name, "S11")

    def _delete(self, name: str) -> None:
        self._resume(name)
        del self.analyser.traces[self._named(name)]

    def _set_parameter(self, name: str, parameter: str) -> None:
        self._trace(self._named(name)).parameter = parameter_name(parameter)

    def _pause(self, name: str) -> None:
        self._paused[self._named(name)] = self._data(name)

    def _resume(self, name: str) -> None:
        self._paused.pop(self._named(name), None)

    def _data(self, name: str) -> str:
        analyser, place = self.analyser, self._named(name)
        if place in self._paused:
            return self._paused[place]
        s = analyser.read(trace := self._trace(place))
        if not len(trace.data):
            return "EMPTY"
        axis = analyser.frequency() if analyser.span else np.linspace(0, analyser.sweep_time, analyser.points)
        return ",".join(f"[{x:.15g},{z.real:.6g},{z.imag:.6g}]" for x, z in zip(axis.tolist(), s.tolist(), strict=True))
