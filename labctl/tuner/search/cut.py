"""Divides a cascade into the two halves that a search pairs."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import numpy as np

from labctl.rf.arrays import Complexes, Integers
from labctl.rf.compiled import AVOID_NUMBA
from labctl.tuner.search.scan import MOST_CODES, Scan

if TYPE_CHECKING:
    from labctl.tuner.search.index import CascadeIndex

# One query of the tree costs about as much as this many members of it, as an index serves a few loads.
_QUERY_COST = 100
# Beyond this size of either half, memory counts for more than speed.
_ROOMY_HALF = 1 << 18


def _best_cut(sizes: Sequence[int]) -> int:
    def cost(cut: int) -> tuple[int, int]:
        members, queries = math.prod(sizes[:cut]), math.prod(sizes[cut:])
        return max(members, queries, _ROOMY_HALF), members + _QUERY_COST * queries

    return min(range(1, len(sizes) + 1), key=cost)


def _combinations(stage_codes: Sequence[Integers]) -> Integers:
    return reduce(lambda codes, more: (codes[:, None] | more).ravel(), stage_codes, np.zeros(1, dtype=np.int64))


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

    def index(self, star_s: Complexes, generator: complex) -> "CascadeIndex | Scan":
        """From the S-parameters of the stages' settings at one frequency."""
        halves = (star_s, self._base_slot, self._slots, self._cut, (self._near_codes, self._far_codes), generator)
        if AVOID_NUMBA.get() and len(self._near_codes) * len(self._far_codes) <= MOST_CODES:
            return Scan(*halves)
        from labctl.tuner.search.index import cascade_index

        return cascade_index(*halves)
