"""A tuner whose relay contacts take a new resistance each time they close."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.config.simulation_file import ContactResistance
from labctl.rf.arrays import Complexes, Integers
from labctl.rf.nodal import Multiport, frequency_grid
from labctl.rf.twoport import Z0, abcd_to_s, cascade, matrix, reflection
from labctl.sim.parasitics import ParasiticCircuit
from labctl.sim.stand_in import StandIn
from labctl.tuner.circuit import TunerCircuit

_SOLUTIONS_KEPT = 16


class VaryingContacts(TunerCircuit):
    """The circuit with its contacts as they are now. A contact that is open counts as it was when last closed.

    A tuner file does not say where a mode relay's contact is, so it stands in series with port 1.
    """

    def __init__(self, built: TunerCircuit, limits: ContactResistance, seed: int) -> None:
        super().__init__(built.tuner)
        self._built, self._limits = built, limits
        self._random = np.random.default_rng([seed, 7])
        self.resistances = self._random.uniform(limits.min, limits.max, (self.tuner.bits, 2))
        """For each bit: of the contacts that are closed while it is clear, and while it is set."""
        # Closed contacts of 50 ohm reflect nothing, which tells them from open ones in a solution.
        relay = self.tuner.relay.model_copy(update={"resistance": Z0})
        marked = TunerCircuit(self.tuner.model_copy(update={"relay": relay}))
        if isinstance(built, ParasiticCircuit):
            marked = ParasiticCircuit(marked, built.seed)
        self._solved = lru_cache(_SOLUTIONS_KEPT)(lambda grid, mode: marked.multiport(np.frombuffer(grid), mode))

    def operate(self, old_code: int, new_code: int) -> None:
        old, new = self._built_codes([old_code, new_code]).tolist()
        resistances = self.resistances.copy()  # Another thread may be solving with the old ones.
        for bit in range(self.tuner.bits):
            if (old ^ new) >> bit & 1:
                resistances[bit, new >> bit & 1] = self._random.uniform(self._limits.min, self._limits.max)
        self.resistances = resistances

    def s(self, codes: Sequence[int] | NDArray[Any], frequency: ArrayLike) -> Complexes:
        built, grid = self._built_codes(codes), frequency_grid(frequency)
        result = np.empty((len(built), len(grid), 2, 2), dtype=np.complex128)
        field = self.tuner.mode_field
        modes = built & field.mask
        for mode in set(modes.tolist()):
            series = sum(self.resistances[bit, mode >> bit & 1] for bit in range(field.shift, self.tuner.bits))
            banks = self.multiport(grid, mode).terminate(built[modes == mode])
            result[modes == mode] = cascade(abcd_to_s(matrix(1, series, 0, 1)), banks)
        return result

    def multiport(self, frequency: ArrayLike, code: int = 0) -> Multiport:
        """Without the contacts of the mode relays."""
        solved = self._solved(frequency_grid(frequency).tobytes(), code & self.tuner.mode_field.mask)
        closed = reflection(self.resistances[solved.bits])
        when_clear, when_set = (
            np.where(np.abs(marked) < 0.5, closed[:, state], marked)
            for state, marked in enumerate((solved.when_clear, solved.when_set))
        )
        return Multiport(solved.s, solved.bits, when_set, when_clear)

    def _built_codes(self, codes: Sequence[int] | NDArray[Any]) -> Integers:
        return self._built.translated(codes) if isinstance(self._built, StandIn) else self.tuner.checked_codes(codes)
