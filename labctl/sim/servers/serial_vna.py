"""What the simulated NanoVNAs share."""

import threading
import time
from abc import ABC, abstractmethod

from labctl.rf.arrays import Complexes, Reals
from labctl.sim.servers.analyser import RfWorld


class SerialVna(ABC):
    """Drives port 1 only, and cannot switch its source off."""

    serial = True

    def __init__(self, world: RfWorld) -> None:
        self._world = world
        self._lock = threading.Condition()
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

    def interrupt(self) -> None:
        with self._lock:
            self._lock.notify_all()

    def _sweep(self, frequency: Reals) -> Complexes:
        """Columns of S11 and S21, as the bench was at the sweep's start."""
        ends = time.monotonic() + self._world.sweep_time
        s = self._world.sweep(frequency)[:, :, 0]
        if (left := ends - time.monotonic()) > 0:
            self._lock.wait(left)
        return s
