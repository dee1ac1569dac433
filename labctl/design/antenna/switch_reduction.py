"""An antenna's switches at one frequency: a new state costs a solve the size of the switches that conduct."""

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.antenna.structure import Antenna
from labctl.design.antenna.switch_kernel import solve_states
from labctl.design.antenna.system import Ports
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals


class Switched:
    """The bits of `plain` mark the places that hold no switch but whole wire or a cut."""

    def __init__(self, antenna: Antenna, ports: Ports) -> None:
        if len(antenna.sources) != 1:
            raise InputError(f"{antenna.name} has {len(antenna.sources)} sources, and this needs a single feed")
        self._impedance, self._ports = np.ascontiguousarray(ports.impedance), ports
        self._leaks = np.array([switch.open is not None for switch in antenna.switches], dtype=np.bool_)
        parts = [part for switch in antenna.switches for part in (switch.open, switch.closed)]
        loads = [part.impedance(ports.frequency) if part else 0 for part in parts]
        self._loads = np.array(loads, dtype=np.complex128).reshape(-1, 2)

    def _solve(self, states: ArrayLike, plain: int, with_currents: bool) -> tuple[Complexes, Complexes]:
        codes, size = np.ascontiguousarray(states, dtype=np.int64), len(self._loads) + 1
        impedances = np.empty(len(codes), dtype=np.complex128)
        currents = np.zeros((len(codes) * with_currents, size), dtype=np.complex128)
        scratch = np.empty(size, dtype=np.int64), np.empty((size, size), dtype=np.complex128)
        solve_states(self._impedance, self._loads, self._leaks, codes, plain, *scratch, currents, impedances)
        return impedances, currents

    def impedance(self, states: ArrayLike, plain: int = 0) -> Complexes:
        return self._solve(states, plain, False)[0]

    def solve(self, states: ArrayLike, plain: int = 0) -> tuple[Complexes, Complexes]:
        """The feed's impedance in each state, and the current through every port for 1 A into the feed."""
        return self._solve(states, plain, True)

    def efficiency(self, states: ArrayLike, plain: int = 0) -> Reals:
        """The part of the power into the feed that is radiated, and not lost in switches or the rest of the antenna."""
        impedances, currents = self.solve(states, plain)
        bits = np.arange(len(self._loads))
        resistances = self._loads.real[bits, np.asarray(states, dtype=np.int64)[:, None] >> bits & 1]
        resistances *= 1 - (plain >> bits & 1)
        heat = (currents.conj() @ self._ports.heat * currents).real.sum(axis=1)
        heat += (resistances * np.abs(currents[:, 1:]) ** 2).sum(axis=1)
        return np.asarray(1 - heat / impedances.real)
