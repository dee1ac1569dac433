"""All that lies between a simulated VNA's receivers and the tuner or the antenna, and what a person does to it."""

from collections.abc import Callable

import numpy as np

from labctl.errors import InputError
from labctl.files.bench_file import BenchFile
from labctl.files.calibration_kit import REFLECTS
from labctl.files.rf_paths import ANTENNA, REVERSED, STANDARD_PREFIX, THROUGH, TRANSMIT, TUNER, cables_of
from labctl.files.simulation_file import Simulation
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.error_terms import flipped
from labctl.rf.twoport import cascade, matrix
from labctl.sim.error_boxes import ErrorBoxes, cable

_STANDARDS = (*REFLECTS, "thru")
_DEVICES = (TUNER, REVERSED, THROUGH, ANTENNA)
CONNECTIONS = (*_DEVICES, TRANSMIT, *_STANDARDS)


class Cables:
    def __init__(self, bench: BenchFile, settings: Simulation) -> None:
        self.has_errors = settings.error_boxes
        """Whether the error boxes show."""
        self.connection, self._port = TUNER, 1
        self._is_routed = bool(bench.paths)
        self._boxes = ErrorBoxes(settings.seed)
        self._kit = settings.kit or bench.calibration.kit
        self._delays = settings.delays
        self._drift = settings.faults.drift / 1000
        self._sweeps = 0
        # Reading them now finds a bad file before any server starts.
        self._fixtures = {path: each for path, each in settings.fixtures.items() if any(each.networks)}

    def recable(self, connection: str, port: int = 1) -> None:
        if connection not in CONNECTIONS or port not in (1, 2):
            raise InputError(f"the simulator can connect {', '.join(CONNECTIONS)}, on port 1 or 2")
        self.connection, self._port = connection, port

    def seen(
        self, path: str | None, grid: Reals, tuner: Callable[[], Complexes], antenna: Callable[[], Complexes]
    ) -> Complexes:
        """What the receivers report on the path that the relays make, without noise."""
        if not self._is_routed and self.connection not in _STANDARDS:
            path = self.connection
        s = self._at_plane(path or TRANSMIT, grid, tuner, antenna)
        if delay := self._delays.get(cables_of(path or TRANSMIT, self._delays)):
            s = cascade(cable(grid, delay), s)
        self._sweeps += 1
        if self._drift:
            s = s * np.exp(-1j * self._drift * self._sweeps)
        return self._boxes.raw(s, grid) if self.has_errors else s

    def _at_plane(
        self, path: str, grid: Reals, tuner: Callable[[], Complexes], antenna: Callable[[], Complexes]
    ) -> Complexes:
        opens = matrix(np.ones(len(grid)), 0, 0, 1)
        if path in (STANDARD_PREFIX + name for name in _STANDARDS):
            return self._kit.s(path.removeprefix(STANDARD_PREFIX), grid)
        if path not in _DEVICES and path not in self._fixtures:
            return opens
        if self.connection in _STANDARDS:
            standard, idle = self._kit.s(self.connection, grid), 2 - self._port
            if self.connection in REFLECTS:
                standard[:, idle, idle] = 1
            return standard
        devices = [tuner()] if path in (TUNER, REVERSED, THROUGH) else []
        if REVERSED in (path, self.connection):
            devices = [flipped(device) for device in devices]
        if path in (ANTENNA, THROUGH):
            devices.append(matrix(antenna(), 0, 0, 1))
        if fixtures := self._fixtures.get(cables_of(path, self._fixtures)):
            before, after = fixtures.s(grid)
            devices = [before, *devices, after]
        return cascade(*devices)
