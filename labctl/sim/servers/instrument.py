"""What a server needs of a simulated instrument."""

import threading
from collections.abc import Mapping
from typing import Protocol, TypeAlias, TypeVar, runtime_checkable

from labctl.errors import InputError

T = TypeVar("T")


class LineInstrument(Protocol):
    def respond(self, line: bytes) -> bytes:
        """Carry out one line and return the reply with its terminator, or nothing."""

    def overrun(self) -> None:
        """A line was too long and has been dropped."""

    def interrupt(self) -> None:
        """End any waiting in `respond`."""


@runtime_checkable
class ByteInstrument(Protocol):
    @property
    def serial(self) -> bool:
        """Whether it has a serial port, which the bench serves on a pseudo-terminal if the system has them."""

    def feed(self, data: bytes) -> bytes:
        """Take the next bytes, cut anywhere, and return whatever the instrument sends back."""

    def interrupt(self) -> None:
        """End any waiting in `feed`."""


Instrument: TypeAlias = LineInstrument | ByteInstrument


def simulator_for(role: str, driver: str, simulators: Mapping[str, T]) -> T:
    if driver not in simulators:
        raise InputError(f"{role}.driver: there is no simulator for {driver!r}; use {' or '.join(simulators)}")
    return simulators[driver]


class Interruptible:
    """Holds `_lock` while it works, and waits only on that, so other clients are served and a server can stop."""

    def __init__(self) -> None:
        self._lock = threading.Condition()

    def interrupt(self) -> None:
        with self._lock:
            self._lock.notify_all()
