"""An exact index over every code of a cascade at one frequency."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.search import query_kernel, tree_kernel

# One query of the tree costs about as much as this many members of it, as an index serves a few loads.
_QUERY_COST = 100
# Beyond this size of either half, memory counts for more than speed.
_ROOMY_HALF = 1 << 18
_IDENTITY = np.array([[1, 0, 0, 1]], dtype=np.complex128)


def _best_cut(sizes: Sequence[int]) -> int:
    def cost(cut: int) -> tuple[int, int]:
        members, queries = math.prod(sizes[:cut]), math.prod(sizes[cut:])
        return max(members, queries, _ROOMY_HALF), members + _QUERY_COST * queries

    return min(range(1, len(sizes) + 1), key=cost)


def _combinations(stage_codes: Sequence[Integers]) -> Integers:
    return reduce(lambda codes, more: (codes[:, None] | more).ravel(), stage_codes, np.zeros(1, dtype=np.int64))


@lru_cache(maxsize=16)
def _step(generator: complex) -> Complexes:
    return twoport.s_to_transfer(twoport.generator_step(generator)).reshape(1, 4)


class CascadeIndex(NamedTuple):
    members: Reals
    links: tree_kernel.Links
    bounds: Reals
    codes: Integers
    antenna_halves: Complexes
    antenna_codes: Integers

    def offer(self, loads: Complexes, limit: float, criterion: int, heaps: Reals, ceiling: float = math.inf) -> None:
        query_kernel.query(*self, loads, limit, criterion, heaps, ceiling)


class Cut:
    """A cascade's stages in two halves: a tree over the transmitter's, to be queried with the antenna's."""

    def __init__(self, stage_codes: Sequence[Integers], base_slot: int = 0) -> None:
        """`stage_codes` are the bits that each setting of each stage adds to a code."""
        sizes = [len(codes) for codes in stage_codes]
        self._base_slot = base_slot
        self._slots = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self._cut = _best_cut(sizes)
        self._near_codes = _combinations(stage_codes[: self._cut])
        self._far_codes = _combinations(stage_codes[self._cut :])
        self.size = len(self._near_codes) + len(self._far_codes)

    def index(self, star_s: Complexes, generator: complex) -> CascadeIndex:
        """From the S-parameters of the stages' settings at one frequency."""
        first = self._slots[0].stop
        transfer = tree_kernel.transfer_factors(star_s.reshape(-1, 4), self._base_slot, first, _step(generator))
        factors = [transfer[slots] for slots in self._slots]
        near, far = factors[: self._cut], factors[self._cut :]
        last = near.pop() if len(near) > 1 else _IDENTITY
        tree = tree_kernel.build_tree(reduce(tree_kernel.products, near), last, self._near_codes)
        return CascadeIndex(*tree, reduce(tree_kernel.products, far or [_IDENTITY]), self._far_codes)


def block_index(codes: Integers, transfer: Complexes, generator: complex) -> CascadeIndex:
    """Over codes that number a power of two, from the transfer matrix of each, (len(codes), 4)."""
    members, links, bounds, codes = tree_kernel.build_tree(_step(generator), transfer, codes)
    # The kernel makes room for far more nodes than a tree ever has.
    return CascadeIndex(members, links[: len(bounds)].copy(), bounds, codes, _IDENTITY, _combinations([]))
