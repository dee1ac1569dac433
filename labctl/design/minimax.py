"""Local minimisation of a sum of peaks, which is not smooth, as a smooth problem with constraints."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from labctl.rf.arrays import Reals

_STEP = 1e-7
_INFEASIBLE = 1e6


class Terms(NamedTuple):
    """Each array has a row for each trial point."""

    peaks: Sequence[Reals]
    """The cost is the sum of the largest entry of each."""
    excess: Reals | None = None
    """No entry may be above 0."""

    @property
    def cost(self) -> Reals:
        """A point that breaks a constraint costs more than any that does not."""
        cost = np.sum([peak.max(axis=-1) for peak in self.peaks], axis=0)
        if self.excess is not None:
            worst = self.excess.max(axis=-1)
            cost = np.where(worst > 0, _INFEASIBLE + worst, cost)
        return np.asarray(np.nan_to_num(cost, nan=np.inf))


def is_feasible(cost: float) -> bool:
    return cost < _INFEASIBLE


def refine(terms: Callable[[Reals], Terms], start: Reals, low: Reals, high: Reals, iterations: int = 80) -> Reals:
    """The local minimum near `start` within the bounds, or `start` if that is no worse."""
    from scipy.optimize import minimize

    size, first = len(start), terms(start[None])
    if not size:
        return start
    # One more variable stands above each peak, and their sum is minimised.
    widths = [peak.shape[1] for peak in first.peaks]
    above = np.repeat(np.eye(len(widths)), widths, axis=0)
    if first.excess is not None:
        above = np.vstack([above, np.zeros((first.excess.shape[1], len(widths)))])
    nudges = np.vstack([np.zeros(size), _STEP * np.eye(size)])
    gradient = np.r_[np.zeros(size), np.ones(len(widths))]

    def stacked(points: Reals) -> Reals:
        found = terms(points)
        # The solver ends a hair either side of a constraint, so it is given a tighter one.
        return np.concatenate([*found.peaks, *([] if found.excess is None else [found.excess + _STEP])], axis=1)

    def slack(x: Reals) -> Reals:
        return np.asarray(above @ x[size:] - stacked(x[None, :size])[0])

    def slopes(x: Reals) -> Reals:
        values = stacked(x[:size] + nudges)
        return np.concatenate([(values[0] - values[1:]).T / _STEP, above], axis=1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # It says when it clips a step to the bounds.
        found = minimize(
            lambda x: x @ gradient,
            np.r_[start, [peak.max() for peak in first.peaks]],
            jac=lambda _: gradient.copy(),
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), *[(None, None)] * len(widths)],
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"maxiter": iterations, "ftol": 1e-8},
        )
    end: Reals = np.clip(np.nan_to_num(found.x[:size]), low, high)
    return end if terms(end[None]).cost[0] < first.cost[0] else start
