"""Two-port algebra on S-parameters of shape (..., 2, 2), referred to 50 ohm."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from labctl.rf.arrays import Complexes, Reals

Entries: TypeAlias = tuple[Complexes, Complexes, Complexes, Complexes]
"""The entries 11, 12, 21 and 22."""

Z0 = 50.0
THROUGH: Complexes = np.array([[0, 1], [1, 0]], dtype=np.complex128)

# Stands in for a zero denominator where two ideal opens or shorts face each other.
TINY = 1e-30
# A two-port that passes nothing has no transfer matrix, so it is taken to pass this.
LEAST_TRANSMISSION = 1e-15


def matrix(a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> Complexes:
    """[[a, b], [c, d]] in the last two axes."""
    result = np.empty((*np.broadcast(a, b, c, d).shape, 2, 2), dtype=np.complex128)
    result[..., 0, 0], result[..., 0, 1], result[..., 1, 0], result[..., 1, 1] = a, b, c, d
    return result


def entries(m: Complexes) -> Entries:
    return m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1]


def _nonzero(value: Complexes) -> Complexes:
    return np.where(value == 0, TINY, value)


def cascade_entries(first: Entries, second: Entries) -> Entries:
    """`cascade`, for two-ports that are held as four arrays."""
    (a11, a12, a21, a22), (b11, b12, b21, b22) = first, second
    bounce = 1 / _nonzero(1 - a22 * b11)
    return a11 + a12 * a21 * b11 * bounce, a12 * b12 * bounce, a21 * b21 * bounce, b22 + b21 * b12 * a22 * bounce


def cascade(first: Complexes, *others: Complexes) -> Complexes:
    """Two-ports joined port 2 to port 1. Unlike transfer matrices, this holds for ones that pass nothing."""
    for second in others:
        first = matrix(*cascade_entries(entries(first), entries(second)))
    return first


def inverse(s: Complexes) -> Complexes:
    """The two-port that, cascaded with `s` on either side, gives a plain through."""
    s11, s12, s21, s22 = entries(s)
    determinant = _nonzero(s11 * s22 - s12 * s21)
    return matrix(s11 / determinant, -s21 / determinant, -s12 / determinant, s22 / determinant)


def abcd_to_s(abcd: Complexes, z0: float = Z0) -> Complexes:
    a, b, c, d = entries(abcd)
    b, c = b / z0, c * z0
    total = a + b + c + d
    return matrix((a + b - c - d) / total, 2 * (a * d - b * c) / total, 2 / total, (b - a - c + d) / total)


def s_to_abcd(s: Complexes) -> Complexes:
    s11, s12, s21, s22 = entries(s)
    loop = s12 * s21
    a, d = (1 + s11) * (1 - s22) + loop, (1 - s11) * (1 + s22) + loop
    b, c = (1 + s11) * (1 + s22) - loop, (1 - s11) * (1 - s22) - loop
    return np.asarray(matrix(a, b * Z0, c / Z0, d) / (2 * s21)[..., None, None])


def s_to_transfer(s: Complexes) -> Complexes:
    """T, with (b1, a1) = T (a2, b2)."""
    s11, s12, s21, s22 = entries(s)
    scale = 1 / np.where(np.abs(s21) < LEAST_TRANSMISSION, LEAST_TRANSMISSION, s21)
    return matrix(s12 - s11 * s22 * scale, s11 * scale, -s22 * scale, scale)


def generator_step(generator: complex) -> Complexes:
    """The lossless two-port that, put before port 1, refers its waves to a generator's impedance.

    The input reflection then reads (Zin - Zg*) / (Zin + Zg), and gains count from the available power.
    """
    total = generator + Z0
    through = 2 * np.sqrt(generator.real * Z0) / total
    return matrix((Z0 - np.conj(generator)) / total, through, through, (generator - Z0) / total)


def reflection(impedance: ArrayLike, reference: complex | Complexes = Z0) -> Complexes:
    """The power-wave reflection of an impedance: zero at a conjugate match to the reference."""
    z = np.asarray(impedance, dtype=np.complex128)
    return np.asarray((z - np.conj(reference)) / (z + reference))


def impedance(gamma: ArrayLike, z0: float = Z0) -> Complexes:
    g = np.asarray(gamma, dtype=np.complex128)
    return np.asarray(z0 * (1 + g) / _nonzero(1 - g))


def vswr(gamma: ArrayLike) -> Reals:
    """Infinite, never negative, where a reading has |reflection| of 1 or more."""
    size = np.abs(np.asarray(gamma))
    with np.errstate(divide="ignore"):
        return np.asarray((1 + size) / np.maximum(1 - size, 0.0))


def reflection_limit(largest_vswr: float) -> float:
    """The |reflection| at which the VSWR has this value."""
    return (largest_vswr - 1) / (largest_vswr + 1)


def mismatch(loads: Complexes | complex, other: Complexes | complex) -> Reals:
    """The |reflection| that a lossless match for one load leaves with another."""
    return np.asarray(np.abs((loads - other) / (1 - loads * np.conj(other))))


def input_reflection(s: Complexes, load: ArrayLike) -> Complexes:
    """The reflection at port 1 when port 2 sees the reflection `load`."""
    s11, s12, s21, s22 = entries(s)
    gamma = np.asarray(load, dtype=np.complex128)
    return np.asarray(s11 + s12 * s21 * gamma / _nonzero(1 - s22 * gamma))


def load_reflection(s: Complexes, seen: ArrayLike) -> Complexes:
    """The reflection at port 2 that shows as `seen` at port 1."""
    s11, s12, s21, s22 = entries(s)
    excess = np.asarray(seen, dtype=np.complex128) - s11
    return np.asarray(excess / _nonzero(s12 * s21 + s22 * excess))


def transducer_gain(s: Complexes, load: ArrayLike) -> Reals:
    """The power in the load over the power available at port 1: heat and mismatch together."""
    _, _, s21, s22 = entries(s)
    gamma = np.asarray(load, dtype=np.complex128)
    return np.asarray(np.abs(s21 / _nonzero(1 - s22 * gamma)) ** 2 * (1 - np.abs(gamma) ** 2))


def loss_db(gain: ArrayLike) -> Reals:
    """Infinite where nothing arrives."""
    with np.errstate(divide="ignore"):
        return np.asarray(-10 * np.log10(np.maximum(np.asarray(gain, dtype=np.float64), 0.0)))


def decibels(s: ArrayLike, floor: float = 1e-10) -> Reals:
    """Of a ratio of waves, such as an S-parameter. Sizes below `floor` count as that, so the result is finite."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(np.asarray(s)), floor)))


def largest_gain(s: Complexes) -> Reals:
    """The largest singular value, in closed form: the greatest ratio of wave out to wave in."""
    s11, s12, s21, s22 = entries(s)
    half = np.sum(s.real**2 + s.imag**2, axis=(-2, -1)) / 2
    return np.asarray(np.sqrt(half + np.sqrt(np.maximum(half**2 - np.abs(s11 * s22 - s12 * s21) ** 2, 0))))
