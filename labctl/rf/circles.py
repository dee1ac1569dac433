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


def _described(item: object, *names: str) -> str:
    shown = (np.array2string(np.asarray(getattr(item, name)), precision=4, threshold=4, edgeitems=1) for name in names)
    return f"<{type(item).__name__} {' '.join(' '.join(map('{}={}'.format, names, shown)).split())}>"


@dataclass(frozen=True, eq=False)
class Region:
    """A disc, the outside of a disc, or a half-plane in the complex plane; or an array of them.

    It holds the points z with a |z|^2 + 2 Re(conj(b) z) + c <= 0.

    Attributes:
        a: Positive for a disc, negative for the outside of one, and 0 for a half-plane.
        b: The complex coefficient of the inequality.
        c: The constant of the inequality.
        size: sqrt(|b|^2 - a c). It is stored because computing it would lose small circles to rounding.
    """

    a: Reals
    b: Complexes
    c: Reals
    size: Reals

    def __repr__(self) -> str:
        return _described(self, "centre", "radius", "inside_out")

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
        """The centre of the circle. NaN for a half-plane."""
        return np.asarray(np.where(self.is_line, np.nan, -self.b / np.where(self.is_line, 1, self.a)))

    @property
    def radius(self) -> Reals:
        """The radius of the circle. Infinite for a half-plane."""
        return np.asarray(np.where(self.is_line, np.inf, self.size / np.where(self.is_line, 1, np.abs(self.a))))

    @property
    def normal(self) -> Complexes:
        """The unit vector that points out of a half-plane. NaN for a circle."""
        return np.asarray(self.b * self._per_length)

    @property
    def offset(self) -> Reals:
        """How far the origin lies outside a half-plane. NaN for a circle."""
        return np.asarray(self.c / 2 * self._per_length)

    @property
    def _per_length(self) -> Reals:
        return np.asarray(1 / np.where(self.is_line & (self.b != 0), np.abs(self.b), np.nan))

    def contains(self, point: ArrayLike) -> Flags:
        """Test whether points lie in the region or on its edge.

        Args:
            point: Complex numbers, which broadcast against the array of regions.

        Returns:
            A flag for each point.
        """
        z = np.asarray(point, dtype=np.complex128)
        return np.asarray(self.a * power(z) + 2 * (self.b.conj() * z).real + self.c <= 0)

    def as_circles(self) -> tuple[Complexes, Reals, Flags]:
        """Return finite `centre`, `radius` and `inside_out` arrays. A half-plane becomes a very large circle."""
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
    """Map the disc |z - centre| <= radius through w = (Az + B) / (Cz + D). The arguments broadcast.

    Args:
        mapping: [[A, B], [C, D]], or an array of shape (..., 2, 2).
        centre: The complex centre of the disc.
        radius: The radius of the disc.

    Returns:
        The image. It is the outside of a circle if the pole -D / C lies in the disc, and a half-plane if the pole
        lies on its rim.

    Raises:
        InputError: If the mapping is not 2 by 2, or the radius is negative.
    """
    if np.any(np.asarray(radius, dtype=np.float64) < 0):
        raise InputError("a circle's radius cannot be negative")
    a, b, c, d = _entries(mapping)
    middle = np.asarray(centre, dtype=np.complex128)
    return _where_small(c * middle + d, -(a * middle + b), -c, a, radius, np.abs(a * d - b * c))


def line_image(mapping: ArrayLike, normal: ArrayLike, offset: ArrayLike) -> Region:
    """Map the half-plane Re(conj(normal) z) + offset <= 0 through w = (Az + B) / (Cz + D). The arguments broadcast.

    Args:
        mapping: [[A, B], [C, D]], or an array of shape (..., 2, 2).
        normal: A complex number that points out of the half-plane.
        offset: The real constant of the inequality.

    Returns:
        The image. It is a half-plane if the pole -D / C lies on the edge, and is bounded by a circle otherwise.

    Raises:
        InputError: If the mapping is not 2 by 2, or the normal is 0.
    """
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
    """Find the loads that a two-port matches to a generator.

    Args:
        s: S-parameters at 50 ohm, of shape (..., 2, 2). Port 1 faces the generator.
        vswr: The VSWR limit at the generator.
        generator: The generator's impedance in ohms. A match is a conjugate match.

    Returns:
        The region of load reflections (at 50 ohm) for each two-port.

    Raises:
        InputError: If `s` is not 2 by 2, the limit is below 1, or the generator's resistance is not positive.
    """
    if not (1 <= vswr < np.inf and generator.real > 0):
        raise InputError("the VSWR limit must be 1 or more, and the generator's resistance above 0 ohm")
    s11, s12, s21, s22 = _entries(s)
    if generator != twoport.Z0:
        s11, s12, s21, s22 = _entries(twoport.cascade(twoport.generator_step(generator), np.asarray(s)))
    loop = s12 * s21
    return _where_small(loop - s11 * s22, s11, -s22, np.asarray(1 + 0j), twoport.reflection_limit(vswr), np.abs(loop))


@dataclass(frozen=True, eq=False)
class LossCircle:
    """The circle of input impedances that a two-port shows with purely reactive loads.

    It gives an equivalent circuit at one frequency. From the input, that is Rs + jX0 in series, then Rp in shunt,
    then a lossless two-port.

    Attributes:
        rs: The series resistance in ohms.
        rp: The shunt resistance in ohms. If it is infinite, the circle is the line Re Z = Rs, and X0 is 0.
        x0: The series reactance in ohms.
    """

    rs: Reals
    rp: Reals
    x0: Reals

    def __repr__(self) -> str:
        return _described(self, "rs", "rp", "x0")

    @property
    def centre(self) -> Complexes:
        """The centre, Rs + Rp / 2 + jX0, in ohms."""
        return np.asarray(self.rs + self.radius + 1j * self.x0)

    @property
    def radius(self) -> Reals:
        """The radius, Rp / 2, in ohms."""
        return self.rp / 2

    def burnt(self, input_impedance: ArrayLike) -> Reals:
        """Calculate the fraction of the input power that is dissipated in the two-port.

        Args:
            input_impedance: The impedance in ohms that the input shows with the load connected.

        Returns:
            A fraction: 1 on the circle, and less inside it.
        """
        z = np.asarray(input_impedance, dtype=np.complex128)
        return np.asarray((self.rs + power(z - self.rs - 1j * self.x0) / self.rp) / z.real)


def loss_circle(abcd: ArrayLike) -> LossCircle:
    """Find the loss circle and the equivalent circuit of a reciprocal two-port.

    Args:
        abcd: ABCD matrices of shape (..., 2, 2), with B in ohms and C in siemens.

    Returns:
        Rs, Rp and X0 for each two-port.

    Raises:
        InputError: If the matrices are not 2 by 2.
    """
    a, b, c, d = _entries(abcd)
    shunt, mixed, size = 2 * (c * d.conj()).real, a * d.conj() + b * c.conj(), np.abs(a * d - b * c)
    flat = np.abs(shunt) <= _ROUNDING * (power(c) * twoport.Z0 + power(d) / twoport.Z0)
    shunt = np.where(flat, 1.0, shunt)
    x0 = np.where(flat, 0.0, mixed.imag / shunt)
    # Equal to Re(centre) - radius, without the difference of two large numbers.
    rs = (2 * (a * b.conj()).real - mixed.imag * x0) / (mixed.real + size)
    return LossCircle(np.asarray(rs), np.where(flat, np.inf, 2 * size / shunt), x0)
