"""The table model: the measured codes and no others."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Index, Model
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.interpolation import interpolate, poles_at_zero


class TableModel(Model):
    """Assumes nothing about the circuit."""

    kind = "table"

    def __init__(
        self, tuner: Tuner, frequency: Reals, codes: Integers, table: NDArray[np.complex64], record: FitRecord
    ) -> None:
        """`codes` rise, and `table` holds their S-parameters: (F, len(codes), 2, 2)."""
        super().__init__(tuner, frequency, record)
        self.codes = codes
        self.table = table
        self._poles = poles_at_zero(tuner)

    def knows(self, code: int) -> bool:
        return code in self.codes

    def _telling_codes(self) -> Integers:
        return self.codes

    def _s(self, codes: Integers, frequency: float) -> Complexes:
        rows = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        if len(unknown := codes[self.codes[rows] != codes]):
            raise InputError(
                f"code {unknown[0]} was not measured, and a table model knows only measured codes; "
                "measure it, or fit a cascade or coupled model"
            )
        return interpolate(self.frequency, self.table, frequency, self._poles, rows)

    @property
    def index_size(self) -> int:
        return len(self.codes)

    def build_indexes(self, frequency: float, generator: complex) -> Iterator[Index]:
        from labctl.tuner.search.index import Cut

        s = interpolate(self.frequency, self.table, frequency, self._poles)
        yield Cut([self.codes]).index(s, generator)
