"""A simulated Keysight PNA or E5080 with two ports, one channel and one window."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from labctl.rf.twoport import decibels
from labctl.sim.servers.analyser import RfWorld, Trace
from labctl.sim.servers.scpi_syntax import ScpiError, boolean, choice, number, string
from labctl.sim.servers.scpi_vna import PARAMETERS, CalibrationReplies, Model, SimulatedScpiVna, parameter_name

_PNA = Model(
    identity="Agilent Technologies,N5230C,SIMULATED,A.09.42.01",
    frequencies=(300e3, 13.5e9),
    points=(1, 100_001),
    bandwidths=(1, 15e6),
    powers=(-90, 13),
    sweep_types=("LINear", "LOGarithmic", "CW"),
    trigger_sources=("IMMediate", "EXTernal", "MANual"),
    formats={"ASC,+0": 0, "REAL,+32": 32, "REAL,+64": 64},
)
MODELS = {
    "N5230C": _PNA,
    "N5222B": replace(_PNA, identity="Keysight Technologies,N5222B,SIMULATED,A.13.95.06", frequencies=(10e6, 26.5e9)),
    "E5080B": replace(_PNA, identity="Keysight Technologies,E5080B,SIMULATED,A.15.20.07", frequencies=(100e3, 20e9)),
}
_READ_BY_NAME = ("N5230C", "N5222B")  # CALC:DATA? SDATA
_READ_BY_NUMBER = ("N5222B", "E5080B")  # CALC:MEAS<n>:DATA:SDATA?
_WINDOW_TRACES = 24
_MOST_TRACES = 200
_TYPES: CalibrationReplies = {
    "full": '"Full 2 Port(1,2)"',
    "port 1": '"Full 1 Port(1)"',
    "port 2": '"Full 1 Port(2)"',
    "response": '"Response(S21)"',
    None: '""',
}
_INDICATORS: CalibrationReplies = {kind: "MAST" if kind else "NONE" for kind in _TYPES}


class SimulatedPna(SimulatedScpiVna):
    def __init__(self, world: RfWorld, model: str = "N5230C", *, clamps: bool = False) -> None:
        super().__init__(world, MODELS[model], clamps=clamps)
        self._add_system()
        self._add_triggering()
        self._add_traces()
        self._add_data(model)

    def _preset(self) -> None:
        super()._preset()
        self.analyser.traces[1] = Trace("CH1_S11_1", "S11")
        self._window = {1: 1}  # the measurement behind each displayed trace
        self._snp_format = "MA"
        self._average_mode = "SWE"
        self._groups = 1

    def _add_system(self) -> None:
        self.on("SYSTem:CAPability:FREQuency:MINimum?", lambda: self.analyser.lowest)
        self.on("SYSTem:CAPability:FREQuency:MAXimum?", lambda: self.analyser.highest)
        self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda: 2)
        self.on("SYSTem:ACTive:CHANnel?", lambda: 1)
        self.on("SYSTem:CHANnels:CATalog?", lambda: '"1"')
        self.setting("SENSe#:AVERage:MODE", self, "_average_mode", lambda text: choice(text, "POINt", "SWEep"))

    def _add_triggering(self) -> None:
        self.setting("SENSe#:SWEep:GROups:COUNt", self, "_groups", self._counted(1, 2_000_000))
        self.on("SENSe#:SWEep:MODE", self._set_mode)
        self.on("SENSe#:SWEep:MODE?", self._mode)
        self.on("INITiate#:CONTinuous", lambda text: self._set_mode("CONT" if boolean(text) else "HOLD"))
        self.on("INITiate#:CONTinuous?", lambda: self.analyser.continuous)
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.on("ABORt", self.analyser.abort)

    def _set_mode(self, text: str) -> None:
        mode = choice(text, "HOLD", "CONTinuous", "GROups", "SINGle")
        self.analyser.continuous = mode == "CONT"
        if mode in ("SING", "GRO") and self._trigger_source == "IMM":
            self._trigger()

    def _mode(self) -> str:
        return "CONT" if self.analyser.continuous else "SING" if self.analyser.time_left() else "HOLD"

    def _initiate(self) -> None:
        if self.analyser.continuous and self._trigger_source != "MAN":
            raise ScpiError(-213)
        self._trigger()

    def _add_traces(self) -> None:
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate#:PARameter:CATalog[:EXTended]?", lambda: f'"{self._names_and_parameters() or "NO CATALOG"}"')
        self.on("CALCulate#:PARameter:DELete[:NAME]", lambda name: self._delete([self._named(name)]))
        self.on("CALCulate#:PARameter:DELete:ALL", lambda: self._delete(list(self.analyser.traces)))
        self.on("CALCulate#:PARameter:SELect", lambda name, fast="FAST": self._select(self._named(name), fast))
        self.on(
            "CALCulate#:PARameter:MNUMber[:SELect]",
            lambda text, fast="FAST": self._select(round(number(text, 1, _MOST_TRACES)), fast),
        )
        self.on("CALCulate#:PARameter:MNUMber[:SELect]?", lambda: self._selected)
        self.on("CALCulate#:PARameter:SELect?", self._selected_name)
        self.on("CALCulate#:PARameter:MODify[:EXTended]", lambda text: self._modify(self._selected, text))
        self.on("SYSTem:ACTive:MEASurement?", self._selected_name)
        self.on("SYSTem:MEASurement:CATalog?", lambda channel="1": _listed(self.analyser.traces))
        self.on("DISPlay:WINDow#[:STATe]", self._show_window)
        self.on("DISPlay:WINDow#:CATalog?", lambda: _listed(self._window))
        self.on("DISPlay:WINDow#:TRACe#:FEED", self._feed, numbered=True)

    def _define(self, name: str, parameter: str) -> None:
        traces = self.analyser.traces
        trace = Trace(string(name), parameter_name(parameter))
        if any(other.name == trace.name for other in traces.values()):
            raise ScpiError(104, "Duplicate measurement name")
        if len(traces) == _MOST_TRACES:
            raise ScpiError(-221)
        traces[min(set(range(1, _MOST_TRACES + 1)) - set(traces))] = trace

    def _modify(self, measurement: int, parameter: str) -> None:
        self._trace(measurement).parameter = parameter_name(parameter)

    def _delete(self, measurements: list[int]) -> None:
        for measurement in measurements:
            del self.analyser.traces[measurement]
        self._window = {place: shown for place, shown in self._window.items() if shown not in measurements}
        if self._selected in measurements:
            self._selected = 0

    def _select(self, measurement: int, fast: str) -> None:
        choice(fast, "FAST")
        self._trace(measurement)
        self._selected = measurement

    def _selected_name(self) -> str:
        return f'"{self._trace(self._selected).name if self._selected else ""}"'

    def _show_window(self, text: str) -> None:
        if not boolean(text):
            self._delete(list(self._window.values()))

    def _feed(self, place: int, name: str) -> None:
        if not 1 <= place <= _WINDOW_TRACES:
            raise ScpiError(-222)
        if place in self._window:
            raise ScpiError(-221)
        self._window[place] = self._named(name)

    def _add_data(self, model: str) -> None:
        self.setting("MMEMory:STORe:TRACe:FORMat:SNP", self, "_snp_format", lambda text: choice(text, "MA", "DB", "RI"))
        self.on("CALCulate#:DATA:SNP:PORTs?", self._snp)
        if model in _READ_BY_NAME:
            self.on("CALCulate#:CORRection:TYPE?", lambda: self._calibration(self._selected, _TYPES))
            self.on("CALCulate#:CORRection[:STATe]:INDicator?", lambda: self._calibration(self._selected, _INDICATORS))
            self.on("CALCulate#:DATA?", self._selected_data)
            self.on("CALCulate#:X[:VALues]?", lambda: self._axis(self._selected))
        if model in _READ_BY_NUMBER:
            correction = "CALCulate#:MEASure#:CORRection"
            self.on(f"{correction}:TYPE?", lambda n: self._calibration(n, _TYPES), numbered=True)
            self.on(f"{correction}[:STATe]:INDicator?", lambda n: self._calibration(n, _INDICATORS), numbered=True)
            self.on("CALCulate#:MEASure#:DATA:SDATA?", self._data, numbered=True)
            self.on("CALCulate#:MEASure#:X[:VALues]?", self._axis, numbered=True)
            self.on("CALCulate#:MEASure#:PARameter", self._modify, numbered=True)

    def _selected_data(self, kind: str) -> bytes:
        choice(kind, "SDATA")
        return self._data(self._selected)

    def _axis(self, measurement: int) -> bytes:
        self._trace(measurement)
        return self._numbers(self.analyser.axis())

    def _snp(self, text: str) -> bytes:
        ports = string(text).replace(",", " ").split()
        if not ports or not {"1", "2"}.issuperset(ports):
            raise ScpiError(-224)
        traces = {trace.parameter: trace for trace in self.analyser.traces.values()}
        rows = [self.analyser.frequency()]
        for parameter in PARAMETERS:
            if parameter[1] in ports and parameter[2] in ports:
                s = self.analyser.read(traces.get(parameter, Trace("", parameter)))
                size = np.hypot(s.real, s.imag)
                if self._snp_format == "DB":
                    size = decibels(size)
                rows += [s.real, s.imag] if self._snp_format == "RI" else [size, np.degrees(np.arctan2(s.imag, s.real))]
        return self._numbers(np.concatenate(rows))


def _listed(numbered: Mapping[int, object]) -> str:
    return f'"{",".join(map(str, sorted(numbered))) or "EMPTY"}"'
