"""What every model of a tuner can do: predict any code, and find the best one for a load."""

import cmath
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError, warn
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.bands import check_gaps, segments
from labctl.rf.fillers import unmeasured_reflections
from labctl.rf.units import format_frequency, parse_impedance, parse_quantity
from labctl.tuner.allowed import allowed_codes
from labctl.tuner.description import Tuner
from labctl.tuner.models.fit_record import FitRecord, Source
from labctl.tuner.search.match import CRITERIA, Criterion, Match, check_criterion, check_goal, loss_limit
from labctl.tuner.search.nearest import Nearest, nearest_code
from labctl.tuner.stress import Stress, checked_power

if TYPE_CHECKING:
    from labctl.tuner.models.circuit.stresses import Stresses

MAX_RUNNERS_UP = 100_000

_LARGEST_IMPEDANCE = 1e50
# Indexes are kept for a few frequencies. They take about 75 bytes a matrix, so there are limits on those too: for
# several frequencies together, and for one alone.
_FREQUENCIES_KEPT = 8
_MATRICES_KEPT, _MOST_MATRICES_KEPT = 1 << 21, 5_000_000
_FREQUENCY_SLACK = 1e-9
_ROUNDING = 1e-12

_NO_REFLECTION = "S11 or S22 of code {} was not measured"
_NOT_VALIDATED = (
    "The model was never validated: no code was held out of its fit, so its error is unknown. "
    "Measure some verification codes, and fit again."
)


class Index(Protocol):
    """Some of a model's codes at one frequency, ready to be searched."""

    def offer(self, loads: Complexes, limit: float, criterion: int, heaps: Reals, ceiling: float = math.inf) -> None:
        """Put every code that beats the worst in a reflection's heap into it; `heap_kernel` defines heaps and keys.

        Codes that need more incident power than `ceiling` to send a unit wave towards the load are skipped.
        """


class Model(ABC):
    """A fitted tuner, from `fit_model` or `load_model`. It is safe to share between threads.

    Attributes:
        tuner: The tuner's description.
        frequency: The measured frequencies in Hz, rising.
        span: The lowest and the highest of them. The model does not extrapolate, or bridge a gap between segments.
        record: How the model was fitted, and its errors.
    """

    kind: ClassVar[str]
    """The name of its kind, such as "circuit", "cascade", "coupled" or "table"."""
    predicts: ClassVar[bool] = True
    """Whether it predicts codes that were not measured."""
    _widest_step: ClassVar[float] = 1.6
    """The ratio between neighbouring frequencies beyond which interpolation is unsure."""
    sources: tuple[Source, ...] = ()
    """What is known of its cubes: from the record or, for an older file, from the cubes beside it."""
    replaced_cube: Path | None = None
    """One of its cubes that other readings have since replaced, as found when the model was loaded."""
    unknowns: Reals | None = None
    """Those of its fitted circuit, if it has one."""

    def __init__(self, tuner: Tuner, frequency: Reals, record: FitRecord) -> None:
        self.tuner = tuner
        self.frequency = frequency
        self.record = record
        self.span = (float(frequency[0]), float(frequency[-1]))
        steps = pairwise(frequency.tolist())
        self._wide_gaps = [(low, high) for low, high in steps if high > self._widest_step * low]
        self._indexes: dict[tuple[float, complex], list[Index]] = {}
        self._lock = threading.Lock()

    @abstractmethod
    def _s(self, codes: Integers, frequency: float) -> Complexes: ...

    @abstractmethod
    def build_indexes(self, frequency: float, generator: complex) -> Iterator[Index]:
        """Between them they hold every code. Each is built when it is asked for."""

    @property
    @abstractmethod
    def index_size(self) -> int:
        """How many matrices the indexes of one frequency hold."""

    def __repr__(self) -> str:
        low, high = map(format_frequency, self.span)
        return f"<{self.kind} model of {self.tuner.name}, {low} to {high}>"

    @property
    def variant(self) -> str:
        """The name that `fit_model` takes for this model: its `kind`, or "quick" for a cascade of single bits."""
        return self.kind

    @property
    def error(self) -> float | None:
        """The rms error in S on codes left out of the fit; None if there were none."""
        return self.record.error

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to rely on this model, as sentences; empty if it is shown to be sound."""
        found = self.record.warnings
        if self.record.error is None and self.predicts:
            found = (_NOT_VALIDATED, *found)
        if self.record.unmeasured and not self.record.simulated:
            cause = _NO_REFLECTION.format(self.record.unmeasured[0])
            found = (f"The model serves for transmission only: {cause}.", *found)
        if self.replaced_cube:
            found = (f"The model is out of date: {self.replaced_cube} has been replaced. Fit it again.", *found)
        return found

    def knows(self, code: int) -> bool:
        """Whether the model can predict this code, which the tuner must allow."""
        return 0 <= code < 1 << self.tuner.bits and (not self.tuner.is_restricted or bool(self.tuner.allows(code)))

    @property
    def listed_codes(self) -> Integers | None:
        """The codes that it knows, rising; None if it knows every code."""
        return allowed_codes(self.tuner) if self.tuner.is_restricted else None

    def indexes(self, frequency: float, generator: complex) -> Iterator[Index]:
        """Between them they hold the codes that may be commanded, and no others."""
        if not self.tuner.is_restricted or (codes := self.listed_codes) is None:
            return self.build_indexes(frequency, generator)
        from labctl.tuner.search.cut import Cut

        return iter([Cut([codes]).index(self._s(codes, frequency), generator)])

    def s(self, codes: ArrayLike, frequency: ArrayLike) -> Complexes:
        """Predict S-parameters, referred to 50 ohm.

        Args:
            codes: One code or a list.
            frequency: In Hz, or as text; one or a list.

        Returns:
            An array of shape (codes, 2, 2), or (codes, frequencies, 2, 2) for a list of frequencies.

        Raises:
            InputError: If the model does not know a code, or a frequency is outside `span`.
        """
        wanted = self.tuner.checked_codes(np.atleast_1d(np.asarray(codes)))
        if self.tuner.is_restricted and not (allowed := self.tuner.allows(wanted)).all():
            self.tuner.check_code(int(wanted[~allowed][0]))
        if np.ndim(frequency) == 0:
            return self._s(wanted, self.check_frequency(np.asarray(frequency).item()))
        return np.stack([self._s(wanted, self.check_frequency(f)) for f in np.ravel(frequency)], axis=1)

    def covers(self, frequency: float) -> bool:
        """Whether a frequency in Hz lies within `span`, and in no gap between segments."""
        low, high = self.segment_near(frequency)
        return low <= frequency <= high

    def segment_near(self, frequency: float) -> tuple[float, float]:
        """The ends of the segment of the sweep that holds a frequency in Hz, or else of the nearest one."""
        return min(
            segments(self.span, self.record.gaps), key=lambda ends: max(ends[0] - frequency, frequency - ends[1])
        )

    def check_frequency(self, frequency: object) -> float:
        """The frequency in Hz; InputError unless the model covers it."""
        low, high = self.span
        if isinstance(frequency, float) and low <= frequency <= high and not self.record.gaps:
            return float(frequency)
        value = parse_quantity(frequency, "Hz")
        check_gaps(self.record.gaps, [value], "the model", "add a segment there to the sweep, and measure again")
        if not low * (1 - _FREQUENCY_SLACK) <= value <= high * (1 + _FREQUENCY_SLACK):
            raise InputError(
                f"{format_frequency(value)} is outside the model, which covers {format_frequency(low)} to "
                f"{format_frequency(high)} and does not extrapolate; "
                + ("give the unit, as in 7.1MHz" if value < low / 1000 else "sweep the tuner over a wider range")
            )
        return min(max(value, low), high)

    def match(
        self,
        frequency: float | str,
        load: complex | str,
        vswr: float = 1.5,
        *,
        generator: complex | str = twoport.Z0,
        criterion: Criterion = "loss",
        runners_up: int = 0,
        max_loss: float | str | None = None,
        power: float | str | None = None,
    ) -> Match:
        """Find the best code for a load, exactly.

        Args:
            frequency: In Hz, or as text such as "7.1MHz".
            load: The antenna's impedance in ohms, or as text such as "25-j50".
            vswr: The VSWR limit at the transmitter.
            generator: The transmitter's impedance in ohms.
            criterion: What is least among the codes within the limit: "loss", "heat" or "vswr".
            runners_up: How many of the next best codes to list.
            max_loss: A code that loses more than this many dB is not a match.
            power: The generator's available watts. A code that would then exceed a rating is not a match.

        Returns:
            The best match. If there is none, `matched` is false and the code is the one that would come first without
            `max_loss`, which is that of least VSWR if none is within the limit. If only the ratings stand in the way,
            it is the code that takes the most power. A lossless load never matches.

        Raises:
            InputError: If an argument is invalid, the frequency is outside `span`, or the model has no reflections.
        """
        hertz, load, generator = self._checked(frequency, load, vswr, generator)
        check_criterion(criterion)
        if not 0 <= runners_up <= MAX_RUNNERS_UP:
            raise InputError(f"the number of runners-up must be from 0 to {MAX_RUNNERS_UP}")

        asked = (hertz, load, generator, vswr, loss_limit(max_loss), criterion)
        self.warn(hertz)
        if power is None:
            found = self._best(*asked, runners_up + 1)
        else:
            from labctl.tuner.search.rated import within_ratings

            found = within_ratings(self, partial(self._best, *asked), generator, checked_power(power), runners_up + 1)
        return replace(found[0], runners_up=tuple(found[1:])) if runners_up else found[0]

    def _best(
        self, hertz: float, load: complex, generator: complex, vswr: float, most_db: float, criterion: str, count: int
    ) -> list[Match]:
        """The matches in order, and then other codes."""
        ranking = CRITERIA[criterion if load.real > 0 else "vswr"]
        asked = (hertz, load, generator, twoport.reflection_limit(vswr) ** 2, most_db, ranking, count)
        found = self._search(*asked, math.inf)
        # A code that is too lossy may have displaced a match, unless loss is what ranks them.
        if criterion != "loss" and any(most_db < m.loss_db < math.inf for m in found):
            ceiling = _delivered(load) * 10 ** (most_db / 10) * (1 + _ROUNDING)
            matches = [match for match in self._search(*asked, ceiling) if match.matched]
            found = [*matches, *(match for match in found if not match.matched)][:count]
        if not found:
            raise InputError(f"the model holds no usable numbers at {format_frequency(hertz)}; fit it again")
        return found

    @cached_property
    def stresses(self) -> "Stresses":
        """For many codes at once. Unless this is a circuit model, the first use takes a few seconds to fit one."""
        from labctl.tuner.models.circuit.stresses import Stresses

        return Stresses(self, self.unknowns)

    def stress(
        self,
        code: int,
        frequency: float | str,
        load: complex | str,
        power: float | str,
        *,
        generator: complex | str = twoport.Z0,
    ) -> Stress:
        """Work out the voltage, current and heat of each part and relay.

        Args:
            code: The code.
            frequency: In Hz, or as text such as "7.1MHz".
            load: The antenna's impedance in ohms, or as text such as "25-j50".
            power: What the generator makes available, in watts or as text such as "1.5kW".
            generator: The transmitter's impedance in ohms.

        Returns:
            A list with an entry for each part, which also has the greatest safe power and what limits it.

        Raises:
            InputError: As for `evaluate`, or if the tuner has opaque parts or lines.
        """
        hertz, load, generator = self._checked(frequency, load, 1.0, generator)
        self.s([code], hertz)
        self.warn()
        return self.stresses.of(int(code), hertz, complex(twoport.reflection(load)), generator, checked_power(power))

    def evaluate(
        self,
        code: int,
        frequency: float | str,
        load: complex | str,
        vswr: float = 1.5,
        *,
        generator: complex | str = twoport.Z0,
        max_loss: float | str | None = None,
    ) -> Match:
        """Predict what one code does with a load.

        Args:
            code: The code.
            frequency: In Hz, or as text such as "7.1MHz".
            load: The antenna's impedance in ohms, or as text such as "25-j50".
            vswr: The VSWR limit at the transmitter.
            generator: The transmitter's impedance in ohms.
            max_loss: A code that loses more than this many dB is not a match.

        Returns:
            The code's VSWR and loss, and whether it is a match.

        Raises:
            InputError: As for `match`, or if the model does not know the code.
        """
        hertz, load, generator = self._checked(frequency, load, vswr, generator)
        self.warn()
        s = twoport.cascade(twoport.generator_step(generator), self.s([code], hertz)[0])
        reflected, incident = np.abs(twoport.s_to_transfer(s) @ [twoport.reflection(load), 1]) ** 2
        limit = twoport.reflection_limit(vswr) ** 2
        return self._outcome(hertz, load, int(code), float(reflected), float(incident), limit, loss_limit(max_loss))

    def nearest(
        self,
        frequency: float | str,
        *,
        loss: float | str | None = None,
        phase: float | str | None = None,
        relative: bool = False,
    ) -> Nearest:
        """Find the code whose transmission between 50 ohm ports is nearest to a wanted loss, phase or both.

        Args:
            frequency: In Hz, or as text such as "7.1MHz".
            loss: The insertion loss in dB.
            phase: The phase of S21 in degrees, which is negative for a delay.
            relative: Count the loss and the phase from those of the code closest to a plain through.

        Returns:
            The code, with its own loss and phase.

        Raises:
            InputError: If neither a loss nor a phase is given, or the model does not cover the frequency.
        """
        self.warn(hertz := self.check_frequency(frequency))
        return nearest_code(self, hertz, loss, phase, relative)

    def warn(self, hertz: float = 0.0) -> None:
        """Issue `warnings`, and another if the measured frequencies on either side of this one lie far apart."""
        for warning in self.warnings:
            warn(warning)
        for low, high in self._wide_gaps:
            if low < hertz < high:
                gap = f"between {format_frequency(low)} and {format_frequency(high)}"
                warn(f"the model has no reading {gap}, so a match there is less sure")

    def check_reflections(self) -> None:
        """InputError if the model holds only transmission, so that it cannot tell what a load would reflect."""
        if self._unmeasured:
            raise InputError(
                f"the model cannot be used for matching: {_NO_REFLECTION.format(self._unmeasured[0])} "
                "(it is 0, or under -90 dB, at every frequency). Measure all four S-parameters; or, if the data is "
                "simulated and the zeros are exact, add the line `! ideal` to each file, import and fit again"
            )

    @cached_property
    def _unmeasured(self) -> tuple[int, ...]:
        if self.record.simulated:
            return ()
        if self.record.unmeasured:
            return self.record.unmeasured
        # An older file has no record of fillers, but its predictions show them.
        codes = self._telling_codes()
        s = self.s(codes, self.frequency[[0, len(self.frequency) // 2, -1]])
        return tuple(codes[unmeasured_reflections(s).any(axis=1)].tolist())

    def _telling_codes(self) -> Integers:
        """A few that between them use every part."""
        codes = np.array([0, *(1 << bit for bit in range(self.tuner.bits)), self.tuner.base_code])
        return codes[self.tuner.allows(codes)]

    def _checked(
        self, frequency: object, load: object, vswr: float, generator: object
    ) -> tuple[float, complex, complex]:
        self.check_reflections()
        source = _impedance(generator)
        check_goal(vswr, source)
        impedance = _impedance(load)
        if max(abs(impedance.real), abs(impedance.imag), abs(source.real), abs(source.imag)) > _LARGEST_IMPEDANCE:
            raise InputError(f"an impedance above {_LARGEST_IMPEDANCE:g} ohm is no load or generator; check its unit")
        return self.check_frequency(frequency), impedance, source

    def _indexes_at(self, frequency: float, generator: complex) -> Iterable[Index]:
        key = (frequency, generator)
        with self._lock:
            if (indexes := self._indexes.pop(key, None)) is None:
                size = self.index_size if (codes := self.listed_codes) is None else len(codes)
                if size > _MOST_MATRICES_KEPT:
                    return self.indexes(frequency, generator)
                # Room is made first, so that the old and the new are never held together.
                if len(self._indexes) >= min(max(_MATRICES_KEPT // size, 1), _FREQUENCIES_KEPT):
                    del self._indexes[next(iter(self._indexes))]
                indexes = list(self.indexes(frequency, generator))
            self._indexes[key] = indexes
        return indexes

    def _search(
        self,
        hertz: float,
        load: complex,
        generator: complex,
        limit: float,
        max_loss: float,
        ranking: int,
        count: int,
        ceiling: float,
    ) -> list[Match]:
        """The best codes, in order, of those under the `ceiling` of `Index.offer`."""
        loads = np.array([(load - twoport.Z0) / ((load + twoport.Z0) or twoport.TINY)])
        heaps = np.full((1, count, 4), np.inf)
        for index in self._indexes_at(hertz, generator):
            index.offer(loads, limit, ranking, heaps, ceiling)
        return [
            self._outcome(hertz, load, int(code), reflected, incident, limit, max_loss)
            for key, code, reflected, incident in sorted(heaps.tolist()[0])
            if key < math.inf
        ]

    def _outcome(
        self,
        frequency: float,
        load: complex,
        code: int,
        reflected: float,
        incident: float,
        limit: float,
        max_loss: float,
    ) -> Match:
        """From the powers at the input that send a unit wave towards the load."""
        delivered = _delivered(load)
        size = math.sqrt(reflected / incident)
        passes = delivered > 0
        loss_db = 10 * math.log10(incident / delivered) if passes else math.inf
        return Match(
            frequency,
            load,
            code,
            vswr=(1 + size) / (1 - size) if size < 1 else math.inf,
            loss_db=loss_db,
            heat_db=10 * math.log10((incident - reflected) / delivered) if passes and size < 1 else math.inf,
            matched=passes and reflected <= limit * incident and loss_db <= max_loss,
            tuner=self.tuner,
            warnings=self.warnings,
        )


def _delivered(load: complex) -> float:
    """The power that a load takes from a unit wave."""
    return 4 * twoport.Z0 * load.real / (abs(load + twoport.Z0) ** 2 or twoport.TINY)


def _impedance(value: object) -> complex:
    # The common case skips the parser, whose type tests would take a tenth of a search.
    if isinstance(value, complex | float) and cmath.isfinite(value):
        return complex(value)
    return parse_impedance(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value)
