"""All that lies between a simulated VNA's receivers and the tuner or the antenna, and what a person does to it."""

from collections.abc import Callable

import numpy as np

from labctl.config.bench_file import BenchFile
from labctl.config.calibration_kit import REFLECTS
from labctl.config.simulation_file import Simulation
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.error_terms import flipped
from labctl.rf.paths import ANTENNA, REVERSED, STANDARD_PREFIX, TERMINATED, THROUGH, TRANSMIT, TUNER, cables_of
from labctl.rf.twoport import cascade, matrix
from labctl.sim.connectors import connector
from labctl.sim.error_boxes import ErrorBoxes, cable
from labctl.sim.matrix import MatrixDevice

_STANDARDS = (*REFLECTS, "thru")
_DEVICES = (TUNER, REVERSED, THROUGH, ANTENNA)
_TERMINATED = {TERMINATED + name: name for name in REFLECTS}
CONNECTIONS = (*_DEVICES, TRANSMIT, *_STANDARDS, *_TERMINATED)

Response = Callable[[Reals], Complexes]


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
        self._is_swapped = settings.faults.swapped_ports
        self._sweeps = 0
        self._repeatability, self._seed = settings.connector_repeatability, settings.seed
        self._connections = 0
        self._matrix = bench.matrix and settings.matrix and MatrixDevice(bench.matrix, settings.matrix, settings.seed)
        self._pairs = self._matrix.pairs if self._matrix else {}
        # Reading them now finds a bad file before any server starts.
        self._fixtures = {path: each for path, each in settings.fixtures.items() if any(each.networks)}

    def recable(self, connection: str, port: int = 1) -> None:
        if connection not in CONNECTIONS or port not in (1, 2):
            raise InputError(f"the simulator can connect {', '.join(CONNECTIONS)}, on port 1 or 2")
        self.connection, self._port = connection, port
        self.reconnect()

    def reconnect(self) -> None:
        """A cable or a path relay has moved, so both ports have new connections."""
        self._connections += 1

    def seen(self, path: str | None, grid: Reals, tuner: Response, antenna: Response) -> Complexes:
        """What the receivers report on the path that the relays make, without noise."""
        path = self._in_use(path)
        s = self._at_ports(path, grid, self._at_plane(path, grid, tuner, antenna))
        if self._is_swapped:
            s = flipped(s)
        self._sweeps += 1
        if self._drift:
            s = s * np.exp(-1j * self._drift * self._sweeps)
        return self._boxes.raw(s, grid) if self.has_errors else s

    def from_antenna(self, path: str | None, grid: Reals, tuner: Response, antenna: Response) -> Complexes:
        """The wave at port 1's receiver, for a unit wave that the antenna would send into 50 ohm."""
        path = self._in_use(path)
        if path not in (ANTENNA, THROUGH) or self.connection in _STANDARDS or self._is_swapped:
            return np.zeros(len(grid), np.complex128)
        before, _ = self._around(path, grid, tuner)
        # As a two-port, the antenna passes on what arrives from the air at its port 2.
        s = self._at_ports(path, grid, cascade(*before, matrix(antenna(grid), 1, 0, 0)))
        return (cascade(self._boxes.at_port_1(grid), s) if self.has_errors else s)[:, 0, 1]

    def _in_use(self, path: str | None) -> str:
        if self._is_routed or self.connection in _STANDARDS:
            return path or TRANSMIT
        return TUNER if self.connection in _TERMINATED else self.connection

    def _at_ports(self, path: str, grid: Reals, s: Complexes) -> Complexes:
        if self._repeatability:
            first, second = (
                connector(grid, self._repeatability, [self._seed, 8, self._connections, port]) for port in (1, 2)
            )
            s = cascade(first, s, flipped(second))
        if self._matrix and path in self._pairs:
            s = self._matrix.through_legs(path, grid, s)
        if delay := self._delays.get(cables_of(path, self._delays)):
            s = cascade(cable(grid, delay), s)
        return s

    def _at_plane(self, path: str, grid: Reals, tuner: Response, antenna: Response) -> Complexes:
        opens = matrix(np.ones(len(grid)), 0, 0, 1)
        if path in (STANDARD_PREFIX + name for name in _STANDARDS):
            return self._kit.s(path.removeprefix(STANDARD_PREFIX), grid)
        if path not in _DEVICES and path not in self._fixtures and path not in self._pairs:
            return opens
        if self.connection in _STANDARDS:
            standard, idle = self._kit.s(self.connection, grid), 2 - self._port
            if self.connection in REFLECTS:
                standard[:, idle, idle] = 1
            return standard
        before, after = self._around(path, grid, tuner)
        if (end := _TERMINATED.get(self.connection)) and path != ANTENNA:
            return cascade(*before, matrix(self._kit.s(end, grid)[:, 0, 0], 0, 0, 1))
        load = [matrix(antenna(grid), 0, 0, 1)] if path in (ANTENNA, THROUGH) else []
        return cascade(*before, *load, *after)

    def _around(self, path: str, grid: Reals, tuner: Response) -> tuple[list[Complexes], list[Complexes]]:
        """The two-ports between the planes: those before the place of the antenna, and those after it."""
        devices = [tuner(grid)] if path in (TUNER, REVERSED, THROUGH) else []
        if self._matrix and path in self._pairs:
            devices = [self._matrix.seen(path, grid)]
        if REVERSED in (path, self.connection):
            devices = [flipped(device) for device in devices]
        if fixtures := self._fixtures.get(cables_of(path, self._fixtures)):
            before, after = fixtures.s(grid)
            return [before, *devices], [after]
        return devices, []
