"""The VNA driver that the SCPI families share. Each family adds a table of its commands."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labctl_drivers._scpi import Identity, ScpiLink
from labctl_drivers.errors import InstrumentError
from labctl_drivers.interfaces import Sweep, VnaState
from labctl_drivers.vna._coverage import Coverage, coverage
from labctl_drivers.vna._dialect import Dialect, Traces
from labctl_drivers.vna._segmented import PARAMETERS, SWEEP_MARGIN, SegmentedVna, first_stray
from labctl_drivers.vna._segments import Limits

_NUMBER = re.compile(r"\s*[+-]?\d+(\.\d*)?([eE][+-]?\d+)?\s*")


class ScpiVna(SegmentedVna):
    """Never resets the instrument, so the user's calibration stays."""

    logarithmic = True
    _family: ClassVar[str]
    _link_type: ClassVar[type[ScpiLink]] = ScpiLink
    _dialects: tuple[Dialect, ...]
    _dialect: Dialect  # of the connected instrument
    _link: ScpiLink

    def __init__(
        self, resource: str, *, timeout: float = 10.0, max_magnitude: float = 10.0, max_points: int | None = None
    ) -> None:
        link = self._link_type(self._family, resource, timeout, self._greet)
        super().__init__(link, resource, timeout, max_magnitude, max_points)
        self._range: list[float] = []
        self._reads: tuple[str, ...] = ()
        self._watched: dict[str, str] = {}  # each query, with its reply when the sweep was applied
        self._tells_calibration: bool | None = None  # whether it answers the queries for a trace's calibration

    def _greet(self, identity: Identity) -> None:
        self._applied = None
        self._range = []
        if self._tells_calibration:  # A refusal is remembered, since finding it out may take a whole timeout.
            self._tells_calibration = None
        for dialect in self._dialects:
            if re.fullmatch(dialect.maker, identity.maker) and re.fullmatch(dialect.models, identity.model):
                self._dialect, self._identity = dialect, identity.reply
                return
        raise self._wrong_family("*IDN?", identity.reply)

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
        dialect, traces = self._dialect, self._traces(sweep.ports)
        replies = self._send_settings(sweep, traces)
        if sweep.points == 1:
            frequency = np.array([self._value(dialect.frequency, replies)])
        else:
            frequency = self._axis(sweep, traces.read_axis)
        bandwidth, power = self._value(dialect.if_bandwidth, replies), self._value(dialect.power, replies)
        covered = self._coverage(sweep, traces, replies)
        # Last, so that the source never comes on with a refused setting.
        if dialect.output and not self._value(dialect.output, replies):
            replies[f"{dialect.output}?"] = self._switch_source(dialect.output, on=True)
        reported_time = self._value(dialect.sweep_time, replies) if dialect.sweep_time else 0.0
        self._wait = SWEEP_MARGIN * max(reported_time, sweep.points / max(bandwidth, 1.0))
        self._watched = self._lasting(replies)
        self._reads = traces.reads
        return VnaState(frequency, bandwidth, power, *covered)

    def _send_settings(self, sweep: Sweep, traces: Traces) -> dict[str, str]:
        """Returns, by query, what these and the other settings of note read back as."""
        dialect = self._dialect
        settings = dialect.settings(sweep)
        sweep_type = dialect.single_frequency if sweep.points == 1 else dialect.log if sweep.log else dialect.linear
        commands = [*dialect.prepare, *traces.define, *sweep_type, *(setting.command for setting in settings)]
        headers = [setting.header for setting in settings]
        headers += filter(None, (dialect.sweep_time, dialect.correction, dialect.output, *dialect.also_watched))
        queries = [f"{header}?" for header in headers]
        if self._tells_calibration:
            queries += _calibration_queries(traces)
        replies = dict(zip(queries, self._link.run(commands, queries), strict=True))
        for setting in settings:
            if abs((actual := self._value(setting.header, replies)) - setting.value) > setting.tolerance:
                problem = f"the setting reads back as {actual:.15g}; ask for one within its range"
                raise self._refusal(problem, setting.command)
        return replies

    def _value(self, header: str, replies: Mapping[str, str]) -> float:
        return self._link.number(f"{header}?", replies[f"{header}?"])

    def _lasting(self, replies: Mapping[str, str]) -> dict[str, str]:
        return {query: reply for query, reply in replies.items() if query != f"{self._dialect.sweep_time}?"}

    def _coverage(self, sweep: Sweep, traces: Traces, replies: dict[str, str]) -> Coverage:
        """Adds whatever more it asks to `replies`, so that it is watched with the other settings."""
        if self._dialect.correction is None:
            return Coverage(None)
        if not self._value(self._dialect.correction, replies):
            return Coverage(False)
        names, queries = PARAMETERS[sweep.ports], _calibration_queries(traces)
        if self._tells_calibration is None:
            if answers := self._link.ask_if_known(queries):
                replies.update(zip(queries, answers, strict=True))
            else:  # A reset, which deletes the traces, must not pass for old firmware.
                self._watched = self._lasting(replies)
                self._check_settings(self._link.ask(list(self._watched)))
            self._tells_calibration = bool(answers)
        if not self._tells_calibration:
            return coverage(dict.fromkeys(names), "its firmware does not say")
        told = {
            name: [replies[query].strip("'\"") for query in its_queries]
            for name, its_queries in zip(names, traces.calibration, strict=True)
        }
        verdicts = {name: self._dialect.corrects(name, told[name]) for name in names}
        reported = dict.fromkeys(" ".join(told[name]).strip()[:60] for name in names if not verdicts[name])
        return coverage(verdicts, f"it reports {' and '.join(reported)}")

    def _axis(self, sweep: Sweep, query: str) -> NDArray[np.float64]:
        asked = sweep.frequency
        axis = self._numbers_from(query, sweep.points)
        if (point := first_stray(axis, asked)) is not None:
            raise self._refusal(f"it would measure at {axis[point]:.15g} Hz instead of {asked[point]:.15g} Hz", query)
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


def _calibration_queries(traces: Traces) -> list[str]:
    return list(dict.fromkeys(query for queries in traces.calibration for query in queries))
