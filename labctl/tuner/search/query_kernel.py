"""Compiled search of the tree with each antenna half. `tree_kernel` explains the symbols and the bounds.

numba watches this file alone: after editing `tree_kernel` or `heap_kernel`, delete `__pycache__`.
"""

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled, inner
from labctl.rf.matrix_kernel import square
from labctl.tuner.search.heap_kernel import ANY_MATCH, KEY, LEAST_HEAT, WORST_MATCH, rank_key, replace_worst
from labctl.tuner.search.tree_kernel import (
    CHILD,
    DEEPEST,
    FEATURES,
    LEAF_SIZE,
    P_IM,
    P_RE,
    POWER,
    ROUNDING,
    SCALED_POWER,
    START,
    STOP,
    STRENGTH,
    Links,
    member,
)


@inner
def _thresholds(bar: float, limit: float) -> tuple[float, float]:
    """The largest |reflection|^2 and cost with which a code could still beat this key."""
    if bar < 0:
        return limit * (1 + ROUNDING), -1 / bar * (1 + ROUNDING)
    return bar * (1 + ROUNDING), np.inf


@inner
def _distance(bounds: Reals, node: int, x: float, y: float) -> float:
    """From z to the node's box around p, squared."""
    dx = max(max(bounds[node, P_RE] - x, x - bounds[node, FEATURES + P_RE]), 0.0)
    dy = max(max(bounds[node, P_IM] - y, y - bounds[node, FEATURES + P_IM]), 0.0)
    return float(dx * dx + dy * dy)


@inner
def _query_load(
    members: Reals,
    links: Links,
    bounds: Reals,
    codes: Integers,
    antenna_halves: Complexes,
    antenna_codes: Integers,
    load: complex,
    limit: float,
    criterion: int,
    heap: Reals,
    ceiling: float,
) -> None:
    """Put into the heap every pair of halves that beats its worst entry. Antenna halves number a power of two."""
    stack = np.empty(DEEPEST + 4, dtype=np.int64)
    distances = np.empty(DEEPEST + 4)
    reflected, incident = np.empty(LEAF_SIZE), np.empty(LEAF_SIZE)
    counts_mismatch = 0.0 if criterion == LEAST_HEAT else 1.0
    has_ceiling = ceiling < np.inf
    widest, dearest = _thresholds(heap[0, KEY], limit)

    # In their own order the halves may improve one by one. Scattered, a good one soon sets the bar for the rest.
    stride = int(0.618 * len(antenna_halves)) | 1
    for turn in range(len(antenna_halves)):
        if criterion == ANY_MATCH and heap[0, KEY] < WORST_MATCH:
            return
        j = turn * stride % len(antenna_halves)
        u = antenna_halves[j, 0] * load + antenna_halves[j, 1]
        v = antenna_halves[j, 2] * load + antenna_halves[j, 3]
        weight = square(v)
        z = u * v.conjugate() * (1 / weight)
        x, y = z.real, z.imag
        inside, outside = 1 - square(z), 1 + square(z)
        # Which end of each box gives the least power; the other end gives the most.
        low_inside = 0 if inside > 0 else FEATURES
        low_x = 2 + (0 if x > 0 else FEATURES)
        low_y = 3 + (0 if y > 0 else FEATURES)
        high_inside, high_x, high_y = FEATURES - low_inside, FEATURES + 4 - low_x, FEATURES + 6 - low_y

        stack[0], distances[0], top = 0, 0.0, 1
        while top:
            top -= 1
            node, distance = stack[top], distances[top]
            most_power = (
                bounds[node, SCALED_POWER + high_inside] * inside
                + bounds[node, SCALED_POWER + FEATURES + 1] * outside
                + bounds[node, SCALED_POWER + high_x] * x
                + bounds[node, SCALED_POWER + high_y] * y
            )
            if widest < 1 and distance * (1 - widest) > widest * most_power:
                continue
            least_power = (
                bounds[node, POWER + low_inside] * inside
                + bounds[node, POWER + 1] * outside
                + bounds[node, POWER + low_x] * x
                + bounds[node, POWER + low_y] * y
            )
            least_reflected = distance * bounds[node, STRENGTH]
            if (max(least_power, 0.0) + counts_mismatch * least_reflected) * weight > dearest:
                continue
            if has_ceiling and (max(least_power, 0.0) + least_reflected) * weight > ceiling:
                continue

            child = links[node, CHILD]
            if child:
                first, second = _distance(bounds, child, x, y), _distance(bounds, child + 1, x, y)
                swap = np.int64(second < first)
                stack[top], distances[top] = child + 1 - swap, max(first, second)
                stack[top + 1], distances[top + 1] = child + swap, min(first, second)
                top += 2
                continue

            start = np.uint64(links[node, START])
            size = np.uint64(links[node, STOP]) - start
            hopeful = 0
            for k in range(size):
                a, b, c, d = member(members, start + k)
                back, forth = square(a * u + b * v), square(c * u + d * v)
                reflected[k], incident[k] = back, forth
                hopeful += (back <= widest * forth) & (forth - (1 - counts_mismatch) * back <= dearest)
            if hopeful:
                for k in range(size):
                    key = rank_key(reflected[k], incident[k], limit, criterion)
                    if key < heap[0, KEY] and incident[k] <= ceiling:
                        replace_worst(heap, key, codes[start + k] | antenna_codes[j], reflected[k], incident[k])
                widest, dearest = _thresholds(heap[0, KEY], limit)


@compiled
def query(
    members: Reals,
    links: Links,
    bounds: Reals,
    codes: Integers,
    antenna_halves: Complexes,
    antenna_codes: Integers,
    loads: Complexes,
    limit: float,
    criterion: int,
    heaps: Reals,
    ceiling: float,
) -> None:
    """Each load has its own heap. No code is taken whose incident power is above the ceiling."""
    for i in range(len(loads)):
        _query_load(
            members, links, bounds, codes, antenna_halves, antenna_codes, loads[i], limit, criterion, heaps[i], ceiling
        )
