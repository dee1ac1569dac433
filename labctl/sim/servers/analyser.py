"""How a simulated VNA sweeps, whatever commands control it."""

import time
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from labctl.rf.arrays import Complexes, Reals
from labctl.sim.servers.own_calibration import CalibrationKind, applies_to, with_remaining_errors


class RfWorld(Protocol):
    @property
    def sweep_time(self) -> float: ...

    def sweep(self, frequency: Reals, *, source_on: bool = True, if_bandwidth: float) -> Complexes: ...


@dataclass
class Trace:
    """One S-parameter, with the data of the last sweep that it took part in."""

    name: str
    parameter: str
    data: Complexes = field(default_factory=lambda: np.zeros(0, np.complex128))


class Analyser:
    """One channel. A sweep sees the bench as it is at its start, and shows in the traces at its end."""

    def __init__(self, world: RfWorld, lowest: float, highest: float) -> None:
        self._world = world
        self.lowest, self.highest = lowest, highest
        self.calibration: CalibrationKind = "full"  # in use while `corrected`
        self.preset()

    def preset(self) -> None:
        self.traces: dict[int, Trace] = {}
        self._start, self._stop = self.lowest, self.highest
        self.cw = 1e9
        self.sweep_type = "LIN"
        self.points = 201
        self.if_bandwidth = 1e5
        self.power = -5.0
        self.source_on = True
        self.corrected = False
        self.continuous = True
        self.averaging = False
        self.average_count = 1
        self._averaged = 0
        self._ends = 0.0
        self._running: list[tuple[Trace, Complexes]] | None = None

    @property
    def start(self) -> float:
        return self._start

    @start.setter
    def start(self, frequency: float) -> None:
        self._start, self._stop = frequency, max(frequency, self._stop)

    @property
    def stop(self) -> float:
        return self._stop

    @stop.setter
    def stop(self, frequency: float) -> None:
        self._start, self._stop = min(frequency, self._start), frequency

    @property
    def centre(self) -> float:
        return (self._start + self._stop) / 2

    @centre.setter
    def centre(self, frequency: float) -> None:
        self._place(frequency, self.span)

    @property
    def span(self) -> float:
        return self._stop - self._start

    @span.setter
    def span(self, span: float) -> None:
        self._place(self.centre, span)

    def _place(self, centre: float, span: float) -> None:
        half = min(span / 2, centre - self.lowest, self.highest - centre)
        self._start, self._stop = centre - half, centre + half

    @property
    def sweep_time(self) -> float:
        return float(self._world.sweep_time)

    def frequency(self) -> Reals:
        if self.sweep_type in ("CW", "POIN"):
            return np.full(self.points, self.cw)
        if self.sweep_type == "LOG":
            return np.geomspace(self._start, self._stop, self.points)
        return np.linspace(self._start, self._stop, self.points)

    def axis(self) -> Reals:
        """What the points are plotted against: time in a CW sweep, and the point's number in a POIN sweep."""
        if self.sweep_type == "CW":
            return np.linspace(0, self.sweep_time, self.points)
        if self.sweep_type == "POIN":
            return np.arange(1.0, self.points + 1)
        return self.frequency()

    def calibration_of(self, trace: Trace) -> CalibrationKind | None:
        return self.calibration if self.corrected and applies_to(self.calibration, trace.parameter) else None

    def clear_average(self) -> None:
        self._averaged = 0

    def trigger(self) -> None:
        """Start a sweep, in place of any that is running."""
        self.abort()
        self._ends = time.perf_counter() + self.sweep_time
        s = self._world.sweep(self.frequency(), source_on=self.source_on, if_bandwidth=self.if_bandwidth)
        s = with_remaining_errors(s, self.frequency(), self.calibration)
        self._running = [
            (trace, s[:, int(trace.parameter[1]) - 1, int(trace.parameter[2]) - 1]) for trace in self.traces.values()
        ]

    def abort(self) -> None:
        self.time_left()
        self._running = None

    def time_left(self) -> float:
        """Of the running sweep. One that has ended goes into its traces."""
        if self._running is None:
            return 0.0
        if (left := self._ends - time.perf_counter()) > 0:
            return left
        self._averaged = min(self._averaged + 1, self.average_count) if self.averaging else 1
        for trace, data in self._running:
            blends = self._averaged > 1 and len(trace.data) == len(data)
            trace.data = trace.data + (data - trace.data) / self._averaged if blends else data
        self._running = None
        return 0.0

    def read(self, trace: Trace, missing: complex = 0) -> Complexes:
        """What the trace holds: old data until a sweep ends, and `missing` where it has none."""
        if not self.time_left() and self.continuous:
            # Free-running sweeps are computed only when someone looks.
            whole_sweep_missed = time.perf_counter() >= self._ends + self.sweep_time
            self.trigger()
            if whole_sweep_missed:
                self._ends = 0.0
                self.time_left()
                self._ends = time.perf_counter()
        if len(trace.data) == self.points:
            return trace.data
        return np.append(trace.data[: self.points], np.full(max(0, self.points - len(trace.data)), missing))
