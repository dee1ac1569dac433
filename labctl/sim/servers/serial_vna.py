"""What the simulated serial analysers share."""

import time
from abc import ABC, abstractmethod

from labctl.rf.arrays import Complexes, Reals
from labctl.sim.servers.analyser import RfWorld
from labctl.sim.servers.instrument import Interruptible
from labctl.sim.servers.own_calibration import CalibrationKind, with_remaining_errors


class SerialVna(Interruptible, ABC):
    """Drives port 1 only."""

    serial = True
    calibration: CalibrationKind = "full"

    def __init__(self, world: RfWorld) -> None:
        super().__init__()
        self._world = world
        self.reset()

    @abstractmethod
    def _preset(self) -> None: ...

    @abstractmethod
    def _take(self, byte: int) -> bytes:
        """What it sends back for one more byte."""

    def reset(self) -> None:
        """Lose every setting, and any half-received command, as after a power cycle."""
        with self._lock:
            self._command = bytearray()
            self._preset()

    def feed(self, data: bytes) -> bytes:
        with self._lock:
            return b"".join(map(self._take, data))

    def _sweep(self, frequency: Reals, if_bandwidth: float) -> Complexes:
        """Columns of S11 and S21, as the bench was at the sweep's start."""
        ends = time.perf_counter() + self._world.sweep_time
        s = self._world.sweep(frequency, if_bandwidth=if_bandwidth)
        s = with_remaining_errors(s, frequency, self.calibration)[:, :, 0]
        if (left := ends - time.perf_counter()) > 0:
            self._lock.wait(left)
        return s
