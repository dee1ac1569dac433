"""A simulated Modbus relay board, after Waveshare's. Its relays are the coils "0", "1" and so on.

It frames without pymodbus, so that the driver is not checked against its own library alone.
"""

import struct
import time

from labctl.sim.servers.instrument import Interruptible
from labctl.sim.servers.relay_bank import RelayWorld, move

_EVERY_RELAY = 0xFF
_FIRMWARE_REGISTER = 0x8000
_FRAME_GAP = 0.04  # seconds; far above the standard's 3.5 characters, since threads are not prompt
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3


class _RefusalError(Exception):
    """A Modbus exception code."""


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


class SimulatedModbusBoard(Interruptible):
    """Speaks RTU on a serial port, or else Modbus TCP. It is silent to other units' frames and to damaged ones."""

    def __init__(
        self, world: RelayWorld, relays: int = 32, *, unit: int = 1, rtu: bool = True, reversed_bytes: bool = False
    ) -> None:
        super().__init__()
        self.serial = rtu
        self._rtu = rtu
        self._world = world
        self._coils = [str(coil) for coil in range(relays)]
        self._unit = unit
        self._byte_step = -1 if reversed_bytes else 1
        self._pending = b""
        self._last_fed = 0.0

    def reset(self) -> None:
        """As after a power cycle."""
        with self._lock:
            self._pending = b""
            move(self._world, dict.fromkeys(self._coils, False))

    def feed(self, data: bytes) -> bytes:
        with self._lock:
            if time.perf_counter() - self._last_fed > _FRAME_GAP:
                self._pending = b""
            self._pending += data
            replies = b""
            while len(self._pending) >= 8 and len(self._pending) >= (size := self._frame_size()):
                frame, self._pending = self._pending[:size], self._pending[size:]
                replies += self._answer_rtu(frame) if self._rtu else self._answer_tcp(frame)
            self._last_fed = time.perf_counter()
            return replies

    def _frame_size(self) -> int:
        if not self._rtu:
            return 6 + int.from_bytes(self._pending[4:6])
        return 9 + self._pending[6] if self._pending[1] in (0x0F, 0x10) else 8

    def _answer_rtu(self, frame: bytes) -> bytes:
        if frame[-2:] != _crc(frame[:-2]):
            self._pending = b""
            return b""
        if frame[0] not in (0, self._unit):
            return b""
        reply = frame[:1] + self._answer(frame[1:-2])
        return reply + _crc(reply) if frame[0] else b""  # A broadcast is obeyed and not answered.

    def _answer_tcp(self, frame: bytes) -> bytes:
        if len(frame) < 8 or frame[2:4] != b"\0\0" or frame[6] != self._unit:
            return b""
        reply = frame[6:7] + self._answer(frame[7:])
        return frame[:4] + len(reply).to_bytes(2) + reply

    def _answer(self, request: bytes) -> bytes:
        try:
            return request[:1] + self._carry_out(request[0], request[1:])
        except _RefusalError as refusal:
            return bytes([request[0] | 0x80, *refusal.args])

    def _carry_out(self, function: int, body: bytes) -> bytes:
        if function not in (0x01, 0x03, 0x05, 0x0F):
            raise _RefusalError(_ILLEGAL_FUNCTION)
        if len(body) < 4:
            raise _RefusalError(_ILLEGAL_VALUE)
        address, value = struct.unpack_from(">HH", body)
        size = (value + 7) // 8
        if function == 0x01:
            closed = sum(self._world.is_closed(coil) << bit for bit, coil in enumerate(self._span(address, value)))
            return bytes([size]) + closed.to_bytes(size, "little")[:: self._byte_step]
        if function == 0x03:
            if (address, value) != (_FIRMWARE_REGISTER, 1):
                raise _RefusalError(_ILLEGAL_ADDRESS)
            return struct.pack(">BH", 2, 200)
        if function == 0x05:
            if value not in (0, 0xFF00):
                raise _RefusalError(_ILLEGAL_VALUE)
            coils = self._coils if address == _EVERY_RELAY else self._span(address, 1)
            move(self._world, dict.fromkeys(coils, bool(value)))
        else:
            if len(body) != 5 + size or body[4] != size:
                raise _RefusalError(_ILLEGAL_VALUE)
            closed = int.from_bytes(body[5:][:: self._byte_step], "little")
            move(self._world, {coil: bool(closed >> bit & 1) for bit, coil in enumerate(self._span(address, value))})
        return body[:4]

    def _span(self, address: int, count: int) -> list[str]:
        if not count:
            raise _RefusalError(_ILLEGAL_VALUE)
        if address + count > len(self._coils):
            raise _RefusalError(_ILLEGAL_ADDRESS)
        return self._coils[address : address + count]
