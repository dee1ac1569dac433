"""A simulated Elecraft KAT500. Its relays are c1 to c8, l1 to l8, side and bypass."""

import re
import time
from collections.abc import Callable, Mapping

from labctl.sim.servers.instrument import Interruptible
from labctl.sim.servers.relay_bank import RelayWorld, move

_BANKS = {bank: [f"{bank.lower()}{number}" for number in range(1, 9)] for bank in "CL"}
_RELEASED = dict.fromkeys([*_BANKS["C"], *_BANKS["L"], "side"], False)
_QUEUE = 64
_WAKING_TIME = 0.1


class SimulatedKat500(Interruptible):
    """Set `transmitting`, `tuning` or `asleep` to see how a client copes.

    It switches under RF unless the `power` is above its `key_interrupt_power` (AKIP). That is 30 W from the factory,
    but the maker advises 1,500 W for use with its amplifier.
    """

    serial = True

    def __init__(self, world: RelayWorld, *, resets_to_bypass: bool = True) -> None:
        super().__init__()
        self.transmitting = False
        self.power = 100.0
        self.key_interrupt_power = 1500.0
        self.tuning = False
        self.asleep = False
        self.mode = "A"
        self.vswr: Callable[[], float] = lambda: 0.0
        self._world = world
        self._resets_to_bypass = resets_to_bypass
        self._on = True
        self._deaf_until = 0.0
        self._queued = b""

    def reset(self) -> None:
        """As after a power cycle."""
        with self._lock:
            self.mode, self.tuning, self.asleep, self._on, self._queued = "A", False, True, True, b""
            move(self._world, _RELEASED | {"bypass": self._resets_to_bypass})

    def feed(self, data: bytes) -> bytes:
        with self._lock:
            if self.asleep:
                self.asleep, self._deaf_until = False, time.perf_counter() + _WAKING_TIME
            if time.perf_counter() < self._deaf_until:
                return b""
            # What comes in one burst outruns the firmware, and is lost once the queue is full.
            *commands, rest = (self._queued + data)[:_QUEUE].split(b";")
            self._queued = rest if len(rest) < _QUEUE else b""
            replies = [self._run(command.decode("latin-1").strip().upper()) for command in commands]
        return "".join(f"{reply};" for reply in replies if reply is not None).encode()

    def _run(self, command: str) -> str | None:
        closed = self._world.is_closed
        if command in _BANKS:
            return f"{command}{sum(closed(relay) << bit for bit, relay in enumerate(_BANKS[command])):02X}"
        if command == "VSWR":
            return f"VSWR {min(self.vswr(), 99.99):5.2f}"
        answers = {
            "": "",
            "I": "KAT500",
            "RV": "RV02.12",
            "FLT": "FLT0",
            "PS": f"PS{self._on:d}",
            "TP": f"TP{self.tuning:d}",
            "MD": f"MD{self.mode}",
            "SIDE": "SIDEA" if closed("side") else "SIDET",
            "BYP": "BYPB" if closed("bypass") else "BYPN",
        }
        is_deaf = self.tuning or (self.transmitting and self.power > self.key_interrupt_power)
        if command not in answers and not is_deaf:
            self._set(command)
        return answers.get(command)

    def _set(self, command: str) -> None:
        if command in ("PS0", "PS1"):
            self._on = command == "PS1"
        elif command in ("MDA", "MDB", "MDM") and self._on:
            self.mode = command[-1]
        if command == "BYPB" or self.mode == "B" or not self._on:
            move(self._world, _RELEASED | {"bypass": True})
        elif command == "BYPN":
            move(self._world, {"bypass": False})
        elif not self._world.is_closed("bypass"):
            move(self._world, _relays_set_by(command))


def _relays_set_by(command: str) -> Mapping[str, bool]:
    if command in ("SIDEA", "SIDET"):
        return {"side": command == "SIDEA"}
    if re.fullmatch("[CL][0-9A-F]{2}", command):
        return {relay: bool(int(command[1:], 16) >> bit & 1) for bit, relay in enumerate(_BANKS[command[0]])}
    return {}
