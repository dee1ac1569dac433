"""A simulated Arduino Mega with StandardFirmata. Its relays are its pins, "2" to "69"."""

from labctl.sim.servers.instrument import Interruptible
from labctl.sim.servers.relay_bank import RelayWorld, move

_OUTPUT, _ANALOGUE = 1, 2
_FIRST_ANALOGUE = 54
_FIRMWARE = b"\xf0\x79\x02\x05" + "StandardFirmata.ino".encode("utf-16-le") + b"\xf7"


class SimulatedFirmata(Interruptible):
    """A pseudo-terminal has no DTR, so opening it is no reset. Call `reset` for that."""

    serial = True

    def __init__(self, world: RelayWorld, pins: int = 70) -> None:
        super().__init__()
        self._world, self._pins, self._message = world, range(2, pins), bytearray()
        self._modes = self._modes_at_start()

    def _modes_at_start(self) -> dict[int, int]:
        return {pin: _OUTPUT if pin < _FIRST_ANALOGUE else _ANALOGUE for pin in self._pins}

    def reset(self) -> None:
        """Every pin goes low, and those that can be analogue become inputs."""
        with self._lock:
            self._modes, self._message = self._modes_at_start(), bytearray()
            move(self._world, dict.fromkeys(map(str, self._pins), False))

    def feed(self, data: bytes) -> bytes:
        with self._lock:
            return b"".join(map(self._take, data))

    def _take(self, byte: int) -> bytes:
        if byte >= 0x80 and byte != 0xF7:  # Any command ends one that is unfinished.
            self._message.clear()
        self._message = self._message[:64] + bytes([byte])
        match list(self._message):
            case [0xFF]:
                self.reset()
            case [0xF0, 0x79, 0xF7]:
                return _FIRMWARE
            case [0xF0, 0x6D, pin, 0xF7]:
                state = [self._modes[pin], self._world.is_closed(str(pin))] if pin in self._modes else []
                return bytes([0xF0, 0x6E, pin, *state, 0xF7])
            case [0xF4, pin, mode] if pin in self._modes:
                self._modes[pin] = mode
                move(self._world, {str(pin): False})
            case [0xF5, pin, value] if self._modes.get(pin) == _OUTPUT:
                move(self._world, {str(pin): bool(value)})
        return b""
