"""The best codes that keep a tuner's ratings at a power."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from labctl.rf import twoport
from labctl.tuner.models.base import Model
from labctl.tuner.search.match import Match

_FIRST_WIDTH, _WIDENING = 16, 8


def within_ratings(
    model: Model, best: Callable[[int], list[Match]], generator: complex, power: float, count: int
) -> list[Match]:
    """`best(n)` lists n codes, the matches first and in order. It is widened until it holds enough, or them all."""
    stresses, width = model.stresses, max(count, _FIRST_WIDTH) if model.tuner.is_rated else count
    safe = np.empty(0)
    while True:
        listed = best(width)
        matches = [match for match in listed if match.matched]
        frequency, load = listed[0].frequency, complex(twoport.reflection(listed[0].load))
        codes = np.array([match.code for match in matches[len(safe) :]], dtype=np.int64)
        safe = np.append(safe, stresses.safe_powers(codes, frequency, load, generator))
        if np.sum(safe >= power) >= count or len(matches) < width:
            break
        width *= _WIDENING
    # Those that are too weak follow, the strongest first.
    order = np.argsort(-np.minimum(safe, power), kind="stable")[:count]
    found = [replace(matches[index], matched=bool(safe[index] >= power)) for index in order]
    found += listed[len(matches) : count]
    return [replace(match, stress=stresses.of(match.code, frequency, load, generator, power)) for match in found]
