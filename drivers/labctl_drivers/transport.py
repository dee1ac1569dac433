"""A connection to one instrument through PyVISA, which is thrown away whenever it is in doubt."""

import os
import select
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TypeVar

import pyvisa
from pyvisa import rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource

from labctl_drivers.errors import InstrumentError, LinkError, SettingError

T = TypeVar("T")

_LINE_CHUNK = 1 << 16
_LONGEST_LINE = 1 << 22
_LONGEST_WAIT = 1e6  # seconds; VISA counts milliseconds in 32 bits
_EXAMPLES = "TCPIP::192.168.1.20::5025::SOCKET, TCPIP::192.168.1.20::INSTR or GPIB0::16::INSTR"


def parse_resource(resource: str) -> rname.ResourceName:
    """The parts of a VISA resource name; SettingError if it cannot name an instrument."""
    problem = "this is not the VISA resource name of an instrument"
    with suppress(ValueError, IndexError):
        parsed = rname.parse_resource_name(resource)
        if isinstance(parsed, rname.TCPIPSocket) and not (parsed.port.isdecimal() and 0 < int(parsed.port) < 65536):
            problem = "the port must be a number from 1 to 65535"
        elif isinstance(parsed, rname.TCPIPInstr) and parsed.lan_device_name.isdecimal():
            problem = "a port number needs ::SOCKET after it"
        elif " " in resource and not isinstance(parsed, rname.ASRLInstr):
            problem = "a resource name has no spaces"
        elif parsed.resource_class in ("INSTR", "SOCKET") and resource.isprintable():
            return parsed
    raise SettingError(repr(resource), f"{problem}; write it like {_EXAMPLES}")


def visa_library(parsed: rname.ResourceName) -> str:
    """pyvisa-py for LAN and serial links. Other buses need the system's VISA, which PyVISA finds from ""."""
    if parsed.interface_type in ("TCPIP", "ASRL") and not os.environ.get("PYVISA_LIBRARY"):
        return "@py"
    return ""


class _FramingError(Exception):
    """What arrived is not the reply that was due."""


class _Connection:
    """One VISA session, from opening to its first failure."""

    def __init__(self, resource: str, parsed: rname.ResourceName, timeout: float) -> None:
        # A byte stream has no END signal to mark where a reply stops.
        self._is_stream = parsed.resource_class == "SOCKET" or parsed.interface_type == "ASRL"
        self._after_block = False
        self._timeout = 0.0
        self._socket: socket.socket | None = None
        # The manager is shared by the whole process, so it is never closed here.
        manager = pyvisa.ResourceManager(visa_library(parsed))
        with ExitStack() as cleanup:
            session = manager.open_resource(resource, open_timeout=max(1, round(timeout * 1000)))
            cleanup.callback(session.close)
            if not isinstance(session, MessageBasedResource):
                raise _FramingError("this resource does not take messages")
            self._session = session
            session.read_termination = "\n"
            cleanup.enter_context(
                session.ignore_warning(StatusCode.success_max_count_read, StatusCode.success_device_not_present)
            )
            if parsed.resource_class == "SOCKET":
                self._disable_nagle()
            self.close = cleanup.pop_all().close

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

    def send(self, message: bytes, timeout: float) -> None:
        if timeout != self._timeout:
            self._session.timeout = max(1.0, timeout * 1000)
            self._timeout = timeout
        self._session.write_raw(message)

    def _await_reply(self) -> None:
        """pyvisa-py would spin on a socket that the peer has closed, and then call it a timeout."""
        if self._socket is None:
            return
        for _ in range(3):  # The last block's CR and LF may come first.
            if not select.select([self._socket], [], [], self._timeout)[0]:
                raise TimeoutError
            if not (first := self._socket.recv(1, socket.MSG_PEEK)):
                raise _FramingError("the instrument closed the connection")
            if not (self._after_block and first in b"\r\n"):
                return
            self._socket.recv(1)

    def _read(self, most: int) -> bytes:
        data = self._session.visalib.read(self._session.session, most)[0]
        if not data:
            raise _FramingError("the reply ended early")
        return data

    def _read_exactly(self, count: int, spare: int = 0) -> bytes:
        data = b""
        while len(data) < count:
            data += self._read(count + spare - len(data))
        return data[:count]

    def read_line(self) -> str:
        self._await_reply()
        line = self._read(_LINE_CHUNK)
        if self._after_block and line in (b"\n", b"\r\n"):
            line = self._read(_LINE_CHUNK)
        self._after_block = False
        # Where there is an END signal, a short read is the whole reply even without a line feed.
        while not line.endswith(b"\n") and (self._is_stream or len(line) % _LINE_CHUNK == 0):
            if len(line) > _LONGEST_LINE:
                raise _FramingError(f"the reply has no end; it begins {line[:20]!r}")
            line += self._read(_LINE_CHUNK)
        text = line.decode("latin-1").strip()
        if not text.isprintable():
            raise _FramingError(f"expected text, but the reply begins {line[:20]!r}")
        return text

    def read_block(self, size: int) -> bytes:
        self._await_reply()
        # The payload may hold line feeds, and one may or may not follow it: only lengths count.
        self._session.set_visa_attribute(ResourceAttribute.termchar_enabled, False)
        shortest = 2 + len(str(size))
        header = self._read_exactly(shortest)
        if self._after_block:
            header = header.lstrip(b"\r\n")
            header += self._read_exactly(shortest - len(header))
        if header[:1] != b"#" or header[1:2] not in b"123456789":
            raise _FramingError(f"expected a binary block, but the reply begins {header!r}")
        digits = int(header[1:2])
        header += self._read_exactly(2 + digits - shortest)
        if header[2:] != b"%0*d" % (digits, size) or len(header) != 2 + digits:
            raise _FramingError(f"expected a block of {size} bytes, but the reply begins {header!r}")
        # On a stream, the next read skips the terminator. Elsewhere it must be taken now, up to END.
        payload = self._read_exactly(size, spare=0 if self._is_stream else 2)
        self._after_block = self._is_stream
        self._session.set_visa_attribute(ResourceAttribute.termchar_enabled, True)
        return payload


class Transport:
    """Commands and replies, one exchange at a time. Hold `lock` to keep several exchanges together.

    Connects on first use and after any failure, and calls `on_connect` before anything else is sent.
    A failed connection is closed and never cleared: a late reply would pass for the next one.
    """

    def __init__(self, kind: str, resource: str, timeout: float, on_connect: Callable[[], None]) -> None:
        self.name = f"{kind} at {resource}"
        self._parsed = parse_resource(resource)
        if not 0 < timeout <= _LONGEST_WAIT:
            raise SettingError(self.name, f"the timeout must be above 0 and at most {_LONGEST_WAIT:.0f} s")
        self.lock = threading.RLock()
        self._resource = resource
        self._timeout = timeout
        self._on_connect = on_connect
        self._connection: _Connection | None = None

    def connect(self) -> None:
        """Connect, unless already connected."""
        with self.lock:
            self._connected()

    def close(self) -> None:
        with self.lock:
            connection, self._connection = self._connection, None
            if connection is not None:
                with suppress(Exception):
                    connection.close()

    def write(self, command: str) -> None:
        self._exchange(command, lambda connection: None)

    def query(self, command: str, *, wait: float = 0.0) -> str:
        """One line of reply. `wait` is how long the instrument needs, on top of the timeout."""
        return self._exchange(command, _Connection.read_line, wait)

    def query_block(self, command: str, size: int) -> bytes:
        """The payload of a definite-length block, which must have `size` bytes."""
        return self._exchange(command, lambda connection: connection.read_block(size))

    def garbled(self, command: str, reply: str) -> LinkError:
        """Drop the connection, whose replies may be out of step, and return the error to raise."""
        self.close()
        return LinkError(self.name, f"cannot understand the reply {reply[:80]!r}", command)

    def _connected(self) -> _Connection:
        if self._connection is None:
            try:
                self._connection = _Connection(self._resource, self._parsed, self._timeout)
            except Exception as error:  # pyvisa-py raises bare Exceptions
                reason = " ".join(str(error).split())
                raise LinkError(self.name, f"cannot connect: {reason}") from error
            try:
                self._on_connect()
            except BaseException:
                self.close()
                raise
        return self._connection

    def _exchange(self, command: str, receive: Callable[[_Connection], T], wait: float = 0.0) -> T:
        if not (command.isascii() and command.isprintable()):
            raise InstrumentError(self.name, "a command must be one line of plain ASCII", repr(command))
        timeout = min(self._timeout + wait, _LONGEST_WAIT)
        with self.lock:
            connection = self._connected()
            try:
                connection.send(command.encode() + b"\n", timeout)
                return receive(connection)
            except BaseException as error:
                self.close()  # After Ctrl-C too, since the reply may still come.
                if not isinstance(error, Exception):
                    raise
                raise LinkError(self.name, _explain(error, timeout), command) from error


def _explain(error: Exception, timeout: float) -> str:
    if isinstance(error, TimeoutError) or getattr(error, "error_code", None) == StatusCode.error_timeout:
        return f"no complete answer within {timeout:.3g} s; check the link, or raise the `timeout`"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused; check the address and port, and that remote control is on"
    return str(error) if isinstance(error, _FramingError) else f"the connection failed: {error}"
