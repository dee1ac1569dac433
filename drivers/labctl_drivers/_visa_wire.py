"""A connection through PyVISA."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import pyvisa
from pyvisa import constants, rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource

from labctl_drivers._wire import FramingError, SerialLine

_EXTRAS = {"USB": "usb", "GPIB": "gpib"}  # with what pyvisa-py needs for each kind of link
_SHORTEST_WAIT = 0.001  # seconds


def needs_system_visa(parsed: rname.ResourceName) -> bool:
    """LAN and serial links need none, unless the user has named a library."""
    return parsed.interface_type not in ("TCPIP", "ASRL") or os.environ.get("PYVISA_LIBRARY", "") not in ("", "@py")


@contextmanager
def _plain_timeouts() -> Iterator[None]:
    try:
        yield
    except pyvisa.VisaIOError as error:
        if error.error_code == StatusCode.error_timeout:
            raise TimeoutError from error
        raise


@contextmanager
def _naming_the_extra(interface: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:  # pyvisa-py raises this for a link whose package or library is missing.
        if interface not in _EXTRAS or "install" not in str(error).lower():
            raise
        extra = _EXTRAS[interface]
        raise ValueError(
            f"{interface} needs the maker's VISA library, or the extra labctl-rf[{extra}]: run "
            f'`pip install ".[{extra}]"` in your clone of labctl. PyVISA says: {error}'
        ) from error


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
        # The manager is shared by the whole process, so it is never closed here.
        manager = pyvisa.ResourceManager("" if needs_system_visa(parsed) else "@py")
        with ExitStack() as cleanup:
            with _naming_the_extra(parsed.interface_type):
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
                with suppress(pyvisa.VisaIOError):
                    session.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)
            elif not self._is_serial:
                # Closing a bus does not end a pending *OPC?, and the instrument takes no command until that ends.
                self._allow(timeout)
                with suppress(pyvisa.VisaIOError, NotImplementedError):  # Not every backend has a device clear.
                    session.clear()
            if self._is_serial:
                session.set_visa_attribute(ResourceAttribute.asrl_baud_rate, line.baud_rate)
                session.set_visa_attribute(ResourceAttribute.asrl_parity, constants.Parity[line.parity])
                session.set_visa_attribute(ResourceAttribute.asrl_end_in, constants.SerialTermination.none)
            self._cleanup = cleanup.pop_all()

    def _allow(self, timeout: float) -> None:
        timeout = max(timeout, _SHORTEST_WAIT)
        if timeout != self._timeout:
            self._session.timeout = timeout * 1000
            self._timeout = timeout

    def send(self, data: bytes, timeout: float) -> None:
        self._allow(timeout)
        with _plain_timeouts():
            self._session.write_raw(data)

    def receive(self, wanted: int, timeout: float, *, line: bool = False) -> bytes:
        self._allow(timeout)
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
