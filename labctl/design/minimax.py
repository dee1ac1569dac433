"""Local minimisation of a sum of peaks, which is not smooth, as a smooth problem with constraints."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from labctl.rf.arrays import Reals

_STEP = 1e-7
_ITERATIONS = 50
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
        return np.asarray(np.fmin(cost, np.inf))


def is_feasible(cost: float) -> bool:
    return cost < _INFEASIBLE


def refine(
    terms: Callable[[Reals], Terms],
    start: Reals,
    low: Reals,
    high: Reals,
    axes: Reals | None = None,
    precision: float = 1e-8,
) -> Reals:
    """The local minimum near `start` within the bounds, or `start` if that is no worse.

    The rows of `axes` are steps that each change the cost about equally. With them, a narrow valley takes few steps.
    """
    from scipy.optimize import minimize

    size, first = len(start), terms(start[None])
    if not size:
        return start
    steps = np.eye(size) if axes is None else axes
    # One more variable stands above each peak, and their sum is minimised.
    widths = [peak.shape[1] for peak in first.peaks]
    others = 2 * size + (0 if first.excess is None else first.excess.shape[1])
    above = np.vstack([np.repeat(np.eye(len(widths)), widths, axis=0), np.zeros((others, len(widths)))])
    nudges = np.vstack([np.zeros(size), _STEP * steps])
    gradient = np.r_[np.zeros(size), np.ones(len(widths))]
    latest: dict[bytes, Reals] = {}

    def stacked(x: Reals) -> Reals:
        """At the point and beside it. One call costs hardly more than the point alone, and the slopes come next."""
        if (key := x[:size].tobytes()) not in latest:
            points = start + x[:size] @ steps + nudges
            found = terms(points)
            # The solver ends a hair either side of a constraint, so it is given a tighter one.
            excess = [] if found.excess is None else [found.excess + 10 * precision]
            latest.clear()
            latest[key] = np.concatenate([*found.peaks, *excess, low - points, points - high], axis=1)
        return latest[key]

    def slopes(x: Reals) -> Reals:
        values = stacked(x)
        return np.concatenate([(values[0] - values[1:]).T / _STEP, above], axis=1)

    with np.errstate(all="ignore"):  # A trial step may land anywhere.
        found = minimize(
            lambda x: x @ gradient,
            np.r_[np.zeros(size), [peak.max() for peak in first.peaks]],
            jac=lambda _: gradient.copy(),
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda x: above @ x[size:] - stacked(x)[0], "jac": slopes},
            options={"maxiter": _ITERATIONS, "ftol": precision},
        )
    end: Reals = np.clip(start + found.x[:size] @ steps, low, high)
    return end if np.isfinite(end).all() and terms(end[None]).cost[0] < first.cost[0] else start
