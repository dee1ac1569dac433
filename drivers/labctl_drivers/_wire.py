"""Everything that any driver sends or receives passes through a `Wire`, where a trace can tap it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Literal, Protocol

Parity = Literal["none", "even", "odd"]


class FramingError(Exception):
    """What arrived is not the reply that was due."""


@dataclass(frozen=True)
class SerialLine:
    """Eight data bits, one stop bit and no flow control. Other links ignore it."""

    baud_rate: int
    parity: Parity


class Wire(Protocol):
    def send(self, data: bytes, timeout: float) -> None: ...

    def receive(self, wanted: int, timeout: float, *, line: bool = False) -> bytes:
        """At least one byte, or TimeoutError. Waits for no more than `wanted`, or the end of a `line`."""

    def close(self) -> None: ...


Tap = Callable[[str, Callable[[], Wire]], Wire]
"""Given a new connection's resource name and a way to open it, returns the wire to use."""
_taps: list[Tap] = []


@contextmanager
def tapped(tap: Tap) -> Iterator[None]:
    _taps.append(tap)
    try:
        yield
    finally:
        _taps.remove(tap)


def open_through_taps(resource: str, open_wire: Callable[[], Wire]) -> Wire:
    for tap in _taps:
        open_wire = partial(tap, resource, open_wire)
    return open_wire()


_connection_check: ContextVar[Callable[[], None] | None] = ContextVar("connection_check", default=None)


@contextmanager
def on_each_connection(check: Callable[[], None] | None) -> Iterator[None]:
    """In the block, this thread's transports call `check` between making a connection and using it."""
    token = _connection_check.set(check)
    try:
        yield
    finally:
        _connection_check.reset(token)


def check_connection() -> None:
    if check := _connection_check.get():
        with on_each_connection(None):  # It may connect too.
            check()


def explain(error: Exception, timeout: float) -> str:
    if isinstance(error, TimeoutError):
        return f"no complete answer within {timeout:.3g} s; check the link, or raise the `timeout`"
    if isinstance(error, ConnectionRefusedError):
        return (
            "the connection was refused, so nothing listens there; "
            "check the address and port, and that remote control is on"
        )
    return str(error) if isinstance(error, FramingError) else f"the connection failed: {error}"
