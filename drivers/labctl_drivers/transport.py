"""Commands and replies over a connection to one instrument, which is thrown away whenever it is in doubt."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from pyvisa import rname

from labctl_drivers._connection import Connection
from labctl_drivers._serial_wire import SerialWire
from labctl_drivers._socket_wire import SocketWire
from labctl_drivers._visa_wire import VisaWire, needs_system_visa
from labctl_drivers._wire import Parity, SerialLine, Wire, check_connection, explain, open_through_taps
from labctl_drivers.errors import InstrumentError, LabctlError, LinkError, SettingError

_log = logging.getLogger(__name__)

__all__ = ["Transport"]

_T = TypeVar("_T")

_LONGEST_WAIT = 1e6  # seconds; VISA counts milliseconds in 32 bits
_EXAMPLES = "TCPIP::192.168.1.20::5025::SOCKET, GPIB0::16::INSTR, ASRL3::INSTR (COM3) or ASRL/dev/ttyACM0::INSTR"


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


class Transport:
    """Commands and replies, one exchange at a time. Hold `lock` to keep several exchanges together.

    `write`, `query` and `query_block` speak in lines; `send`, the `read_` methods and `drain` in raw bytes.
    Connects on first use and after any failure, and calls `on_connect` before anything else is sent.
    A failed connection is closed and never cleared: a late reply would pass for the next one.
    On a serial port a late reply outlives the connection, so `on_connect` should `drain`.
    Every exchange raises LinkError if the connection fails or times out.

    Args:
        kind: What to call the instrument in messages, such as "the VNA".
        resource: A VISA resource name.
        timeout: How long to wait for a reply, in seconds.
        on_connect: Called on each new connection, to identify the instrument and set it up.
        baud_rate: Of a serial port.
        parity: Of a serial port.

    Raises:
        SettingError: The resource name, the timeout or the baud rate is invalid.
    """

    def __init__(
        self,
        kind: str,
        resource: str,
        timeout: float,
        on_connect: Callable[[], None] = lambda: None,
        *,
        baud_rate: int = 9600,
        parity: Parity = "none",
    ) -> None:
        self.name = f"{kind} at {resource}"
        parsed = parse_resource(resource)
        if not 0 < timeout <= _LONGEST_WAIT:
            raise SettingError(self.name, f"the timeout must be above 0 and at most {_LONGEST_WAIT:.0f} s")
        if not 50 <= baud_rate <= 12_000_000:
            raise SettingError(self.name, f"no serial port runs at {baud_rate} baud; usual rates are 9600 to 115200")
        self.lock = threading.RLock()
        self.is_serial = parsed.interface_type == "ASRL"
        self.is_socket = parsed.resource_class == "SOCKET"
        self._resource = resource
        self._timeout = timeout
        self._serial_line = SerialLine(baud_rate, parity)
        self._on_connect = on_connect
        self._connection: Connection | None = None
        self._last_sent: str | None = None

    def connect(self) -> None:
        """Connect, unless already connected."""
        with self.lock:
            self._connected()

    def reconnect(self) -> None:
        """Start a new connection."""
        with self.lock:
            self.close()
            self.connect()

    def close(self) -> None:
        """Disconnect. Never raises; the next exchange connects again."""
        with self.lock:
            connection, self._connection = self._connection, None
            if connection is not None:
                with suppress(Exception):
                    connection.wire.close()

    def write(self, command: str) -> None:
        """Send one line, and its line feed. Raises InstrumentError unless `command` is printable ASCII."""
        if not (command.isascii() and command.isprintable()):
            raise InstrumentError(self.name, "a command must be one line of plain ASCII", repr(command))
        self.send(command.encode() + b"\n", command)

    def query(self, command: str, *, wait: float = 0.0) -> str:
        """One line of reply. `wait` is how many seconds the instrument needs, on top of the timeout."""
        with self.lock:
            self.write(command)
            return self.read_line(wait=wait)

    def query_block(self, command: str, size: int) -> bytes:
        """The payload of a definite-length block, which must have `size` bytes."""
        with self.lock:
            self.write(command)
            return self._use(lambda connection, timeout: connection.read_block(size, timeout))

    def send(self, data: bytes, command: str | None = None) -> None:
        """Exactly these bytes. Errors, here and in the reads that follow, call them `command`."""
        with self.lock:
            self._connected()
            self._last_sent = command or _shown(data)
            self._use(lambda connection, timeout: connection.wire.send(data, timeout))

    def read_line(self, *, wait: float = 0.0) -> str:
        """The next line of text, stripped."""
        return self._use(Connection.read_line, wait)

    def read_exactly(self, count: int, *, wait: float = 0.0) -> bytes:
        """`count` bytes. The timeout, with `wait` on top, is for each silence."""
        return self._use(lambda connection, timeout: connection.read_exactly(count, timeout), wait)

    def read_until(self, marker: bytes, *, wait: float = 0.0) -> bytes:
        """The bytes before the next `marker`, which is dropped. Those after it are kept for the next read."""
        return self._use(lambda connection, timeout: connection.read_until(marker, timeout), wait)[: -len(marker)]

    def has_reply(self, within: float) -> bool:
        """Whether there is something to read within so many seconds. Silence is no failure here."""
        return self._use(lambda connection, timeout: connection.has_reply(within))

    def drain(self, quiet: float = 0.05) -> bytes:
        """All that is unread, and whatever arrives until the instrument has been silent for `quiet` seconds."""
        return self._use(lambda connection, timeout: connection.drain(quiet, timeout))

    def garbled(self, command: str, reply: str | bytes) -> LinkError:
        """Drop the connection, whose replies may be out of step, and return the error to raise."""
        self.close()
        _log.info("dropped the connection to %s, which answered %s with %r", self.name, command, reply[:80])
        return LinkError(self.name, f"cannot understand the reply {reply[:80]!r}", command)

    def _open_wire(self) -> Wire:
        parsed = parse_resource(self._resource)
        if isinstance(parsed, rname.ASRLInstr) and not needs_system_visa(parsed):
            return SerialWire(parsed.board, self._timeout, self._serial_line)
        if isinstance(parsed, rname.TCPIPSocket) and not needs_system_visa(parsed):
            return SocketWire(parsed.host_address, int(parsed.port), self._timeout)
        return VisaWire(self._resource, self._timeout, self._serial_line)

    def _connected(self) -> Connection:
        if self._connection is None:
            _log.info("connecting to %s", self.name)
            try:
                wire = open_through_taps(self._resource, self._open_wire)
            except LabctlError:
                raise
            except Exception as error:  # pyvisa-py raises bare Exceptions
                reason = " ".join(str(error).split())
                advice = "; check the port's name and that no other program has it" if self.is_serial else ""
                raise LinkError(self.name, f"cannot connect: {reason}{advice}") from error
            self._connection = Connection(wire, stream=self.is_serial or self.is_socket)
            self._last_sent = None
            try:
                self._on_connect()
                check_connection()
            except BaseException:
                self.close()
                raise
        return self._connection

    def _use(self, action: Callable[[Connection, float], _T], wait: float = 0.0) -> _T:
        timeout = min(self._timeout + wait, _LONGEST_WAIT)
        with self.lock:
            connection = self._connected()
            try:
                return action(connection, timeout)
            except BaseException as error:
                self.close()  # After Ctrl-C too, since the reply may still come.
                if isinstance(error, LabctlError) or not isinstance(error, Exception):
                    raise
                _log.info("lost the connection to %s after %s: %r", self.name, self._last_sent, error)
                raise LinkError(self.name, explain(error, timeout), self._last_sent) from error


def _shown(data: bytes) -> str:
    text = data.decode("latin-1").strip("\r\n")
    return text[:80] if text.isascii() and text.isprintable() else data[:24].hex(" ")
