"""A solved wire antenna as the simulated bench's antenna."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from labctl.config.simulation_file import Wires
from labctl.design.antenna.structure import Antenna
from labctl.design.antenna.switch_reduction import Switched
from labctl.design.antenna.system import System
from labctl.io.antenna_file import read_antenna
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import reflection

# The wires are cut finely enough to be solved this many times beyond the file's own frequencies.
_REACH = 2.0
_MOST_KEPT = 4096


class _Solver:
    """Keeps each frequency's ports, so that a new state costs next to nothing."""

    def __init__(self, antenna: Antenna) -> None:
        self._system = System(antenna, antenna.frequencies)
        self._kept: dict[float, Switched] = {}
        # Mistakes and the first compilation then come before a client waits for a sweep.
        self.impedance([antenna.frequencies[0]], 0)

    def impedance(self, frequencies: list[float], state: int) -> Complexes:
        kept = self._kept if len(self._kept) <= max(_MOST_KEPT, len(frequencies)) else {}
        new = sorted(set(frequencies) - kept.keys())
        solved = self._system.sweep(new, partial(Switched, self._system.antenna))
        self._kept = kept = kept | dict(zip(new, solved, strict=True))
        return np.array([kept[frequency].impedance([state])[0] for frequency in frequencies])


_solver_of = lru_cache(maxsize=2)(_Solver)


@dataclass(frozen=True)
class WireAntenna:
    _solver: _Solver
    span: tuple[float, float]
    switches: int
    state: int = 0

    def in_state(self, state: int) -> "WireAntenna":
        return replace(self, state=state % (1 << self.switches))

    def reflection(self, frequency: Reals) -> Complexes:
        hertz = np.clip(frequency, *self.span)
        return reflection(self._solver.impedance(hertz.ravel().tolist(), self.state)).reshape(hertz.shape)


def load_wire_antenna(wires: Wires) -> WireAntenna:
    antenna = read_antenna(wires.file, ground=wires.ground)
    span = (min(antenna.frequencies) / _REACH, max(antenna.frequencies) * _REACH)
    return WireAntenna(_solver_of(antenna), span, len(antenna.switches))
