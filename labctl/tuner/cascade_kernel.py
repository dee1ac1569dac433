"""Compiled least squares for a cascade at one frequency: Levenberg-Marquardt with conjugate gradients.

The unknowns are one S-matrix for each slot. A reading is the cascade of its slots with a fixed joint between
them, and a change dX in one of them changes it by U dX V. Matrices are tuples of entries 11, 12, 21, 22.
"""

from typing import TypeAlias

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled

Matrix: TypeAlias = tuple[complex, complex, complex, complex]

THROUGH = (0j, 1 + 0j, 1 + 0j, 0j)
MOST_STEPS = 60
MOST_GRADIENTS = 150


@compiled
def _get(table: Complexes, row: int) -> Matrix:
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3]


@compiled
def _put(table: Complexes, row: int, m: Matrix) -> None:
    table[row, 0], table[row, 1], table[row, 2], table[row, 3] = m


@compiled
def _sum(a: Matrix, b: Matrix, factor: float) -> Matrix:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3]


@compiled
def _product(a: Matrix, b: Matrix) -> Matrix:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@compiled
def _adjoint(a: Matrix) -> Matrix:
    return a[0].conjugate(), a[2].conjugate(), a[1].conjugate(), a[3].conjugate()


@compiled
def _dot(a: Matrix, b: Matrix) -> float:
    return (
        a[0].conjugate() * b[0] + a[1].conjugate() * b[1] + a[2].conjugate() * b[2] + a[3].conjugate() * b[3]
    ).real


@compiled
def _reciprocal(value: complex) -> complex:
    return value.conjugate() * (1 / (value.real * value.real + value.imag * value.imag + 1e-60))


@compiled
def _cascade(a: Matrix, b: Matrix) -> Matrix:
    bounce = _reciprocal(1 - a[3] * b[0])
    back, forth = a[1] * bounce, b[2] * bounce
    return a[0] + back * a[2] * b[0], back * b[1], forth * a[2], b[3] + forth * b[1] * a[3]


@compiled
def misfit(x: Complexes, joint: Matrix, slots: Integers, readings: Complexes, weights: Reals) -> float:
    """The weighted sum of squared errors."""
    total = 0.0
    for row in range(len(slots)):
        s = _get(x, slots[row, 0])
        for stage in range(1, slots.shape[1]):
            s = _cascade(_cascade(s, joint), _get(x, slots[row, stage]))
        error = _sum(_get(readings, row), s, -1.0)
        total += weights[row] * _dot(error, error)
    return total


@compiled
def _linearise(
    x: Complexes,
    joint: Matrix,
    slots: Integers,
    readings: Complexes,
    weights: Reals,
    u: Complexes,
    v: Complexes,
) -> tuple[Complexes, Complexes]:
    """Fill in U and V, and return the gradient and the diagonal blocks of the normal matrix."""
    stages = slots.shape[1]
    gradient = np.zeros((len(x), 4), dtype=np.complex128)
    blocks = np.zeros((4 * len(x), 4), dtype=np.complex128)
    before = np.empty((stages, 4), dtype=np.complex128)
    for row in range(len(slots)):
        s = THROUGH
        for stage in range(stages):
            if stage:
                s = _cascade(s, joint)
            _put(before, stage, s)
            s = _cascade(s, _get(x, slots[row, stage]))
        error = _sum(_get(readings, row), s, -1.0)

        b = THROUGH
        for stage in range(stages - 1, -1, -1):
            slot = slots[row, stage]
            a, m = _get(before, stage), _get(x, slot)
            near, far = 1 - m[0] * a[3], 1 - m[3] * b[0]
            scale = _reciprocal(near * far - m[1] * m[2] * a[3] * b[0])
            left = _product((a[1] * scale, 0j, 0j, b[2] * scale), (far, m[1] * b[0], m[2] * a[3], near))
            right = _product((far, m[1] * a[3], m[2] * b[0], near), (a[2] * scale, 0j, 0j, b[1] * scale))
            _put(u, row * stages + stage, left)
            _put(v, row * stages + stage, right)
            pull = _product(_product(_adjoint(left), error), _adjoint(right))
            _put(gradient, slot, _sum(_get(gradient, slot), pull, weights[row]))
            p, q = _product(_adjoint(left), left), _product(right, _adjoint(right))
            for i in range(2):
                for j in range(2):
                    entries = (
                        p[2 * i] * q[j],
                        p[2 * i] * q[2 + j],
                        p[2 * i + 1] * q[j],
                        p[2 * i + 1] * q[2 + j],
                    )
                    at = 4 * slot + 2 * i + j
                    _put(blocks, at, _sum(_get(blocks, at), entries, weights[row]))
            b = _cascade(joint, _cascade(m, b))
    return gradient, blocks


@compiled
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
    u: Complexes,
    v: Complexes,
    slots: Integers,
    weights: Reals,
    residual: Complexes,
    blocks: Complexes,
    damping: float,
) -> Complexes:
    """The damped Gauss-Newton step, by conjugate gradients with the diagonal blocks as preconditioner."""
    count, stages = len(residual), slots.shape[1]
    _invert_blocks(blocks, damping)
    step, direction = np.zeros((count, 4), dtype=np.complex128), np.zeros((count, 4), dtype=np.complex128)
    work = np.empty((count, 4), dtype=np.complex128)
    zero = (0j, 0j, 0j, 0j)
    first = previous = np.inf
    for iteration in range(MOST_GRADIENTS):
        size = 0.0
        for slot in range(count):
            r = _get(residual, slot)
            for i in range(4):
                b = _get(blocks, 4 * slot + i)
                work[slot, i] = b[0] * r[0] + b[1] * r[1] + b[2] * r[2] + b[3] * r[3]
            size += _dot(r, _get(work, slot))
        if iteration == 0:
            first = size
        if not size > 1e-5 * first:
            break
        for slot in range(count):
            _put(direction, slot, _sum(_get(work, slot), _get(direction, slot), size / previous))
            _put(work, slot, _sum(zero, _get(direction, slot), damping))
        previous = size

        for row in range(len(slots)):
            change = zero
            for stage in range(stages):
                at = row * stages + stage
                part = _product(_product(_get(u, at), _get(direction, slots[row, stage])), _get(v, at))
                change = _sum(change, part, weights[row])
            for stage in range(stages):
                at, slot = row * stages + stage, slots[row, stage]
                pull = _product(_product(_adjoint(_get(u, at)), change), _adjoint(_get(v, at)))
                _put(work, slot, _sum(_get(work, slot), pull, 1.0))

        curvature = 0.0
        for slot in range(count):
            curvature += _dot(_get(direction, slot), _get(work, slot))
        for slot in range(count):
            _put(step, slot, _sum(_get(step, slot), _get(direction, slot), size / curvature))
            _put(residual, slot, _sum(_get(residual, slot), _get(work, slot), -size / curvature))
    return step


@compiled
def refine(
    x: Complexes, joint: Matrix, slots: Integers, readings: Complexes, weights: Reals
) -> tuple[Complexes, float]:
    """The slots' matrices that fit the readings best, starting from `x`, and their misfit."""
    u, v = np.empty((slots.size, 4), dtype=np.complex128), np.empty((slots.size, 4), dtype=np.complex128)
    cost = misfit(x, joint, slots, readings, weights)
    damping = 1e-6
    for _ in range(MOST_STEPS):
        if cost < 1e-22 * len(slots) or damping > 1e6:
            break
        gradient, blocks = _linearise(x, joint, slots, readings, weights, u, v)
        trial = _solve(u, v, slots, weights, gradient, blocks, damping)
        for slot in range(len(x)):
            _put(trial, slot, _sum(_get(trial, slot), _get(x, slot), 1.0))
        trial_cost = misfit(trial, joint, slots, readings, weights)
        settled = abs(trial_cost - cost) < 2e-3 * cost and damping < 0.1
        if trial_cost < cost:
            x, cost, damping = trial, trial_cost, max(damping / 10, 1e-9)
        else:
            damping = max(damping * 30, 1e-3)
        if settled:
            break
    return x, cost
