"""The Galerkin matrix of piecewise-sinusoidal functions, in mixed-potential form.

With G = exp(-jkR) / R, two halves f and g couple by j 30 (k t.t' f g - f' g' / k) G, summed over both pieces.
Pieces that are far apart take a Gauss rule. For near ones, f g cos(kR) is smooth and only 1 / R is not, so weights
that hold 1 / R are worked out once and serve every frequency. Source pieces from `count` up are the ground's images.
"""

import math

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled, inner

# Pieces are near when their centres are within this many times their summed lengths. No even cut lands on it.
NEAR = 1.8137


@inner
def _is_near(starts: Reals, steps: Reals, lengths: Reals, i: int, j: int) -> bool:
    squared = 0.0
    for axis in range(3):
        squared += (starts[i, axis] - starts[j, axis] + 0.5 * (steps[i, axis] - steps[j, axis])) ** 2
    return bool(squared < (NEAR * (lengths[i] + lengths[j])) ** 2)


@compiled
def near_pairs(starts: Reals, steps: Reals, lengths: Reals, count: int, pairs: Integers) -> int:
    """Lists as many as `pairs` holds, and returns how many there are."""
    found = 0
    for i in range(count):
        for side in range(0, len(lengths), count):
            for j in range(side + i, side + count):
                if _is_near(starts, steps, lengths, i, j):
                    if found < len(pairs):
                        pairs[found, 0], pairs[found, 1] = i, j
                    found += 1
    return found


@inner
def _seen_from(starts: Reals, steps: Reals, lengths: Reals, i: int, u: float, j: int) -> tuple[float, float]:
    """The point at `u` of piece i: its distance along piece j from the centre, and its squared distance off it."""
    x = starts[i, 0] + u * steps[i, 0] - starts[j, 0] - 0.5 * steps[j, 0]
    y = starts[i, 1] + u * steps[i, 1] - starts[j, 1] - 0.5 * steps[j, 1]
    z = starts[i, 2] + u * steps[i, 2] - starts[j, 2] - 0.5 * steps[j, 2]
    along = (x * steps[j, 0] + y * steps[j, 1] + z * steps[j, 2]) / lengths[j] ** 2
    off = (x - along * steps[j, 0]) ** 2 + (y - along * steps[j, 1]) ** 2 + (z - along * steps[j, 2]) ** 2
    return along * lengths[j], off


@inner
def _line_moments(along: float, off: float, rule: Reals, moments: Reals) -> None:
    """The integrals of v^m / sqrt((v - along)^2 + off) for v from -1/2 to 1/2."""
    squared = along * along + off
    if squared > 1.0:  # From here on the recurrence loses digits, and Gauss's rule does not.
        for m in range(len(moments)):
            moments[m] = 0.0
        for point in range(rule.shape[1]):
            v = rule[0, point] - 0.5
            term = rule[1, point] / math.sqrt((v - along) ** 2 + off)
            for m in range(len(moments)):
                moments[m] += term
                term *= v
        return
    high, low, root = math.sqrt((0.5 - along) ** 2 + off), math.sqrt((0.5 + along) ** 2 + off), math.sqrt(off)
    moments[0] = math.asinh((0.5 - along) / root) + math.asinh((0.5 + along) / root)
    for m in range(1, len(moments)):
        earlier = (m - 1) * squared * moments[m - 2] if m > 1 else 0.0
        moments[m] = (high - low + (2 * m - 1) * along * moments[m - 1] - earlier) / m
        high, low = 0.5 * high, -0.5 * low


@compiled
def static_moments(
    starts: Reals, steps: Reals, lengths: Reals, radii: Reals, pairs: Integers, rule: Reals, line: Reals, moments: Reals
) -> None:
    """Adds the mean of u^m v^n / R over each pair, with u and v from -1/2 to 1/2. `line` is scratch."""
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        thickness = 0.5 * (radii[i] ** 2 + radii[j] ** 2)
        cosine = (steps[i, 0] * steps[j, 0] + steps[i, 1] * steps[j, 1] + steps[i, 2] * steps[j, 2]) / lengths[i]
        sine_squared = max(1 - (cosine / lengths[j]) ** 2, 1e-30)
        done = 0.0
        while done < 1.0:
            # Panels shrink towards the other piece's ends, and towards a crossing.
            along, off = _seen_from(starts, steps, lengths, i, done, j)
            clear = min((abs(along) - 0.5 * lengths[j]) ** 2 + off + thickness, (off + thickness) / sine_squared)
            if abs(along) > 0.5 * lengths[j]:
                clear = (abs(along) - 0.5 * lengths[j]) ** 2 + off + thickness
            panel = min(max(0.75 * math.sqrt(clear) / lengths[i], 1e-9), 1.0 - done)
            for point in range(rule.shape[1]):
                u = done + panel * rule[0, point]
                along, off = _seen_from(starts, steps, lengths, i, u, j)
                _line_moments(along / lengths[j], (off + thickness) / lengths[j] ** 2, rule, line)
                term = panel * rule[1, point] / lengths[j]
                for m in range(len(line)):
                    for n in range(len(line)):
                        moments[pair, m, n] += term * line[n]
                    term *= u - 0.5
            done += panel + 1e-15


@inner
def _couple(
    k: float, points: Reals, shapes: Reals, steps: Reals, radii: Reals, i: int, j: int, weights: Reals, near: bool
) -> tuple[complex, complex, complex, complex]:
    """The four couplings of the halves of two pieces.

    `shapes[p, a]` holds both halves at point a and their slopes by the fraction of the piece, times the point's weight.
    """
    thickness = 0.5 * (radii[i] ** 2 + radii[j] ** 2)
    current = k * (steps[i, 0] * steps[j, 0] + steps[i, 1] * steps[j, 1] + steps[i, 2] * steps[j, 2])
    z00 = z01 = z10 = z11 = 0j
    for a in range(points.shape[1]):
        f0 = f1 = d0 = d1 = 0j
        for b in range(points.shape[1]):
            x, y = points[i, a, 0] - points[j, b, 0], points[i, a, 1] - points[j, b, 1]
            distance = math.sqrt(x * x + y * y + (points[i, a, 2] - points[j, b, 2]) ** 2 + thickness)
            inverse = 1 / distance
            real = math.sin(k * distance) * inverse
            imaginary = math.cos(k * distance) * (weights[a, b] if near else inverse)
            f0 += complex(real * shapes[j, b, 0], imaginary * shapes[j, b, 0])
            f1 += complex(real * shapes[j, b, 1], imaginary * shapes[j, b, 1])
            d0 += complex(real * shapes[j, b, 2], imaginary * shapes[j, b, 2])
            d1 += complex(real * shapes[j, b, 3], imaginary * shapes[j, b, 3])
        s0, s1, t0, t1 = current * shapes[i, a, 0], current * shapes[i, a, 1], shapes[i, a, 2] / k, shapes[i, a, 3] / k
        z00 += s0 * f0 - t0 * d0
        z01 += s0 * f1 - t0 * d1
        z10 += s1 * f0 - t1 * d0
        z11 += s1 * f1 - t1 * d1
    return z00, z01, z10, z11


@inner
def _scatter(
    block: tuple[complex, complex, complex, complex], owners: Integers, i: int, j: int, matrix: Complexes
) -> None:
    count = len(owners) // 2
    scale = 1.0
    if j >= count:
        j, scale = j - count, -1.0
    if i == j:
        scale *= 0.5  # The caller adds the transpose.
    for mine in range(4):
        row = owners[2 * i + mine // 2, mine % 2]
        if row >= 0:
            for theirs in range(4):
                column = owners[2 * j + theirs // 2, theirs % 2]
                if column >= 0:
                    sign = scale if (mine == 0 or mine == 3) == (theirs == 0 or theirs == 3) else -scale
                    matrix[row, column] += sign * block[mine // 2 * 2 + theirs // 2]


@compiled
def add_near(
    k: float,
    points: Reals,
    shapes: Reals,
    steps: Reals,
    radii: Reals,
    pairs: Integers,
    weights: Reals,
    owners: Integers,
    matrix: Complexes,
) -> None:
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        _scatter(_couple(k, points, shapes, steps, radii, i, j, weights[pair], True), owners, i, j, matrix)


@inner
def _slide(steps: Reals, lengths: Reals, i: int, j: int) -> int:
    """1 or -1 if two runs have equal or opposite steps, so that their block is Toeplitz or Hankel; else 0."""
    same = opposite = 0.0
    for axis in range(3):
        same += abs(steps[i, axis] - steps[j, axis])
        opposite += abs(steps[i, axis] + steps[j, axis])
    return 1 if same < 1e-11 * lengths[i] else -1 if opposite < 1e-11 * lengths[i] else 0


@compiled
def add_far(
    k: float,
    points: Reals,
    shapes: Reals,
    starts: Reals,
    steps: Reals,
    lengths: Reals,
    radii: Reals,
    run_edges: Integers,
    owners: Integers,
    matrix: Complexes,
) -> None:
    count = run_edges[-1]
    for run in range(len(run_edges) - 1):
        first, last = run_edges[run], run_edges[run + 1]
        for side in range(0, len(lengths), count):
            for other in range(run, len(run_edges) - 1):
                low, high = side + run_edges[other], side + run_edges[other + 1]
                slide = _slide(steps, lengths, first, low)
                for i in range(first, last):
                    # A sliding block is known from its first row and one column.
                    begin = high - 1 if slide < 0 and i > first else low
                    for j in range(begin, begin + 1 if slide and i > first else high):
                        if j - side < i or _is_near(starts, steps, lengths, i, j):
                            continue
                        block = _couple(k, points, shapes, steps, radii, i, j, starts, False)
                        row, column = i, j
                        while row < last and low <= column < high and column - side >= row:
                            _scatter(block, owners, row, column, matrix)
                            row, column = (row + 1, column + slide) if slide else (last, column)
