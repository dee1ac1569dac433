"""Bytes to and from one instrument. Everything that any driver sends or receives passes through a `Wire`."""

import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal, Protocol

import pyvisa
import serial
from pyvisa import constants, rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource

_CHUNK = 1 << 16
_SERIAL_POLL = 0.01  # seconds; changing a port's timeout would set up the whole line again

Parity = Literal["none", "even", "odd"]


class FramingError(Exception):
    """What arrived is not the reply that was due."""


@dataclass(frozen=True)
class SerialLine:
    """Eight data bits, one stop bit and no flow control. Other links ignore it."""

    baud_rate: int = 9600
    parity: Parity = "none"


class Wire(Protocol):
    def send(self, data: bytes, timeout: float) -> None: ...

    def receive(self, wanted: int, timeout: float, *, line: bool = False) -> bytes:
        """At least one byte, or TimeoutError. Waits for no more than `wanted`, or the end of a `line`."""

    def close(self) -> None: ...


def is_stream(parsed: rname.ResourceName) -> bool:
    """A byte stream has no END signal to mark where a reply stops."""
    return parsed.resource_class == "SOCKET" or parsed.interface_type == "ASRL"


def visa_library(parsed: rname.ResourceName) -> str:
    """pyvisa-py for LAN and serial links. Other buses need the system's VISA, which PyVISA finds from ""."""
    if parsed.interface_type in ("TCPIP", "ASRL") and not os.environ.get("PYVISA_LIBRARY"):
        return "@py"
    return ""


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


def open_wire(resource: str, timeout: float, serial_line: SerialLine) -> Wire:
    def connect() -> Wire:
        parsed = rname.parse_resource_name(resource)
        if isinstance(parsed, rname.ASRLInstr) and visa_library(parsed):
            return SerialWire(parsed.board, timeout, serial_line)
        return VisaWire(resource, timeout, serial_line)

    opener: Callable[[], Wire] = connect
    for tap in _taps:
        opener = partial(tap, resource, opener)
    return opener()


def explain(error: Exception, timeout: float) -> str:
    if isinstance(error, TimeoutError) or getattr(error, "error_code", None) == StatusCode.error_timeout:
        return f"no complete answer within {timeout:.3g} s; check the link, or raise the `timeout`"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused; check the address and port, and that remote control is on"
    return str(error) if isinstance(error, FramingError) else f"the connection failed: {error}"


class SerialWire:
    """Straight through pyserial: pyvisa-py reads byte by byte, and lets two programs share a port."""

    def __init__(self, port: str, timeout: float, line: SerialLine) -> None:
        if port.isdecimal():
            port = f"COM{port}" if sys.platform == "win32" else f"/dev/ttyS{int(port) - 1}"
        self._port = serial.Serial(
            port,
            line.baud_rate,
            parity=line.parity[0].upper(),
            timeout=_SERIAL_POLL,
            write_timeout=timeout,
            exclusive=True,
        )

    def send(self, data: bytes, timeout: float) -> None:
        self._port.write(data)

    def receive(self, wanted: int, timeout: float, *, line: bool = False) -> bytes:
        deadline = time.monotonic() + timeout
        while not (first := self._port.read(1)):
            if time.monotonic() >= deadline:
                raise TimeoutError
        return bytes(first + self._port.read(self._port.in_waiting))

    def close(self) -> None:
        self._port.close()


def _forget(library: object, session: object) -> None:
    """PyVISA keeps every closed session, which adds up in a service that reconnects for days."""
    for table in ("sessions", "_last_status_in_session", "_ignore_warning_in_session"):
        getattr(library, table, {}).pop(session, None)


class VisaWire:
    def __init__(self, resource: str, timeout: float, line: SerialLine) -> None:
        parsed = rname.parse_resource_name(resource)
        self._timeout = 0.0
        self._by_line = True
        self._is_serial = parsed.interface_type == "ASRL"
        self._socket: socket.socket | None = None
        # The manager is shared by the whole process, so it is never closed here.
        manager = pyvisa.ResourceManager(visa_library(parsed))
        with ExitStack() as cleanup:
            session = manager.open_resource(resource, open_timeout=max(1, round(timeout * 1000)))
            cleanup.callback(_forget, session.visalib, session.session)
            cleanup.callback(session.close)
            if not isinstance(session, MessageBasedResource):
                raise FramingError("this resource does not take messages")
            self._session = session
            session.read_termination = "\n"
            cleanup.enter_context(
                session.ignore_warning(StatusCode.success_max_count_read, StatusCode.success_device_not_present)
            )
            if parsed.resource_class == "SOCKET":
                self._disable_nagle()
            if self._is_serial:
                session.set_visa_attribute(ResourceAttribute.asrl_baud_rate, line.baud_rate)
                session.set_visa_attribute(ResourceAttribute.asrl_parity, constants.Parity[line.parity])
                session.set_visa_attribute(ResourceAttribute.asrl_end_in, constants.SerialTermination.none)
            self._cleanup = cleanup.pop_all()

    def _disable_nagle(self) -> None:
        """With Nagle's algorithm, a query that follows a write waits some 40 ms."""
        backend_session = getattr(self._session.visalib, "sessions", {}).get(self._session.session)
        interface = getattr(backend_session, "interface", None)
        if isinstance(interface, socket.socket):  # pyvisa-py cannot set the VISA attribute
            self._socket = interface
            interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            with suppress(pyvisa.VisaIOError):
                self._session.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)

    def _allow(self, timeout: float) -> None:
        if timeout != self._timeout:
            self._session.timeout = max(1.0, timeout * 1000)
            if self._socket is not None:
                self._socket.settimeout(timeout)
            self._timeout = timeout

    def send(self, data: bytes, timeout: float) -> None:
        self._allow(timeout)
        if self._socket is None:
            self._session.write_raw(data)
        else:  # pyvisa-py polls the socket before each write, which costs as much as the write.
            self._socket.sendall(data)

    def receive(self, wanted: int, timeout: float, *, line: bool = False) -> bytes:
        self._allow(timeout)
        if self._socket is not None:
            # pyvisa-py would spin on a socket that the peer has closed, and then call it a timeout.
            if not (data := self._socket.recv(_CHUNK)):
                raise FramingError("the instrument closed the connection")
            return data
        if line != self._by_line:
            self._session.set_visa_attribute(ResourceAttribute.termchar_enabled, line)
            self._by_line = line
        try:
            data = self._session.visalib.read(self._session.session, 1 if line and self._is_serial else wanted)[0]
        except pyvisa.VisaIOError as error:
            if error.error_code == StatusCode.error_timeout:
                raise TimeoutError from error
            raise
        if not data:
            raise FramingError("the reply ended early")
        return data

    def close(self) -> None:
        self._cleanup.close()
