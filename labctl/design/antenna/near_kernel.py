"""Pieces that lie near each other. There f g cos(kR) is smooth and only 1 / R is not, so weights that hold 1 / R are
worked out once and serve every frequency. Pieces from `count` up are the ground's images.
"""

import math

from labctl.rf.arrays import Integers, Reals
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
