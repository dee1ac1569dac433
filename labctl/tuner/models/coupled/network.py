"""A tuner in one mode as a network of on/off contacts, at its measured frequencies and between them.

With x the contacts that differ from a base code, U of shape (N, 2), and K symmetric with a zero diagonal:

    S(code) = S0 + Ux^T (I - Kxx)^-1 Ux
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.models.interpolation import interpolate, neighbours, polynomial_weights

_POINTS = 6
# A tree over this many bits is built within the processor's cache.
_BLOCK_BITS = 15
_PROBES = 48
# The matrix is rough where its neighbours predict it worse than this, rms in S, and clearly worse than S's own do.
_ROUGH_MISS, _CLEARLY_WORSE = 0.003, 2.0

_lower_triangle = cache(np.tril_indices)


@cache
def _bit_reversed(width: int) -> Integers:
    return np.arange(1 << width, dtype=np.int64).reshape((2,) * width).T.ravel()


def _triangle(matrix: Complexes) -> Complexes:
    return matrix[_lower_triangle(len(matrix))]


def predict(matrix: Complexes, bits: Integers, flips: Integers) -> Complexes:
    """S, (len(flips), 2, 2), of the codes that differ from the base in the bits of `flips`."""
    from labctl.tuner.models.coupled import codes_kernel

    return codes_kernel.predict(_triangle(matrix), bits, flips).reshape(-1, 2, 2)


@dataclass(frozen=True)
class Network:
    base: int
    bits: Integers
    """The bit that moves each contact, rising."""
    matrix: Complexes
    """[[S0, U^T], [U, K]] at each frequency: (F, 2 + len(bits), 2 + len(bits))."""

    @cached_property
    def width(self) -> int:
        """How many of a code's low bits matter: those of all the banks, or none in a bypass."""
        return int(self.bits.max(initial=-1)) + 1


class Interpolant:
    """A network at any frequency.

    Its matrix is interpolated where that is smooth. Around a resonance within the tuner it has poles, and beyond one
    the fits at neighbouring frequencies need not resemble each other. There each code's S is interpolated instead.
    """

    def __init__(self, network: Network, grid: Reals, poles: int) -> None:
        self._network, self._grid, self._poles = network, grid, poles
        self._probes = np.sort(np.random.default_rng(0).integers(1 << network.width, size=_PROBES))
        self._rough: dict[int, bool] = {}

    def _matrix(self, points: Integers, frequency: float) -> Complexes:
        """From the nearest of these points of the grid."""
        count = min(_POINTS, len(points))
        first = max(min(int(self._grid[points].searchsorted(frequency)) - count // 2, len(points) - count), 0)
        near = points[first : first + count]
        weights = polynomial_weights(np.log(self._grid[near]), float(np.log(frequency)), count - 1)
        return np.asarray(np.einsum("f,fij->ij", weights, self._network.matrix[near]))

    def _s_code_by_code(self, points: Integers, frequency: float, flips: Integers) -> Complexes:
        near = points[neighbours(self._grid[points], frequency)]
        s = np.stack([predict(matrix, self._network.bits, flips) for matrix in self._network.matrix[near]])
        return interpolate(self._grid[near], s, frequency, self._poles)

    def _around(self, point: int) -> Integers:
        return np.arange(max(point - _POINTS, 0), min(point + _POINTS + 1, len(self._grid)))

    def _is_rough_at(self, point: int) -> bool:
        """Tries both ways on a point of the grid, from the others."""
        if point not in self._rough:
            around, frequency, bits = self._around(point), float(self._grid[point]), self._network.bits
            others, known = around[around != point], predict(self._network.matrix[point], bits, self._probes)

            def miss(s: Complexes) -> float:
                return float(np.sqrt(np.mean(np.abs(s - known) ** 2)))

            by_matrix = miss(predict(self._matrix(others, frequency), bits, self._probes))
            self._rough[point] = by_matrix > _ROUGH_MISS and by_matrix > _CLEARLY_WORSE * miss(
                self._s_code_by_code(others, frequency, self._probes)
            )
        return self._rough[point]

    def _place(self, frequency: float) -> tuple[Integers, bool]:
        """The points of the grid around a frequency, and whether the matrix is rough there."""
        above, last = int(self._grid.searchsorted(frequency)), len(self._grid) - 1
        if last < _POINTS or self._grid[above] == frequency:
            return self._around(above), False
        return self._around(above), self._is_rough_at(max(above - 1, 1)) or self._is_rough_at(min(above, last - 1))

    def s(self, codes: Integers, frequency: float) -> Complexes:
        """Sorted codes are quickest."""
        (points, is_rough), flips = self._place(frequency), codes ^ self._network.base
        if is_rough:
            return self._s_code_by_code(points, frequency, flips)
        return predict(self._matrix(points, frequency), self._network.bits, flips)

    def blocks(self, frequency: float) -> Iterator[tuple[Integers, Complexes]]:
        """Every code of the mode once, with its transfer matrix, (len(codes), 4)."""
        from labctl.tuner.models.coupled.codes_kernel import every_transfer

        network, (points, is_rough) = self._network, self._place(frequency)
        triangle, width = _triangle(self._matrix(points, frequency)), min(network.width, _BLOCK_BITS)
        # In this order the first few blocks already reach most of what the tuner can.
        for first in (_bit_reversed(network.width - width) << width).tolist():
            if is_rough:
                flips = np.arange(first, first + (1 << width))
                transfer = twoport.s_to_transfer(self._s_code_by_code(points, frequency, flips)).reshape(-1, 4)
            else:
                flips, transfer = _bit_reversed(width) ^ first, every_transfer(triangle, network.bits, first, width)
            yield flips ^ network.base, transfer
