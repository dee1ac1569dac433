"""What the simulated bench VNAs share: the stimulus, the traces and the data formats. Each has one channel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from labctl.errors import LabctlError
from labctl.rf.arrays import Complexes, Reals
from labctl.sim.servers.analyser import Analyser, RfWorld, Trace
from labctl.sim.servers.own_calibration import CalibrationKind
from labctl.sim.servers.scpi_instrument import ScpiInstrument
from labctl.sim.servers.scpi_syntax import DBM, HERTZ, SECONDS, ScpiError, boolean, choice, number, string

PARAMETERS = ("S11", "S21", "S12", "S22")  # in Touchstone order
_BANDWIDTHS = [step * 10.0**power for power in range(8) for step in (1, 1.5, 2, 3, 5, 7)]
CalibrationReplies = Mapping[CalibrationKind | None, str]


@dataclass(frozen=True, kw_only=True)
class Model:
    """Pairs are the lowest and the highest value. The first trigger source and format are those after a reset."""

    identity: str
    frequencies: tuple[float, float]
    points: tuple[int, int]
    bandwidths: tuple[float, float]
    powers: tuple[float, float]
    sweep_types: tuple[str, ...] = ("LINear", "LOGarithmic")
    trigger_sources: tuple[str, ...]
    formats: Mapping[str, int]  # as FORM? gives them, with the bits of each number; 0 is text
    byte_order: str = "NORM"
    block_digits: int = 1  # at least
    unmeasured: complex = 0


class AnalyserInstrument(ScpiInstrument):
    """Starts with a calibration switched on, which a reset loses."""

    analyser_type = Analyser

    def __init__(self, world: RfWorld, identity: str, lowest: float, highest: float) -> None:
        super().__init__(identity, queue_depth=100)
        self.analyser = self.analyser_type(world, lowest, highest)
        self.reset()
        self.analyser.corrected = True

    def _preset(self) -> None:
        self.analyser.preset()

    def _trigger(self) -> None:
        try:
            self.analyser.trigger()
        except LabctlError as error:
            raise ScpiError(-300, " ".join(str(error).split())) from error

    def wait(self) -> None:
        while not self.analyser.continuous and (left := self.analyser.time_left()):
            if self._lock.wait(left):
                return

    def _trace(self, measurement: int) -> Trace:
        if measurement not in self.analyser.traces:
            raise ScpiError(103, "CALC measurement selection set to none")
        return self.analyser.traces[measurement]


class SimulatedScpiVna(AnalyserInstrument):
    """No source says whether a real one `clamps` a setting that is out of range or rejects it.

    Nor is it known for every family that a line feed follows a block: clear `ends_blocks` to leave it out.
    Clear `reports_calibration` for firmware that lacks the queries for a trace's calibration.
    """

    ends_blocks = True
    reports_calibration = True

    def __init__(self, world: RfWorld, model: Model, *, clamps: bool) -> None:
        self._model = model
        self._clamps = clamps
        super().__init__(world, model.identity, *model.frequencies)
        self._add_stimulus()
        self.on("SYSTem:PRESet", self._preset)
        self.on("TRIGger#[:SEQuence]:SOURce", self._set_trigger_source)
        self.on("TRIGger#[:SEQuence]:SOURce?", lambda: self._trigger_source)
        self.on("FORMat[:DATA]", self._set_format)
        self.on("FORMat[:DATA]?", lambda: self._format)
        self.setting("FORMat:BORDer", self, "_byte_order", lambda text: choice(text, "NORMal", "SWAPped"))

    def _preset(self) -> None:
        super()._preset()
        self._selected = 1
        self._format = next(iter(self._model.formats))
        self._byte_order = self._model.byte_order
        self._trigger_source = choice(self._model.trigger_sources[0], *self._model.trigger_sources)

    def respond(self, line: bytes) -> bytes:
        reply = super().respond(line)
        return reply[:-1] if reply.startswith(b"#") and not self.ends_blocks else reply

    def _ranged(
        self, lowest: float, highest: float, units: Mapping[str, float] | None = None
    ) -> Callable[[str], float]:
        return lambda text: float(number(text, lowest, highest, units, clamp=self._clamps))

    def _counted(self, lowest: int, highest: int) -> Callable[[str], int]:
        return lambda text: round(self._ranged(lowest, highest)(text))

    def _add_stimulus(self) -> None:
        analyser, model = self.analyser, self._model
        frequency = self._ranged(*model.frequencies, HERTZ)
        bandwidth = self._ranged(*model.bandwidths, HERTZ)
        settings: dict[str, tuple[str, Callable[[str], object]]] = {
            "SENSe#:FREQuency:STARt": ("start", frequency),
            "SENSe#:FREQuency:STOP": ("stop", frequency),
            "SENSe#:FREQuency:CENTer": ("centre", frequency),
            "SENSe#:FREQuency:SPAN": ("span", self._ranged(0, analyser.highest - analyser.lowest, HERTZ)),
            "SENSe#:FREQuency[:CW|FIXed]": ("cw", frequency),
            "SENSe#:SWEep:TYPE": ("sweep_type", lambda text: choice(text, *model.sweep_types)),
            "SENSe#:SWEep:POINts": ("points", self._counted(*model.points)),
            "SENSe#:BANDwidth|BWIDth[:RESolution]": (
                "if_bandwidth",
                lambda text: next(step for step in _BANDWIDTHS if step >= bandwidth(text)),
            ),
            "SENSe#:AVERage[:STATe]": ("averaging", boolean),
            "SENSe#:AVERage:COUNt": ("average_count", self._counted(1, 65_536)),
            "SENSe#:CORRection[:STATe]": ("corrected", boolean),
            "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]": ("power", self._ranged(*model.powers, DBM)),
            "OUTPut#[:STATe]": ("source_on", boolean),
        }
        for notation, (attribute, parse) in settings.items():
            self.setting(notation, analyser, attribute, parse)
        self.on("SENSe#:AVERage:CLEar", analyser.clear_average)
        self._ignore("SENSe#:SWEep:TIME", self._ranged(0, 86_400, SECONDS))  # The simulated bench decides it.
        self.on("SENSe#:SWEep:TIME?", lambda: analyser.sweep_time)

    def _ignore(self, notation: str, parse: Callable[[str], object]) -> None:
        """Add a command that is checked and has no effect on what is simulated."""

        def check(text: str) -> None:
            parse(text)

        self.on(notation, check)

    def _set_trigger_source(self, text: str) -> None:
        self._trigger_source = choice(text, *self._model.trigger_sources)

    def _set_format(self, kind: str, length: str = "") -> None:
        kind = choice(kind, "ASCii", "REAL", "REAL32")
        bits = number(length, 0, 64) if length else None
        for name, its_bits in self._model.formats.items():
            its_kind, comma, _ = name.partition(",")
            if kind == its_kind and (bits is None or (comma and bits == its_bits)):
                self._format = name
                return
        raise ScpiError(-224)

    def _named(self, text: str) -> int:
        name = string(text)
        for measurement, trace in self.analyser.traces.items():
            if trace.name == name:
                return measurement
        raise ScpiError(106, "Requested measurement not found")

    def _names_and_parameters(self) -> str:
        return ",".join(f"{trace.name},{trace.parameter}" for trace in self.analyser.traces.values())

    def _calibration(self, measurement: int, replies: CalibrationReplies) -> str:
        if not self.reports_calibration:
            raise ScpiError(-113)
        return replies[self.analyser.calibration_of(self._trace(measurement))]

    def _values(self, measurement: int) -> Complexes:
        return self.analyser.read(self._trace(measurement), self._model.unmeasured)

    def _data(self, measurement: int) -> bytes:
        return self._pairs(self._values(measurement))

    def _pairs(self, values: Complexes) -> bytes:
        return self._numbers(np.ascontiguousarray(values, np.complex128).view(np.float64))

    def _numbers(self, values: Reals) -> bytes:
        if not (bits := self._model.formats[self._format]):
            return ",".join(f"{value:+.11E}" for value in values.tolist()).encode()
        payload = values.astype(f"{'<' if self._byte_order == 'SWAP' else '>'}f{bits // 8}").tobytes()
        length = str(len(payload)).zfill(self._model.block_digits)
        return f"#{len(length)}{length}".encode() + payload


class NumberedTraces(SimulatedScpiVna):
    """For the families whose traces have numbers and no names."""

    most_traces = 16

    def _set_count(self, text: str) -> None:
        self._trace(1)
        count, traces = self._counted(1, self.most_traces)(text), self.analyser.traces
        self.analyser.traces = {n: traces.get(n, Trace("", "S11")) for n in range(1, count + 1)}
        self._selected = min(self._selected, count)

    def _define(self, trace: int, text: str) -> None:
        self._trace(trace).parameter = parameter_name(text)

    def _select(self, trace: int) -> None:
        self._trace(trace)
        self._selected = trace


def parameter_name(text: str) -> str:
    return choice(string(text) if text[0] in "'\"" else text, *PARAMETERS)
