"""The VNA driver that the SCPI families share. Each family adds a table of its commands."""

import math
import re
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.interfaces import Sweep, Vna, VnaState
from labctl_drivers.scpi import ScpiLink

_PARAMETERS = {1: ("S11",), 2: ("S11", "S12", "S21", "S22")}  # row by row, as in the matrix
_FREQUENCY_TOLERANCE = 1.0  # Hz, the step of the instruments' synthesisers
_POWER_TOLERANCE = 0.1  # dB
_SWEEP_MARGIN = 4  # one pass for each source port, and as long again


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """One family's commands, on channel 1. `{trace}` is a handle from `ScpiVna._traces`.

    A setting is read back by its header with a question mark.
    """

    models: str  # a regular expression for the model in *IDN?
    most_points: int
    frequency_limits: tuple[str, str]
    prepare: tuple[str, ...]  # stop sweeping, averaging off, little-endian 64-bit data
    select_trace: str
    single_frequency: tuple[str, ...]
    trigger: str  # answers 1 once one fresh sweep has ended
    read_trace: str
    read_axis: str
    linear: tuple[str, ...] = ("SENS1:SWE:TYPE LIN",)
    start: str = "SENS1:FREQ:STAR"
    stop: str = "SENS1:FREQ:STOP"
    frequency: str = "SENS1:FREQ:CW"
    points: str = "SENS1:SWE:POIN"
    if_bandwidth: str = "SENS1:BWID"
    power: str = "SOUR1:POW"
    output: str = "OUTP"
    sweep_time: str = "SENS1:SWE:TIME"
    correction: str = "SENS1:CORR:STAT"


@dataclass(frozen=True)
class _Setup:
    """A sweep that the instrument has accepted."""

    sweep: Sweep
    state: VnaState
    reads: tuple[str, ...]
    wait: float


class ScpiVna(Vna):
    """Never resets the instrument, so the user's calibration and traces stay."""

    family: ClassVar[str]
    dialects: ClassVar[tuple[Dialect, ...]]

    def __init__(self, resource: str, *, timeout: float = 10.0, max_magnitude: float = 10.0) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = ScpiLink(self.family, resource, timeout, self._choose_dialect)
        if not 1 <= max_magnitude < 1e30:
            raise SettingError(self._link.name, "the option max_magnitude must be from 1 to 1e30")
        self._max_magnitude = max_magnitude
        self._dialect = self.dialects[0]
        self._limits: tuple[float, ...] = ()
        self._setup: _Setup | None = None
        self._setup_holds = False

    @abstractmethod
    def _traces(self, parameters: Sequence[str]) -> list[str]:
        """Make sure that a trace measures each parameter, and return their handles."""

    def _choose_dialect(self, model: str) -> None:
        self._setup_holds = False
        self._limits = ()
        for dialect in self.dialects:
            if re.fullmatch(dialect.models, model):
                self._dialect = dialect
                return
        raise self._link.wrong_family()

    def open(self) -> str:
        return self._link.open()

    def close(self) -> None:
        with self._link.lock:
            self._setup_holds = False
            self._link.close()

    def configure(self, sweep: Sweep) -> VnaState:
        with self._link.lock:
            self._setup = None
            self._setup = self._apply(sweep)
            self._setup_holds = True
            return self._setup.state

    def measure(self) -> NDArray[np.complex128]:
        link = self._link
        with link.lock:
            if self._setup is None:
                raise InstrumentError(link.name, "no sweep is set up, or the source is off; configure it first")
            setup = self._setup if self._setup_holds else self._restore(self._setup)
            self._setup_holds = False
            trigger, points, ports = self._dialect.trigger, setup.sweep.points, setup.sweep.ports
            if (reply := link.query(trigger, wait=setup.wait)) not in ("1", "+1"):
                raise link.garbled(trigger, reply)
            s = np.empty((points, ports * ports), np.complex128)
            for column, read in enumerate(setup.reads):
                s[:, column] = np.frombuffer(link.query_block(read, 16 * points), "<c16")
            link.check_errors(trigger)
            self._check_data(s, setup)
            self._setup_holds = True
        return s.reshape(points, ports, ports)

    def rf_off(self) -> None:
        with self._link.lock:
            self._setup = None
            self._link.connect()
            try:
                self._switch_source(on=False)
            except LinkError:  # The connection may have died while idle; a new one may work.
                self._switch_source(on=False)

    def _restore(self, before: _Setup) -> _Setup:
        """After a failure the instrument may have been reset, so it is set up again."""
        setup = self._apply(before.sweep)
        if setup.state.corrected != before.state.corrected:
            now = "on" if setup.state.corrected else "off"
            raise SettingError(
                self._link.name,
                f"its calibration went {now} between two sweeps; restore it on the instrument",
                f"{self._dialect.correction}?",
            )
        return setup

    def _apply(self, sweep: Sweep) -> _Setup:
        self._link.connect()
        self._check_sweep(sweep)
        try:
            return self._send(sweep)
        except SettingError:
            with suppress(InstrumentError):  # It may have clamped the power to its highest.
                self._switch_source(on=False)
            raise

    def _send(self, sweep: Sweep) -> _Setup:
        link, dialect = self._link, self._dialect
        traces = self._traces(_PARAMETERS[sweep.ports])
        if sweep.points == 1:
            kind, settings = dialect.single_frequency, {dialect.frequency: sweep.start}
        else:
            kind, settings = dialect.linear, {dialect.start: sweep.start, dialect.stop: sweep.stop}
        tolerances = dict.fromkeys(settings, _FREQUENCY_TOLERANCE)
        # The bandwidth has no tolerance to meet: instruments round it to their own steps.
        tolerances |= {dialect.points: 0, dialect.power: _POWER_TOLERANCE}
        settings |= {
            dialect.points: sweep.points,
            dialect.if_bandwidth: sweep.if_bandwidth,
            dialect.power: sweep.power,
        }
        commands = {header: f"{header} {value:.15g}" for header, value in settings.items()}
        headers = [*settings, dialect.sweep_time, dialect.correction, dialect.output]
        replies = link.run(
            [*dialect.prepare, dialect.select_trace.format(trace=traces[0]), *kind, *commands.values()],
            [f"{header}?" for header in headers],
        )
        actual = {header: link.number(f"{header}?", reply) for header, reply in zip(headers, replies, strict=True)}
        for header, tolerance in tolerances.items():
            if abs(actual[header] - settings[header]) > tolerance:
                problem = f"the setting reads back as {actual[header]:.15g}; ask for one within its range"
                raise SettingError(link.name, problem, commands[header])
        state = VnaState(
            np.array([actual[dialect.frequency]]) if sweep.points == 1 else self._axis(sweep, traces[0]),
            actual[dialect.if_bandwidth],
            actual[dialect.power],
            bool(actual[dialect.correction]),
        )
        # Last, so that the source never comes on with a refused setting.
        if not actual[dialect.output]:
            self._switch_source(on=True)
        duration = max(actual[dialect.sweep_time], sweep.points / max(actual[dialect.if_bandwidth], 1.0))
        reads = tuple(dialect.read_trace.format(trace=trace) for trace in traces)
        return _Setup(sweep, state, reads, _SWEEP_MARGIN * duration)

    def _check_sweep(self, sweep: Sweep) -> None:
        link, dialect = self._link, self._dialect
        if not self._limits:
            queries = dialect.frequency_limits
            self._limits = tuple(map(link.number, queries, link.ask(queries)))
        lowest, highest = self._limits
        if not all(map(math.isfinite, (sweep.start, sweep.stop, sweep.if_bandwidth, sweep.power))):
            problem = "the sweep's settings must be finite numbers"
        elif sweep.ports not in _PARAMETERS:
            problem = f"a sweep has 1 or 2 ports, not {sweep.ports}"
        elif not 1 <= sweep.points <= dialect.most_points:
            problem = f"a sweep has 1 to {dialect.most_points} points, not {sweep.points}"
        elif sweep.start > sweep.stop or (sweep.start == sweep.stop) != (sweep.points == 1):
            problem = "a sweep needs a start below its stop, or one point with the start equal to the stop"
        elif sweep.start < lowest or sweep.stop > highest:
            outside = sweep.start if sweep.start < lowest else sweep.stop
            problem = (
                f"{outside / 1e6:.10g} MHz is outside its range, {lowest / 1e6:g} to {highest / 1e6:g} MHz; "
                "keep the sweep within that"
            )
        else:
            return
        raise SettingError(link.name, problem)

    def _axis(self, sweep: Sweep, trace: str) -> NDArray[np.float64]:
        query = self._dialect.read_axis.format(trace=trace)
        axis = np.frombuffer(self._link.query_block(query, 8 * sweep.points), "<f8").astype(np.float64)
        asked = np.linspace(sweep.start, sweep.stop, sweep.points)
        wrong = ~(np.abs(axis - asked) <= _FREQUENCY_TOLERANCE)
        if wrong.any():
            point = wrong.argmax()
            problem = f"it would measure at {axis[point]:.15g} Hz instead of {asked[point]:.15g} Hz"
            raise SettingError(self._link.name, problem, query)
        return axis

    def _switch_source(self, *, on: bool) -> None:
        link, output = self._link, self._dialect.output
        command = f"{output} {on:d}"
        (reply,) = link.run([command], [f"{output}?"])
        if link.number(f"{output}?", reply) != on:
            raise InstrumentError(link.name, f"the source stayed {'off' if on else 'on'}", command)

    def _check_data(self, s: NDArray[np.complex128], setup: _Setup) -> None:
        plausible = np.abs(s) <= self._max_magnitude
        if not plausible.all():
            point, column = np.argwhere(~plausible)[0]
            raise InstrumentError(
                self._link.name,
                f"{_PARAMETERS[setup.sweep.ports][column]} reads {s[point, column]:.3g} at "
                f"{setup.state.frequency[point] / 1e6:g} MHz, which is corrupt or unmeasured; "
                "for a network with that much gain, raise the option max_magnitude",
                setup.reads[column],
            )
