"""The one fit of a circuit's unknowns to readings, for the circuit model and for diagnosis."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from labctl.rf.arrays import Reals
from labctl.tuner.least_squares import Attempt, Damping, levenberg_marquardt

BEST_MISFIT = 1e-4
"""No circuit describes a real tuner more closely than this, in S."""
INDEPENDENT_ERRORS = 80
"""What a circuit lacks does not average away as noise does: it counts as this many independent errors."""
_DAMPING, _MOST_TRIES = Damping(fall=30, rise=10, least_after_failure=1e-5), 8


class Problem(Protocol):
    """Readings in groups, each of which is weighted as a whole, and the priors of the unknowns."""

    @property
    def prior(self) -> Reals: ...
    @property
    def stiffness(self) -> Reals:
        """The reciprocal of each prior's variance."""

    @property
    def floor(self) -> float:
        """The mean square error of a perfect fit."""

    @property
    def size(self) -> int:
        """How many complex numbers were read."""

    def errors(self, x: Reals) -> Reals:
        """Each group's mean square error."""

    def linearised(self, x: Reals, weights: Reals) -> tuple[Reals, Reals, Any]:
        """The normal equations with these weights on the groups, and the derivatives that they come from."""


@dataclass(frozen=True)
class CircuitFit:
    sample: Problem
    x: Reals
    errors: Reals
    outlier_power: ClassVar[float] = 6.0
    """A group whose error is this many times the usual one has half the weight."""

    @cached_property
    def usual(self) -> float:
        """The mean square error of an ordinary group."""
        return max(float(np.median(self.errors)), self.sample.floor)

    @property
    def weights(self) -> Reals:
        return 1 / (1 + self.errors / (self.outlier_power * self.usual))


F = TypeVar("F", bound=CircuitFit)


def refined(start: F, iterations: int) -> F:
    """Levenberg-Marquardt on a Cauchy loss for each group, with the priors."""
    sample = start.sample
    numbers = sample.size / len(start.errors)

    def linearise(fit: F) -> Attempt[F]:
        # While the error is not noise, the priors keep the strays from chasing it.
        variance = fit.usual + (fit.usual - sample.floor) * sample.size / (4 * INDEPENDENT_ERRORS)
        normal, gradient, _ = sample.linearised(fit.x, fit.weights / variance)
        normal += np.diag(sample.stiffness)
        gradient -= sample.stiffness * (fit.x - sample.prior)
        knee, tries = fit.outlier_power * fit.usual, count(1)

        def cost(candidate: F) -> float:
            misfit = 2 * numbers * knee / variance * np.sum(np.log1p(candidate.errors / knee))
            return float(misfit + sample.stiffness @ (candidate.x - sample.prior) ** 2)

        def attempt(damping: float) -> tuple[F | None, bool]:
            x = fit.x + np.linalg.solve(normal + damping * np.diag(np.diag(normal)), gradient)
            trial, before = replace(fit, x=x, errors=sample.errors(x)), cost(fit)
            gain = before - cost(trial)
            return (trial, gain < max(1.0, 0.002 * before)) if gain > 0 else (None, next(tries) == _MOST_TRIES)

        return attempt

    return levenberg_marquardt(start, linearise, 1e-4, _DAMPING, iterations)
