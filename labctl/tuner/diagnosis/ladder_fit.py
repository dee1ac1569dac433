"""Fits a ladder to readings, giving little weight to rows that disagree with the rest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals, chunks
from labctl.tuner.circuit_fit import BEST_MISFIT, INDEPENDENT_ERRORS, CircuitFit, refined
from labctl.tuner.diagnosis.ladder import Ladder
from labctl.tuner.diagnosis.sampling import power


@dataclass(frozen=True)
class Sample:
    """Readings, and the codes that the relays are taken to have been on."""

    ladder: Ladder
    codes: Integers
    frequency: Reals
    s: Complexes
    entries: Integers
    """For each S-parameter read, which of the ladder's S11, S21 and S22 it is."""
    noise: float | None
    load: Complexes | None = None
    """At each frequency: the reflection beyond the tuner, in readings made from one side only."""

    @property
    def floor(self) -> float:
        """The mean square error of a perfect fit."""
        return (self.noise or 0.0) ** 2 + BEST_MISFIT**2

    @property
    def size(self) -> int:
        return self.s.size

    @property
    def prior(self) -> Reals:
        return self.ladder.prior

    @property
    def stiffness(self) -> Reals:
        return self.ladder.stiffness

    def part(self, rows: Integers | slice = slice(None), points: Integers | slice = slice(None)) -> "Sample":
        s, load = self.s[rows][:, points], None if self.load is None else self.load[points]
        return replace(self, codes=self.codes[rows], frequency=self.frequency[points], s=s, load=load)

    def _as_read(self, x: Reals, codes: Integers, slopes: Complexes | None = None) -> Complexes:
        s = self.ladder.s(x, codes, self.frequency, slopes)
        if self.load is not None:
            near, far = (2, 0) if self.entries[0] == 2 else (0, 2)
            loop = 1 / (1 - s[..., far] * self.load)
            returned = self.load * s[..., 1] * loop
            if slopes is not None:
                slopes[..., near] += returned * (2 * slopes[..., 1] + returned * slopes[..., far])
                slopes[..., 1] = loop * (slopes[..., 1] + returned * slopes[..., far])
            s[..., near] += s[..., 1] * returned
            s[..., 1] *= loop
        return s

    def flipped(self, bit: int) -> "Sample":
        return replace(self, codes=self.codes ^ (1 << bit))

    def predict(self, x: Reals, rows: slice = slice(None)) -> Complexes:
        return self._as_read(x, self.codes[rows])[..., self.entries]

    def errors(self, x: Reals) -> Reals:
        """Each row's mean square error."""
        pieces = chunks(len(self.codes), 8 * len(self.frequency))
        with np.errstate(all="ignore"):
            errors = np.concatenate([power(self.s[rows] - self.predict(x, rows)) for rows in pieces])
        return np.asarray(np.nan_to_num(errors, nan=1e6, posinf=1e6))

    def linearised(self, x: Reals, weights: Reals) -> tuple[Reals, Reals, Complexes]:
        """The normal equations, and the weighted derivatives that they come from."""
        slopes = np.zeros((len(x), len(self.codes), len(self.frequency), 3), dtype=np.complex128)
        s = self._as_read(x, self.codes, slopes)
        counts = np.bincount(self.entries, minlength=3)
        residual = (self.s - s[..., self.entries]) @ np.eye(3)[self.entries] / np.maximum(counts, 1)
        scale = np.sqrt(2 * weights[:, None, None] * counts)
        slopes *= scale
        jacobian = slopes.reshape(len(x), -1).view(np.float64)
        return jacobian @ jacobian.T, jacobian @ (residual * scale).ravel().view(np.float64), slopes


@dataclass(frozen=True)
class Fit(CircuitFit):
    sample: Sample

    @property
    def badness(self) -> float:
        """The mean logarithm of the errors, for comparing fits."""
        return float(np.mean(np.log(self.errors + self.sample.floor)))

    @cached_property
    def _posterior(self) -> tuple[Reals, Reals]:
        sample = self.sample
        mean = float(np.average(self.errors, weights=self.weights))
        noise = mean / 2 if sample.noise is None else sample.noise**2
        lacking = max(mean - noise * (1 + 3 / sample.s.size**0.5), 0.0)
        variance = max(mean, sample.floor) + lacking * sample.s.size / INDEPENDENT_ERRORS
        normal, _, slopes = sample.linearised(self.x, self.weights / variance)
        covariance = np.linalg.inv(normal + np.diag(sample.ladder.stiffness))
        information = np.sum(np.abs(slopes[: sample.ladder.part_count]) ** 2, axis=(1, 3)) + 1e-30
        centres = np.exp(information @ np.log(sample.frequency) / information.sum(axis=1))
        return np.sqrt(np.abs(np.diag(covariance))), centres

    @property
    def sigma(self) -> Reals:
        """The standard deviation of each unknown."""
        return self._posterior[0]

    @property
    def centres(self) -> Reals:
        """For each part, the frequency around which the readings say most about it."""
        return self._posterior[1]


def fit_ladder(sample: Sample, start: Reals, iterations: int = 25) -> Fit:
    return refined(Fit(sample, start, sample.errors(start)), iterations)
