"""Compiled building of a quadtree over the transmitter half of a tuner, to be queried with the antenna half.

A half is a transfer matrix T, kept as its entries 11, 12, 21, 22. The antenna half turns the load into waves
(u, v) at the cut, and the transmitter half turns those into (x, y) = T (u, v). The input reflection is x / y
and the loss is proportional to |y|^2. With z = u / v and v = 1:

    |x|^2 = |T11|^2 |z - p|^2            p being the one z that the half matches perfectly
    |y|^2 - |x|^2 = q . (1 - |z|^2, 1 + |z|^2, Re z, Im z)         the power that enters the tuner

A node keeps boxes around p, q and q / |T11|^2 of its members. They bound reflection and loss for any matrices
at all, lossy, noisy or active, so pruning never changes the answer.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled, inner
from labctl.rf.matrix_kernel import Matrix, get, product, put, reciprocal, square
from labctl.rf.twoport import LEAST_TRANSMISSION

Links: TypeAlias = NDArray[np.int32]

LEAF_SIZE = 64
# The tree divides a square around the Smith chart into cells, this many bits along each side.
GRID_BITS = 11
DEEPEST = 2 * GRID_BITS + 32

# Columns of a node's bounds. The lows of all features come first, then their highs.
P_RE, P_IM, STRENGTH, POWER, SCALED_POWER, FEATURES = 0, 1, 2, 3, 7, 11
# Columns of a node's links. A leaf has no child; otherwise the second child follows the first.
START, STOP, CHILD = range(3)

ROUNDING = 1e-12
FAR = 1e6


@compiled
def transfer_factors(s: Complexes, base: int, first: int, step: Complexes) -> Complexes:
    """Transfer matrices of a star's slots. The first stage takes the generator's step; the others undo the base."""
    result = np.empty_like(s)
    for slot in range(len(s)):
        s11, s12, s21, s22 = get(s, slot)
        scale = reciprocal(s21 if square(s21) > LEAST_TRANSMISSION**2 else LEAST_TRANSMISSION + 0j)
        put(result, slot, (s12 - s11 * s22 * scale, s11 * scale, -s22 * scale, scale))
    a, b, c, d = get(result, base)
    scale = reciprocal(a * d - b * c)
    joint = (d * scale, -b * scale, -c * scale, a * scale)
    for slot in range(len(s)):
        put(result, slot, product(get(step, 0) if slot < first else joint, get(result, slot)))
    return result


@compiled
def products(first: Complexes, second: Complexes) -> Complexes:
    """Each of `first` times each of `second`, the latter varying fastest."""
    result = np.empty((len(first) * len(second), 4), dtype=np.complex128)
    for i in range(len(first)):
        for j in range(len(second)):
            put(result, i * len(second) + j, product(get(first, i), get(second, j)))
    return result


@inner
def _put_member(columns: Reals, i: int, m: Matrix) -> None:
    """Kept as eight rows of reals, neighbouring matrices can be worked on with vector instructions."""
    for k in range(4):
        columns[2 * k, i], columns[2 * k + 1, i] = m[k].real, m[k].imag


@inner
def member(columns: Reals, i: Any) -> Matrix:
    return (
        complex(columns[0, i], columns[1, i]),
        complex(columns[2, i], columns[3, i]),
        complex(columns[4, i], columns[5, i]),
        complex(columns[6, i], columns[7, i]),
    )


@inner
def _grid_line(coordinate: float) -> int:
    """The cell's number along one side, with a zero between each two of its bits."""
    cell = (coordinate + 1.02) * ((1 << GRID_BITS) / 2.04)
    bits = int(np.int32(min(cell, (1 << GRID_BITS) - 1.0) if cell > 0 else 0.0))
    bits = (bits | bits << 8) & 0x00FF00FF
    bits = (bits | bits << 4) & 0x0F0F0F0F
    bits = (bits | bits << 2) & 0x33333333
    return (bits | bits << 1) & 0x55555555


@inner
def _in_cell_order(first: Complexes, second: Complexes, width: int) -> Integers:
    """For each product, its cell above bit 32 and its number below, sorted by cell along a Z curve."""
    count = len(second)
    keys = np.empty(len(first) * count, dtype=np.int64)
    spare = np.empty(len(keys), dtype=np.int64)
    columns = np.empty((8, count))
    for j in range(count):
        _put_member(columns, j, get(second, j))
    for i in range(len(first)):
        m, row = get(first, i), keys[i * count : (i + 1) * count]
        for j in range(count):
            a, b, _, _ = product(m, member(columns, j))
            p = -b * reciprocal(a)
            row[j] = (_grid_line(p.real) << 1 | _grid_line(p.imag)) << 32 | i << width | j
    for shift in (32, 32 + GRID_BITS):
        places = np.empty((1 << GRID_BITS) + 1, dtype=np.int64)
        for digit in range(len(places)):
            places[digit] = 0
        for key in keys:
            places[(key >> shift & (1 << GRID_BITS) - 1) + 1] += 1
        for digit in range(1, len(places)):
            places[digit] += places[digit - 1]
        for key in keys:
            bucket = key >> shift & (1 << GRID_BITS) - 1
            spare[np.uint64(places[bucket])] = key
            places[bucket] += 1
        keys, spare = spare, keys
    return keys


@inner
def _split(keys: Integers, start: int, stop: int) -> int:
    """Where a sorted range crosses its coarsest grid line; its middle if it lies in one cell."""
    low, high = keys[start] >> 32, keys[stop - 1] >> 32
    if low == high:
        return (start + stop) // 2
    bit = 2 * GRID_BITS
    while not (low ^ high) >> bit:
        bit -= 1
    line, size = high >> bit << bit + 32, stop - start
    while size > 1:
        half = size >> 1
        start += half * (keys[start + half] < line)
        size -= half
    return start + 1


@inner
def _features(members: Reals, start: int, count: int, features: Reals) -> None:
    for k in range(np.uint64(count)):
        a, b, c, d = member(members, np.uint64(start) + k)
        # Where p is out of reach, a strength of 0 and a huge scaled power bound nothing.
        is_near = square(a) * FAR > square(b)
        scale = 1 / square(a) if is_near else 0.0
        p = b * a.conjugate()
        from_u, from_v = square(c) - square(a), square(d) - square(b)
        cross = c * d.conjugate() - a * b.conjugate()
        # Those differences lose digits where the half passes next to nothing.
        doubt = ROUNDING * (square(a) + square(d))
        features[k, P_RE], features[k, P_IM] = -p.real * scale, -p.imag * scale
        features[k, STRENGTH] = square(a) if is_near else 0.0
        features[k, POWER], features[k, SCALED_POWER] = (from_v - from_u) / 2, (from_v - from_u) / 2 * scale
        features[k, POWER + 1] = (from_v + from_u) / 2 - doubt
        features[k, SCALED_POWER + 1] = ((from_v + from_u) / 2 + doubt) * scale if is_near else 1e100
        features[k, POWER + 2], features[k, SCALED_POWER + 2] = 2 * cross.real, 2 * cross.real * scale
        features[k, POWER + 3], features[k, SCALED_POWER + 3] = -2 * cross.imag, -2 * cross.imag * scale


@inner
def _extremes(table: Reals, count: int, column: int) -> tuple[float, ...]:
    """The least values in four neighbouring columns, then the greatest."""
    low_a = low_b = low_c = low_d = np.inf
    high_a = high_b = high_c = high_d = -np.inf
    for row in range(count):
        a, b, c, d = table[row, column], table[row, column + 1], table[row, column + 2], table[row, column + 3]
        low_a, low_b, low_c, low_d = min(low_a, a), min(low_b, b), min(low_c, c), min(low_d, d)
        high_a, high_b, high_c, high_d = max(high_a, a), max(high_b, b), max(high_c, c), max(high_d, d)
    return low_a, low_b, low_c, low_d, high_a, high_b, high_c, high_d


@compiled
def build_tree(first: Complexes, second: Complexes, codes: Integers) -> tuple[Reals, Links, Reals, Integers]:
    """The tree over `products(first, second)`, which have these codes. The length of `second` is a power of two.

    Returns the members' entries, each node's links and bounds, and the members' codes.
    """
    count, width = len(codes), 0
    while 1 << width < len(second):
        width += 1
    keys = _in_cell_order(first, second, width)

    links = np.empty((2 * count, 3), dtype=np.int32)
    links[0, START], links[0, STOP] = 0, count
    node, nodes = 0, 1
    while node < nodes:
        start, stop = int(links[node, START]), int(links[node, STOP])
        links[node, CHILD] = 0
        if stop - start > LEAF_SIZE:
            middle = _split(keys, start, stop)
            links[node, CHILD] = nodes
            links[nodes, START], links[nodes, STOP] = start, middle
            links[nodes + 1, START], links[nodes + 1, STOP] = middle, stop
            nodes += 2
        node += 1

    # The padding keeps the rows from sharing cache sets when the count is a power of two.
    members = np.empty((8, count + 24))
    for i in range(count):
        number = keys[i] & 0xFFFFFFFF
        _put_member(members, i, product(get(first, number >> width), get(second, number & (1 << width) - 1)))
        keys[i] = codes[np.uint64(number)]

    bounds, features = np.empty((nodes, 2 * FEATURES)), np.empty((LEAF_SIZE, FEATURES))
    for node in range(nodes - 1, -1, -1):
        child = links[node, CHILD]
        if child:
            for k in range(FEATURES):
                bounds[node, k] = min(bounds[child, k], bounds[child + 1, k])
                bounds[node, FEATURES + k] = max(bounds[child, FEATURES + k], bounds[child + 1, FEATURES + k])
            continue
        size = links[node, STOP] - links[node, START]
        _features(members, links[node, START], size, features)
        for column in (0, POWER, SCALED_POWER):
            extremes = _extremes(features, size, column)
            for k in range(4):
                bounds[node, column + k], bounds[node, FEATURES + column + k] = extremes[k], extremes[4 + k]
    return members, links, bounds, keys
