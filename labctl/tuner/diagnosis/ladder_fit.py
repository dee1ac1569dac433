"""Fits a ladder to readings, giving little weight to rows that disagree with the rest."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals, chunks
from labctl.tuner.diagnosis.ladder import Ladder
from labctl.tuner.diagnosis.sampling import power
from labctl.tuner.least_squares import Attempt, Damping, levenberg_marquardt

# No ladder describes a real tuner more closely than this, in S.
_BEST_MISFIT = 1e-4
# What the ladder lacks does not average away as noise does: it counts as this many independent errors.
_INDEPENDENT_ERRORS = 80
_OUTLIER_POWER = 6.0
_DAMPING, _MOST_TRIES = Damping(fall=30, rise=10, least_after_failure=1e-5), 8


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

    @property
    def floor(self) -> float:
        """The mean square error of a perfect fit."""
        return (self.noise or 0.0) ** 2 + _BEST_MISFIT**2

    def part(self, rows: Integers | slice = slice(None), points: Integers | slice = slice(None)) -> "Sample":
        return replace(self, codes=self.codes[rows], frequency=self.frequency[points], s=self.s[rows][:, points])

    def flipped(self, bit: int) -> "Sample":
        return replace(self, codes=self.codes ^ (1 << bit))

    def predict(self, x: Reals, rows: slice = slice(None)) -> Complexes:
        return self.ladder.s(x, self.codes[rows], self.frequency)[..., self.entries]

    def errors(self, x: Reals) -> Reals:
        """Each row's mean square error."""
        pieces = chunks(len(self.codes), 8 * len(self.frequency))
        with np.errstate(all="ignore"):
            errors = np.concatenate([power(self.s[rows] - self.predict(x, rows)) for rows in pieces])
        return np.asarray(np.nan_to_num(errors, nan=1e6, posinf=1e6))

    def linearised(self, x: Reals, weights: Reals) -> tuple[Reals, Reals, Complexes]:
        """The normal equations, and the weighted derivatives that they come from."""
        slopes = np.zeros((len(x), len(self.codes), len(self.frequency), 3), dtype=np.complex128)
        s = self.ladder.s(x, self.codes, self.frequency, slopes)
        counts = np.bincount(self.entries, minlength=3)
        residual = (self.s - s[..., self.entries]) @ np.eye(3)[self.entries] / np.maximum(counts, 1)
        scale = np.sqrt(2 * weights[:, None, None] * counts)
        slopes *= scale
        jacobian = slopes.reshape(len(x), -1).view(np.float64)
        return jacobian @ jacobian.T, jacobian @ (residual * scale).ravel().view(np.float64), slopes


@dataclass(frozen=True)
class Fit:
    sample: Sample
    x: Reals
    errors: Reals

    @cached_property
    def usual(self) -> float:
        """The mean square error of an ordinary row."""
        return max(float(np.median(self.errors)), self.sample.floor)

    @property
    def weights(self) -> Reals:
        return 1 / (1 + self.errors / (_OUTLIER_POWER * self.usual))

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
        variance = max(mean, sample.floor) + lacking * sample.s.size / _INDEPENDENT_ERRORS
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
    """Levenberg-Marquardt on a Cauchy loss for each row, with the ladder's priors."""
    ladder, numbers = sample.ladder, sample.s[0].size

    def linearise(fit: Fit) -> Attempt[Fit]:
        # While the error is not noise, the priors keep the strays from chasing it.
        variance = fit.usual + (fit.usual - sample.floor) * sample.s.size / (4 * _INDEPENDENT_ERRORS)
        normal, gradient, _ = sample.linearised(fit.x, fit.weights / variance)
        normal += np.diag(ladder.stiffness)
        gradient -= ladder.stiffness * (fit.x - ladder.prior)
        knee, tries = _OUTLIER_POWER * fit.usual, count(1)

        def cost(candidate: Fit) -> float:
            misfit = 2 * numbers * knee / variance * np.sum(np.log1p(candidate.errors / knee))
            return float(misfit + ladder.stiffness @ (candidate.x - ladder.prior) ** 2)

        def attempt(damping: float) -> tuple[Fit | None, bool]:
            x = fit.x + np.linalg.solve(normal + damping * np.diag(np.diag(normal)), gradient)
            trial, before = Fit(sample, x, sample.errors(x)), cost(fit)
            gain = before - cost(trial)
            return (trial, gain < max(1.0, 0.002 * before)) if gain > 0 else (None, next(tries) == _MOST_TRIES)

        return attempt

    return levenberg_marquardt(Fit(sample, start, sample.errors(start)), linearise, 1e-4, _DAMPING, iterations)
