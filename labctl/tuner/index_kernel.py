"""Compiled search: a k-d tree over the transmitter half of a tuner, queried with the antenna half.

A half is a transfer matrix T, kept as its entries 11, 12, 21, 22. The antenna half turns the load into waves
(u, v) at the cut, and the transmitter half turns those into (x, y) = T (u, v). The input reflection is x / y
and the loss is proportional to |y|^2. With z = u / v and v = 1:

    |x|^2 = |T11|^2 |z - p|^2            p being the one z that the half matches perfectly
    |y|^2 - |x|^2 = q . (1 - |z|^2, 1 + |z|^2, Re z, Im z)         the power that enters the tuner

A node keeps boxes around p, q and q / |T11|^2 of its members. They bound reflection and loss for any matrices
at all, lossy, noisy or active, so pruning never changes the answer.
"""

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled

LEAST_LOSS, LEAST_HEAT, LEAST_VSWR = range(3)

LEAF_SIZE = 24
DEEPEST = 60

# Columns of a node's bounds. The lows of all features come first, then their highs.
P_RE, P_IM, STRENGTH, POWER, SCALED_POWER, FEATURES = 0, 1, 2, 3, 7, 11
# Columns of a node's links. A leaf has no child; otherwise the second child follows the first.
START, STOP, CHILD = range(3)

ROUNDING = 1e-12
FAR = 1e6


@compiled
def products(first: Complexes, second: Complexes) -> Complexes:
    """Each of `first` times each of `second`, the latter varying fastest."""
    result = np.empty((len(first) * len(second), 4), dtype=np.complex128)
    row = 0
    for i in range(len(first)):
        a, b, c, d = first[i, 0], first[i, 1], first[i, 2], first[i, 3]
        for j in range(len(second)):
            result[row, 0] = a * second[j, 0] + b * second[j, 2]
            result[row, 1] = a * second[j, 1] + b * second[j, 3]
            result[row, 2] = c * second[j, 0] + d * second[j, 2]
            result[row, 3] = c * second[j, 1] + d * second[j, 3]
            row += 1
    return result


@compiled
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
def _perfect_match(a: complex, b: complex) -> tuple[float, float, float]:
    """Re p, Im p and |T11|^2; the last is 0, which bounds nothing, where p is out of reach."""
    strength = _square(a)
    if not strength * FAR > _square(b):
        return 0.0, 0.0, 0.0
    product = b * a.conjugate()
    return -product.real / strength, -product.imag / strength, strength


@compiled
def _split(points: Reals, order: Integers, start: int, stop: int) -> int:
    """Partition a range about its mean along its wider axis, judged from a sample."""
    count = sum_x = sum_y = sum_xx = sum_yy = 0.0
    for i in range(start, stop, (stop - start) // 13 | 1):
        x, y = points[0, order[i]], points[1, order[i]]
        count += 1
        sum_x, sum_y, sum_xx, sum_yy = sum_x + x, sum_y + y, sum_xx + x * x, sum_yy + y * y
    along_x = sum_xx * count - sum_x * sum_x > sum_yy * count - sum_y * sum_y
    axis, pivot = (0, sum_x / count) if along_x else (1, sum_y / count)
    middle = np.uint64(start)
    for at in range(np.uint64(start), np.uint64(stop)):
        member = order[at]
        order[at] = order[middle]
        order[middle] = member
        middle += np.uint64(points[axis, np.uint64(member)] < pivot)
    return int(np.int64(middle))


@compiled
def _bound_leaf(members: Reals, start: int, stop: int, bounds: Reals) -> None:
    features = np.empty(FEATURES)
    for i in range(start, stop):
        a, b = complex(members[0, i], members[1, i]), complex(members[2, i], members[3, i])
        c, d = complex(members[4, i], members[5, i]), complex(members[6, i], members[7, i])
        features[P_RE], features[P_IM], strength = _perfect_match(a, b)
        features[STRENGTH] = strength
        outer, inner = _square(c) - _square(a), _square(d) - _square(b)
        cross = c * d.conjugate() - a * b.conjugate()
        features[POWER], features[POWER + 1] = (inner - outer) / 2, (inner + outer) / 2
        features[POWER + 2], features[POWER + 3] = 2 * cross.real, -2 * cross.imag
        scale = 1 / strength if strength > 0 else 0.0
        for k in range(4):
            features[SCALED_POWER + k] = features[POWER + k] * scale
        # The differences above lose digits where the half passes next to nothing.
        doubt = ROUNDING * (strength + _square(d))
        features[POWER + 1] -= doubt
        features[SCALED_POWER + 1] += doubt * scale if strength > 0 else 1e100
        for k in range(FEATURES):
            bounds[k] = min(bounds[k], features[k])
            bounds[FEATURES + k] = max(bounds[FEATURES + k], features[k])


@compiled
def build_tree(halves: Complexes) -> tuple[Integers, Reals, Integers, Reals]:
    """The tree's order of the halves, their entries in that order, and each node's links and bounds."""
    count = len(halves)
    points = np.empty((2, count))
    order = np.empty(count, dtype=np.int64)
    for i in range(count):
        points[0, i], points[1, i], _ = _perfect_match(halves[i, 0], halves[i, 1])
        order[i] = i

    links = np.empty((2 * count, 4), dtype=np.int64)
    links[0, START], links[0, STOP], links[0, 3] = 0, count, 0
    node, nodes = 0, 1
    while node < nodes:
        start, stop, depth = links[node, START], links[node, STOP], links[node, 3]
        links[node, CHILD] = 0
        if stop - start > LEAF_SIZE:
            middle = _split(points, order, start, stop) if depth < DEEPEST // 2 else start
            if middle in (start, stop):
                middle = (start + stop) // 2
            links[node, CHILD] = nodes
            links[nodes, START], links[nodes, STOP], links[nodes, 3] = start, middle, depth + 1
            links[nodes + 1, START], links[nodes + 1, STOP], links[nodes + 1, 3] = middle, stop, depth + 1
            nodes += 2
        node += 1

    # The padding keeps the rows from sharing cache sets when the count is a power of two.
    members = np.empty((8, count + 24))
    for i in range(count):
        for k in range(4):
            members[2 * k, i], members[2 * k + 1, i] = halves[order[i], k].real, halves[order[i], k].imag

    bounds = np.empty((nodes, 2 * FEATURES))
    for node in range(nodes - 1, -1, -1):
        child = links[node, CHILD]
        for k in range(FEATURES):
            high = FEATURES + k
            bounds[node, k] = min(bounds[child, k], bounds[child + 1, k]) if child else np.inf
            bounds[node, high] = max(bounds[child, high], bounds[child + 1, high]) if child else -np.inf
        if not child:
            _bound_leaf(members, links[node, START], links[node, STOP], bounds[node])
    return order, members, links[:nodes].copy(), bounds


# Columns of the heap of the best codes so far. Codes have at most 32 bits, so a float holds them exactly.
KEY, CODE, REFLECTED, INCIDENT = range(4)


@compiled
def replace_worst(heap: Reals, key: float, code: int, reflected: float, incident: float) -> None:
    at = 0
    while True:
        child = 2 * at + 1
        if child + 1 < len(heap) and heap[child + 1, KEY] > heap[child, KEY]:
            child += 1
        if child >= len(heap) or heap[child, KEY] <= key:
            break
        for column in range(4):
            heap[at, column] = heap[child, column]
        at = child
    heap[at, KEY], heap[at, CODE], heap[at, REFLECTED], heap[at, INCIDENT] = key, code, reflected, incident


@compiled
def rank_key(reflected: float, incident: float, limit: float, criterion: int) -> float:
    """Lower is better: negative for a code within the limit on |reflection|^2, otherwise |reflection|^2."""
    if criterion == LEAST_VSWR or reflected > limit * incident:
        return reflected / incident
    return -1 / (incident if criterion == LEAST_LOSS else incident - reflected)


@compiled
def _thresholds(bar: float, limit: float) -> tuple[float, float]:
    """The largest |reflection|^2 and cost with which a code could still beat this key."""
    if bar < 0:
        return limit * (1 + ROUNDING), -1 / bar * (1 + ROUNDING)
    return bar * (1 + ROUNDING), np.inf


@compiled
def _distance(bounds: Reals, node: int, x: float, y: float) -> float:
    """From z to the node's box around p, squared."""
    dx = max(max(bounds[node, P_RE] - x, x - bounds[node, FEATURES + P_RE]), 0.0)
    dy = max(max(bounds[node, P_IM] - y, y - bounds[node, FEATURES + P_IM]), 0.0)
    return float(dx * dx + dy * dy)


@compiled
def query(
    members: Reals,
    links: Integers,
    bounds: Reals,
    codes: Integers,
    antenna_halves: Complexes,
    antenna_codes: Integers,
    load: complex,
    limit: float,
    criterion: int,
    heap: Reals,
) -> None:
    """Put into the heap every pair of halves that beats its worst entry."""
    stack = np.empty(DEEPEST + 4, dtype=np.int64)
    distances = np.empty(DEEPEST + 4)
    reflected, incident = np.empty(LEAF_SIZE), np.empty(LEAF_SIZE)
    counts_mismatch = 1.0 if criterion == LEAST_LOSS else 0.0
    widest, dearest = _thresholds(heap[0, KEY], limit)

    for j in range(len(antenna_halves)):
        u = antenna_halves[j, 0] * load + antenna_halves[j, 1]
        v = antenna_halves[j, 2] * load + antenna_halves[j, 3]
        weight = _square(v)
        z = u * v.conjugate() * (1 / weight)
        x, y = z.real, z.imag
        inside, outside = 1 - _square(z), 1 + _square(z)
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
                i = start + k
                x_re = (
                    members[0, i] * u.real
                    - members[1, i] * u.imag
                    + members[2, i] * v.real
                    - members[3, i] * v.imag
                )
                x_im = (
                    members[0, i] * u.imag
                    + members[1, i] * u.real
                    + members[2, i] * v.imag
                    + members[3, i] * v.real
                )
                y_re = (
                    members[4, i] * u.real
                    - members[5, i] * u.imag
                    + members[6, i] * v.real
                    - members[7, i] * v.imag
                )
                y_im = (
                    members[4, i] * u.imag
                    + members[5, i] * u.real
                    + members[6, i] * v.imag
                    + members[7, i] * v.real
                )
                back, forth = x_re * x_re + x_im * x_im, y_re * y_re + y_im * y_im
                reflected[k], incident[k] = back, forth
                hopeful += (back <= widest * forth) & (forth - (1 - counts_mismatch) * back <= dearest)
            if hopeful:
                for k in range(size):
                    key = rank_key(reflected[k], incident[k], limit, criterion)
                    if key < heap[0, KEY]:
                        replace_worst(
                            heap, key, codes[start + k] | antenna_codes[j], reflected[k], incident[k]
                        )
                widest, dearest = _thresholds(heap[0, KEY], limit)
