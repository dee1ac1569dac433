"""Compiled interpolation of S-parameters.

A lumped network's transfer matrix, S / S21, is close to a low polynomial in frequency even where S swings
through a resonance. So it is interpolated instead of S, except for settings where S itself proves smoother:
those that pass only noise, and those near a transmission zero.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from labctl.rf.arrays import Complexes, Reals
from labctl.rf.compiled import AVOID_NUMBA, compiled, inner
from labctl.rf.matrix_kernel import Matrix, dot, get, plus, product, put, reciprocal, square

ZERO = (0j, 0j, 0j, 0j)
CLEAR_OF_NOISE = 0.01
# Plain Python interpolates this many rows in the time that numba takes to load.
_MOST_UNCOMPILED = 3000


@inner
def _lagrange(nodes: Reals, at: float, skipped: int) -> Reals:
    weights = np.empty(len(nodes))
    for i in range(len(nodes)):
        weights[i] = 0.0 if i == skipped else 1.0
        for j in range(len(nodes)):
            if j != i and j != skipped:
                weights[i] *= (at - nodes[j]) / (nodes[i] - nodes[j])
    return weights


@inner
def _both_ways(near: Complexes, row: int, weights: Reals, scales: Complexes) -> tuple[Matrix, Matrix]:
    """The interpolant of S, and that of the transfer matrix."""
    plain, weighted, total = ZERO, ZERO, 0j
    rows = len(near) // len(weights)
    for node in range(len(weights)):
        s, scale = get(near, node * rows + row), scales[node]
        plain = plus(plain, s, weights[node])
        weighted = plus(weighted, (s[0] * scale, s[1] * scale, s[2] * scale, s[3] * scale), weights[node])
        total += weights[node] * scale
    return plain, product(weighted, (reciprocal(total), 0j, 0j, reciprocal(total)))


@inner
def _apart(a: Matrix, b: Matrix) -> float:
    return dot(plus(a, b, -1.0), plus(a, b, -1.0))


def between(nodes: Reals, near: Complexes, spare: int, poles: int) -> Complexes:
    """Interpolate to 1 from `nodes`, leaving out the `spare` one, if any. `near` has the rows of each in turn."""
    rows, middle = len(near) // len(nodes), len(nodes) // 2
    weights, trial = _lagrange(nodes, 1.0, spare), _lagrange(nodes, nodes[middle], middle)
    result, scales = np.empty((rows, 4), dtype=np.complex128), np.empty(len(nodes), dtype=np.complex128)
    for row in range(rows):
        weakest, strongest = np.inf, 0.0
        for node in range(len(nodes)):
            passed = square(near[node * rows + row, 2])
            weakest, strongest = min(weakest, passed), max(strongest, passed)
            scales[node] = reciprocal(near[node * rows + row, 2])
            for _ in range(poles):
                scales[node] *= nodes[node]
        plain, rational = _both_ways(near, row, weights, scales)
        # Where S21 is mere noise, its reciprocals can cancel and give a peak that is not there.
        trusted = weakest > CLEAR_OF_NOISE**2 or 0 < square(rational[2]) <= 4 * strongest
        if spare >= 0:
            # Predicting the middle node from the others shows whether S is clearly the smoother.
            known, tried = get(near, middle * rows + row), _both_ways(near, row, trial, scales)
            trusted = trusted and _apart(tried[1], known) <= 10 * _apart(tried[0], known)
        put(result, row, rational if trusted else plain)
    return result


_compiled = cache(compiled)


def kernel_for(rows: int) -> Callable[[Reals, Complexes, int, int], Complexes]:
    """`between`, compiled unless that is not worth the wait."""
    return between if AVOID_NUMBA.get() and rows <= _MOST_UNCOMPILED else _compiled(between)
