"""A simulated NanoVNA V2 or LiteVNA."""

import struct
from collections import deque
from typing import NamedTuple

import numpy as np

from labctl.errors import LabctlError
from labctl.sim.servers.analyser import RfWorld
from labctl.sim.servers.serial_vna import SerialVna


class Model(NamedTuple):
    identity: tuple[int, ...]  # variant, protocol, hardware, firmware major and minor
    most_points: int
    reference: complex  # the forward wave
    checksums: bool = True
    reads_back: bool = True
    registers: int = 256  # Higher addresses wrap round.


MODELS = {
    "v2": Model((2, 1, 3, 1, 4), 1024, 2**30),
    "v2-2020": Model((2, 1, 2, 1, 1), 1024, 2**30, registers=64),
    "plus4": Model((2, 1, 4, 1, 4), 65_535, 2**30),
    # Its firmware is not published, so it is given the least that is known.
    "litevna": Model((2, 1, 2, 2, 2), 65_535, 2**28 * (1 + 2j), checksums=False, reads_back=False),
    "bootloader": Model((2, 1, 0, 0xFF, 0), 1024, 0),
}
_NO_OPERATION, _INDICATE, _READ_FIFO = 0x00, 0x0D, 0x18
_READS = {0x10: 1, 0x11: 2, 0x12: 4}
_WRITES = {0x20: 1, 0x21: 2, 0x22: 4, 0x23: 8}
_LENGTHS = {
    _NO_OPERATION: 1,
    _INDICATE: 1,
    **dict.fromkeys(_READS, 2),
    **{opcode: 2 + size for opcode, size in _WRITES.items()},
}
_OTHER_LENGTH = 3  # of reading the FIFO, and of any unknown opcode
_START, _STEP, _POINTS, _REPEATS, _FIFO, _IDENTITY = 0x00, 0x10, 0x20, 0x22, 0x30, 0xF0
_IF_BANDWIDTH = 2e3  # An assumption, since the protocol does not report it.
_FIFO_DEPTH = 127
_MOST_REPEATS = 255  # that are simulated
_PASSED_UNREAD = 19  # points between two commands, so that a sweep seldom starts at index 0


class SimulatedNanoVnaV2(SerialVna):
    """Sweeps without end into a FIFO, whose records are old unless it is cleared. Even then the first is."""

    def __init__(self, world: RfWorld, model: str = "v2") -> None:
        self._model = MODELS[model]
        super().__init__(world)

    def _preset(self) -> None:
        self.registers = bytearray(256 + 8)
        struct.pack_into("<Q8xQ8xHH", self.registers, _START, 100_000_000, 8_000_000, 101, 1)
        identity = _IDENTITY % self._model.registers
        self.registers[identity : identity + 5] = self._model.identity
        self._fifo: deque[bytes] = deque()
        self._records: list[bytes] = []  # of the last sweep; a new one is computed only when someone looks
        self._position = self._served = 0

    def _take(self, byte: int) -> bytes:
        self._command.append(byte)
        if len(self._command) < _LENGTHS.get(self._command[0], _OTHER_LENGTH):
            return b""
        (opcode, *rest), self._command = self._command, bytearray()
        if opcode in _READS:
            readable = self._model.reads_back or rest[0] >= _IDENTITY
            address = rest[0] % self._model.registers
            return bytes(self.registers[address : address + _READS[opcode]] if readable else _READS[opcode])
        if opcode == _READ_FIFO and rest[0] == _FIFO:
            count = rest[1] or int.from_bytes(self.registers[_POINTS : _POINTS + 2], "little")
            return b"".join(self._fifo.popleft() if self._fifo else self._next() for _ in range(count))
        if opcode in _WRITES:
            self._write(rest[0], bytes(rest[1:]))
        return b"2" if opcode == _INDICATE else b""

    def _write(self, address: int, data: bytes) -> None:
        if (place := address % self._model.registers) < _IDENTITY:
            self.registers[place : place + len(data)] = data
        if address == _FIFO:
            self._fifo.clear()
            self._position += _PASSED_UNREAD
            self._leave_old_records(1)
        elif address in (_START, _STEP, _POINTS, _REPEATS):
            self._leave_old_records(_FIFO_DEPTH)
            self._position = 0

    def _leave_old_records(self, count: int) -> None:
        while self._records and len(self._fifo) < count:
            self._fifo.append(self._advance())
        self._records = []

    def _advance(self) -> bytes:
        self._position += 1
        return self._records[(self._position - 1) % len(self._records)]

    def _next(self) -> bytes:
        if not self._records or self._served >= len(self._records) + _FIFO_DEPTH:
            self._records, self._served = self._measure(), 0
        self._served += 1
        return self._advance()

    def _measure(self) -> list[bytes]:
        start, step, points, repeats = struct.unpack_from("<Q8xQ8xHH", self.registers, _START)
        points = min(max(points, 1), self._model.most_points)
        # Each value is a reading of its own. The averaging register, 0x40, has no effect in USB mode.
        sweeps = [self._sweep_records(start, step, points) for _ in range(min(max(repeats, 1), _MOST_REPEATS))]
        return [record for values in zip(*sweeps, strict=True) for record in values]

    def _sweep_records(self, start: int, step: int, points: int) -> list[bytes]:
        try:
            s = self._sweep(start + step * np.arange(points, dtype=np.float64), _IF_BANDWIDTH)
            waves = self._model.reference * np.column_stack([np.ones(points), s])
        except LabctlError:  # The protocol has no way to report it.
            waves = np.zeros((points, 3), np.complex128)
        counts = np.clip(np.round(np.ascontiguousarray(waves).view(np.float64)), -(2**31), 2**31 - 1).astype(np.int64)
        return [self._record(index, row) for index, row in enumerate(counts.tolist())]

    def _record(self, index: int, counts: list[int]) -> bytes:
        body = struct.pack("<6iH5x", *counts, index)
        checksum = 0x46
        for byte in body:
            checksum = (checksum ^ (2 * checksum + 1) ^ byte) & 0xFF
        return body + bytes([checksum if self._model.checksums else 0])
