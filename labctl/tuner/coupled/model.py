"""The coupled model: any reciprocal network of on/off contacts, cascade or not.

With x the contacts that differ from a base code, U of shape (N, 2), and K symmetric with a zero diagonal:

    S(code) = S0 + Ux^T (I - Kxx)^-1 Ux
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.interpolation import polynomial_weights
from labctl.tuner.model import FitRecord, Index, Model
from labctl.tuner.spec import Tuner

_POINTS = 6
# A tree over this many bits is built within the processor's cache.
_BLOCK_BITS = 15
# Trees take about 75 bytes a code. Beyond this many codes they are built for each search, and dropped.
_MOST_CODES_KEPT = 1 << 22

_lower_triangle = cache(np.tril_indices)


@cache
def _bit_reversed(width: int) -> Integers:
    return np.arange(1 << width, dtype=np.int64).reshape((2,) * width).T.ravel()


def predict(matrix: Complexes, bits: Integers, flips: Integers) -> Complexes:
    """S, (len(flips), 2, 2), of the codes that differ from the base in the bits of `flips`."""
    from labctl.tuner.coupled import codes_kernel

    return codes_kernel.predict(matrix[_lower_triangle(len(matrix))], bits, flips).reshape(-1, 2, 2)


@dataclass(frozen=True)
class Network:
    """The tuner in one mode."""

    base: int
    bits: Integers
    """The bit that moves each contact, rising."""
    matrix: Complexes
    """[[S0, U^T], [U, K]] at each frequency: (F, 2 + len(bits), 2 + len(bits))."""

    @cached_property
    def width(self) -> int:
        """How many of a code's low bits matter: those of all the banks, or none in a bypass."""
        return int(self.bits.max(initial=-1)) + 1


@dataclass(frozen=True)
class _Block:
    """Neighbouring codes at one frequency."""

    network: Network
    triangle: Complexes
    generator: complex
    first: int

    def index(self) -> Index:
        from labctl.tuner.coupled.codes_kernel import every_transfer
        from labctl.tuner.index import block_index

        network, width = self.network, min(self.network.width, _BLOCK_BITS)
        transfer = every_transfer(self.triangle, network.bits, self.first, width)
        return block_index(_bit_reversed(width) ^ (self.first ^ network.base), transfer, self.generator)

    def offer(self, load: complex, limit: float, criterion: int, heap: Reals) -> None:
        self.index().offer(load, limit, criterion, heap)


class CoupledModel(Model):
    """Exact whatever the strays and coupling, between banks as well as inside them."""

    kind = "coupled"
    _widest_step = 1.21

    def __init__(self, tuner: Tuner, frequency: Reals, networks: Sequence[Network], record: FitRecord) -> None:
        super().__init__(tuner, frequency, record)
        self.networks = tuple(networks)
        self._position = np.log(frequency)
        self._searched = sum(1 << network.width for network in networks)
        self._indexes_kept = min(max(_MOST_CODES_KEPT // self._searched, 1), self._indexes_kept)

    def _matrix(self, network: Network, frequency: float) -> Complexes:
        count = min(_POINTS, len(self.frequency))
        first = max(min(int(self.frequency.searchsorted(frequency)) - count // 2, len(self.frequency) - count), 0)
        near = slice(first, first + count)
        weights = polynomial_weights(self._position[near], float(np.log(frequency)), count - 1)
        return np.asarray(np.einsum("f,fij->ij", weights, network.matrix[near]))

    def _s(self, codes: Integers, frequency: float) -> Complexes:
        result = np.empty((len(codes), 2, 2), dtype=np.complex128)
        order = np.argsort(codes, kind="stable")
        ordered = codes[order]
        ends = ordered.searchsorted(np.arange(len(self.networks) + 1) << self.tuner.mode_field.shift)
        for network, start, stop in zip(self.networks, ends[:-1], ends[1:], strict=True):
            if start < stop:
                flips = ordered[start:stop] ^ network.base
                result[order[start:stop]] = predict(self._matrix(network, frequency), network.bits, flips)
        return result

    def _build_indexes(self, frequency: float, generator: complex) -> Sequence[Index]:
        blocks: list[_Block] = []
        for network in self.networks:
            matrix = self._matrix(network, frequency)
            triangle = matrix[_lower_triangle(len(matrix))]
            blocks += [
                _Block(network, triangle, generator, at) for at in range(0, 1 << network.width, 1 << _BLOCK_BITS)
            ]
        return blocks if self._searched > _MOST_CODES_KEPT else [block.index() for block in blocks]
