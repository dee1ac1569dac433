"""The Galerkin matrix of piecewise-sinusoidal functions, in mixed-potential form.

With G = exp(-jkR) / R, two halves f and g couple by j 30 (k t.t' f g - f' g' / k) G, summed over both pieces. The
kernels add `factor` times that, with each of its two terms times its share in `terms`. The caller adds the transpose.

Pieces lie along the last axis of every array, so that the loops over them compile to vector instructions:
`points` is (rule, 3); `shapes` is (rule, 4), both halves and their slopes by the fraction of the piece, times the
point's weight; and `pieces` is (8): the step, the centre, the reach of its near pairs, and half its squared radius.
`sources` and `others` are the `points` and `pieces` of the wires again, or those of their images.
"""

import math

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled, inner

WORK_ROWS = 12
_DOT, _IS_FAR, _SINE, _COSINE = range(8, WORK_ROWS)
_SINES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COSINES = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))


@inner
def _sine_and_cosine(angle: float) -> tuple[float, float]:
    """To full precision. The library's own are several times slower, as they take one angle at a time."""
    turns = np.floor(angle * (1 / math.pi) + 0.5)
    rest, sign = angle - turns * math.pi, 1 - 2 * (turns - 2 * np.floor(0.5 * turns))
    squared, sine, cosine = rest * rest, 0.0, 0.0
    for n in range(len(_SINES)):
        sine, cosine = sine * squared + _SINES[n], cosine * squared + _COSINES[n]
    return sign * rest * sine, sign * cosine


@inner
def _distance(points: Reals, sources: Reals, thickness: float, a: int, i: int, b: int, j: int) -> float:
    x, y, z = points[a, 0, i] - sources[b, 0, j], points[a, 1, i] - sources[b, 1, j], points[a, 2, i] - sources[b, 2, j]
    return math.sqrt(x * x + y * y + z * z + thickness)


@inner
def scatter(block: Complexes, factor: complex, functions: Integers, i: int, j: int, matrix: Complexes) -> None:
    """From the four couplings of two pieces' halves. `functions` is a mesh's `owners`."""
    scale = 0.5 * factor if i == j else factor
    for mine in range(4):
        row = functions[2 * i + mine // 2, mine % 2]
        for theirs in range(4):
            column = functions[2 * j + theirs // 2, theirs % 2]
            if row >= 0 and column >= 0:
                is_alike = (mine == 0 or mine == 3) == (theirs == 0 or theirs == 3)
                matrix[row, column] += (scale if is_alike else -scale) * block[mine // 2 * 2 + theirs // 2]


@compiled
def add_near(
    k: float,
    terms: tuple[float, float],
    factor: complex,
    points: Reals,
    sources: Reals,
    shapes: Reals,
    pieces: Reals,
    others: Reals,
    pairs: Integers,
    weights: Reals,
    functions: Integers,
    block: Complexes,
    matrix: Complexes,
) -> None:
    """`block` is scratch."""
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        dot = terms[0] * k * (pieces[0, i] * others[0, j] + pieces[1, i] * others[1, j] + pieces[2, i] * others[2, j])
        block[:] = 0
        for a in range(len(points)):
            for b in range(len(points)):
                distance = _distance(points, sources, pieces[7, i] + others[7, j], a, i, b, j)
                sine, cosine = _sine_and_cosine(k * distance)
                real, imaginary = sine / distance, cosine * weights[pair, a, b]
                for m in range(2):
                    value, slope = dot * shapes[a, m, i], terms[1] / k * shapes[a, 2 + m, i]
                    for n in range(2):
                        weight = value * shapes[b, n, j] - slope * shapes[b, 2 + n, j]
                        block[2 * m + n] += complex(weight * real, weight * imaginary)
        scatter(block, factor, functions, i, j, matrix)


@inner
def _couple_row(
    k: float,
    terms: tuple[float, float],
    points: Reals,
    sources: Reals,
    shapes: Reals,
    pieces: Reals,
    others: Reals,
    i: int,
    work: Reals,
) -> None:
    """Row 4m + 2n of `work` and the next get the coupling of half m of piece i with half n of each later piece."""
    later = range(np.uint64(i), np.uint64(pieces.shape[1]))  # An index that may be negative is not vectorised.
    x, y, z = terms[0] * k * pieces[0, i], terms[0] * k * pieces[1, i], terms[0] * k * pieces[2, i]
    for j in later:
        work[_DOT, j] = x * others[0, j] + y * others[1, j] + z * others[2, j]
    x, y, z, reach, thickness = pieces[3, i], pieces[4, i], pieces[5, i], pieces[6, i], pieces[7, i]
    for j in later:
        apart = (x - others[3, j]) ** 2 + (y - others[4, j]) ** 2 + (z - others[5, j]) ** 2
        work[_IS_FAR, j] = 1.0 if apart >= (reach + others[6, j]) ** 2 else 0.0
    work[_IS_FAR, i] *= 0.5
    for row in range(8):
        for j in later:
            work[row, j] = 0.0
    for a in range(len(points)):
        x, y, z = points[a, 0, i], points[a, 1, i], points[a, 2, i]
        for b in range(len(points)):
            for j in later:
                squared = (x - sources[b, 0, j]) ** 2 + (y - sources[b, 1, j]) ** 2 + (z - sources[b, 2, j]) ** 2
                work[_SINE, j] = math.sqrt(squared + thickness + others[7, j])
            for j in later:
                inverse = work[_IS_FAR, j] / work[_SINE, j]
                sine, cosine = _sine_and_cosine(k * work[_SINE, j])
                work[_SINE, j], work[_COSINE, j] = sine * inverse, cosine * inverse
            for m in range(2):
                value, slope = shapes[a, m, i], terms[1] / k * shapes[a, 2 + m, i]
                for n in range(2):
                    for j in later:
                        weight = value * work[_DOT, j] * shapes[b, n, j] - slope * shapes[b, 2 + n, j]
                        work[4 * m + 2 * n, j] += weight * work[_SINE, j]
                        work[4 * m + 2 * n + 1, j] += weight * work[_COSINE, j]


@compiled
def add_far(
    k: float,
    terms: tuple[float, float],
    factor: complex,
    points: Reals,
    sources: Reals,
    shapes: Reals,
    pieces: Reals,
    others: Reals,
    functions: Integers,
    work: Reals,
    matrix: Complexes,
) -> None:
    """`work` is scratch, (WORK_ROWS, pieces)."""
    for i in range(pieces.shape[1]):
        _couple_row(k, terms, points, sources, shapes, pieces, others, i, work)
        for mine in range(4):
            row, top = functions[2 * i + mine // 2, mine % 2], 4 * (mine // 2)
            scale = -factor if mine == 0 or mine == 3 else factor
            for j in range(i, pieces.shape[1] if row >= 0 else 0):
                for n in range(2):
                    value = scale * complex(work[top + 2 * n, j], work[top + 2 * n + 1, j])
                    for side in range(2):
                        column = functions[2 * j + n, side]
                        if column >= 0:
                            matrix[row, np.uint64(column)] += value if n != side else -value
