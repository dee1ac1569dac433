"""An exact index over every code of a cascade at one frequency."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.search import query_kernel, tree_kernel

_IDENTITY = np.array([[1, 0, 0, 1]], dtype=np.complex128)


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


def cascade_index(
    star_s: Complexes,
    base_slot: int,
    slots: Sequence[slice],
    cut: int,
    codes: tuple[Integers, Integers],
    generator: complex,
) -> CascadeIndex:
    """A tree over the stages before `cut`. `slots` are each stage's in `star_s`, and `codes` those of each half."""
    transfer = tree_kernel.transfer_factors(star_s.reshape(-1, 4), base_slot, slots[0].stop, _step(generator))
    factors = [transfer[stage] for stage in slots]
    near, far = factors[:cut], factors[cut:]
    last = near.pop() if len(near) > 1 else _IDENTITY
    tree = tree_kernel.build_tree(reduce(tree_kernel.products, near), last, codes[0])
    return CascadeIndex(*tree, reduce(tree_kernel.products, far or [_IDENTITY]), codes[1])


def block_index(codes: Integers, transfer: Complexes, generator: complex) -> CascadeIndex:
    """Over codes that number a power of two, from the transfer matrix of each, (len(codes), 4)."""
    members, links, bounds, codes = tree_kernel.build_tree(_step(generator), transfer, codes)
    # The kernel makes room for far more nodes than a tree ever has.
    return CascadeIndex(members, links[: len(bounds)].copy(), bounds, codes, _IDENTITY, np.zeros(1, dtype=np.int64))
