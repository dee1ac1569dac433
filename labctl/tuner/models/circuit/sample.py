"""Readings of any kind as a circuit fit wants them: full two-ports, one forward pass, or S11 with known loads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Flags, Integers, Reals
from labctl.tuner.circuit_fit import BEST_MISFIT
from labctl.tuner.models.circuit.network import Circuit
from labctl.tuner.readings import Rows, loads_of

# How large an uncalibrated match of VNA port 2, and of port 1, may be: by the degree of a polynomial in frequency.
_LOAD_MATCH, _SOURCE_MATCH = (0.03, 0.02, 0.015, 0.01, 0.006, 0.003), (0.015, 0.01, 0.005, 0.003)
_DISTINCT_LOADS = 0.3


@dataclass(frozen=True)
class Sample:
    """Each code at each frequency is a group of its own, since a circuit may fail in one resonance alone."""

    circuit: Circuit
    codes: Integers
    frequency: Reals
    s: Complexes
    """(rows, F, 3): S11, S21 and S22."""
    counts: Reals
    """(rows, 3): how many readings each of those is the mean of."""
    loads: Complexes
    """(rows, F): the reflection on port 2, as far as it is known."""
    is_unsure: Flags
    """(rows,): whether the VNA's port matches are among the unknowns, which then follow the circuit's."""
    noise: float = 0.0
    held: tuple[int, ...] = ()
    """Unknowns that stay at their values in `prior`."""
    start: Reals | None = None

    @classmethod
    def of(cls, circuit: Circuit, source: Rows, rows: Integers) -> "Sample":
        s = source.read(rows)
        if not np.isfinite(s).all():
            code = source.codes[rows[~np.isfinite(s).all(axis=(1, 2, 3))][0]]
            raise InputError(f"the reading of code {code} holds values that are not numbers; measure it again")
        known = loads_of(source, rows)
        is_unknown = np.asarray(np.isnan(known).any(axis=1))
        if source.ports == 1:
            if is_unknown.any():
                raise InputError(
                    "a model needs two-port readings, or S11 with two known terminations on port 2, and these are "
                    "one-port readings without any; sweep with `terminations`, or import with --termination"
                )
            if np.abs(known - known[0]).mean(axis=1).max() < _DISTINCT_LOADS:
                raise InputError(
                    "S11 with one termination cannot show what passes through the tuner; add readings with a very "
                    "different one, such as a short after a load"
                )
            values, counts = s[..., 0] * [1, 0, 0], np.tile([1.0, 0, 0], (len(rows), 1))
            return cls(circuit, source.codes[rows], source.frequency, values, counts, known, is_unknown)
        is_whole = np.asarray(s[..., 1].any(axis=(1, 2)))
        counts = np.where(is_whole[:, None], [1.0, 2, 1], [1.0, 1, 0])
        values = np.stack([s[..., 0, 0], (s[..., 1, 0] + s[..., 0, 1]) / counts[:, 1:2], s[..., 1, 1]], axis=-1)
        loads = np.where((is_whole | is_unknown)[:, None], 0j, known)
        return cls(circuit, source.codes[rows], source.frequency, values, counts, loads, is_unknown & ~is_whole)

    def part(self, rows: Integers | Flags, points: Integers | slice = slice(None)) -> "Sample":
        by_row = {name: getattr(self, name)[rows] for name in ("codes", "counts", "is_unsure")}
        by_both = {name: getattr(self, name)[rows][:, points] for name in ("s", "loads")}
        return replace(self, frequency=self.frequency[points], **by_row, **by_both)

    @cached_property
    def _matches(self) -> Complexes:
        """(2, F, further unknowns): what each adds to the load match, and to the source match."""
        low, high = self.circuit.span
        basis = chebvander((2 * self.frequency - low - high) / max(high - low, high / 2), len(_LOAD_MATCH) - 1)
        load, source = (np.kron(basis[:, : len(sizes)] * sizes, [1, 1j]) for sizes in (_LOAD_MATCH, _SOURCE_MATCH))
        both = np.array([np.hstack([load, 0 * source]), np.hstack([0 * load, source])])
        return both if self.is_unsure.any() else both[..., :0]

    @cached_property
    def prior(self) -> Reals:
        prior = np.zeros(self.circuit.size + self._matches.shape[-1])
        prior[list(self.held)] = 0 if self.start is None else self.start[list(self.held)]
        return prior

    @cached_property
    def stiffness(self) -> Reals:
        return np.where(np.isin(np.arange(len(self.prior)), self.held), 1e18, 1.0)

    @property
    def floor(self) -> float:
        return self.noise**2 + BEST_MISFIT**2

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.counts)) * len(self.frequency)

    def _terminated(self, x: Reals) -> tuple[Complexes, Complexes, Complexes]:
        """What the VNA would read, (rows, F, 3), with the load and the source match that it has."""
        s = self.circuit.s(x[: self.circuit.size], self.codes, self.frequency)
        load, source = self.is_unsure[:, None] * (self._matches @ x[self.circuit.size :])[:, None]
        load = load + self.loads
        passed = s[..., 1, 0] / (1 - s[..., 1, 1] * load)
        back = s[..., 0, 0] + s[..., 0, 1] * load * passed
        return np.stack([back, passed / (1 - source * back), s[..., 1, 1]], axis=-1), load, source

    def residuals(self, x: Reals) -> Complexes:
        """Zero where nothing was read, and scaled to have the noise of one reading."""
        with np.errstate(all="ignore"):
            return np.asarray((self.s - self._terminated(x)[0]) * np.sqrt(self.counts)[:, None])

    def errors(self, x: Reals) -> Reals:
        squares = np.sum(np.abs(self.residuals(x)) ** 2, axis=-1) / np.count_nonzero(self.counts, axis=1)[:, None]
        return np.asarray(np.nan_to_num(squares.ravel(), nan=1e6, posinf=1e6))

    def slopes(self, x: Reals) -> tuple[Complexes, Complexes]:
        """The residuals, and the derivatives of what is read, of the entries that any row has. Both are scaled."""
        read, load, source = self._terminated(x)
        used = int(np.count_nonzero(self.counts.any(axis=0)))
        one, loop = np.ones_like(load), 1 / (1 - source * read[..., 0])
        passed = read[..., 1] / loop
        # The waves into the tuner: with the source on port 1 and the load on port 2, and for a wave added at port 2.
        driven = np.stack([one, load * passed], axis=-1)
        added = np.stack([0 * one, 1 / (1 - read[..., 2] * load)], axis=-1)
        first, second = (np.stack(waves[:used], axis=2) for waves in ([driven, added, added], [driven, driven, added]))
        slopes = self.circuit.slopes(x[: self.circuit.size], self.codes, self.frequency, first, second)
        if self.is_unsure.any():
            by_load = np.stack([passed**2, passed * read[..., 2] * added[..., 1], 0 * one][:used], axis=-1)
            further = by_load[..., None] * self._matches[0][:, None]
            further[:, :, 1] += (passed * loop * read[..., 0])[..., None] * self._matches[1]
            slopes = np.concatenate([slopes, further * self.is_unsure[:, None, None, None]], axis=-1)
            slopes[:, :, 1] = loop[..., None] * (
                slopes[:, :, 1] + (passed * loop * source)[..., None] * slopes[:, :, 0]
            )
        scale = np.sqrt(self.counts[:, None, :used])
        return (self.s - read)[..., :used] * scale, slopes * scale[..., None]

    def linearised(self, x: Reals, weights: Reals) -> tuple[Reals, Reals, None]:
        residuals, slopes = self.slopes(x)
        scale = np.sqrt(2 * weights).reshape(*residuals.shape[:2], 1)
        slopes *= scale[..., None]
        rows, wanted = slopes.reshape(-1, len(x)), (residuals * scale).ravel()
        jacobian = np.concatenate([rows.real, rows.imag])
        return jacobian.T @ jacobian, jacobian.T @ np.concatenate([wanted.real, wanted.imag]), None
