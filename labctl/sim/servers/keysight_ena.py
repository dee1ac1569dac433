"""A simulated Keysight E5071C, and Copper Mountain's S2VNA program, which follows its commands."""

import numpy as np

from labctl.rf.twoport import decibels
from labctl.sim.servers.analyser import RfWorld, Trace
from labctl.sim.servers.scpi_instrument import BARE_NUMBERS
from labctl.sim.servers.scpi_syntax import ScpiError, boolean, choice
from labctl.sim.servers.scpi_vna import CalibrationReplies, Model, NumberedTraces

_TRIGGER_SOURCES = ("INTernal", "EXTernal", "MANual", "BUS")
_FORMATS = {"ASC": 0, "REAL": 64, "REAL32": 32}
_E5071C = Model(
    identity="Agilent Technologies,E5071C,SIMULATED,B.13.01",
    frequencies=(100e3, 8.5e9),
    points=(2, 1601),
    bandwidths=(10, 500e3),
    powers=(-55, 10),
    trigger_sources=_TRIGGER_SOURCES,
    formats=_FORMATS,
    block_digits=6,
)
_M5180 = Model(
    identity="CMT, M5180, SIMULATED, 25.3.1/2",
    frequencies=(300e3, 18e9),
    points=(2, 200_001),
    bandwidths=(1, 300e3),
    powers=(-55, 5),
    trigger_sources=_TRIGGER_SOURCES,
    formats=_FORMATS,
)
_CALIBRATIONS: CalibrationReplies = {
    "full": "SOLT2,1,2,0,0",
    "port 1": "SOLT1,1,0,0,0",
    "port 2": "SOLT1,2,0,0,0",
    "response": "RESPT,2,1,0,0",
    None: "NONE,0,0,0,0",
}


class _ArmedChannel(NumberedTraces):
    """The channel is armed, and then triggered. Only `TRIG:SING` makes `*OPC?` wait for the sweep."""

    def __init__(self, world: RfWorld, model: Model, *, clamps: bool) -> None:
        super().__init__(world, model, clamps=clamps)
        self.on("INITiate#:CONTinuous", self._set_rearming)
        self.on("INITiate#:CONTinuous?", lambda: self._rearms)
        self.on("INITiate#[:IMMediate]", self._arm)
        self.on("ABORt", self._abort)
        self.on("TRIGger[:SEQuence]:SINGle", lambda: self._fire(awaited=True))
        self.on("TRIGger[:SEQuence][:IMMediate]", lambda: self._fire(awaited=False))
        self.on("*TRG", lambda: self._fire(awaited=False))
        self.on("CALCulate#:PARameter:COUNt", self._set_count)
        self.on("CALCulate#:PARameter:COUNt?", self._count, numbered=True)
        self.on("CALCulate#:PARameter#:DEFine", self._define, numbered=True)
        self.on("CALCulate#:PARameter#:DEFine?", lambda trace: self._trace(trace).parameter, numbered=True)
        self.on("CALCulate#:PARameter#:SELect", self._select, numbered=True)
        self.on("CALCulate#[:SELected]:FORMat", lambda text: self._set_display(self._selected, text))
        self.on("CALCulate#[:SELected]:DATA:SDATa?", lambda: self._data(self._selected))
        self.on("CALCulate#[:SELected]:DATA:FDATa?", lambda: self._displayed(self._selected))
        self.on("SENSe#:CORRection:TYPE#?", lambda trace: self._calibration(trace, _CALIBRATIONS), numbered=True)
        self.on("SENSe#:FREQuency:DATA?", lambda: self._numbers(self.analyser.frequency()))

    def _preset(self) -> None:
        super()._preset()
        self.analyser.traces[1] = Trace("", "S11")
        self._rearms = self._armed = True
        self._awaited = False
        self._polar: dict[int, bool] = {}

    def _set_trigger_source(self, text: str) -> None:
        super()._set_trigger_source(text)
        self.analyser.continuous = self._rearms and self._trigger_source == "INT"

    def _set_rearming(self, text: str) -> None:
        self._rearms = self._armed = boolean(text)
        self._set_trigger_source(self._trigger_source)

    def _arm(self) -> None:
        self._armed = True
        if self._trigger_source == "INT" and not self._rearms:
            self._start(awaited=False)

    def _abort(self) -> None:
        self.analyser.abort()
        self._armed = self._rearms

    def _fire(self, *, awaited: bool) -> None:
        if not self._armed or self._trigger_source != "BUS":
            raise ScpiError(-211)
        self._start(awaited=awaited)

    def _start(self, *, awaited: bool) -> None:
        self._armed, self._awaited = self._rearms, awaited
        self._trigger()

    def wait(self) -> None:
        if self._awaited:
            super().wait()

    def _count(self, channel: int) -> int:
        """Clients count the traces of the other channels too, which stay as preset."""
        return len(self.analyser.traces) if channel == 1 else 1

    def _set_display(self, trace: int, text: str) -> None:
        self._trace(trace)
        self._polar[trace] = choice(text, "MLOGarithmic", "POLar", "SCOMplex") != "MLOG"

    def _displayed(self, trace: int) -> bytes:
        s = self._values(trace)
        return self._pairs(s if self._polar.get(trace) else decibels(s).astype(np.complex128))


class SimulatedEna(_ArmedChannel):
    def __init__(self, world: RfWorld, *, clamps: bool = True) -> None:
        super().__init__(world, _E5071C, clamps=clamps)
        self.on("SOURce#:POWer:ATTenuation?", lambda channel: 0, numbered=True)


class SimulatedS2vna(_ArmedChannel):
    """Sources disagree on whether its socket carries `binary` data; without, it stays with text."""

    number_formats = BARE_NUMBERS

    def __init__(self, world: RfWorld, *, clamps: bool = True, binary: bool = False) -> None:
        super().__init__(world, _M5180, clamps=clamps)
        self._binary = binary
        self.on("SERVice:SWEep:FREQuency:MINimum?", lambda: self.analyser.lowest)
        self.on("SERVice:SWEep:FREQuency:MAXimum?", lambda: self.analyser.highest)
        self.on("SERVice:PORT:COUNt?", lambda: 2)
        self.on("CALCulate#:TRACe#:FORMat", self._set_display, numbered=True)
        self.on("CALCulate#:TRACe#:DATA:SDATa?", self._data, numbered=True)
        self.on("CALCulate#:TRACe#:DATA:FDATa?", self._displayed, numbered=True)
        self._ignore("CALCulate#:CORRection:EDELay:DISTance:UNITs", lambda text: choice(text, "METer", "FEET", "INCH"))

    def _set_format(self, kind: str, length: str = "") -> None:
        super()._set_format(kind, length)
        if not self._binary:
            self._format = "ASC"
