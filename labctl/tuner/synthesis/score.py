"""The cost of a set of part values: a quick estimate that guides the search. The final figures do not use it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner
from labctl.tuner.synthesis import score_kernel as kernel
from labctl.tuner.synthesis.request import TunerRequest

Values: TypeAlias = tuple[tuple[float, ...], ...]
"""The parts of each bank."""
_Halves: TypeAlias = Iterable[tuple[Complexes, Complexes]]

_SAMPLES = 3000
_RAMP = 0.1  # A sampled load goes from matched to missed over this fraction of the limit, on either side of it.
_CELLS_IN_LIMIT, _MOST_CELLS = 4, 400
_WORST_WEIGHT = 0.8
_TIE_PER_DB = 0.005
_MARGIN_WEIGHT = 0.1


def with_values(circuit: Tuner, values: Values, name: str) -> Tuner:
    banks = (bank.model_copy(update={"values": v, "base": None}) for bank, v in zip(circuit.banks, values, strict=True))
    return Tuner(name=name, banks=tuple(banks), modes=circuit.modes, relay=circuit.relay, bridge=circuit.bridge)


class Score(ABC):
    """Treats the tuner as a cascade of its banks, so a `bridge` and a bypass relay are left out."""

    def __init__(self, circuit: Tuner, frequency: Reals, request: TunerRequest) -> None:
        self.circuit, self.frequency, self.request = circuit, frequency, request
        self._limit, self._ceiling = twoport.reflection_limit(request.vswr), 10 ** (request.max_loss / 10)
        self._generator = twoport.s_to_transfer(twoport.generator_step(request.generator))[None]
        self._bank = lru_cache(4 * len(circuit.banks))(self._solve_bank)

    def _solve_bank(self, index: int, values: tuple[float, ...]) -> Complexes:
        bank = self.circuit.banks[index].model_copy(update={"values": values, "base": None})
        alone = TunerCircuit(Tuner(name=bank.name, banks=(bank,), relay=self.circuit.relay))
        s = alone.s(np.arange(1 << len(values)), self.frequency)
        return np.ascontiguousarray(twoport.s_to_transfer(s).swapaxes(0, 1))

    def _halves(self, banks: list[Complexes]) -> Iterator[tuple[Complexes, Complexes]]:
        for *first, last in [banks, banks[::-1]][: 2 if self.circuit.mode_mask("side") else 1]:
            yield reduce(kernel.products, first, self._generator), last

    @abstractmethod
    def _found(self, row: int, halves: _Halves) -> Reals:
        """The kernels' result for the loads at one frequency."""

    @abstractmethod
    def _missed(self, reflection: Reals) -> tuple[Reals, float]:
        """How far each load counts as not matched, from 0 to 1, and the cost of them all."""

    @abstractmethod
    def _work_at_frequency(self, codes: int) -> float: ...

    def work(self, split: tuple[int, ...]) -> float:
        """Roughly the microseconds for one cost. It is counted and not timed, so that a design is repeatable."""
        codes = 1 << sum(split) + bool(self.circuit.mode_mask("side"))
        return len(self.frequency) * (self._work_at_frequency(codes) + 3.5 * (1 << max(split))) + 500

    def cost(self, values: Values) -> float:
        banks = [self._bank(index, parts) for index, parts in enumerate(values)]
        rows = range(len(self.frequency))
        found = np.array([self._found(row, self._halves([bank[row] for bank in banks])) for row in rows])
        missed, cost = self._missed(np.sqrt(found[..., 0]))
        loss = float(np.mean((1 - missed) * 10 * np.log10(np.minimum(found[..., 1], self._ceiling))))
        return cost + loss * (_TIE_PER_DB if self.request.goal == "coverage" else 1 / self.request.max_loss)


class DiscScore(Score):
    """For every load up to a VSWR, sampled evenly by area on the Smith chart."""

    def __init__(self, circuit: Tuner, frequency: Reals, request: TunerRequest, load_vswr: float) -> None:
        super().__init__(circuit, frequency, request)
        turn, radius = np.arange(_SAMPLES) + 0.5, twoport.reflection_limit(load_vswr)
        self._loads = radius * np.sqrt(turn / _SAMPLES) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turn)
        widest = np.arctanh(self._limit * (1 + _RAMP))
        self._reach = float(np.sinh(np.arctanh(radius) + widest))
        size = min(int(2 * self._reach / widest * _CELLS_IN_LIMIT), _MOST_CELLS)
        self._gains, self._cells = np.zeros((size, size)), np.zeros((size, size, 4), dtype=np.complex128)

        scale, depth = size / (2 * self._reach), np.arctanh(np.abs(self._loads))
        place = scale * self._loads * np.cosh(depth) + size / 2 * (1 + 1j)
        window = scale * (np.sinh(depth + widest) - np.sinh(depth)) + 1.5
        offsets = np.arange(-int(window.max()), int(window.max()) + 1)
        spiral = np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2)
        self._spiral = spiral[np.argsort(np.hypot(*spiral.T), kind="stable")]
        steps = np.searchsorted(np.hypot(*self._spiral.T), window)
        self._homes = np.stack([place.real, place.imag, steps], axis=-1).astype(np.int64)

    def _found(self, row: int, halves: _Halves) -> Reals:
        found, gains, cells = np.tile([1.0, np.inf], (_SAMPLES, 1)), self._gains, self._cells
        gains.fill(0)
        for front, back in halves:
            kernel.fill_cells(front, back, self._reach, gains, cells)
        enough, limit = (self._limit * (1 - _RAMP)) ** 2, (self._limit * (1 + _RAMP)) ** 2
        kernel.try_nearby(gains, cells, self._loads, self._homes, self._spiral, enough, limit, self._ceiling, found)
        return found

    def _missed(self, reflection: Reals) -> tuple[Reals, float]:
        missed = np.clip((reflection / self._limit - 1) / (2 * _RAMP) + 0.5, 0, 1)
        worst = _WORST_WEIGHT if self.request.goal == "coverage" else 0
        return missed, float(worst * missed.mean(axis=1).max() + (1 - worst) * missed.mean())

    def _work_at_frequency(self, codes: int) -> float:
        return 600 + 0.006 * codes


class LoadScore(Score):
    """For given loads: reflections of shape (frequencies, loads)."""

    def __init__(self, circuit: Tuner, frequency: Reals, request: TunerRequest, loads: Complexes) -> None:
        super().__init__(circuit, frequency, request)
        self._loads = np.ascontiguousarray(loads)

    def _found(self, row: int, halves: _Halves) -> Reals:
        found = np.tile([1.0, np.inf], (self._loads.shape[1], 1))
        for front, back in halves:
            kernel.try_all(front, back, self._loads[row], self._limit**2, self._ceiling, found)
        return found

    def _missed(self, reflection: Reals) -> tuple[Reals, float]:
        # The second term leads the search towards loads that are out of reach, and leaves a margin at the others.
        missed = (reflection > self._limit).astype(np.float64)
        return missed, float(
            np.mean(missed + _MARGIN_WEIGHT * np.minimum(reflection / self._limit, 1 + reflection) ** 2)
        )

    def _work_at_frequency(self, codes: int) -> float:
        return 20 + 0.004 * codes * len(self._loads[0])
