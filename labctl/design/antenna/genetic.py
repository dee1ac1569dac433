"""A seeded genetic search over the states of some switches, then a local one. No state is ever judged twice."""

import heapq
from collections.abc import Callable

import numpy as np

from labctl.rf.arrays import Integers, Reals

_PARENTS = 32
_CHILDREN = 64
_CROSSOVER = 0.5
# Generations without a better best, after which the population starts afresh.
_PATIENCE = 6
_MOST_MUTATIONS = 8
# The part of the budget that is kept for the neighbours of the best states.
_LOCAL_SHARE = 0.4
_CENTRES_AT_ONCE = 4


def _survivors(states: Integers, costs: Reals) -> list[int]:
    """The best, without those that lie one bit from a better survivor: near twins would soon fill the population."""
    differences = states[:, None] ^ states
    twins = differences & (differences - 1) == 0
    kept: list[int] = []
    crowded = np.zeros(len(states), dtype=np.bool_)
    for row in np.argsort(costs, kind="stable").tolist():
        if not crowded[row] and len(kept) < _PARENTS:
            kept.append(row)
            crowded |= twins[row]
    return kept


class _Search:
    def __init__(self, cost: Callable[[Integers], Reals], bits: int, seed: int) -> None:
        self._cost, self._bits = cost, bits
        self._random = np.random.default_rng(seed)
        self._seen: set[int] = set()
        self._judged: list[tuple[Integers, Reals]] = []

    def judged(self) -> tuple[Integers, Reals]:
        states, costs = zip(*self._judged, strict=True)
        return np.concatenate(states), np.concatenate(costs)

    def _noise(self, count: int) -> Integers:
        return self._random.integers(0, 1 << self._bits, count)

    def _judge(self, states: Integers, until: int, most_mutations: int = _MOST_MUTATIONS) -> tuple[Integers, Reals]:
        """A state that was seen before mutates until it is new, or is dropped."""
        new = []
        mutations = (1 << self._random.integers(0, self._bits, (len(states), most_mutations))).tolist()
        for state, flips in zip(states.tolist(), mutations, strict=True):
            while state in self._seen and flips:
                state ^= flips.pop()
            if state not in self._seen and len(self._seen) < until:
                self._seen.add(state)
                new.append(state)
        states = np.array(new, dtype=np.int64)
        self._judged.append((states, self._cost(states)))
        return self._judged[-1]

    def evolve(self, until: int) -> None:
        """One population after another, until this many states have been judged."""
        while len(self._seen) < until:
            self._evolve_until_stalled(until)

    def _evolve_until_stalled(self, until: int) -> None:
        states, costs = self._judge(self._noise(_PARENTS), until)
        best, stalled = np.inf, 0
        while len(self._seen) < until and len(costs) and stalled < _PATIENCE:
            kept = _survivors(states, costs)
            states, costs = states[kept], costs[kept]
            best, stalled = (costs[0], 0) if costs[0] < best else (best, stalled + 1)
            # The survivors are sorted, and the draw leans to the best of them.
            mothers, fathers = states[(len(costs) * self._random.random((2, _CHILDREN)) ** 1.5).astype(np.int64)]
            crossed = self._noise(_CHILDREN) * (self._random.random(_CHILDREN) < _CROSSOVER)
            children, their_costs = self._judge(mothers ^ ((mothers ^ fathers) & crossed), until)
            states, costs = np.concatenate([states, children]), np.concatenate([costs, their_costs])

    def try_neighbours(self, until: int) -> None:
        """Flips each switch of the best state not yet treated so, whichever population found it."""
        states, costs = self.judged()
        waiting = list(zip(costs.tolist(), states.tolist(), strict=True))
        heapq.heapify(waiting)
        while len(self._seen) < until:
            centres = np.array([heapq.heappop(waiting)[1] for _ in waiting[:_CENTRES_AT_ONCE]])
            states, costs = self._judge((centres[:, None] ^ 1 << np.arange(self._bits)).ravel(), until, 0)
            for each in zip(costs.tolist(), states.tolist(), strict=True):
                heapq.heappush(waiting, each)


def genetic_search(cost: Callable[[Integers], Reals], bits: int, budget: int, seed: int) -> tuple[Integers, Reals]:
    """At most `budget` states, and their costs."""
    search, budget = _Search(cost, bits, seed), min(budget, 1 << bits)
    search.evolve(budget - int(_LOCAL_SHARE * budget))
    search.try_neighbours(budget)
    return search.judged()
