"""2 x 2 complex matrices for compiled code: tuples of the entries 11, 12, 21, 22, or such rows of a table."""

from typing import Any, TypeAlias

from labctl.rf.arrays import Complexes
from labctl.rf.compiled import inner

Matrix: TypeAlias = tuple[complex, complex, complex, complex]


@inner
def square(value: complex) -> float:
    """Of the modulus."""
    return value.real * value.real + value.imag * value.imag


@inner
def get(table: Complexes, row: Any) -> Matrix:
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3]


@inner
def put(table: Complexes, row: Any, m: Matrix) -> None:
    table[row, 0], table[row, 1], table[row, 2], table[row, 3] = m


@inner
def plus(a: Matrix, b: Matrix, factor: float) -> Matrix:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3]


@inner
def product(a: Matrix, b: Matrix) -> Matrix:
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@inner
def adjoint(a: Matrix) -> Matrix:
    return a[0].conjugate(), a[2].conjugate(), a[1].conjugate(), a[3].conjugate()


@inner
def dot(a: Matrix, b: Matrix) -> float:
    return (a[0].conjugate() * b[0] + a[1].conjugate() * b[1] + a[2].conjugate() * b[2] + a[3].conjugate() * b[3]).real


@inner
def reciprocal(value: complex) -> complex:
    return value.conjugate() * (1 / (square(value) + 1e-100))
