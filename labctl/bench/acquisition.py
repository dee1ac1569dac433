"""Segments, logarithmic spacing and averaging, made from the plain sweeps that every VNA driver takes."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from labctl.errors import InstrumentError
from labctl.rf.arrays import Complexes, Reals
from labctl_drivers.interfaces import Sweep, Vna, VnaState


@dataclass(frozen=True)
class CompoundSweep(Sweep):
    """A sweep in rising segments, of which only the frequencies count. Its own are those of the whole."""

    segments: tuple[Sweep, ...] = ()
    averages: int = 1

    @property
    def frequency(self) -> Reals:
        return np.concatenate([segment.frequency for segment in self.segments])


def gaps_of(sweep: Sweep, frequency: Reals) -> tuple[tuple[float, float], ...]:
    """The ranges between its segments, given the frequencies that were measured.

    Segments that are no further apart than their own points form one range.
    """
    segments = sweep.segments if isinstance(sweep, CompoundSweep) else ()
    steps, gaps = np.diff(frequency), []
    for index, first in enumerate(accumulate(segment.points for segment in segments[:-1])):
        before = steps[first - 2] if segments[index].points > 1 else 0.0
        after = steps[first] if segments[index + 1].points > 1 else 0.0
        if steps[first - 1] > 1.001 * max(before, after):
            gaps.append((float(frequency[first - 1]), float(frequency[first])))
    return tuple(gaps)


class Acquisition:
    """Takes the place of a driver's `configure` and `measure`."""

    def __init__(self, driver: Vna) -> None:
        self._driver, self._averages = driver, 1
        self._parts: list[tuple[Sweep, VnaState]] = []

    def _plain(self, sweep: Sweep) -> list[Sweep]:
        parts = []
        for segment in sweep.segments if isinstance(sweep, CompoundSweep) else (sweep,):
            part = replace(segment, if_bandwidth=sweep.if_bandwidth, power=sweep.power, ports=sweep.ports)
            if not part.log or self._driver.logarithmic:
                parts.append(part)
                continue
            # Any two frequencies are a linear sweep.
            pairs = (part.frequency[at : at + 2].tolist() for at in range(0, part.points, 2))
            parts += [replace(part, start=ends[0], stop=ends[-1], points=len(ends), log=False) for ends in pairs]
        return parts

    def configure(self, sweep: Sweep) -> VnaState:
        self._averages = sweep.averages if isinstance(sweep, CompoundSweep) else 1
        self._parts = [(part, self._driver.configure(part)) for part in self._plain(sweep)]
        states = [state for _, state in self._parts]
        worst = next((state for state in states if not state.corrected), states[0])
        return replace(worst, frequency=np.concatenate([state.frequency for state in states]))

    def measure(self) -> Complexes:
        if len(self._parts) == 1:
            return self._mean()
        readings = []
        for part, then in self._parts:
            now = self._driver.configure(part)
            if (now.corrected, now.correction_gap) != (then.corrected, then.correction_gap):
                problem = "its calibration changed between two sweeps; restore it on the instrument"
                raise InstrumentError(f"the VNA at {self._driver.resource}", problem)
            readings.append(self._mean())
        return np.concatenate(readings)

    def _mean(self) -> Complexes:
        total = self._driver.measure()
        for _ in range(self._averages - 1):
            total = total + self._driver.measure()
        return total if self._averages == 1 else total / self._averages
