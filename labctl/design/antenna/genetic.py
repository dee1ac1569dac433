"""A seeded genetic search over the states of some switches. No state is ever judged twice."""

from collections.abc import Callable

import numpy as np

from labctl.rf.arrays import Integers, Reals

_PARENTS = 32
_CHILDREN = 64
_CROSSOVER = 0.5
# Generations without a better best, after which the population starts afresh.
_PATIENCE = 6
_MOST_MUTATIONS = 8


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
    def __init__(self, cost: Callable[[Integers], Reals], bits: int, budget: int, seed: int) -> None:
        self._cost, self._bits = cost, bits
        self._random = np.random.default_rng(seed)
        self._seen: set[int] = set()
        self.left = min(budget, 1 << bits)
        self.judged: list[tuple[Integers, Reals]] = []

    def _noise(self, count: int) -> Integers:
        return self._random.integers(0, 1 << self._bits, count)

    def _judge(self, states: Integers) -> tuple[Integers, Reals]:
        """A state that was seen before mutates until it is new."""
        new = []
        mutations = (1 << self._random.integers(0, self._bits, (len(states), _MOST_MUTATIONS))).tolist()
        for state, flips in zip(states[: self.left].tolist(), mutations, strict=False):
            while state in self._seen and flips:
                state ^= flips.pop()
            if state not in self._seen:
                self._seen.add(state)
                new.append(state)
        self.left -= len(new)
        states = np.array(new, dtype=np.int64)
        self.judged.append((states, self._cost(states)))
        return self.judged[-1]

    def evolve(self) -> None:
        """One population, from random states until it stalls."""
        states, costs = self._judge(self._noise(_PARENTS))
        best, stalled = np.inf, 0
        while self.left and len(costs) and stalled < _PATIENCE:
            kept = _survivors(states, costs)
            states, costs = states[kept], costs[kept]
            best, stalled = (costs[0], 0) if costs[0] < best else (best, stalled + 1)
            # The survivors are sorted, and the draw leans to the best of them.
            mothers, fathers = states[(len(costs) * self._random.random((2, _CHILDREN)) ** 1.5).astype(np.int64)]
            crossed = self._noise(_CHILDREN) * (self._random.random(_CHILDREN) < _CROSSOVER)
            children, their_costs = self._judge(mothers ^ ((mothers ^ fathers) & crossed))
            states, costs = np.concatenate([states, children]), np.concatenate([costs, their_costs])


def genetic_search(cost: Callable[[Integers], Reals], bits: int, budget: int, seed: int) -> tuple[Integers, Reals]:
    """At most `budget` states, and their costs."""
    search = _Search(cost, bits, budget, seed)
    while search.left:
        search.evolve()
    states, costs = zip(*search.judged, strict=True)
    return np.concatenate(states), np.concatenate(costs)
