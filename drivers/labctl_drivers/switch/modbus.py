"""Relay boards whose relays are Modbus coils, over RTU or TCP. pymodbus frames; our transport carries."""

import re
import struct
import time
from collections.abc import Sequence
from typing import Literal

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from labctl_drivers._wire import Parity
from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.switch._relay_unit import RelayUnit, relay_index
from labctl_drivers.transport import Transport

__all__ = ["ModbusRelays"]

_READ_COILS, _WRITE_COIL, _WRITE_COILS = 0x01, 0x05, 0x0F
_REFUSED = 0x80
_BAD_SETTINGS = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_FAILURES = {4: "device failure", 6: "busy", 10: "no path through the gateway", 11: "no answer behind the gateway"}
_COIL_ON = 0xFF00
_GAP_BITS, _SHORTEST_GAP = 3.5 * 11, 1.75e-3  # between RTU frames: 3.5 characters, and at least so many seconds
_MOST_RELAYS = 255  # On Waveshare's boards, coil 255 moves every relay.


class ModbusRelays(RelayUnit):
    """Writes coils one by one unless told otherwise: only then does a wrong byte order show in reading back."""

    description = "Modbus RTU and TCP relay boards, such as Waveshare's"
    checked_against = "labctl's simulator and a pymodbus server; no real board"
    _if_unmoved = "check the board, and the option byte_order"

    def __init__(
        self,
        resource: str,
        *,
        timeout: float = 10.0,
        relays: int = 32,
        unit: int = 1,
        framing: Literal["rtu", "tcp"] | None = None,
        byte_order: Literal["standard", "reversed"] = "standard",
        write_multiple: bool = False,
        baud_rate: int = 9600,
        parity: Parity = "none",
    ) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = Transport("Modbus board", resource, timeout, self._greet, baud_rate=baud_rate, parity=parity)
        if not (self._link.is_serial or self._link.is_socket):
            raise self._refusal("Modbus needs a serial port, or a socket such as TCPIP::192.168.1.200::502::SOCKET")
        if framing == "tcp" and self._link.is_serial:
            raise self._refusal("a serial port needs the framing rtu")
        self._is_rtu = framing == "rtu" or self._link.is_serial
        self._check_option("relays", relays, 1, _MOST_RELAYS)
        self._check_option("unit", unit, int(self._is_rtu), 255)  # In RTU, 0 commands every board on the bus.
        self._coils = relays
        self._unit = unit
        self._byte_order = byte_order
        self._write_multiple = write_multiple
        self._framer = (FramerRTU if self._is_rtu else FramerSocket)(DecodePDU(False))
        self._frame_gap = max(_GAP_BITS / baud_rate, _SHORTEST_GAP) if self._link.is_serial else 0.0
        self._data_size = (relays + 7) // 8
        self._transaction = 0
        self._commanded: dict[str, bool] = {}

    def _greet(self) -> None:
        self._transaction = 0
        self._commanded.clear()
        if self._is_rtu:
            self._link.drain()
        self._read_all()
        self._identity = f"Modbus {'RTU' if self._is_rtu else 'TCP'} unit {self._unit}, {self._coils} coils"

    def relay(self, channel: str) -> str:
        coil = int(channel) if re.fullmatch("[0-9]{1,5}", channel) else relay_index(channel)
        if coil is None:
            raise self._refusal(
                f"{channel!r} is not a channel; write the coil's address, from 0, or count the relays as r1, r2 ..."
            )
        return str(coil)

    def _check_fitted(self, relay: str, channel: str) -> None:
        if int(relay) >= self._coils:
            raise self._refusal(
                f"there is no channel {channel}: by the option relays, "
                f"the board has coils 0 to {self._coils - 1}, or r1 to r{self._coils}"
            )

    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        closed = self._read_all()
        if self._write_multiple:
            mask = sum(1 << int(relay) for relay in relays)
            data = self._ordered((closed | mask if close else closed & ~mask).to_bytes(self._data_size, "little"))
            head = struct.pack(">BHH", _WRITE_COILS, 0, self._coils)
            self._before_moving()
            self._ask("write the coils", head + bytes([len(data)]) + data, head)
            return
        for relay in relays:
            # A frame takes some 20 ms at 9600 baud, so a coil that we set, and that has stayed so, is skipped.
            # A guarded write has already left out what it may.
            if self._guard or self._commanded.get(relay) != close or bool(closed >> int(relay) & 1) != close:
                request = struct.pack(">BHH", _WRITE_COIL, int(relay), _COIL_ON * close)
                self._before_moving()
                self._commanded.pop(relay, None)
                self._ask(f"{'close' if close else 'open'} coil {relay}", request, request)
                self._commanded[relay] = close

    def _states(self, relays: Sequence[str]) -> list[bool]:
        closed = self._read_all()
        return [bool(closed >> int(relay) & 1) for relay in relays]

    def _read_all(self) -> int:
        request = struct.pack(">BHH", _READ_COILS, 0, self._coils)
        data = self._ask(f"read {self._coils} coils", request, bytes([_READ_COILS, self._data_size]), self._data_size)
        return int.from_bytes(self._ordered(data), "little")

    def _ordered(self, data: bytes) -> bytes:
        return data[::-1] if self._byte_order == "reversed" else data

    def _ask(self, command: str, request: bytes, head: bytes, data_size: int = 0) -> bytes:
        """The `data_size` bytes that follow `head` in the reply."""
        self._transaction = self._transaction % 0xFFFF + 1
        if self._frame_gap:
            time.sleep(self._frame_gap)
        self._link.send(self._frame(request), f"{command} of unit {self._unit}")
        before, after = (1, 2) if self._is_rtu else (7, 0)  # bytes that frame the message
        frame = self._link.read_exactly(before + 2)
        if refused := frame[before] == request[0] | _REFUSED:
            size = 2
        elif frame[before:] == head[:2]:
            size = len(head) + data_size
        else:
            raise self._link.garbled(command, frame.hex(" "))
        frame += self._link.read_exactly(size - 2 + after)
        reply = frame[before : before + size]
        # Framing the reply again checks its unit, and its CRC or transaction and length.
        if frame != self._frame(reply) or not (refused or reply.startswith(head)):
            raise self._link.garbled(command, frame.hex(" "))
        if refused:
            raise self._exception(reply[1], command)
        return reply[len(head) :]

    def _frame(self, message: bytes) -> bytes:
        return self._framer.encode(message, self._unit, self._transaction)

    def _exception(self, code: int, command: str) -> InstrumentError:
        problem = f"the board reports exception {code}"
        if code in _BAD_SETTINGS:
            advice = f"set the option relays, now {self._coils}, to the board's size, and check write_multiple"
            return SettingError(self._link.name, f"{problem}, {_BAD_SETTINGS[code]}; {advice}", command)
        return InstrumentError(self._link.name, f"{problem}, {_FAILURES.get(code, 'unknown')}", command)
