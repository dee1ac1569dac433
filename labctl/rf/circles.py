"""Circles and lines under the bilinear map w = (Az + B) / (Cz + D), and the loss circle of a two-port.

A map is an array (..., 2, 2) holding [[A, B], [C, D]]. Everything broadcasts.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Reals

# A difference this small, relative to its terms, is rounding error.
_ROUNDING = 1e-12
# A circle this flat strays from its line by less than the rounding of its own centre.
_FLATTEST = 1e-8


def power(wave: Complexes) -> Reals:
    """The squared modulus."""
    return np.asarray(wave.real**2 + wave.imag**2)


@dataclass(frozen=True, eq=False)
class Region:
    """The points z with a |z|^2 + 2 Re(conj(b) z) + c <= 0: a disc, the outside of one, or a half-plane."""

    a: Reals
    b: Complexes
    c: Reals
    size: Reals
    """sqrt(|b|^2 - a c), carried along because that difference loses small circles to rounding."""

    @property
    def is_line(self) -> Flags:
        """Whether this is the half-plane Re(conj(normal) z) + offset <= 0."""
        return np.asarray(self.a == 0)

    @property
    def inside_out(self) -> Flags:
        """Whether the region lies outside its circle."""
        return np.asarray(self.a < 0)

    @property
    def centre(self) -> Complexes:
        """NaN for a line."""
        return np.asarray(np.where(self.is_line, np.nan, -self.b / np.where(self.is_line, 1, self.a)))

    @property
    def radius(self) -> Reals:
        """Infinite for a line."""
        return np.asarray(np.where(self.is_line, np.inf, self.size / np.where(self.is_line, 1, np.abs(self.a))))

    @property
    def normal(self) -> Complexes:
        """Of a line: a unit vector that points out of the region. NaN for a circle."""
        return np.asarray(self.b * self._per_length)

    @property
    def offset(self) -> Reals:
        """Of a line: how far outside the region the origin lies. NaN for a circle."""
        return np.asarray(self.c / 2 * self._per_length)

    @property
    def _per_length(self) -> Reals:
        return np.asarray(1 / np.where(self.is_line & (self.b != 0), np.abs(self.b), np.nan))

    def contains(self, point: ArrayLike) -> Flags:
        z = np.asarray(point, dtype=np.complex128)
        return np.asarray(self.a * power(z) + 2 * (self.b.conj() * z).real + self.c <= 0)

    def as_circles(self) -> tuple[Complexes, Reals, Flags]:
        """Centre, radius and `inside_out`, all finite: a line is bent into a circle far larger than a Smith chart."""
        a = np.where(np.abs(self.a) < _FLATTEST, -_FLATTEST, self.a)
        squared = np.maximum(self.size**2 - (a - self.a) * self.c, 0)
        return np.asarray(-self.b / a), np.asarray(np.sqrt(squared) / np.abs(a)), np.asarray(a < 0)


def _entries(matrix: ArrayLike) -> twoport.Entries:
    array = np.asarray(matrix, dtype=np.complex128)
    if array.shape[-2:] != (2, 2):
        raise InputError(f"expected 2 by 2 matrices in the last two axes, not the shape {array.shape}")
    return twoport.entries(array)


def _difference(first: Reals, second: Reals) -> Reals:
    return np.asarray(np.where(np.abs(first - second) <= _ROUNDING * np.abs(first), 0.0, first - second))


def _where_small(p: Complexes, q: Complexes, r: Complexes, s: Complexes, limit: ArrayLike, size: Reals) -> Region:
    """Where |p z + q| <= limit |r z + s|; `size` is |p s - q r|."""
    bound = np.asarray(limit, dtype=np.float64)
    return Region(
        _difference(power(p), bound**2 * power(r)),
        q * p.conj() - bound**2 * s * r.conj(),
        power(q) - bound**2 * power(s),
        bound * size,
    )


def circle_image(mapping: ArrayLike, centre: ArrayLike, radius: ArrayLike) -> Region:
    """The image of the disc |z - centre| <= radius.

    It is inside out if the pole -D / C lies in the disc, and a half-plane if the pole lies on its rim.
    """
    if np.any(np.asarray(radius, dtype=np.float64) < 0):
        raise InputError("a circle's radius cannot be negative")
    a, b, c, d = _entries(mapping)
    middle = np.asarray(centre, dtype=np.complex128)
    return _where_small(c * middle + d, -(a * middle + b), -c, a, radius, np.abs(a * d - b * c))


def line_image(mapping: ArrayLike, normal: ArrayLike, offset: ArrayLike) -> Region:
    """The image of the half-plane Re(conj(normal) z) + offset <= 0: a half-plane if the pole is on its edge."""
    a, b, c, d = _entries(mapping)
    across, along = np.asarray(normal, dtype=np.complex128), 2 * np.asarray(offset, dtype=np.float64)
    if np.any(across == 0):
        raise InputError("a line's normal cannot be 0")
    bend = along * power(c) - 2 * (c * d.conj() * across).real
    return Region(
        np.where(np.abs(bend) <= _ROUNDING * np.abs(c * d * across), 0.0, bend),
        a * d.conj() * across + b * (c * across).conj() - along * a * c.conj(),
        along * power(a) - 2 * (a * b.conj() * across).real,
        np.abs((a * d - b * c) * across),
    )


def matchable_loads(s: ArrayLike, vswr: float, generator: complex = twoport.Z0) -> Region:
    """The reflections (at 50 ohm) of the loads that two-ports bring within a VSWR limit at a generator."""
    if not (1 <= vswr < np.inf and generator.real > 0):
        raise InputError("the VSWR limit must be 1 or more, and the generator's resistance above 0 ohm")
    s11, s12, s21, s22 = _entries(s)
    if generator != twoport.Z0:
        s11, s12, s21, s22 = _entries(twoport.cascade(twoport.generator_step(generator), np.asarray(s)))
    loop = s12 * s21
    return _where_small(loop - s11 * s22, s11, -s22, np.asarray(1 + 0j), twoport.reflection_limit(vswr), np.abs(loop))


@dataclass(frozen=True, eq=False)
class LossCircle:
    """The input impedances of a two-port with purely reactive loads, in ohms.

    Seen from its input, the two-port is Rs + jX0 in series, then Rp in shunt, then a lossless two-port.
    """

    rs: Reals
    rp: Reals
    """Infinite where no loss is in shunt. The circle is then the line Re Z = Rs, and X0 is 0."""
    x0: Reals

    @property
    def centre(self) -> Complexes:
        return np.asarray(self.rs + self.radius + 1j * self.x0)

    @property
    def radius(self) -> Reals:
        return self.rp / 2

    def burnt(self, input_impedance: ArrayLike) -> Reals:
        """The fraction of the input power that turns to heat, when the input shows this impedance."""
        z = np.asarray(input_impedance, dtype=np.complex128)
        return np.asarray((self.rs + power(z - self.rs - 1j * self.x0) / self.rp) / z.real)


def loss_circle(abcd: ArrayLike) -> LossCircle:
    """The loss circle of reciprocal two-ports, from their ABCD matrices."""
    a, b, c, d = _entries(abcd)
    shunt, mixed, size = 2 * (c * d.conj()).real, a * d.conj() + b * c.conj(), np.abs(a * d - b * c)
    flat = np.abs(shunt) <= _ROUNDING * (power(c) * twoport.Z0 + power(d) / twoport.Z0)
    shunt = np.where(flat, 1.0, shunt)
    x0 = np.where(flat, 0.0, mixed.imag / shunt)
    # Equal to Re(centre) - radius, without the difference of two large numbers.
    rs = (2 * (a * b.conj()).real - mixed.imag * x0) / (mixed.real + size)
    return LossCircle(np.asarray(rs), np.where(flat, np.inf, 2 * size / shunt), x0)
