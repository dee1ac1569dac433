"""Whether readings through the tuner still agree with its model, and which relay would explain it if not."""

from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.tuner.models.base import Model
from labctl.tuner.selection import Loads

AGREEMENT = 0.06
"""In reflection: a model that misses by more than this disagrees with the reading."""
# Matching an antenna beyond VSWR 30 magnifies mere noise into a disagreement.
_LARGEST_TELLING_LOAD = twoport.reflection_limit(30)
_REMEMBERED, _TOO_MANY = 8, 3


@dataclass(frozen=True)
class ModelCheck:
    """A reading through a code, with an antenna that was known beforehand."""

    code: int
    loads: Loads
    reading: Complexes
    miss: float

    @classmethod
    def of(cls, code: int, loads: Loads, reading: Complexes, miss: float) -> Self | None:
        return cls(code, loads, reading, miss) if np.abs(loads.reflection).max() < _LARGEST_TELLING_LOAD else None

    def miss_if_stuck(self, model: Model, bit: int, state: int) -> float:
        code = self.code & ~(1 << bit) | state << bit
        if not model.knows(code):
            return np.inf
        expected = twoport.input_reflection(model.s([code], self.loads.frequency)[0], self.loads.reflection)
        return float(np.abs(expected - self.reading).max())


class Trust:
    """Doubts the model while 3 of the last 8 comparisons disagree with it."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._recent: deque[ModelCheck] = deque(maxlen=_REMEMBERED)
        self.is_doubtful = False
        self.stuck: tuple[int, int] | None = None
        """The bit, and its state, that would explain every recent reading."""

    def add(self, comparison: ModelCheck | None) -> None:
        if comparison is None:
            return
        self._recent.append(comparison)
        self.is_doubtful = sum(each.miss > AGREEMENT for each in self._recent) >= _TOO_MANY
        self.stuck = self._likeliest_fault() if self.is_doubtful else None

    def _likeliest_fault(self) -> tuple[int, int] | None:
        # Readings from before the relay stuck must not count against it.
        recent = list(self._recent)
        since = recent[next(i for i, each in enumerate(recent) if each.miss > AGREEMENT) :]
        miss, bit, state = min(
            (max(each.miss_if_stuck(self._model, bit, state) for each in since), bit, state)
            for bit in range(self._model.tuner.bits)
            for state in (0, 1)
        )
        return (bit, state) if miss < AGREEMENT / 2 else None
