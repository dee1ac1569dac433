"""The codes that a tuner's `select` and `forbidden` keys leave."""

import math
from functools import lru_cache

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Integers
from labctl.tuner.description import Tuner

MAX_LISTED = 1 << 22
_MOST_PASSING = 1 << 16


@lru_cache(maxsize=4)
def allowed_codes(tuner: Tuner) -> Integers:
    """Rising."""
    settings = [np.flatnonzero(bank.allowed) for bank in tuner.banks] + [np.arange(tuner.mode_field.size)]
    if (count := math.prod(map(len, settings))) > MAX_LISTED:
        raise InputError(
            f"a tuner with `select` or `forbidden` is searched code by code, so its limit is {MAX_LISTED} codes, and "
            f"{tuner.name} has {count}; leave the smallest parts out of the tuner file"
        )
    codes = np.zeros(1, dtype=np.int64)
    for field, own in zip((*tuner.fields, tuner.mode_field), settings, strict=True):
        codes = (own[:, None] << field.shift | codes).ravel()
    return codes[tuner.allows(codes)]


def code_count(tuner: Tuner) -> int:
    return len(allowed_codes(tuner)) if tuner.is_restricted else 1 << tuner.bits


def _between(tuner: Tuner, first: int, last: int) -> bool:
    """Whether the relays that differ may move in any order."""
    codes = np.array([first])
    for bit in (1 << place for place in range(tuner.bits) if (first ^ last) >> place & 1):
        if len(codes := np.concatenate([codes, codes ^ bit])) > _MOST_PASSING:
            return False
    return bool(tuner.allows(codes[1:], in_passing=True).all())


def route(tuner: Tuner, old: int, new: int) -> list[int]:
    """The states to command in turn, ending with `new`, so that no forbidden one occurs while the relays move.

    Bits are cleared before others are set where that is allowed, and also where no order avoids a forbidden state.
    """
    middle = old & new
    usual = list(dict.fromkeys([new] if middle == old else [middle, new]))
    if _between(tuner, old, middle) and _between(tuner, middle, new):
        return usual
    routes, seen = [[old]], {old}
    while routes and len(seen) < _MOST_PASSING:
        if (code := (states := routes.pop())[-1]) == new:
            return states[1:]
        bits = [1 << place for place in range(tuner.bits) if (code ^ new) >> place & 1]
        steps = np.array([code ^ bit for bit in sorted(bits, key=lambda bit: bool(code & bit))])
        onward = [step for step in steps[tuner.allows(steps, in_passing=True)].tolist() if step not in seen]
        seen.update(onward)
        routes += [[*states, step] for step in onward]
    return usual
