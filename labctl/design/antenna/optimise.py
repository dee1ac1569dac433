"""The best state of an antenna's switches."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from labctl.design.antenna.genetic import genetic_search
from labctl.design.antenna.goals import AntennaState, Figures, Judge, check_limit, mismatch_db
from labctl.design.antenna.solution import Frequencies, frequencies_of, solve_antenna
from labctl.design.antenna.structure import Antenna, Direction, Polarisation
from labctl.design.antenna.system import System
from labctl.design.antenna.waves import on_all_cores
from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Integers, Reals

Objective = Literal["vswr", "gain", "mix"]
Method = Literal["auto", "exhaustive", "genetic"]

# States times frequencies that take a few seconds.
_QUICK = 1 << 21
# And that take about half an hour.
_MOST_JUDGED = 1 << 30
_MOST_ENUMERATED = 26
_LEAST_BUDGET, _USUAL_BUDGET, _MOST_BUDGET = 100, 100_000, 10_000_000
_OVER_THE_LIMIT = 1e6
_BLOCK = 1 << 14


@dataclass(frozen=True)
class AntennaOptimum:
    """The result of `optimise_antenna`.

    Attributes:
        best: The best state found.
        matched: False if no state met the VSWR limit. `best` is then the state of lowest VSWR.
        runners_up: The next best states, in order.
        frequencies: At which the states were compared, in Hz.
        objective: "vswr", "gain" or "mix".
        method: "exhaustive" or "genetic".
        evaluated: The number of states that were evaluated.
        history: Of a genetic search: each new best figure of the objective, after the number of states so far.
    """

    best: AntennaState
    matched: bool
    runners_up: tuple[AntennaState, ...] = field(repr=False)
    frequencies: tuple[float, ...] = field(repr=False)
    objective: Objective
    method: Method
    evaluated: int
    history: tuple[tuple[int, float], ...] = field(default=(), repr=False)

    def as_dict(self) -> dict[str, Any]:
        """The keys that `labctl antenna optimise --json` prints."""
        rest = {key: value for key, value in vars(self).items() if key != "best"}
        return self.best.as_dict() | rest | {"runners_up": [other.as_dict() for other in self.runners_up]}


def check_search(antenna: Antenna, method: Method, seed: int, budget: int | None) -> None:
    if not antenna.switches:
        raise InputError(f"{antenna.name} has no switches; list them under `switches` in an antenna file (YAML)")
    if method not in get_args(Method):
        raise InputError(f"there is no method {method!r}; use {', '.join(get_args(Method))}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    if budget is not None and not 1 <= budget <= _MOST_BUDGET:
        raise InputError(f"the budget must be from 1 to {_MOST_BUDGET} states, not {budget}")


def check_work(states: int, frequencies: int) -> None:
    if states * frequencies > _MOST_JUDGED:
        raise InputError(
            f"{states:,} states at {frequencies:,} frequencies are too many: the limit on their product is "
            f"{_MOST_JUDGED:,}; use fewer frequencies, or a genetic search with a smaller budget"
        )


def _cost(objective: Objective, weight: float, vswr: float | None, figures: Figures) -> Reals:
    worst = figures.reflection.max(axis=0)
    if objective == "vswr":
        return np.asarray(worst)
    merit = figures.gain - weight * mismatch_db(figures.reflection) if objective == "mix" else figures.gain
    limit = math.inf if vswr is None else twoport.reflection_limit(vswr)
    return np.asarray(np.where(worst <= limit, -merit.min(axis=0), _OVER_THE_LIMIT + worst))


def _least(cost: Callable[[Integers], Reals], bits: int, count: int) -> tuple[Integers, Reals]:
    """The best few of each block of states."""

    def of_block(first: int) -> tuple[Integers, Reals]:
        costs = cost(np.arange(first, min(first + _BLOCK, 1 << bits)))
        order = np.argsort(costs, kind="stable")[:count]
        return first + order, costs[order]

    states, costs = zip(*on_all_cores(of_block, range(0, 1 << bits, _BLOCK)), strict=True)
    return np.concatenate(states), np.concatenate(costs)


def _history(costs: Reals, objective: Objective) -> tuple[tuple[int, float], ...]:
    best, first = np.unique(np.minimum.accumulate(costs), return_index=True)
    figures = twoport.vswr(best) if objective == "vswr" else -best
    steps = zip(first.tolist(), figures.tolist(), best.tolist(), strict=True)
    return tuple(
        sorted((row + 1, figure) for row, figure, cost in steps if cost < _OVER_THE_LIMIT and figure < math.inf)
    )


def optimise_antenna(
    antenna: Antenna,
    frequencies: Frequencies | None = None,
    *,
    objective: Objective | None = None,
    direction: Direction | None = None,
    polarisation: Polarisation = "total",
    weight: float = 1.0,
    vswr: float | None = None,
    method: Method = "auto",
    seed: int = 0,
    budget: int | None = None,
    runners_up: int = 0,
) -> AntennaOptimum:
    """Find the state of the switches that is best at its worst frequency.

    Args:
        antenna: From `read_antenna`, with switches.
        frequencies: One or several, in Hz or as text such as "7.1MHz". The default is the antenna's own.
        objective: "vswr", "gain" towards `direction`, or "mix": that gain less `weight` times the mismatch loss in dB.
            The default is "mix" with a direction, and "vswr" without one.
        direction: (theta, phi) in degrees: theta from straight up, phi from x towards y.
        polarisation: Of the gain: "total", "theta", "phi", "right" or "left"; or an angle in degrees.
        weight: Of the mismatch loss in "mix". A weight of 1 gives the realised gain.
        vswr: Only states within this limit count.
        method: "exhaustive" tries every state, and "genetic" tries `budget` of them. "auto" is exhaustive when
            that takes only seconds.
        seed: Of the genetic search. The same seed gives the same result.
        budget: The default is a tenth of the states, and at most 100,000.
        runners_up: How many of the next best states to list as well.

    Returns:
        The best state, and whether it meets the VSWR limit.

    Raises:
        InputError: The antenna has no switches, an argument is out of range, or the search would take too long.
    """
    check_search(antenna, method, seed, budget)
    check_limit(vswr)
    objective = objective or ("vswr" if direction is None else "mix")
    if objective not in get_args(Objective):
        raise InputError(f"there is no objective {objective!r}; use {', '.join(get_args(Objective))}")
    if objective != "vswr" and direction is None:
        raise InputError(f"the objective {objective} needs a direction: theta and phi in degrees, as in 90,0")
    if not 0 <= weight <= 1000 or not 0 <= runners_up <= 1000:
        raise InputError("the weight and the number of runners-up must be from 0 to 1000")
    hertz, bits = frequencies_of(antenna, frequencies), len(antenna.switches)
    if method == "auto":
        method = "exhaustive" if len(hertz) << bits <= _QUICK or 1 << bits <= _USUAL_BUDGET else "genetic"
    if method == "exhaustive" and bits > _MOST_ENUMERATED:
        raise InputError(f"{bits} switches are too many to try every state (at most {_MOST_ENUMERATED}); use genetic")
    budget = budget or min(max((1 << bits) // 10, _LEAST_BUDGET), _USUAL_BUDGET)
    check_work(1 << bits if method == "exhaustive" else min(budget, 1 << bits), len(hertz))
    judge = Judge(System(antenna, hertz), hertz, direction, polarisation)
    cost = partial(judge.costs, partial(_cost, objective, weight, vswr))
    if method == "exhaustive":
        (states, costs), evaluated = _least(cost, bits, runners_up + 1), 1 << bits
    else:
        states, costs = genetic_search(cost, bits, budget, seed)
        evaluated = len(costs)
    best, *others = (judge.describe(int(states[row])) for row in np.lexsort((states, costs))[: runners_up + 1])
    matched = vswr is None or best.vswr <= vswr
    solve_antenna(antenna, hertz[-1], state=best.state, refine=1)  # For its warning, should the mesh be too coarse.
    history = _history(costs, objective) if method == "genetic" else ()
    return AntennaOptimum(best, matched, tuple(others), tuple(hertz), objective, method, evaluated, history)
