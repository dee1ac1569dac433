"""What all our VNA drivers share: sweeps in segments, restoring after a failure, and checks on the data."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labctl_drivers._linked_driver import LinkedDriver
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.interfaces import Sweep, Vna, VnaState
from labctl_drivers.transport import Transport
from labctl_drivers.vna._segments import Limits, Segment, plan_segments

PARAMETERS = {1: ("S11",), 2: ("S11", "S12", "S21", "S22")}  # row by row, as in the matrix
FREQUENCY_TOLERANCE = 1.0  # Hz, the step of the instruments' synthesisers
SWEEP_MARGIN = 4  # times a sweep's nominal length: one pass for each source port, and as long again


class SegmentedVna(LinkedDriver, Vna):
    """A subclass deals with one sweep that is within its instrument's `Limits`."""

    def __init__(
        self, link: Transport, resource: str, timeout: float, max_magnitude: float, max_points: int | None
    ) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = link
        self._check_option("max_magnitude", max_magnitude, 1, 1e30)
        self._check_option("max_points", max_points, 2, 200_001)
        self._max_magnitude = max_magnitude
        self._max_points = max_points
        self._plan: list[tuple[Segment, VnaState]] = []
        self._applied: Sweep | None = None  # None whenever the instrument's settings are in doubt
        self._wait = 0.0  # seconds that a sweep may take, on top of the timeout

    @abstractmethod
    def _limits(self) -> Limits:
        """Of the connected instrument."""

    @abstractmethod
    def _apply(self, sweep: Sweep) -> VnaState:
        """Send every setting, and read them back."""

    @abstractmethod
    def _acquire(self, sweep: Sweep, state: VnaState) -> NDArray[np.complex128]:
        """One fresh sweep with the settings last applied: a row for each point, a column for each of PARAMETERS."""

    @abstractmethod
    def _silence(self) -> None:
        """Switch the source off, as far as the instrument can."""

    def close(self) -> None:
        with self._link.lock:
            self._applied = None
            self._link.close()

    def configure(self, sweep: Sweep) -> VnaState:
        with self._link.lock:
            self._plan = []
            self._link.connect()
            limits = self._limits()
            limits = replace(limits, most_points=self._max_points or limits.most_points)
            segments = plan_segments(self._link.name, sweep, limits)
            # Backwards, so that the instrument is left ready for the first.
            self._plan = [(segment, self._set_up(segment.sweep)) for segment in reversed(segments)][::-1]
            frequency = np.concatenate([state.frequency[segment.wanted] for segment, state in self._plan])
            # The sweep is corrected only if every segment is.
            worst = next((state for _, state in self._plan if not state.corrected), self._plan[0][1])
            return replace(worst, frequency=frequency)

    def measure(self) -> NDArray[np.complex128]:
        with self._link.lock:
            if not self._plan:
                problem = "no sweep is set up, or the source is off; configure it first"
                raise InstrumentError(self._link.name, problem)
            self._link.connect()
            return np.concatenate(
                [self._measure(segment.sweep, state)[segment.wanted] for segment, state in self._plan]
            )

    def rf_off(self) -> None:
        with self._link.lock:
            self._plan = []
            self._link.connect()
            try:
                self._silence()
            except LinkError:  # The connection may have died while idle; a new one may work.
                self._silence()

    def _set_up(self, sweep: Sweep) -> VnaState:
        self._applied = None
        try:
            state = self._apply(sweep)
        except SettingError:
            with suppress(InstrumentError):  # It may have clamped the power to its highest.
                self._silence()
            raise
        self._applied = sweep
        return state

    def _measure(self, sweep: Sweep, state: VnaState) -> NDArray[np.complex128]:
        now = state if self._applied == sweep else self._set_up(sweep)
        if (now.corrected, now.correction_gap) != (state.corrected, state.correction_gap):
            self._applied = None
            change = "changed" if now.correction_gap else "went on" if now.corrected else "went off"
            raise self._refusal(f"its calibration {change} between two sweeps; restore it on the instrument")
        self._applied = None
        s = self._acquire(sweep, state)
        self._check_plausible(s, sweep, state)
        self._applied = sweep
        return s.reshape(sweep.points, sweep.ports, sweep.ports)

    def _check_plausible(self, s: NDArray[np.complex128], sweep: Sweep, state: VnaState) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            plausible = np.abs(s) <= self._max_magnitude
        if not plausible.all():
            point, column = np.argwhere(~plausible)[0]
            raise InstrumentError(
                self._link.name,
                f"{PARAMETERS[sweep.ports][column]} reads {s[point, column]:.3g} at "
                f"{state.frequency[point] / 1e6:g} MHz, which is corrupt or unmeasured; "
                "for a network with that much gain, raise the option max_magnitude",
            )

    def _changed(self, query: str, before: object, now: object) -> InstrumentError:
        """The error for a setting that no longer holds. The next exchange starts afresh."""
        self._link.close()
        problem = f"it was reset, or someone changed its settings: {before!r} has become {now!r}"
        return InstrumentError(self._link.name, problem, query)

    def _check_axis(self, query: str, reported: NDArray[np.float64], state: VnaState) -> None:
        """For instruments that send the frequencies along with the data."""
        if (point := first_stray(reported, state.frequency)) is not None:
            self._link.close()
            problem = f"it reports a point at {reported[point]:.15g} Hz instead of {state.frequency[point]:.15g} Hz"
            raise InstrumentError(self._link.name, problem, query)


def first_stray(frequency: NDArray[np.float64], expected: NDArray[np.float64]) -> int | None:
    """The first point that is not where it should be."""
    wrong = ~(np.abs(frequency - expected) <= FREQUENCY_TOLERANCE)
    return int(wrong.argmax()) if wrong.any() else None


def forward_columns(measured: NDArray[np.complex128], ports: int) -> NDArray[np.complex128]:
    """Columns of S11 and S21 as those of PARAMETERS, with zero for the reverse direction."""
    s = np.zeros((len(measured), ports * ports), np.complex128)
    s[:, ::2] = measured[:, :ports]
    return s
