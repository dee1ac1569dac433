"""The Elecraft KAT500 tuner, whose own relays are the channels."""

import math
import re
import time
from collections.abc import Mapping, Sequence

from labctl_drivers.errors import InstrumentError, LinkError
from labctl_drivers.switch._relay_unit import NamedRelays, relay_index
from labctl_drivers.transport import Transport

__all__ = ["ElecraftKat500"]

_RELAYS = (*(f"{bank}{number}" for bank in "cl" for number in range(1, 9)), "side", "bypass")
_BITS = {relay: 1 << bit for bit, relay in enumerate(_RELAYS)}
_SIDE, _BYPASS = _BITS["side"], _BITS["bypass"]
_ANSWERS = {
    "I": "(.*)",
    "RV": r"RV(\d\d\.\d\d)",
    "PS": "PS([01])",
    "TP": "TP([01])",
    "MD": "MD([ABM])",
    "FLT": r"FLT(\d)",
    "C": "C([0-9A-F]{2})",
    "L": "L([0-9A-F]{2})",
    "SIDE": "SIDE([AT])",
    "BYP": "BYP([BN])",
    "VSWR": r"VSWR +(\d{1,2}\.\d{1,2})",
}
_UNASKED = ("", "FT")  # late answers to waking, and the end of a tune
_MOST_UNASKED = 100
_OLDEST_FIRMWARE = "01.42"  # the first with TP
_WAKE_INTERVAL = 0.1  # seconds
_READ_BACK_PAUSES = (0.0, 0.01, 0.03, 0.06, 0.1)


def _commands_for(state: int) -> dict[int, str]:
    """By the bits that each of them sets."""
    side = "A" if state & _SIDE else "T"
    return {0xFF: f"C{state & 0xFF:02X};", 0xFF00: f"L{state >> 8 & 0xFF:02X};", _SIDE: f"SIDE{side};"}


class ElecraftKat500(NamedRelays):
    """A state is one bit for each relay.

    In bypass the tuner releases its other relays and ignores their commands. Their setting is then held here,
    reported by `read`, and sent when the bypass ends.
    """

    description = "Elecraft KAT500 tuner, through its serial port"
    checked_against = "labctl's simulator only"

    def __init__(self, resource: str, *, timeout: float = 10.0, baud_rate: int = 38400) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = Transport("Elecraft KAT500", resource, timeout, self._greet, baud_rate=baud_rate)
        if baud_rate not in (4800, 9600, 19200, 38400):
            raise self._refusal(f"the option baud_rate must be 4800, 9600, 19200 or 38400, not {baud_rate}")
        self._held = 0

    def _greet(self) -> None:
        self._wake()
        self._link.drain()
        (model,) = self._ask("I")
        if model == "kat500":
            raise self._refusal("the tuner is in its boot loader; load its firmware with the KAT500 Utility")
        if model != "KAT500":
            raise self._wrong_family("I;", model)
        (firmware,) = self._ask("RV")
        if firmware < _OLDEST_FIRMWARE:
            raise self._refusal(f"the firmware is {firmware}; update it to {_OLDEST_FIRMWARE} or later")
        self._identity = f"Elecraft,KAT500,,{firmware}"

    def relay(self, channel: str) -> str:
        if (index := relay_index(channel)) is not None and index < len(_RELAYS):
            return _RELAYS[index]
        if channel not in _RELAYS:
            raise self._refusal(
                f"{channel!r} is not a channel; the KAT500 has c1 to c8, l1 to l8, side and bypass, which are "
                "r1 to r18, and no relay to spare for RF paths; see benches/kat500.yaml among the examples"
            )
        return channel

    def read(self, channels: Sequence[str]) -> list[bool]:
        with self._link.lock:
            relays = self._relays(channels)
            if not relays:
                return []
            self._wake()
            state = self._with_held(self._state())
        return [bool(state & _BITS[relays[channel]]) for channel in channels]

    def vswr(self) -> float:
        with self._link.lock:
            self._wake()
            return float(self._ask("VSWR")[0])

    def write(self, closed: Mapping[str, bool]) -> None:
        with self._link.lock:
            if not (relays := self._relays(closed)):
                return
            named = sum(_BITS[relay] for relay in relays.values())
            closing = sum(_BITS[relay] for channel, relay in relays.items() if closed[channel])
            self._wake()
            self._take_control()
            state = self._state()
            wanted = self._with_held(state) & ~named | closing
            if not wanted & _BYPASS:
                self._tune(state, wanted)
            elif closing and not named & _BYPASS:
                problem = "the tuner is in bypass, where it ignores its other relays; open the channel bypass too"
                raise InstrumentError(self._link.name, problem)
            else:
                if not state & _BYPASS:
                    self._set("BYPB;", _BYPASS, _BYPASS)
                self._held = wanted

    def _tune(self, state: int, wanted: int) -> None:
        if state & _BYPASS:
            state = self._set("BYPN;", 0, _BYPASS)  # The firmware may bring back a setting of its own.
        for step in (state & wanted, wanted):  # Open, then close.
            if self._guard:  # A set has no reply, so each is read back before the next is checked and sent.
                for bits, command in _commands_for(step).items():
                    if (state ^ step) & bits:
                        state = self._set(command, state & ~bits | step & bits)
            elif step != state:
                state = self._set("".join(_commands_for(step).values()), step)
        self._held = 0

    def _with_held(self, state: int) -> int:
        if state & _BYPASS:
            return _BYPASS | self._held
        self._held = 0
        return state

    def _wake(self) -> None:
        """A sleeping tuner loses what it is sent, and may fall asleep between any two calls."""
        for _ in range(math.ceil(self.timeout / _WAKE_INTERVAL)):
            self._link.send(b";")
            if self._link.has_reply(_WAKE_INTERVAL):
                self._link.read_until(b";")
                return
        self._link.close()
        raise LinkError(self._link.name, "the tuner does not wake; check its supply and the option baud_rate", ";")

    def _take_control(self) -> None:
        """In automatic mode the tuner would retune by itself, and in bypass mode it stays bypassed."""
        power, tuning, mode = self._ask("PS", "TP", "MD")
        if power == "0":
            raise InstrumentError(self._link.name, "the tuner is switched off; switch it on")
        if tuning == "1":
            raise InstrumentError(self._link.name, "the tuner is running a tune of its own; let it finish")
        if mode != "M":
            self._before_moving()  # A change of mode can end a bypass or recall a memory.
            self._link.send(b"MDM;")
            if self._ask("MD") != ["M"]:
                raise self._ignored("MDM;")

    def _set(self, commands: str, wanted: int, mask: int = -1) -> int:
        """The state, once its bits under `mask` read back as `wanted`."""
        # Every set is followed by queries, so at most 28 bytes of the tuner's 64 are ever queued.
        self._before_moving()
        self._link.send(commands.encode())
        for pause in _READ_BACK_PAUSES:
            time.sleep(pause)
            if (state := self._state()) & mask == wanted:
                return state
        raise self._ignored(commands)

    def _ignored(self, commands: str) -> InstrumentError:
        (fault,) = self._ask("FLT")
        problem = "the tuner ignored the command; check that it is idle, and if RF is applied, stop transmitting"
        if fault != "0":
            problem += f", and clear fault {fault}"
        return InstrumentError(self._link.name, problem, commands)

    def _state(self) -> int:
        capacitors, coils, side, bypass = self._ask("C", "L", "SIDE", "BYP")
        return int(coils + capacitors, 16) | _SIDE * (side == "A") | _BYPASS * (bypass == "B")

    def _ask(self, *queries: str) -> list[str]:
        self._link.send("".join(f"{query};" for query in queries).encode())
        return [self._answer(query) for query in queries]

    def _answer(self, query: str) -> str:
        for _ in range(_MOST_UNASKED):
            if (reply := self._link.read_until(b";").decode("latin-1").strip()) not in _UNASKED:
                break
        if not (found := re.fullmatch(_ANSWERS[query], reply)):
            raise self._link.garbled(f"{query};", reply)
        return found[1]
