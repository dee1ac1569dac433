"""The VNA driver that the SCPI families share. Each family adds a table of its commands."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.interfaces import Sweep, VnaState
from labctl_drivers.scpi import ScpiLink
from labctl_drivers.vna.segmented import FREQUENCY_TOLERANCE, PARAMETERS, SegmentedVna, first_stray
from labctl_drivers.vna.segments import Limits

_POWER_TOLERANCE = 0.1  # dB
_SWEEP_MARGIN = 4  # one pass for each source port, and as long again
_NUMBER = re.compile(r"\s*[+-]?\d+(\.\d*)?([eE][+-]?\d+)?\s*")


class Traces(NamedTuple):
    """How to get the S-parameters of a sweep."""

    define: tuple[str, ...]
    reads: tuple[str, ...]  # one for each of PARAMETERS, or one that gives them all, trace after trace
    read_axis: str | None  # None where the frequencies come with the data


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """One family's commands, on channel 1. A setting is read back by its header with a question mark."""

    maker: str = ".*"  # regular expressions for the first two fields of *IDN?
    models: str
    most_points: int
    frequency_limits: tuple[str | float, str | float]  # each a query or a number
    bandwidths: tuple[float, float]
    whole_hertz: Literal["ends"] | None = None
    prepare: tuple[str, ...]  # stop sweeping, averaging off, the data format
    binary: bool = True  # little-endian 64-bit blocks, or else text
    traces: Mapping[int, Traces] = field(default_factory=dict)  # by the number of ports
    single_frequency: tuple[str, ...] = ()
    spot_span: float | None = None  # for a family without `single_frequency`; see Limits
    trigger: str  # starts one fresh sweep, for which *OPC? waits
    linear: tuple[str, ...] = ("SENS1:SWE:TYPE LIN",)
    start: str = "SENS1:FREQ:STAR"
    stop: str = "SENS1:FREQ:STOP"
    frequency: str = "SENS1:FREQ:CW"
    points: str = "SENS1:SWE:POIN"
    if_bandwidth: str = "SENS1:BWID"
    power: str = "SOUR1:POW"
    output: str | None = "OUTP"
    sweep_time: str | None = "SENS1:SWE:TIME"
    correction: str = "SENS1:CORR:STAT"
    also_watched: tuple[str, ...] = ()  # further settings that must not change between sweeps


def numbered_traces(read: str) -> dict[int, Traces]:
    """For the families whose traces have numbers and no names. `read` has a place for the number."""
    return {
        ports: Traces(
            (f"CALC1:PAR:COUN {len(names)}", *(f"CALC1:PAR{n}:DEF {name}" for n, name in enumerate(names, 1))),
            tuple(read.format(n) for n in range(1, len(names) + 1)),
            "SENS1:FREQ:DATA?",
        )
        for ports, names in PARAMETERS.items()
    }


class ScpiVna(SegmentedVna):
    """Never resets the instrument, so the user's calibration stays."""

    family: ClassVar[str]
    dialects: tuple[Dialect, ...]
    link_type: ClassVar[type[ScpiLink]] = ScpiLink
    _link: ScpiLink

    def __init__(
        self, resource: str, *, timeout: float = 10.0, max_magnitude: float = 10.0, max_points: int | None = None
    ) -> None:
        link = self.link_type(self.family, resource, timeout, self._choose_dialect)
        super().__init__(link, resource, timeout, max_magnitude, max_points)
        self._dialect = self.dialects[0]
        self._range: list[float] = []
        self._reads: tuple[str, ...] = ()
        self._watched: dict[str, str] = {}  # each query, with its reply when the sweep was applied
        self._wait = 0.0

    def open(self) -> str:
        return self._link.open()

    def _choose_dialect(self, model: str) -> None:
        self._applied = None
        self._range = []
        maker = self._link.identity.split(",")[0].strip()
        for dialect in self.dialects:
            if re.fullmatch(dialect.maker, maker) and re.fullmatch(dialect.models, model):
                self._dialect = dialect
                return
        raise self._link.wrong_family()

    def _traces(self, ports: int) -> Traces:
        return self._dialect.traces[ports]

    def _limits(self) -> Limits:
        link, dialect = self._link, self._dialect
        if not self._range:
            queries = [limit for limit in dialect.frequency_limits if isinstance(limit, str)]
            replies = dict(zip(queries, link.ask(queries) if queries else (), strict=True))
            self._range = [
                link.number(limit, replies[limit]) if isinstance(limit, str) else limit
                for limit in dialect.frequency_limits
            ]
        lowest, highest = self._range
        return Limits(lowest, highest, dialect.most_points, dialect.spot_span, dialect.whole_hertz)

    def _apply(self, sweep: Sweep) -> VnaState:
        link, dialect = self._link, self._dialect
        traces = self._traces(sweep.ports)
        if sweep.points == 1:
            kind, settings = dialect.single_frequency, {dialect.frequency: sweep.start}
        else:
            kind, settings = dialect.linear, {dialect.start: sweep.start, dialect.stop: sweep.stop}
        tolerances = dict.fromkeys(settings, FREQUENCY_TOLERANCE)
        # The bandwidth has no tolerance to meet: instruments round it to their own steps.
        tolerances |= {dialect.points: 0, dialect.power: _POWER_TOLERANCE}
        settings |= {
            dialect.points: sweep.points,
            dialect.if_bandwidth: min(max(sweep.if_bandwidth, dialect.bandwidths[0]), dialect.bandwidths[1]),
            dialect.power: sweep.power,
        }
        commands = {header: f"{header} {value:.15g}" for header, value in settings.items()}
        others = filter(None, (dialect.sweep_time, dialect.correction, dialect.output, *dialect.also_watched))
        queries = [f"{header}?" for header in (*settings, *others)]
        answers = link.run([*dialect.prepare, *traces.define, *kind, *commands.values()], queries)
        replies = dict(zip(queries, answers, strict=True))

        def actual(header: str) -> float:
            return link.number(f"{header}?", replies[f"{header}?"])

        for header, tolerance in tolerances.items():
            if abs(actual(header) - settings[header]) > tolerance:
                problem = f"the setting reads back as {actual(header):.15g}; ask for one within its range"
                raise SettingError(link.name, problem, commands[header])
        state = VnaState(
            np.array([actual(dialect.frequency)]) if sweep.points == 1 else self._axis(sweep, traces.read_axis),
            actual(dialect.if_bandwidth),
            actual(dialect.power),
            self._is_corrected(replies[f"{dialect.correction}?"]),
        )
        # Last, so that the source never comes on with a refused setting.
        if dialect.output and not actual(dialect.output):
            replies[f"{dialect.output}?"] = self._switch_source(dialect.output, on=True)
        duration = sweep.points / max(actual(dialect.if_bandwidth), 1.0)
        if dialect.sweep_time:
            duration = max(duration, actual(dialect.sweep_time))
            del replies[f"{dialect.sweep_time}?"]
        self._reads, self._watched, self._wait = traces.reads, replies, _SWEEP_MARGIN * duration
        return state

    def _is_corrected(self, reply: str) -> bool:
        return bool(self._link.number(f"{self._dialect.correction}?", reply))

    def _axis(self, sweep: Sweep, query: str | None) -> NDArray[np.float64]:
        asked = np.linspace(sweep.start, sweep.stop, sweep.points)
        if query is None:
            return sweep.start + (sweep.stop - sweep.start) * np.arange(sweep.points) // (sweep.points - 1)
        axis = self._numbers_from(query, sweep.points)
        if (point := first_stray(axis, asked)) is not None:
            problem = f"it would measure at {axis[point]:.15g} Hz instead of {asked[point]:.15g} Hz"
            raise SettingError(self._link.name, problem, query)
        return axis

    def _acquire(self, sweep: Sweep, state: VnaState) -> NDArray[np.complex128]:
        link, trigger = self._link, f"{self._dialect.trigger};*OPC?"
        done, *settings = link.ask([trigger, *self._watched], wait=self._wait)
        if done not in ("1", "+1"):
            raise link.garbled(trigger, done)
        self._check_settings(settings)
        count = sweep.points * sweep.ports**2 // len(self._reads)
        traces = np.concatenate([self._read(query, count, state) for query in self._reads])
        if not self._dialect.binary:  # A reset selects text, so a block shows by itself that none has come since.
            self._check_settings(link.ask(list(self._watched)))
        link.check_errors(trigger)
        return traces.reshape(-1, sweep.points).T

    def _check_settings(self, replies: Sequence[str]) -> None:
        for (query, before), now in zip(self._watched.items(), replies, strict=True):
            if now != before:
                raise self._changed(query, before, now[:80])

    def _read(self, query: str, count: int, state: VnaState) -> NDArray[np.complex128]:
        return self._numbers_from(query, 2 * count).view(np.complex128)

    def _numbers_from(self, query: str, count: int) -> NDArray[np.float64]:
        if self._dialect.binary:
            return np.frombuffer(self._link.query_block(query, 8 * count), "<f8").astype(np.float64)
        return self._parse(query, self._link.query(query), count)

    def _parse(self, query: str, reply: str, count: int) -> NDArray[np.float64]:
        fields = reply.split(",")
        if len(fields) != count or not all(map(_NUMBER.fullmatch, fields)):
            raise self._link.garbled(query, reply)
        return np.array(fields, np.float64)

    def _silence(self) -> None:
        if self._dialect.output:
            self._switch_source(self._dialect.output, on=False)

    def _switch_source(self, output: str, *, on: bool) -> str:
        link, command = self._link, f"{output} {on:d}"
        (reply,) = link.run([command], [f"{output}?"])
        if link.number(f"{output}?", reply) != on:
            raise InstrumentError(link.name, f"the source stayed {'off' if on else 'on'}", command)
        return reply
