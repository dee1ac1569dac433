"""The coupled model: any reciprocal network of on/off contacts, cascade or not."""

from collections.abc import Iterator, Sequence

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Index, Model
from labctl.tuner.models.coupled.network import Interpolant, Network
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.interpolation import poles_at_zero
from labctl.tuner.plans import coupled_excess


class CoupledModel(Model):
    """Exact whatever the strays and coupling, between banks as well as inside them."""

    kind = "coupled"
    _widest_step = 1.21

    def __init__(self, tuner: Tuner, frequency: Reals, networks: Sequence[Network], record: FitRecord) -> None:
        super().__init__(tuner, frequency, record)
        self.networks = tuple(networks)
        self._modes = [Interpolant(network, frequency, poles_at_zero(tuner)) for network in networks]

    def _s(self, codes: Integers, frequency: float) -> Complexes:
        result = np.empty((len(codes), 2, 2), dtype=np.complex128)
        order = np.argsort(codes, kind="stable")
        ordered = codes[order]
        ends = ordered.searchsorted(np.arange(len(self.networks) + 1) << self.tuner.mode_field.shift)
        for mode, start, stop in zip(self._modes, ends[:-1], ends[1:], strict=True):
            if start < stop:
                result[order[start:stop]] = mode.s(ordered[start:stop], frequency)
        return result

    @property
    def index_size(self) -> int:
        return sum(1 << network.width for network in self.networks)

    def build_indexes(self, frequency: float, generator: complex) -> Iterator[Index]:
        from labctl.tuner.search.index import block_index

        if excess := coupled_excess(self.tuner):
            raise InputError(f"{excess}, or fit a cascade model")
        for mode in self._modes:
            for codes, transfer in mode.blocks(frequency):
                yield block_index(codes, transfer, generator)
