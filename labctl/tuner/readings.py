"""Measured rows as a fit wants them: one mean for each code, a few frequencies at a time."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from math import comb
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Flags, Integers, Reals
from labctl.rf.fillers import unmeasured_reflections
from labctl.tuner.description import Tuner
from labctl.tuner.models.fit_record import FitRecord

Progress: TypeAlias = Callable[[int, int], None]
"""Told how much is done, and of how much."""

_MATRICES_AT_ONCE = 1 << 19
_SURVEY_FREQUENCIES = 7
_LARGEST_ASYMMETRY = 0.05
CODES_NAMED = 24
_STORED_PRECISION = 1e-7
_JITTER_ROWS = 64
# Below this, S21 and S12 are copies of each other and show nothing of the noise.
_ROUNDING = 1e-6


def listed(numbers: Sequence[int] | Integers, most: int = 6) -> str:
    """The first few numbers for a message, and how many more there are."""
    return ", ".join(map(str, numbers[:most])) + (f" and {len(numbers) - most} more" if len(numbers) > most else "")


def roughness(s: Complexes, order: int = 4) -> float | None:
    """An upper estimate of the noise in `s`, (F, ...), from its differences along frequency."""
    if len(s) < 2 * order + (order > 1):
        return None
    # The median of an exponential distribution is ln 2 of its mean.
    return float(np.sqrt(np.median(np.abs(np.diff(s, order, axis=0)) ** 2) / (comb(2 * order, order) * np.log(2))))


class UndeterminedError(InputError):
    """The readings do not determine the model; `missing` holds codes that would complete them."""

    def __init__(self, kind: str, missing: Integers) -> None:
        self.missing = missing
        super().__init__(
            f"the measured codes do not determine a {kind} model. Missing: {listed(missing, CODES_NAMED)}. "
            f"Measure those (`labctl plan --model {kind}` lists a full set), or use `--model table` for the measured "
            "codes alone"
        )


class Rows(Protocol):
    """What a fit reads from a cube."""

    @property
    def tuner(self) -> Tuner: ...
    @property
    def frequency(self) -> Reals: ...
    @property
    def codes(self) -> Integers: ...
    @property
    def done(self) -> Flags: ...
    @property
    def ports(self) -> int: ...
    def read(self, rows: ArrayLike | None = None, frequencies: slice = ...) -> Complexes: ...


def why_uncorrected(rows: Rows) -> str | None:
    """Only rows that record their calibration, as cubes do, can tell."""
    return getattr(rows, "uncorrected", None)


def loads_of(source: Rows, rows: Integers) -> Complexes:
    """The reflection on port 2, (rows, F). It is NaN unless the rows record it, as cubes may."""
    if loads := getattr(source, "loads", None):
        return np.asarray(loads(rows))
    return np.full((len(rows), len(source.frequency)), np.nan, np.complex128)


def why_partial(codes: Integers, s: Complexes) -> str | None:
    """What is wrong with these readings, (codes, F, ports, ports), for a model that needs whole two-ports."""
    if s.shape[-1] == 1:
        return "needs two-port readings, and these are one-port; measure all four parameters"
    if len(one_way := codes[s[..., 1, 0].any(axis=1) & ~s[..., 1].any(axis=(1, 2))]):
        return (
            f"needs all four S-parameters, and S12 and S22 are zero for code {one_way[0]}, as "
            "from a VNA that measures one way; measure the tuner turned round too, as `labctl run` does with such a VNA"
        )
    return None


class Readings:
    """The finished rows of a cube. Memory is bounded however many frequencies it has."""

    def __init__(self, rows: Rows) -> None:
        self.tuner, self.frequency = rows.tuner, rows.frequency
        finished = np.flatnonzero(rows.done)
        if not len(finished):
            raise InputError("no row has been measured yet; run the sweep first")
        if not (allowed := self.tuner.allows(rows.codes[finished])).all():
            raise InputError(
                f"code {rows.codes[finished[~allowed][0]]} was measured, and the tuner file forbids it; correct "
                "`select` and `forbidden`, or leave that reading out"
            )
        self.source = rows
        self.uncorrected = why_uncorrected(rows)
        self._rows = finished[np.argsort(rows.codes[finished], kind="stable")]
        self.codes, self._starts, self.repeats = np.unique(
            rows.codes[self._rows], return_index=True, return_counts=True
        )
        self.count = len(finished)

        self._step = 1
        self._survey_step = stride = max((len(self.frequency) - 1) // (_SURVEY_FREQUENCIES - 1), 1)
        survey = np.concatenate([self._read(slice(at, at + 1)) for at in range(0, len(self.frequency), stride)], axis=1)
        self.partial = why_partial(self.codes, survey)
        """What they lack of whole two-ports, if anything. Such readings are not surveyed further."""
        self.largest_gain, self.is_mirrored = 1.0, False
        self.noise: float | None = None
        self.estimated_noise: float | None = None
        self._unmeasured: tuple[int, ...] = ()
        if not self.partial:
            self._survey(survey)

    def _survey(self, survey: Complexes) -> None:
        self._unmeasured = tuple(self.codes[unmeasured_reflections(survey).any(axis=1)][:CODES_NAMED].tolist())
        self.is_mirrored = np.array_equal(survey, survey[..., ::-1, ::-1])
        """Whether S22 and S12 are exact copies of S11 and S21."""
        self.transmission: Reals = np.median(np.abs(survey[..., 1, 0] * survey[..., 0, 1]), axis=1) ** 0.5
        """Of each code, typical of a few frequencies."""
        self.largest_gain = float(np.sum(np.abs(survey) ** 2, axis=-2).max() ** 0.5)
        self.asymmetry = float(np.sqrt(np.mean(np.abs(survey[..., 1, 0] - survey[..., 0, 1]) ** 2)))
        self.is_symmetric = self.asymmetry < _LARGEST_ASYMMETRY
        self.noise = self._scatter()
        self.estimated_noise = None if self.noise else self._jitter()
        self.noise_floor = max(self.noise or self.estimated_noise or 0.0, _STORED_PRECISION)

    def _read(self, frequencies: slice) -> Complexes:
        s = self.source.read(self._rows, frequencies).astype(np.complex128, copy=False)
        if not np.isfinite(s).all():
            code = self.source.codes[self._rows[~np.isfinite(s).all(axis=(1, 2, 3))][0]]
            raise InputError(f"the reading of code {code} holds values that are not numbers; measure it again")
        if len(self.codes) == self.count:
            return s
        return np.asarray(np.add.reduceat(s, self._starts) / self.repeats[:, None, None, None])

    def _scatter(self) -> float | None:
        squares, freedom = 0.0, 0
        for index in np.argsort(-self.repeats)[:16]:
            if (repeats := min(int(self.repeats[index]), 64)) > 1:
                s = self.source.read(self._rows[self._starts[index] :][:repeats])
                squares += float(np.sum(np.abs(s - s.mean(axis=0)) ** 2))
                freedom += (repeats - 1) * s[0].size
        return (squares / freedom) ** 0.5 if freedom else None

    def _jitter(self) -> float | None:
        """The noise of one reading, from how S21 - S12 changes between neighbouring frequencies."""
        if not self.is_symmetric:
            return None
        s = self.source.read(self._rows[:: -(-self.count // _JITTER_ROWS)])
        jitter = roughness((s[..., 1, 0] - s[..., 0, 1]).T / 2**0.5, order=1)
        return jitter if jitter and jitter > _ROUNDING else None

    def lacking(self, codes: Integers, *, whole: bool = False) -> Integers:
        """Those of the codes that have no reading, or no `whole` one: each once, in the order given."""
        had = self.codes[:0] if whole and self.partial else self.codes
        return np.array(list(dict.fromkeys(codes[~np.isin(codes, had)].tolist())), dtype=np.int64)

    def record(self) -> FitRecord:
        """What is known of any fit to these readings before it is made."""
        return FitRecord(
            readings=self.count, noise=self.noise, estimated_noise=self.estimated_noise, unmeasured=self._unmeasured
        )

    def by_frequency(self) -> Iterator[Complexes]:
        """For each frequency in turn, the mean S of each code."""
        width = max(_MATRICES_AT_ONCE // self.count, 1) * self._step
        for first in range(0, len(self.source.frequency), width):
            yield from self._read(slice(first, first + width, self._step)).swapaxes(0, 1)

    def thinned(self) -> "Readings":
        """The same at a few frequencies, to try a model on."""
        few = copy(self)
        few._step, few.frequency = self._survey_step, self.source.frequency[:: self._survey_step]
        return few
