"""A simulated Keysight PNA or E5080 with two ports, one channel and one window."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from labctl.errors import LabctlError
from labctl.rf.arrays import Reals
from labctl.sim.servers.analyser import Analyser, RfWorld, Trace
from labctl.sim.servers.scpi_instrument import ScpiInstrument
from labctl.sim.servers.scpi_syntax import DBM, HERTZ, SECONDS, ScpiError, boolean, choice, number, string


class Model(NamedTuple):
    identity: str
    lowest: float
    highest: float
    reads_by_name: bool  # CALC:DATA? SDATA
    reads_by_number: bool  # CALC:MEAS<n>:DATA:SDATA?


MODELS = {
    "N5230C": Model("Agilent Technologies,N5230C,SIMULATED,A.09.42.01", 300e3, 13.5e9, True, False),
    "N5222B": Model("Keysight Technologies,N5222B,SIMULATED,A.13.95.06", 10e6, 26.5e9, True, True),
    "E5080B": Model("Keysight Technologies,E5080B,SIMULATED,A.15.20.07", 100e3, 20e9, False, True),
}
_PARAMETERS = ("S11", "S21", "S12", "S22")  # in Touchstone order
_BANDWIDTHS = [step * 10.0**power for power in range(8) for step in (1, 1.5, 2, 3, 5, 7)]
_WINDOW_TRACES = 24
_MOST_TRACES = 200


class SimulatedPna(ScpiInstrument):
    """Starts with a calibration switched on, which a reset loses.

    No source says whether the real one `clamps` a setting that is out of range or rejects it.
    """

    def __init__(self, world: RfWorld, model: str = "N5230C", *, clamps: bool = False) -> None:
        self._model = MODELS[model]
        super().__init__(self._model.identity, queue_depth=100)
        self._clamps = clamps
        self.analyser = Analyser(world, self._model.lowest, self._model.highest)
        self.reset()
        self.analyser.corrected = True
        self._add_system()
        self._add_stimulus()
        self._add_triggering()
        self._add_traces()
        self._add_data()

    def reset(self) -> None:
        self.analyser.preset()
        self.analyser.traces[1] = Trace("CH1_S11_1", "S11")
        self._selected = 1
        self._window = {1: 1}  # the measurement behind each displayed trace
        self._bits = 0  # of each number; 0 is ASCII
        self._byte_order = "NORM"
        self._snp_format = "MA"
        self._trigger_source = "IMM"
        self._average_mode = "SWE"
        self._groups = 1

    def _ranged(
        self, lowest: float, highest: float, units: Mapping[str, float] | None = None
    ) -> Callable[[str], float]:
        return lambda text: float(number(text, lowest, highest, units, clamp=self._clamps))

    def _counted(self, highest: int) -> Callable[[str], int]:
        return lambda text: round(self._ranged(1, highest)(text))

    def _add_system(self) -> None:
        self.on("SYSTem:PRESet", self.reset)
        self.on("SYSTem:CAPability:FREQuency:MINimum?", lambda: self._model.lowest)
        self.on("SYSTem:CAPability:FREQuency:MAXimum?", lambda: self._model.highest)
        self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda: 2)
        self.on("SYSTem:ACTive:CHANnel?", lambda: 1)
        self.on("SYSTem:CHANnels:CATalog?", lambda: '"1"')

    def _add_stimulus(self) -> None:
        analyser = self.analyser
        frequency = self._ranged(analyser.lowest, analyser.highest, HERTZ)
        bandwidth = self._ranged(1, 15e6, HERTZ)
        settings: dict[str, tuple[str, Callable[[str], object]]] = {
            "SENSe#:FREQuency:STARt": ("start", frequency),
            "SENSe#:FREQuency:STOP": ("stop", frequency),
            "SENSe#:FREQuency:CENTer": ("centre", frequency),
            "SENSe#:FREQuency:SPAN": ("span", self._ranged(0, analyser.highest - analyser.lowest, HERTZ)),
            "SENSe#:FREQuency[:CW|FIXed]": ("cw", frequency),
            "SENSe#:SWEep:TYPE": ("sweep_type", lambda text: choice(text, "LINear", "LOGarithmic", "CW")),
            "SENSe#:SWEep:POINts": ("points", self._counted(100_001)),
            "SENSe#:BANDwidth|BWIDth[:RESolution]": (
                "if_bandwidth",
                lambda text: next(step for step in _BANDWIDTHS if step >= bandwidth(text)),
            ),
            "SENSe#:AVERage[:STATe]": ("averaging", boolean),
            "SENSe#:AVERage:COUNt": ("average_count", self._counted(65_536)),
            "SENSe#:CORRection[:STATe]": ("corrected", boolean),
            "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]": ("power", self._ranged(-90, 13, DBM)),
            "OUTPut[:STATe]": ("source_on", boolean),
        }
        for notation, (attribute, parse) in settings.items():
            self.setting(notation, analyser, attribute, parse)
        self.setting("SENSe#:AVERage:MODE", self, "_average_mode", lambda text: choice(text, "POINt", "SWEep"))
        self.on("SENSe#:AVERage:CLEar", analyser.clear_average)
        self.on("SENSe#:SWEep:TIME", self._set_sweep_time)
        self.on("SENSe#:SWEep:TIME?", lambda: analyser.sweep_time)

    def _set_sweep_time(self, text: str) -> None:
        """Checked and no more: the simulated bench decides how long a sweep takes."""
        number(text, 0, 86_400, SECONDS)

    def _add_triggering(self) -> None:
        sources = ("IMMediate", "EXTernal", "MANual")
        self.setting("TRIGger[:SEQuence]:SOURce", self, "_trigger_source", lambda text: choice(text, *sources))
        self.setting("SENSe#:SWEep:GROups:COUNt", self, "_groups", self._counted(2_000_000))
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

    def _trigger(self) -> None:
        try:
            self.analyser.trigger()
        except LabctlError as error:
            raise ScpiError(-300, " ".join(str(error).split())) from error

    def wait(self) -> None:
        while not self.analyser.continuous and (left := self.analyser.time_left()):
            if self._lock.wait(left):
                return

    def _add_traces(self) -> None:
        self.on("CALCulate#:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate#:PARameter:CATalog[:EXTended]?", self._catalogue)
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

    def _trace(self, measurement: int) -> Trace:
        if measurement not in self.analyser.traces:
            raise ScpiError(103, "CALC measurement selection set to none")
        return self.analyser.traces[measurement]

    def _named(self, text: str) -> int:
        name = string(text)
        for measurement, trace in self.analyser.traces.items():
            if trace.name == name:
                return measurement
        raise ScpiError(106, "Requested measurement not found")

    def _define(self, name: str, parameter: str) -> None:
        traces = self.analyser.traces
        trace = Trace(string(name), _parameter(parameter))
        if any(other.name == trace.name for other in traces.values()):
            raise ScpiError(104, "Duplicate measurement name")
        if len(traces) == _MOST_TRACES:
            raise ScpiError(-221)
        traces[min(set(range(1, _MOST_TRACES + 1)) - set(traces))] = trace

    def _modify(self, measurement: int, parameter: str) -> None:
        self._trace(measurement).parameter = _parameter(parameter)

    def _catalogue(self) -> str:
        entries = ",".join(f"{trace.name},{trace.parameter}" for trace in self.analyser.traces.values())
        return f'"{entries or "NO CATALOG"}"'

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

    def _add_data(self) -> None:
        self.on("FORMat[:DATA]", self._set_format)
        self.on("FORMat[:DATA]?", lambda: f"REAL,+{self._bits}" if self._bits else "ASC,+0")
        self.setting("FORMat:BORDer", self, "_byte_order", lambda text: choice(text, "NORMal", "SWAPped"))
        self.setting("MMEMory:STORe:TRACe:FORMat:SNP", self, "_snp_format", lambda text: choice(text, "MA", "DB", "RI"))
        self.on("CALCulate#:DATA:SNP:PORTs?", self._snp)
        if self._model.reads_by_name:
            self.on("CALCulate#:DATA?", self._selected_data)
            self.on("CALCulate#:X[:VALues]?", lambda: self._axis(self._selected))
        if self._model.reads_by_number:
            self.on("CALCulate#:MEASure#:DATA:SDATA?", self._data, numbered=True)
            self.on("CALCulate#:MEASure#:X[:VALues]?", self._axis, numbered=True)
            self.on("CALCulate#:MEASure#:PARameter", self._modify, numbered=True)

    def _set_format(self, kind: str, length: str = "0") -> None:
        bits = number(length, 0, 64)
        if bits not in ((32, 64) if choice(kind, "REAL", "ASCii") == "REAL" else (0,)):
            raise ScpiError(-224)
        self._bits = round(bits)

    def _numbers(self, values: Reals) -> bytes:
        if not self._bits:
            return ",".join(f"{value:+.11E}" for value in values).encode()
        payload = values.astype(f"{'<' if self._byte_order == 'SWAP' else '>'}f{self._bits // 8}").tobytes()
        length = str(len(payload))
        return f"#{len(length)}{length}".encode() + payload

    def _selected_data(self, kind: str) -> bytes:
        choice(kind, "SDATA")
        return self._data(self._selected)

    def _data(self, measurement: int) -> bytes:
        data = self.analyser.read(self._trace(measurement))
        return self._numbers(np.ascontiguousarray(data, np.complex128).view(np.float64))

    def _axis(self, measurement: int) -> bytes:
        self._trace(measurement)
        analyser = self.analyser
        if analyser.sweep_type == "CW":  # The axis of a CW sweep is time.
            return self._numbers(np.linspace(0, analyser.sweep_time, analyser.points))
        return self._numbers(analyser.frequency())

    def _snp(self, text: str) -> bytes:
        ports = string(text).replace(",", " ").split()
        if not ports or not {"1", "2"}.issuperset(ports):
            raise ScpiError(-224)
        traces = {trace.parameter: trace for trace in self.analyser.traces.values()}
        rows = [self.analyser.frequency()]
        for parameter in _PARAMETERS:
            if parameter[1] in ports and parameter[2] in ports:
                s = self.analyser.read(traces.get(parameter, Trace("", parameter)))
                size = np.hypot(s.real, s.imag)
                if self._snp_format == "DB":
                    size = 20 * np.log10(np.maximum(size, 1e-10))
                rows += [s.real, s.imag] if self._snp_format == "RI" else [size, np.degrees(np.arctan2(s.imag, s.real))]
        return self._numbers(np.concatenate(rows))


def _parameter(text: str) -> str:
    return choice(string(text) if text[0] in "'\"" else text, *_PARAMETERS)


def _listed(numbered: Mapping[int, object]) -> str:
    return f'"{",".join(map(str, sorted(numbered))) or "EMPTY"}"'
