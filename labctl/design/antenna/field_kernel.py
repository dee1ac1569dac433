"""The far field of sinusoidal currents, in closed form."""

import cmath
import math

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled, inner


@inner
def _sinc(x: float) -> float:
    return math.sin(x) / x if abs(x) > 1e-8 else 1.0


@compiled
def add_moments(
    k: float, starts: Reals, steps: Reals, run_edges: Integers, halves: Complexes, towards: Reals, moments: Complexes
) -> None:
    """Adds, for each unit vector of `towards`, the sum over the wires of current, direction and phase."""
    for run in range(len(run_edges) - 1):
        first, last = run_edges[run], run_edges[run + 1]
        x, y, z = steps[first, 0], steps[first, 1], steps[first, 2]
        angle = k * math.sqrt(x * x + y * y + z * z)
        even_scale, odd_scale = 0.25 / math.cos(angle / 2), 0.25 / math.sin(angle / 2)
        for row in range(len(towards)):
            u, v, w = k * towards[row, 0], k * towards[row, 1], k * towards[row, 2]
            advance = u * x + v * y + w * z
            slow, fast = _sinc((angle - advance) / 2), _sinc((angle + advance) / 2)
            rising = complex(even_scale * (slow + fast), odd_scale * (slow - fast))
            # Along a run the phase advances evenly, so Horner's rule needs no further sines.
            turn = cmath.rect(1.0, advance)
            at_starts = at_ends = 0j
            for piece in range(last - 1, first - 1, -1):
                at_starts = at_starts * turn + halves[2 * piece]
                at_ends = at_ends * turn + halves[2 * piece + 1]
            phase = u * starts[first, 0] + v * starts[first, 1] + w * starts[first, 2] + advance / 2
            total = (at_starts * rising.conjugate() + at_ends * rising) * cmath.rect(1.0, phase)
            moments[row, 0] += total * x
            moments[row, 1] += total * y
            moments[row, 2] += total * z
