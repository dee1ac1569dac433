"""Compiled least squares for a cascade at one frequency: Levenberg-Marquardt with conjugate gradients.

The unknowns are one S-matrix for each slot. A reading is the cascade of its slots with a fixed joint between
them, and a change dX in one of them changes it by U dX V.
"""

from itertools import count

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled, inner
from labctl.rf.matrix_kernel import Matrix, adjoint, dot, get, plus, product, put, reciprocal
from labctl.tuner.least_squares import Attempt, Damping, levenberg_marquardt

THROUGH = (0j, 1 + 0j, 1 + 0j, 0j)
MOST_STEPS = 60
MOST_GRADIENTS = 150
_DAMPING = Damping(fall=10, rise=30, least_after_failure=1e-3, least=1e-9, most=1e6)


@inner
def _cascade(a: Matrix, b: Matrix) -> Matrix:
    bounce = reciprocal(1 - a[3] * b[0])
    back, forth = a[1] * bounce, b[2] * bounce
    return a[0] + back * a[2] * b[0], back * b[1], forth * a[2], b[3] + forth * b[1] * a[3]


@compiled
def predict(x: Complexes, joint: Matrix, stages: Integers, codes: Integers) -> Complexes:
    """S of each code. A row of `stages` holds a stage's first bit and its width."""
    result = np.empty((len(codes), 4), dtype=np.complex128)
    joined = np.empty((len(x), 4), dtype=np.complex128)
    for slot in range(len(x)):
        put(joined, slot, _cascade(joint, get(x, slot)) if slot >> stages[0, 1] else get(x, slot))
    # Codes are taken a few at a time, so that the processor can overlap their divisions.
    for start in range(0, len(codes), 256):
        first = 0
        for stage in range(len(stages)):
            shift, size = stages[stage, 0], 1 << stages[stage, 1]
            for row in range(start, min(start + 256, len(codes))):
                part = get(joined, first + (codes[row] >> shift & size - 1))
                put(result, row, _cascade(get(result, row), part) if stage else part)
            first += size
    return result


@compiled
def misfit(x: Complexes, joint: Matrix, slots: Integers, readings: Complexes, weights: Reals) -> float:
    """The weighted sum of squared errors."""
    total = 0.0
    for row in range(len(slots)):
        s = get(x, slots[row, 0])
        for stage in range(1, slots.shape[1]):
            s = _cascade(_cascade(s, joint), get(x, slots[row, stage]))
        error = plus(get(readings, row), s, -1.0)
        total += weights[row] * dot(error, error)
    return total


@compiled
def _linearise(
    x: Complexes, joint: Matrix, slots: Integers, readings: Complexes, weights: Reals
) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """U, V, the gradient, and the diagonal blocks of the normal matrix."""
    u, v = np.empty((slots.size, 4), dtype=np.complex128), np.empty((slots.size, 4), dtype=np.complex128)
    stages = slots.shape[1]
    gradient = np.zeros((len(x), 4), dtype=np.complex128)
    blocks = np.zeros((4 * len(x), 4), dtype=np.complex128)
    before = np.empty((stages, 4), dtype=np.complex128)
    for row in range(len(slots)):
        s = THROUGH
        for stage in range(stages):
            if stage:
                s = _cascade(s, joint)
            put(before, stage, s)
            s = _cascade(s, get(x, slots[row, stage]))
        error = plus(get(readings, row), s, -1.0)

        b = THROUGH
        for stage in range(stages - 1, -1, -1):
            slot = slots[row, stage]
            a, m = get(before, stage), get(x, slot)
            near, far = 1 - m[0] * a[3], 1 - m[3] * b[0]
            scale = reciprocal(near * far - m[1] * m[2] * a[3] * b[0])
            left = product((a[1] * scale, 0j, 0j, b[2] * scale), (far, m[1] * b[0], m[2] * a[3], near))
            right = product((far, m[1] * a[3], m[2] * b[0], near), (a[2] * scale, 0j, 0j, b[1] * scale))
            put(u, row * stages + stage, left)
            put(v, row * stages + stage, right)
            pull = product(product(adjoint(left), error), adjoint(right))
            put(gradient, slot, plus(get(gradient, slot), pull, weights[row]))
            p, q = product(adjoint(left), left), product(right, adjoint(right))
            for i in range(2):
                for j in range(2):
                    entries = (
                        p[2 * i] * q[j],
                        p[2 * i] * q[2 + j],
                        p[2 * i + 1] * q[j],
                        p[2 * i + 1] * q[2 + j],
                    )
                    at = 4 * slot + 2 * i + j
                    put(blocks, at, plus(get(blocks, at), entries, weights[row]))
            b = _cascade(joint, _cascade(m, b))
    return u, v, gradient, blocks


@inner
def _invert_blocks(blocks: Complexes, damping: float) -> None:
    """Gauss-Jordan in place; the damped blocks are positive definite and need no pivoting."""
    for first in range(0, len(blocks), 4):
        for i in range(4):
            blocks[first + i, i] += damping
        for i in range(4):
            pivot = 1 / blocks[first + i, i].real
            blocks[first + i, i] = 1
            for k in range(4):
                blocks[first + i, k] *= pivot
            for j in range(4):
                if j != i:
                    factor = blocks[first + j, i]
                    blocks[first + j, i] = 0
                    for k in range(4):
                        blocks[first + j, k] -= factor * blocks[first + i, k]


@compiled
def _solve(
    u: Complexes, v: Complexes, slots: Integers, weights: Reals, residual: Complexes, blocks: Complexes, damping: float
) -> Complexes:
    """The damped Gauss-Newton step, by conjugate gradients with the diagonal blocks as preconditioner."""
    total, stages = len(residual), slots.shape[1]
    _invert_blocks(blocks, damping)
    step, direction = np.zeros((total, 4), dtype=np.complex128), np.zeros((total, 4), dtype=np.complex128)
    work = np.empty((total, 4), dtype=np.complex128)
    zero = (0j, 0j, 0j, 0j)
    first = previous = np.inf
    for iteration in range(MOST_GRADIENTS):
        size = 0.0
        for slot in range(total):
            r = get(residual, slot)
            for i in range(4):
                b = get(blocks, 4 * slot + i)
                work[slot, i] = b[0] * r[0] + b[1] * r[1] + b[2] * r[2] + b[3] * r[3]
            size += dot(r, get(work, slot))
        if iteration == 0:
            first = size
        if not size > 1e-5 * first:
            break
        for slot in range(total):
            put(direction, slot, plus(get(work, slot), get(direction, slot), size / previous))
            put(work, slot, plus(zero, get(direction, slot), damping))
        previous = size

        for row in range(len(slots)):
            change = zero
            for stage in range(stages):
                at = row * stages + stage
                part = product(product(get(u, at), get(direction, slots[row, stage])), get(v, at))
                change = plus(change, part, weights[row])
            for stage in range(stages):
                at, slot = row * stages + stage, slots[row, stage]
                pull = product(product(adjoint(get(u, at)), change), adjoint(get(v, at)))
                put(work, slot, plus(get(work, slot), pull, 1.0))

        curvature = 0.0
        for slot in range(total):
            curvature += dot(get(direction, slot), get(work, slot))
        for slot in range(total):
            put(step, slot, plus(get(step, slot), get(direction, slot), size / curvature))
            put(residual, slot, plus(get(residual, slot), get(work, slot), -size / curvature))
    return step


def refine(x: Complexes, joint: Matrix, slots: Integers, readings: Complexes, weights: Reals) -> Complexes:
    """The slots' matrices that fit the readings best, starting from `x`."""
    tries = count(1)

    def linearise(state: tuple[Complexes, float]) -> Attempt[tuple[Complexes, float]] | None:
        x, cost = state
        if cost < 1e-22 * len(slots):
            return None
        u, v, gradient, blocks = _linearise(x, joint, slots, readings, weights)

        def attempt(damping: float) -> tuple[tuple[Complexes, float] | None, bool]:
            trial = x + _solve(u, v, slots, weights, gradient.copy(), blocks.copy(), damping)
            trial_cost = misfit(trial, joint, slots, readings, weights)
            stop = next(tries) == MOST_STEPS or (abs(trial_cost - cost) < 2e-3 * cost and damping < 0.1)
            return (trial, trial_cost) if trial_cost < cost else None, stop

        return attempt

    start = x, misfit(x, joint, slots, readings, weights)
    return levenberg_marquardt(start, linearise, 1e-6, _DAMPING, MOST_STEPS)[0]
