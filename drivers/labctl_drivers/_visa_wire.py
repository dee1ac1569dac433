"""A connection through PyVISA."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import pyvisa
from pyvisa import constants, rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource

from labctl_drivers._wire import FramingError, SerialLine

_CHUNK = 1 << 16
_SHORTEST_WAIT = 0.001  # seconds; with none at all, a socket would not time out but fail


def needs_system_visa(parsed: rname.ResourceName) -> bool:
    """pyvisa-py serves LAN and serial links, unless the user has named a library."""
    return parsed.interface_type not in ("TCPIP", "ASRL") or bool(os.environ.get("PYVISA_LIBRARY"))


@contextmanager
def _plain_timeouts() -> Iterator[None]:
    try:
        yield
    except pyvisa.VisaIOError as error:
        if error.error_code == StatusCode.error_timeout:
            raise TimeoutError from error
        raise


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
        manager = pyvisa.ResourceManager("" if needs_system_visa(parsed) else "@py")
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
        timeout = max(timeout, _SHORTEST_WAIT)
        if timeout != self._timeout:
            self._session.timeout = timeout * 1000
            if self._socket is not None:
                self._socket.settimeout(timeout)
            self._timeout = timeout

    def send(self, data: bytes, timeout: float) -> None:
        self._allow(timeout)
        if self._socket is None:
            with _plain_timeouts():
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
        with _plain_timeouts():
            data = self._session.visalib.read(self._session.session, 1 if line and self._is_serial else wanted)[0]
        if not data:
            raise FramingError("the reply ended early")
        return data

    def close(self) -> None:
        self._cleanup.close()
