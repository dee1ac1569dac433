"""A seeded genetic search over words of bits. No genome is ever judged twice."""

from collections.abc import Callable

import numpy as np

from labctl.rf.arrays import Integers, Reals

_PARENTS = 32
_CHILDREN = 64
_CROSSOVER = 0.5
# Generations without a better best, after which the population starts afresh.
_PATIENCE = 6
_RETRIES = 8


class _Search:
    def __init__(self, cost: Callable[[Integers], Reals], words: int, bits: int, budget: int, seed: int) -> None:
        self._cost, self._words, self._bits = cost, words, bits
        self._random = np.random.default_rng(seed)
        self._seen: set[bytes] = set()
        self.left = min(budget, 1 << min(words * bits, 62))
        self.judged: list[tuple[Integers, Reals]] = []

    def _noise(self, count: int) -> Integers:
        return self._random.integers(0, 1 << self._bits, (count, self._words))

    def _flip(self, genomes: Integers, rows: Integers) -> None:
        word, bit = np.divmod(self._random.integers(0, self._words * self._bits, len(rows)), self._bits)
        genomes[rows, word] ^= 1 << bit

    def _judge(self, genomes: Integers) -> tuple[Integers, Reals]:
        """A genome that was seen before mutates until it is new."""
        new: list[int] = []
        waiting = list(range(min(len(genomes), self.left)))
        for _ in range(_RETRIES):
            repeated: list[int] = []
            for row in waiting:
                key = genomes[row].tobytes()
                (repeated if key in self._seen else new).append(row)
                self._seen.add(key)
            if not (waiting := repeated):
                break
            self._flip(genomes, np.array(waiting))
        self.left -= len(new)
        self.judged.append((genomes[new], self._cost(genomes[new])))
        return self.judged[-1]

    def evolve(self) -> None:
        """One population, from random genomes until it stalls."""
        genomes, costs = self._judge(self._noise(_PARENTS))
        best, stalled = np.inf, 0
        while self.left and len(costs) and stalled < _PATIENCE:
            kept = _survivors(genomes, costs)
            genomes, costs = genomes[kept], costs[kept]
            best, stalled = (costs[0], 0) if costs[0] < best else (best, stalled + 1)
            # The survivors are sorted, and the draw leans to the best of them.
            mothers, fathers = genomes[(len(costs) * self._random.random((2, _CHILDREN)) ** 1.5).astype(np.int64)]
            crossed = self._random.random((_CHILDREN, 1)) < _CROSSOVER
            children, their_costs = self._judge(mothers ^ ((mothers ^ fathers) & self._noise(_CHILDREN) * crossed))
            genomes, costs = np.concatenate([genomes, children]), np.concatenate([costs, their_costs])


def _survivors(genomes: Integers, costs: Reals) -> Integers:
    """The best, without those that lie one bit from a better survivor: near twins would soon fill the population."""
    order = np.argsort(costs, kind="stable")
    differences = genomes[order, None] ^ genomes[order]
    twins = ((differences != 0).sum(axis=2) == 1) & ~(differences & (differences - 1)).any(axis=2)
    kept: list[int] = []
    crowded = np.zeros(len(order), dtype=np.bool_)
    for rank in range(len(order)):
        if not crowded[rank] and len(kept) < _PARENTS:
            kept.append(rank)
            crowded |= twins[rank]
    return order[kept]


def genetic_search(
    cost: Callable[[Integers], Reals], *, words: int, bits: int, budget: int, seed: int
) -> tuple[Integers, Reals]:
    """At most `budget` genomes, (count, words), and their costs."""
    search = _Search(cost, words, bits, budget, seed)
    while search.left:
        search.evolve()
    genomes, costs = zip(*search.judged, strict=True)
    return np.concatenate(genomes), np.concatenate(costs)
