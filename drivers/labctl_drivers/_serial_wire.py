"""A serial port, straight through pyserial: pyvisa-py reads byte by byte, and lets two programs share a port."""

import sys
import time

import serial

from labctl_drivers._wire import SerialLine

_POLL = 0.01  # seconds; changing a port's timeout would set up the whole line again


class SerialWire:
    def __init__(self, port: str, timeout: float, line: SerialLine) -> None:
        if port.isdecimal():
            port = f"COM{port}" if sys.platform == "win32" else f"/dev/ttyS{int(port) - 1}"
        self._port = serial.Serial(
            port,
            line.baud_rate,
            parity=line.parity[0].upper(),
            timeout=_POLL,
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
