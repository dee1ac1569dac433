"""A search that tries every code with NumPy. For a single load it is over before numba would have loaded."""

import math
from collections.abc import Callable, Sequence
from contextvars import copy_context
from functools import reduce
from typing import TypeVar

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import AVOID_NUMBA
from labctl.tuner.search.heap_kernel import KEY, LEAST_HEAT, LEAST_VSWR

T = TypeVar("T")

MOST_CODES = 1 << 23
_BLOCK = 1 << 14  # Codes at a time, so that the arrays stay in the processor's cache.
_TOO_CLOSE = 1e-9


class _UndecidedError(Exception):
    """Rounding would decide the result, so the compiled search might give another."""


def search_once(search: Callable[[], T]) -> T:
    """Call `search`, which loads a model and matches one load, without numba if that gives the same codes."""
    context = copy_context()
    context.run(AVOID_NUMBA.set, True)
    try:
        return context.run(search)
    except _UndecidedError:
        return search()


def _products(first: Complexes, second: Complexes) -> Complexes:
    return np.asarray(np.einsum("aij,bjk->abik", first, second, optimize=True).reshape(-1, 2, 2))


class Scan:
    """An index with no tree. It takes the arguments of `cascade_index`."""

    def __init__(
        self,
        star_s: Complexes,
        base_slot: int,
        slots: Sequence[slice],
        cut: int,
        codes: tuple[Integers, Integers],
        generator: complex,
    ) -> None:
        transfer = twoport.s_to_transfer(star_s)
        a, b, c, d = transfer[base_slot].ravel()
        with np.errstate(all="ignore"):
            joint = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
            step = twoport.s_to_transfer(twoport.generator_step(generator))
            factors = [step @ transfer[slots[0]], *(joint @ transfer[stage] for stage in slots[1:])]
            self._near = reduce(_products, factors[:cut])
            self._far = reduce(_products, factors[cut:], np.eye(2, dtype=np.complex128)[None])
        self._near_codes, self._far_codes = codes

    def offer(self, loads: Complexes, limit: float, criterion: int, heaps: Reals, ceiling: float = math.inf) -> None:
        (load,), (heap,) = loads, heaps
        waves, rows = (self._far @ [load, 1]).T, max(_BLOCK // len(self._far), 1)
        best = np.vstack(
            [heap[heap[:, KEY].argsort()], np.full(4, np.inf)]
        )  # The extra row shows a tie for last place.
        for start in range(0, len(self._near), rows):
            near = self._near[start : start + rows]
            with np.errstate(all="ignore"):
                reflected, incident = np.abs(near[:, 0] @ waves) ** 2, np.abs(near[:, 1] @ waves) ** 2
                keys = reflected / incident
                margin = np.minimum(np.abs(keys - limit).min(), np.abs(incident / ceiling - 1).min())
            if not margin > _TOO_CLOSE:
                raise _UndecidedError
            if criterion != LEAST_VSWR:
                within = keys <= limit
                keys[within] = -1 / (incident[within] - (criterion == LEAST_HEAT) * reflected[within])
            i, j = np.nonzero((keys < best[-1, KEY]) & (incident <= ceiling))
            codes = self._near_codes[start + i] | self._far_codes[j]
            best = np.vstack([best, np.column_stack([keys[i, j], codes, reflected[i, j], incident[i, j]])])
            best = best[best[:, KEY].argsort()[: len(heap) + 1]]
        found = best[np.isfinite(best[:, KEY]), KEY]
        if (np.diff(found) <= _TOO_CLOSE * np.abs(found[1:])).any():
            raise _UndecidedError
        heap[:] = best[-2::-1]  # Worst first, which is a valid heap.
