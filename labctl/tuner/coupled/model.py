"""The coupled model: any reciprocal network of on/off contacts, cascade or not.

With x the contacts that differ from a base code, U of shape (N, 2), and K symmetric with a zero diagonal:

    S(code) = S0 + Ux^T (I - Kxx)^-1 Ux
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.interpolation import polynomial_weights
from labctl.tuner.model import FitRecord, Index, Model
from labctl.tuner.plans import coupled_excess
from labctl.tuner.spec import Tuner

_POINTS = 6
# A tree over this many bits is built within the processor's cache.
_BLOCK_BITS = 15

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


class CoupledModel(Model):
    """Exact whatever the strays and coupling, between banks as well as inside them."""

    kind = "coupled"
    _widest_step = 1.21

    def __init__(self, tuner: Tuner, frequency: Reals, networks: Sequence[Network], record: FitRecord) -> None:
        super().__init__(tuner, frequency, record)
        self.networks = tuple(networks)
        self._position = np.log(frequency)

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

    @property
    def index_size(self) -> int:
        return sum(1 << network.width for network in self.networks)

    def build_indexes(self, frequency: float, generator: complex) -> Iterator[Index]:
        from labctl.tuner.coupled.codes_kernel import every_transfer
        from labctl.tuner.index import block_index

        if excess := coupled_excess(self.tuner):
            raise InputError(f"{excess}, or fit a cascade model")
        for network in self.networks:
            matrix = self._matrix(network, frequency)
            triangle, width = matrix[_lower_triangle(len(matrix))], min(network.width, _BLOCK_BITS)
            # In this order the first few blocks already reach most of what the tuner can.
            for first in (_bit_reversed(network.width - width) << width).tolist():
                transfer = every_transfer(triangle, network.bits, first, width)
                yield block_index(_bit_reversed(width) ^ (first ^ network.base), transfer, generator)
