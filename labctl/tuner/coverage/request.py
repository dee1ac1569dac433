"""What coverage is asked of: every code of a model or of a tuner file, at one frequency and VSWR limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers
from labctl.rf.bands import Gaps, segments, spots_within
from labctl.rf.units import format_frequency, parse_impedance, parse_quantity
from labctl.tuner.allowed import allowed_codes
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.models.table import TableModel
from labctl.tuner.readings import Progress
from labctl.tuner.search.match import check_goal

MAX_COVERAGE_BITS = 28
MAX_WORK_BITS = 31
LOSS_RESOLUTION = 120

_FIRST_BLOCK = 1 << 11
_LARGEST_BLOCK = 1 << 15
# Odd, so that multiplying by it shuffles the codes.
_SCATTER = 0x3779B97F
_LOWEST_FREQUENCY = 1e3


def load_radius(load_vswr: float) -> float:
    """The |reflection| at the rim of a disc of loads. An infinite VSWR gives the whole Smith chart."""
    if not load_vswr > 1:
        raise InputError(f"the load VSWR must be above 1, such as 10, not {load_vswr:g}")
    return 1.0 if load_vswr == np.inf else twoport.reflection_limit(load_vswr)


def tuner_of(source: Model | Tuner) -> Tuner:
    return source.tuner if isinstance(source, Model) else source


def check_work(codes: int, advice: str, resolution: int = LOSS_RESOLUTION) -> None:
    """Refuse to work through too many codes. On a finer grid of losses each takes longer, and counts for more."""
    if (work := codes * max(resolution / LOSS_RESOLUTION, 1) ** 2) > 1 << MAX_WORK_BITS:
        times = work / (1 << MAX_WORK_BITS)
        raise InputError(f"this needs {times:.3g} times the limit of 2^{MAX_WORK_BITS} codes for one command; {advice}")


def usual_frequencies(low: float, high: float, gaps: Gaps = ()) -> list[float]:
    """One in each amateur band of a range; the ends and middle of each segment if it holds no band."""
    parts = segments((low, high), gaps)
    return spots_within(low, high, gaps) or sorted({hertz for a, b in parts for hertz in (a, (a + b) / 2, b)})


@dataclass(frozen=True)
class Question:
    source: Model | Tuner
    frequency: float
    vswr: float
    generator: complex

    @classmethod
    def checked(cls, source: Model | Tuner, frequency: float | str, vswr: float, generator: complex | str) -> Self:
        check_goal(vswr, impedance := parse_impedance(generator))
        if isinstance(source, Model):
            source.check_reflections()
            source.warn(hertz := source.check_frequency(frequency))
        elif not isinstance(source, Tuner):
            raise InputError(f"expected a model or a tuner, not {source!r}; use load_model or load_tuner first")
        elif (hertz := parse_quantity(frequency, "Hz")) < _LOWEST_FREQUENCY:
            raise InputError(f"{format_frequency(hertz)} is too low for a radio frequency; give the unit, as in 7.1MHz")
        else:
            TunerCircuit(source)  # Refuses opaque banks.
        if not isinstance(source, TableModel) and (tuner := tuner_of(source)).bits > MAX_COVERAGE_BITS:
            raise InputError(
                f"{tuner.name} has {tuner.bits} bits, and the limit is {MAX_COVERAGE_BITS} bits because every code is "
                "calculated; leave the smallest parts out of the tuner file, or use `labctl match`"
            )
        return cls(source, hertz, vswr, impedance)

    @property
    def count(self) -> int:
        """The number of codes."""
        listed = self._listed()
        return 1 << tuner_of(self.source).bits if listed is None else len(listed)

    def _listed(self) -> Integers | None:
        if isinstance(self.source, Model):
            return self.source.listed_codes
        return allowed_codes(self.source) if self.source.is_restricted else None

    def blocks(self, progress: Progress | None = None) -> Iterator[tuple[Integers, Complexes]]:
        """Every code once, with its S-parameters as the generator sees them.

        The order is scattered, so that the first few blocks already reach most of what the tuner can.
        """
        known = None if (listed := self._listed()) is None else np.random.default_rng(0).permutation(listed)
        solver = self.source if isinstance(self.source, Model) else TunerCircuit(self.source)
        done, count = 0, self.count
        while done < count:
            stop = min(done + min(max(done, _FIRST_BLOCK), _LARGEST_BLOCK), count)
            codes = (np.arange(done, stop, dtype=np.int64) * _SCATTER) % count if known is None else known[done:stop]
            s = solver.s(codes, self.frequency).reshape(-1, 2, 2)
            if self.generator != twoport.Z0:
                s = twoport.cascade(twoport.generator_step(self.generator), s)
            yield codes, s
            done = stop
            if progress:
                progress(done, count)
