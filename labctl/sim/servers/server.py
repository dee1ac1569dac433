"""What the simulator's servers share."""

import threading
from abc import ABC, abstractmethod
from typing import Self

from labctl.sim.servers.instrument import Instrument


class Server(ABC):
    """Serves one instrument at the VISA name `resource`, from its construction until `stop`."""

    resource: str
    _instrument: Instrument

    @abstractmethod
    def stop(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _join(self, thread: threading.Thread) -> None:
        """It may be waiting in the instrument, or about to."""
        while thread.is_alive():
            self._instrument.interrupt()
            thread.join(0.01)
