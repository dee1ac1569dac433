"""A device of many ports behind a simulated relay matrix."""

import numpy as np

from labctl.config.fixtures import load_network
from labctl.config.matrix import Matrix, reflections
from labctl.config.simulation_file import SimulatedMatrix
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import cascade, matrix
from labctl.sim.error_boxes import cable

_LEG_MISMATCH, _LEG_GAIN = 0.03, 0.97


class MatrixDevice:
    def __init__(self, wiring: Matrix, settings: SimulatedMatrix, seed: int) -> None:
        self.pairs, self._settings = wiring.pairs, settings
        self._device = load_network(settings.device)
        if self._device.ports != wiring.ports:
            raise InputError(f"{settings.device} has {self._device.ports} ports, and the `matrix` has {wiring.ports}")
        self._legs = np.random.default_rng([seed, 9]).uniform(0.5, 1, (2, wiring.ports, 2))

    def seen(self, path: str, grid: Reals) -> Complexes:
        """The two-port at the device's connectors, with the idle ports closed one at a time."""
        s, kept = self._device.s(grid), list(self.pairs[path])
        idle = reflections(self._settings.terminations, self._device.ports, grid)
        for port in set(range(self._device.ports)) - set(kept):
            loop = idle[:, port] / (1 - idle[:, port] * s[:, port, port])
            s = s + s[:, :, port, None] * loop[:, None, None] * s[:, None, port, :]
        return s[:, kept][:, :, kept]

    def through_legs(self, path: str, grid: Reals, s: Complexes) -> Complexes:
        """As the VNA's ports see it. Each relay and its cable has its own delay, loss and mismatch."""
        if not self._settings.cables:
            return s
        legs = []
        for side, port in enumerate(self.pairs[path]):
            length, size = self._legs[side, port]
            relay = matrix(_LEG_MISMATCH * size, _LEG_GAIN**size, _LEG_GAIN**size, -_LEG_MISMATCH * size)
            legs.append(cascade(relay, cable(grid, length * self._settings.cables)))
        return cascade(legs[0], s, legs[1])
