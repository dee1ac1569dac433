"""An exact index over every code of a cascade at one frequency."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner import index_kernel

# One query of the tree costs about as much as this many members of it, as an index serves a few loads.
_QUERY_COST = 100
_LARGEST_TREE = 1 << 18


class Factor(NamedTuple):
    """The settings of one stage: the bits that each adds to a code, and its transfer matrix."""

    codes: Integers
    transfer: Complexes


def _joined(factors: Sequence[Factor], start: Complexes) -> Factor:
    codes, transfer = np.zeros(1, dtype=np.int64), start.reshape(1, 4)
    for factor in factors:
        codes = (codes[:, None] | factor.codes).ravel()
        transfer = index_kernel.products(transfer, np.ascontiguousarray(factor.transfer).reshape(-1, 4))
    return Factor(codes, transfer)


def _best_cut(sizes: Sequence[int]) -> int:
    def cost(cut: int) -> tuple[bool, int]:
        members = math.prod(sizes[:cut])
        return members > _LARGEST_TREE, members + _QUERY_COST * math.prod(sizes[cut:])

    return min(range(1, len(sizes) + 1), key=cost)


class CascadeIndex:
    """Finds the best products of one matrix from each factor, taken from transmitter to antenna."""

    def __init__(self, factors: Sequence[Factor], generator: complex) -> None:
        cut = _best_cut([len(factor.codes) for factor in factors])
        near = _joined(factors[:cut], twoport.s_to_transfer(twoport.generator_step(generator)))
        far = _joined(factors[cut:], np.eye(2, dtype=np.complex128))
        order, members, links, bounds = index_kernel.build_tree(near.transfer)
        self._arrays = (members, links, bounds, near.codes[order], far.transfer, far.codes)

    def offer(self, load: complex, limit: float, criterion: int, heap: Reals) -> None:
        index_kernel.query(*self._arrays, load, limit, criterion, heap)
