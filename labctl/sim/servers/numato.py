"""A simulated Numato USB relay board. Its relays are "0", "1" and so on."""

import re

from labctl.sim.servers.instrument import Interruptible
from labctl.sim.servers.relay_bank import RelayWorld, move

_LINE_END = b"\n\r"
_LONGEST_LINE = 80


class SimulatedNumato(Interruptible):
    """Echoes as it is typed to, and answers a command that it does not know with the prompt alone."""

    serial = True

    def __init__(
        self, world: RelayWorld, relays: int = 32, *, address_digits: int = 1, high_first: bool = False
    ) -> None:
        super().__init__()
        self._world = world
        self._relays = [str(relay) for relay in range(relays)]
        self._address_digits = address_digits
        self._digits = 2 * ((relays + 7) // 8)
        self._bits = {str(relay): 4 * self._digits - 1 - relay if high_first else relay for relay in range(relays)}
        self._typed = bytearray()

    def reset(self) -> None:
        """As after a power cycle."""
        with self._lock:
            self._typed.clear()
            move(self._world, dict.fromkeys(self._relays, False))

    def feed(self, data: bytes) -> bytes:
        reply = bytearray()
        with self._lock:
            for byte in data:
                if byte == ord("\r"):
                    value = self._run(self._typed.decode("latin-1").split())
                    self._typed.clear()
                    reply += _LINE_END + (value.encode() + _LINE_END if value else b"") + b">"
                else:
                    reply.append(byte)
                    if len(self._typed) < _LONGEST_LINE:
                        self._typed.append(byte)
        return bytes(reply)

    def _run(self, words: list[str]) -> str | None:
        match words:
            case ["ver"]:
                return "00000008"
            case ["id", "get"]:
                return "SIMULATE"
            case ["reset"]:
                self.reset()
            case ["relay", "readall"]:
                closed = sum(self._world.is_closed(relay) << bit for relay, bit in self._bits.items())
                return f"{closed:0{self._digits}X}"
            case ["relay", "writeall", digits] if re.fullmatch(f"[0-9a-f]{{{self._digits}}}", digits):
                move(self._world, {relay: bool(int(digits, 16) >> bit & 1) for relay, bit in self._bits.items()})
            case ["relay", "read", address] if relay := self._relay(address):
                return "on" if self._world.is_closed(relay) else "off"
            case ["relay", "on" | "off" as state, address] if relay := self._relay(address):
                move(self._world, {relay: state == "on"})
        return None

    def _relay(self, address: str) -> str | None:
        pattern, base = ("[0-9A-V]", 32) if self._address_digits == 1 else ("[0-9]" * self._address_digits, 10)
        relay = str(int(address, base)) if re.fullmatch(pattern, address) else None
        return relay if relay in self._bits else None
