"""The table model: the measured codes and no others."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.allowed import code_count
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Index, Model
from labctl.tuner.models.fit_checks import mirrored
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.interpolation import interpolate, poles_at_zero
from labctl.tuner.models.kinds import ModelKind, ReadArray
from labctl.tuner.plans import every_code
from labctl.tuner.readings import Progress, Readings

MAX_TABLE_MATRICES = 1 << 26


class TableModel(Model):
    """Assumes nothing about the circuit."""

    kind = "table"
    predicts = False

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

    @property
    def listed_codes(self) -> Integers:
        return self.codes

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
        from labctl.tuner.search.cut import Cut

        s = interpolate(self.frequency, self.table, frequency, self._poles)
        yield Cut([self.codes]).index(s, generator)


def table_excess(codes: int, points: int) -> str | None:
    if codes * points <= MAX_TABLE_MATRICES:
        return None
    return (
        f"a table model of {codes} codes at {points} frequencies is over the limit of {MAX_TABLE_MATRICES} codes times "
        "frequencies; sweep fewer points, or use `--model cascade`"
    )


def _fit(readings: Readings, progress: Progress | None) -> TableModel:
    if excess := table_excess(len(readings.codes), len(readings.frequency)):
        raise InputError(excess)
    table = np.empty((len(readings.frequency), len(readings.codes), 2, 2), dtype=np.complex64)
    for index, measured in enumerate(readings.by_frequency()):
        table[index] = measured
        if progress:
            progress(index + 1, len(table))
    return TableModel(readings.tuner, readings.frequency, readings.codes, table, readings.record())


def _load(read: ReadArray, tuner: Tuner, frequency: Reals, record: FitRecord) -> TableModel:
    codes = read("code", "iu", (None,)).astype(np.int64)
    if not len(codes) or (np.diff(codes) <= 0).any():
        raise ValueError("its codes do not rise")
    table = read("s", "c", (len(frequency), len(codes), 2, 2))
    return TableModel(tuner, frequency, codes, table.astype(np.complex64, copy=False), record)


TABLE = ModelKind(
    description="table model",
    plan=lambda tuner, verification, seed: every_code(tuner),
    fit=_fit,
    store=lambda model: {"code": model.codes.astype(np.uint64), "s": model.table},
    load=_load,
    checks=(mirrored,),
    excess=lambda tuner, points: table_excess(code_count(tuner), points),
)
