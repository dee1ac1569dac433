"""A simulated Keysight FieldFox N9916A."""

from labctl.sim.servers.analyser import RfWorld, Trace
from labctl.sim.servers.scpi_syntax import HERTZ, ScpiError, boolean, choice, number, string
from labctl.sim.servers.scpi_vna import Model, NumberedTraces

_N9916A = Model(
    identity="Keysight Technologies,N9916A,SIMULATED,A.12.15",
    frequencies=(30e3, 14e9),
    points=(2, 10_001),
    bandwidths=(10, 100e3),
    powers=(-45, 3),
    trigger_sources=("INTernal",),
    formats={"ASC,0": 0, "REAL,32": 32, "REAL,64": 64},
    byte_order="SWAP",
)
_BANDWIDTHS = (10, 30, 100, 300, 1e3, 1e4, 3e4, 1e5)
# No source shows that it has these.
_LACKING = (":FORM:BORD", ":OUTP", ":SENS:SWE:TYPE", ":SENS:CORR", ":SENS:FREQ:CW", ":SENS:AVER", ":SENS:BWID")


class SimulatedFieldFox(NumberedTraces):
    """Starts as a cable tester, in which mode it has no traces of S-parameters."""

    most_traces = 4

    def __init__(self, world: RfWorld, *, clamps: bool = True) -> None:
        super().__init__(world, _N9916A, clamps=clamps)
        lacking = [header + ending for header in _LACKING for ending in ("", "?")]
        self._commands = [each for each in self._commands if not any(map(each.pattern.fullmatch, lacking))]
        self.on("INSTrument[:SELect]", self._set_mode)
        self.on("INSTrument[:SELect]?", lambda: f'"{self._mode}"')
        self.setting("SENSe:BWIDth", self.analyser, "if_bandwidth", self._bandwidth)
        self.setting("INITiate:CONTinuous", self.analyser, "continuous", boolean)
        self.setting("DISPlay:WINDow:SPLit", self, "_windows", str)
        self.on("INITiate[:IMMediate]", self._trigger)
        self.on("CALCulate:PARameter:COUNt", self._set_count)
        self.on("CALCulate:PARameter:COUNt?", lambda: len(self.analyser.traces))
        self.on("CALCulate:PARameter#:DEFine", self._define, numbered=True)
        self.on("CALCulate:PARameter#:DEFine?", lambda trace: self._trace(trace).parameter, numbered=True)
        self.on("CALCulate:PARameter#:SELect", self._select, numbered=True)
        self.on("CALCulate[:SELected]:DATA:SDATa?", lambda: self._data(self._selected))
        for root in ("", "SENSe:"):
            self.on(f"{root}FREQuency:DATA?", lambda: self._numbers(self.analyser.frequency()))

    def _preset(self) -> None:
        super()._preset()
        self._mode, self._windows = "CAT", "D1"

    def _set_mode(self, text: str) -> None:
        if (mode := choice(string(text), "NA", "CAT", "SA")) != self._mode:
            self._mode, self.analyser.traces = mode, {1: Trace("", "S11")} if mode == "NA" else {}

    def _bandwidth(self, text: str) -> float:
        if (hertz := number(text, *self._model.bandwidths, HERTZ)) not in _BANDWIDTHS:
            raise ScpiError(-224)
        return float(hertz)
