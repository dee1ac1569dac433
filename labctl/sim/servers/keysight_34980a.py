"""A simulated Keysight 34980A with relay and matrix cards."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Protocol

from labctl.errors import InputError
from labctl.sim.servers.scpi_instrument import ScpiInstrument
from labctl.sim.servers.scpi_syntax import ScpiError, boolean, number

_SLOTS = range(1, 9)
_ANALOG_BUS = range(921, 925)
_ITEM = re.compile(r"\s*(\d{1,9})\s*(?::\s*(\d{1,9})\s*)?")


def _matrix(columns: int) -> frozenset[int]:
    return frozenset(channel for channel in range(100, 900) if 1 <= channel % 100 <= columns).union(_ANALOG_BUS)


# In the order in which they are tried when fitting a slot.
CARDS = {
    "34937A": frozenset(range(1, 33)),
    "34938A": frozenset(range(1, 21)),
    "34931A": _matrix(8),
    "34932A": _matrix(16),
}


class RelayWorld(Protocol):
    def set_channels(self, closed: Mapping[str, bool]) -> None: ...

    def is_closed(self, channel: str) -> bool: ...


def fit_cards(channels: Iterable[str]) -> dict[int, str]:
    """A card for each slot, such that all of these channels exist."""
    needed: dict[int, set[int]] = {}
    cards = {}
    for channel in channels:
        if not re.fullmatch("[1-8][0-9]{3}", channel):
            raise InputError(f"{channel!r} is not a 34980A channel; write the slot and three digits, like 1001")
        slot, relay = divmod(int(channel), 1000)
        needed.setdefault(slot, set()).add(relay)
        fitting = [model for model, relays in CARDS.items() if needed[slot] <= relays]
        if not fitting:
            raise InputError(
                f"no 34980A card has channel {channel} together with the others of slot {slot}; use "
                f"{slot}001 to {slot}032 (a relay card), or rows 1 to 8 and columns 01 to 16 (a matrix card)"
            )
        cards[slot] = fitting[0]
    return cards


class Simulated34980A(ScpiInstrument):
    """`cards` gives the model in each slot. No source says whether a reset opens the real one's relays."""

    def __init__(self, world: RelayWorld, cards: Mapping[int, str], *, reset_opens: bool = True) -> None:
        super().__init__("Agilent Technologies,34980A,SIMULATED,2.51-2.43-2.07-1.05", queue_depth=20)
        self._world = world
        self._cards = dict(cards)
        self._reset_opens = reset_opens
        self._channels = {1000 * slot + relay for slot, model in cards.items() for relay in CARDS[model]}
        self._cycles: Counter[int] = Counter()
        self._overlap = False
        self.on("SYSTem:CTYPe?", self._card)
        self.on("SYSTem:CPON", self._open_all)
        self.on("[ROUTe]:CLOSe", lambda text: self._move(self._listed(text), close=True))
        self.on("[ROUTe]:OPEN", lambda text: self._move(self._listed(text), close=False))
        self.on("[ROUTe]:CLOSe?", lambda text: self._states(text, closed=True))
        self.on("[ROUTe]:OPEN?", lambda text: self._states(text, closed=False))
        self.on("[ROUTe]:CLOSe:EXCLusive", self._close_exclusively)
        self.on("[ROUTe]:OPEN:ALL", self._open_all)
        self.on("[ROUTe]:MODule:BUSY?", self._is_busy)
        self.on("[ROUTe]:MODule:WAIT", self._wait_for)
        self.setting("[ROUTe]:OPERation:OVERlap[:ENABle]", self, "_overlap", boolean)
        self.on("DIAGnostic:RELay:CYCLes?", self._cycle_counts)

    def reset(self) -> None:
        self._overlap = False
        if self._reset_opens:
            self._open_all()

    def _card(self, text: str) -> str:
        model = self._cards.get(_slot(text))
        return f"Agilent Technologies,{model},SIMULATED,1.00" if model else "Agilent Technologies,0,0,0"

    def _listed(self, text: str) -> list[int]:
        """The channels of `(@1001,1003:1005)`. One bad item refuses the whole list."""
        if not (text.startswith("(@") and text.endswith(")")):
            raise ScpiError(-104)
        channels = []
        for item in text[2:-1].split(","):
            if not (found := _ITEM.fullmatch(item)):
                raise ScpiError(-171)
            first, last = int(found[1]), int(found[2] or found[1])
            for end in (first, last):
                if end // 1000 not in self._cards:
                    raise ScpiError(111, "Channel list: slot number out of range")
                if end not in self._channels:
                    raise ScpiError(112, "Channel list: channel number out of range")
            step = 1 if first <= last else -1
            channels += [channel for channel in range(first, last + step, step) if channel in self._channels]
        return channels

    def _move(self, channels: Iterable[int], *, close: bool) -> None:
        moving = {channel for channel in channels if self._world.is_closed(str(channel)) != close}
        if moving:
            self._world.set_channels({str(channel): close for channel in moving})
        if close:
            self._cycles.update(moving)

    def _states(self, text: str, *, closed: bool) -> str:
        return ",".join(f"{self._world.is_closed(str(channel)) == closed:d}" for channel in self._listed(text))

    def _close_exclusively(self, text: str) -> None:
        channels = self._listed(text)
        for slot in {channel // 1000 for channel in channels}:
            self._open_all(str(slot))
        self._move(channels, close=True)

    def _open_all(self, text: str = "ALL") -> None:
        slots = _slots(text)
        self._move([channel for channel in self._channels if channel // 1000 in slots], close=False)

    def _wait_for(self, text: str) -> None:
        """Switching ends before the next command runs, so there is only the slot to check."""
        _slots(text)

    def _is_busy(self, text: str = "ANY") -> bool:
        self._wait_for(text)
        return False

    def _cycle_counts(self, text: str) -> str:
        return ",".join(f"{self._cycles[channel]:+}" for channel in self._listed(text))


def _slot(text: str) -> int:
    return round(number(text, _SLOTS[0], _SLOTS[-1]))


def _slots(text: str) -> list[int]:
    return list(_SLOTS) if text.upper() in ("ALL", "ANY") else [_slot(text)]
