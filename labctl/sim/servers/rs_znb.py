"""A simulated Rohde & Schwarz ZNB8."""

import numpy as np

from labctl.sim.servers.analyser import RfWorld, Trace
from labctl.sim.servers.scpi_instrument import BARE_NUMBERS
from labctl.sim.servers.scpi_syntax import ScpiError, boolean, choice, number, string
from labctl.sim.servers.scpi_vna import CalibrationReplies, Model, SimulatedScpiVna, parameter_name

_ZNB8 = Model(
    identity="Rohde-Schwarz,ZNB8-2Port,SIMULATED,3.45",
    frequencies=(9e3, 8.5e9),
    points=(1, 100_001),
    bandwidths=(1, 1e6),
    powers=(-80, 13),
    sweep_types=("LINear", "LOGarithmic", "CW", "POINt"),
    trigger_sources=("IMMediate", "EXTernal", "MANual"),
    formats={"ASC,0": 0, "REAL,32": 32, "REAL,64": 64},
    byte_order="SWAP",
    unmeasured=9.91e37 + 9.91e37j,
)
_METHODS = {"full": "TOSM", "port 1": "FOP", "port 2": "FOP", "response": "FRTR"}
_LABELS: CalibrationReplies = {
    "full": "'CAI'",
    "port 1": "'CAI'",
    "port 2": "'CAI'",
    "response": "'CAI'",
    None: "'CAL OFF'",
}


class SimulatedZnb(SimulatedScpiVna):
    number_formats = BARE_NUMBERS

    def __init__(self, world: RfWorld, *, clamps: bool = False) -> None:
        super().__init__(world, _ZNB8, clamps=clamps)
        analyser = self.analyser
        self.on("SYSTem:FREQuency?", lambda limit: number(choice(limit, "MINimum", "MAXimum"), *_ZNB8.frequencies))
        self.on("INSTrument:PORT:COUNt?", lambda: 2)
        self.setting("INITiate#:CONTinuous[:ALL]", analyser, "continuous", boolean)
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.setting("SENSe#:SWEep:COUNt", self, "_sweep_count", self._counted(1, 100_000))
        self.setting("CONFigure:CHANnel#:MEASure[:STATe]", self, "_measuring", boolean)
        self.on("CALCulate#:PARameter:SDEFine", self._define)
        self.on("CALCulate#:PARameter:SELect", lambda name: setattr(self, "_selected", self._named(name)))
        self.on("CALCulate#:PARameter:MEASure?", lambda name: f"'{self._trace(self._named(name)).parameter}'")
        self.on("CALCulate#:PARameter:CATalog?", lambda: f"'{self._names_and_parameters()}'")
        self.on("CALCulate#:PARameter:DELete:ALL", lambda: analyser.traces.clear())
        self.on("CALCulate#:PARameter:DEFine:SGRoup", self._define_group)
        self.setting("CALCulate#:FORMat", self, "_display", lambda text: choice(text, "MLOGarithmic", "COMPlex"))
        self.on("CALCulate#:DATA?", lambda kind: self._traces_data(kind, [self._selected]))
        self.on("CALCulate#:DATA:SGRoup?", lambda kind: self._traces_data(kind, self._group))
        self.on("CALCulate#:DATA:STIMulus?", lambda: self._numbers(analyser.axis()))
        self.on("SENSe#:CORRection:SSTate?", lambda: self._calibration(self._selected, _LABELS))
        self.on("SENSe#:CORRection:DATA:PARameter?", self._method)
        self._ignore("SENSe#:SWEep:TIME:AUTO", boolean)
        self._ignore("SYSTem:DISPlay:UPDate", boolean)
        self._ignore("DISPlay:LAYout", lambda text: choice(text, "GRID"))
        self.on("DISPlay:LAYout:GRID", lambda rows, columns: None)

    def _preset(self) -> None:
        super()._preset()
        self.analyser.traces[1] = Trace("Trc1", "S21")
        self._group: list[int] = []
        self._sweep_count = 1
        self._measuring = True
        self._display = "MLOG"

    def _method(self, what: str) -> str:
        choice(what, "TYPE")
        return _METHODS[self.analyser.calibration]

    def _initiate(self) -> None:
        if self.analyser.continuous:
            raise ScpiError(-213)
        if self._measuring and self._trigger_source == "IMM":
            self._trigger()

    def _put(self, name: str, parameter: str) -> int:
        """A new trace, in place of any of that name."""
        traces = self.analyser.traces
        place = next((n for n, trace in traces.items() if trace.name == name), max(traces, default=0) + 1)
        traces[place] = Trace(name, parameter)
        return place

    def _define(self, name: str, parameter: str) -> None:
        self._selected = self._put(string(name), parameter_name(parameter))

    def _define_group(self, first: str, second: str = "") -> None:
        ports = [round(number(port, 1, 2)) for port in (first, second) if port]
        self._group = [self._put(f"Ch1_SG_S{i}{j}", f"S{i}{j}") for i in ports for j in ports]

    def _traces_data(self, kind: str, traces: list[int]) -> bytes:
        choice(kind, "SDATa")
        if not traces:
            raise ScpiError(-221)
        return self._pairs(np.concatenate([self._values(trace) for trace in traces]))
