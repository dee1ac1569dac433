"""NanoVNA V2 (S-A-A-2) and LiteVNA, through their binary registers."""

import time
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.errors import InstrumentError
from labctl_drivers.interfaces import Sweep, VnaState
from labctl_drivers.transport import Transport
from labctl_drivers.vna._segmented import SegmentedVna, forward_columns
from labctl_drivers.vna._segments import Limits

__all__ = ["NanoVnaV2"]

# Opcodes, by the number of bytes that they move.
_READS = {1: 0x10, 2: 0x11, 4: 0x12}
_WRITES = {1: 0x20, 2: 0x21, 4: 0x22, 8: 0x23}


class _Register(NamedTuple):
    name: str
    address: int
    size: int

    def write(self, value: int) -> bytes:
        return bytes([_WRITES[self.size], self.address]) + value.to_bytes(self.size, "little")

    def read(self) -> bytes:
        """The widest read takes four bytes."""
        opcode = _READS[min(self.size, 4)]
        return b"".join(bytes([opcode, self.address + offset]) for offset in range(0, self.size, 4))


class _Model(NamedTuple):
    name: str
    highest: float
    most_points: int
    confirmed: bool  # that it sends checksums, and that its registers read back


_START = _Register("start", 0x00, 8)
_STEP = _Register("step", 0x10, 8)
_POINTS = _Register("points", 0x20, 2)
_REPEATS = _Register("values per frequency", 0x22, 2)
_MODE = _Register("data mode", 0x26, 1)
_FIFO = _Register("FIFO", 0x30, 1)
_AVERAGING = _Register("averaging", 0x40, 1)  # The published firmware ignores it in USB mode.
_VARIANT = 2
_LAST_WITH_64_REGISTERS = (1, 1)  # Its addresses wrap: 0x40 is the start frequency, and the FIFO's is the variant.
_IDENTITY = b"".join(_Register("identity", address, 1).read() for address in range(0xF0, 0xF5))
_RAW, _SCREEN, _CORRECTED = 0, 2, 3
_READ_FIFO = 0x18
_BOOTLOADER = 0xFF  # as the firmware's major version
_LONGEST_OPERANDS = 9  # an address and eight bytes
_MOST_RECORDS = 255  # in one request
_POINT_TIME = 0.035  # seconds, at most
_RECORD = np.dtype([("waves", "<i4", (3, 2)), ("index", "<u2"), ("spare", "V5"), ("checksum", "u1")])
_MODELS = {
    "v2": _Model("NanoVNA V2", 3e9, 1024, True),
    "plus4": _Model("NanoVNA V2 Plus4", 4.4e9, 65_535, True),
    "litevna": _Model("LiteVNA", 6.3e9, 65_535, False),
}


class NanoVnaV2(SegmentedVna):
    """The data is raw, whatever is calibrated on the device, unless its firmware has `device_calibration`."""

    description = "NanoVNA V2, V2 Plus, V2 Plus4 and LiteVNA"
    checked_against = "labctl's simulator only, which scikit-rf's NanoVNAv2 client also reads"
    forward_only = True

    def __init__(
        self,
        resource: str,
        *,
        timeout: float = 10.0,
        max_magnitude: float = 10.0,
        max_points: int | None = None,
        model: Literal["v2", "plus4", "litevna"] | None = None,
        averaging: int = 1,
        device_calibration: bool = False,
        checksum: bool | None = None,
        read_back: bool | None = None,
    ) -> None:
        link = Transport("NanoVNA V2", resource, timeout, self._greet, baud_rate=115_200)
        super().__init__(link, resource, timeout, max_magnitude, max_points)
        self._check_option("averaging", averaging, 1, 255)
        self._check_option("max_points", max_points, 2, 65_535)
        self._named_model = model
        self._model = _MODELS[model or "v2"]
        self._averaging = averaging
        self._device_calibration = device_calibration
        self._checksum = checksum
        self._read_back = read_back
        self._wraps = False
        self._settings: dict[_Register, int] = {}

    def close(self) -> None:
        with self._link.lock:
            if self._applied is not None:
                with suppress(InstrumentError):
                    self._link.send(_MODE.write(_SCREEN))
            super().close()

    def _greet(self) -> None:
        link = self._link
        self._applied = None
        self._synchronise()
        link.send(_IDENTITY)
        variant, protocol, hardware, major, minor = reply = link.read_exactly(5)
        self._wraps = (major, minor) <= _LAST_WITH_64_REGISTERS
        # Other programs clear the FIFO by writing 0, which then reads as the variant.
        if protocol != 1 or variant not in (_VARIANT, 0 if self._wraps else _VARIANT):
            raise link.garbled("identity registers", reply)
        if major == _BOOTLOADER:
            raise self._refusal("it is in its bootloader; switch it off and on again")
        self._model = _MODELS[self._named_model or _detect_model(hardware, (major, minor))]
        self._identity = f"{self._model.name}, hardware {hardware}, firmware {major}.{minor}"

    def _synchronise(self) -> None:
        """Zeros end any half-sent command, and each CR is answered with 2, after any records still due."""
        link = self._link
        link.send(bytes(_LONGEST_OPERANDS) + b"\r" * 4)
        deadline = time.monotonic() + self.timeout + self._wait
        received = b""
        while not received.endswith(b"2222"):
            if b"ch> " in received:
                raise self._refusal("a NanoVNA with a text shell answers; use the driver nanovna-h")
            if time.monotonic() > deadline:
                raise link.garbled("CR", received)
            received += link.read_exactly(1, wait=self._wait) + link.drain(0.02)

    def _limits(self) -> Limits:
        return Limits(50e3, self._model.highest, self._model.most_points, spot_span=1, whole_hertz="steps")

    def _chosen(self, option: bool | None) -> bool:
        return self._model.confirmed if option is None else option

    def _apply(self, sweep: Sweep) -> VnaState:
        start, step = round(sweep.start), round((sweep.stop - sweep.start) / (sweep.points - 1))
        self._settings = {_START: start, _STEP: step, _POINTS: sweep.points, _REPEATS: self._averaging}
        if not self._wraps:
            self._settings[_AVERAGING] = 1
        self._wait = _POINT_TIME * min(sweep.points * self._averaging + 1, _MOST_RECORDS)
        self._write_settings()
        self._check_settings()
        frequency = start + step * np.arange(sweep.points, dtype=np.float64)
        # Whether a calibration is on, and whether the firmware applies it, cannot be asked.
        return VnaState(frequency, corrected=None if self._device_calibration else False)

    def _write_settings(self) -> None:
        settings = {_MODE: _CORRECTED if self._device_calibration else _RAW, **self._settings}
        self._link.send(b"".join(register.write(value) for register, value in settings.items()))

    def _check_settings(self) -> None:
        if self._chosen(self._read_back):
            self._link.send(b"".join(register.read() for register in self._settings))
            for register, value in self._settings.items():
                if (now := int.from_bytes(self._link.read_exactly(register.size), "little")) != value:
                    raise self._changed(f"read {register.name}; see the option read_back", value, now)

    def _acquire(self, sweep: Sweep, state: VnaState) -> NDArray[np.complex128]:
        link = self._link
        if not self._chosen(self._read_back):  # A restart would go unseen.
            self._write_settings()
        link.send(_FIFO.write(_VARIANT))
        data, count = bytearray(), sweep.points * self._averaging + 1
        for done in range(0, count, _MOST_RECORDS):
            asked = min(count - done, _MOST_RECORDS)
            link.send(bytes([_READ_FIFO, _FIFO.address, asked]))
            data += link.read_exactly(asked * _RECORD.itemsize, wait=self._wait)
        self._check_settings()
        # The first record may have begun before the FIFO was cleared.
        records = np.frombuffer(data, _RECORD)[1:]
        if problem := self._damage(records):
            link.close()
            raise InstrumentError(link.name, problem, "read FIFO")
        waves = records["waves"][np.argsort(records["index"], kind="stable")] @ np.array([1, 1j])
        values = (waves[:, 1:] / waves[:, :1]).reshape(sweep.points, self._averaging, 2)
        return forward_columns(values.mean(axis=1), sweep.ports)

    def _damage(self, records: NDArray[np.void]) -> str | None:
        if self._chosen(self._checksum) and (_checksums(records) != records["checksum"]).any():
            return "a record has a wrong checksum; if this firmware sends none, set the option checksum to false"
        # A sweep starts at any value of any point, and wraps round.
        index = records["index"].astype(np.int64)
        first = (index[0] + 1) * self._averaging - np.argmax(index != index[0])
        if (index != (first + np.arange(len(index))) % len(index) // self._averaging).any():
            return "the points of the sweep did not each arrive in turn"
        if not records["waves"][:, 0].any(axis=1).all():
            return "a point has no reference signal"
        return None

    def _silence(self) -> None:
        """It has no command for that, and sweeps for as long as it is on."""


def _detect_model(hardware: int, firmware: tuple[int, int]) -> str:
    if (hardware, firmware) == (2, (2, 2)):
        return "litevna"
    return "plus4" if hardware == 4 else "v2"


def _checksums(records: NDArray[np.void]) -> NDArray[np.uint8]:
    running = np.full(len(records), 0x46, np.uint8)
    for column in records.view(np.uint8).reshape(len(records), -1).T[:-1]:
        running ^= (running << 1 | 1) ^ column
    return running
