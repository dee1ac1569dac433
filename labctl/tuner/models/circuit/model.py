"""The circuit model. Its banks are solved at every frequency in advance, so it predicts and searches as a cascade."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals, chunks
from labctl.tuner.circuit import bridged
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Index
from labctl.tuner.models.basis import natural_stars
from labctl.tuner.models.cascade.model import CascadeModel, Chain
from labctl.tuner.models.circuit.network import Circuit
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.plans import coupled_excess

_BLOCK = 1 << 20


class CircuitModel(CascadeModel):
    """`bridge` is the stray from input to output, in farads, which is not in the chains."""

    kind = "circuit"

    def __init__(
        self, tuner: Tuner, frequency: Reals, chains: Sequence[Chain], record: FitRecord, bridge: float, x: Reals | None
    ) -> None:
        super().__init__(tuner, frequency, chains, record)
        self.bridge, self.unknowns = bridge, x

    @classmethod
    def of(cls, circuit: Circuit, x: Reals, frequency: Reals, record: FitRecord) -> Self:
        chains, plain = [], circuit.without_bridge(x)
        for star in natural_stars(circuit.tuner):
            bands = chunks(len(frequency), 100 * len(star.codes))
            s = np.concatenate([circuit.s(plain, star.codes, frequency[band]) for band in bands], axis=1)
            chains.append(Chain(star, np.ascontiguousarray(s.swapaxes(0, 1))))
        bridge = 0.0 if np.array_equal(plain, x) else circuit.bridge(x)
        return cls(circuit.tuner, frequency, chains, record, bridge, x)

    @property
    def variant(self) -> str:
        return self.kind

    def _s(self, codes: Integers, frequency: float) -> Complexes:
        s = super()._s(codes, frequency)
        return bridged(s, np.array([frequency]), self.bridge) if self.bridge else s

    @property
    def index_size(self) -> int:
        return 1 << self.tuner.bits if self.bridge else super().index_size

    def build_indexes(self, frequency: float, generator: complex) -> Iterator[Index]:
        if not self.bridge:
            yield from super().build_indexes(frequency, generator)
            return
        from labctl.tuner.search.index import block_index

        if excess := coupled_excess(self.tuner):
            raise InputError(f"with a stray from input to output, a circuit is searched as {excess}")
        for first in range(0, 1 << self.tuner.bits, _BLOCK):
            codes = np.arange(first, min(first + _BLOCK, 1 << self.tuner.bits))
            yield block_index(codes, twoport.s_to_transfer(self._s(codes, frequency)).reshape(-1, 4), generator)
