"""What the simulated SCPI switch mainframes share."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar

from labctl.sim.servers.cards import Slots
from labctl.sim.servers.relay_bank import RelayWorld, move
from labctl.sim.servers.scpi_instrument import Reply, ScpiInstrument
from labctl.sim.servers.scpi_syntax import ScpiError, number

_ITEM = re.compile(r"\s*(\d{1,9})\s*(?::\s*(\d{1,9})\s*)?")


class SimulatedScpiSwitch(ScpiInstrument):
    """`cards` gives the model in each slot."""

    slots: ClassVar[Slots]
    slot_step: ClassVar[int]  # how commands write slot 1

    def __init__(self, world: RelayWorld, cards: Mapping[int, str], identity: str, queue_depth: int) -> None:
        super().__init__(identity, queue_depth)
        self._world = world
        self._cards = dict(cards)
        self._channels = self.slots.channels(cards)
        self._cycles: Counter[int] = Counter()
        self.on("SYSTem:CTYPe?", self._card)
        self.on("SYSTem:CPON", self._open_all)
        self.on("[ROUTe]:CLOSe", lambda text: self._move(self._listed(text), close=True))
        self.on("[ROUTe]:OPEN", lambda text: self._move(self._listed(text), close=False))
        self.on("[ROUTe]:CLOSe?", lambda text: self._states(text, closed=True))
        self.on("[ROUTe]:OPEN?", lambda text: self._states(text, closed=False))
        self.on("DIAGnostic:RELay:CYCLes?", self._cycle_counts)

    def on(self, notation: str, handler: Callable[..., Reply], *, numbered: bool = False) -> None:
        # `*RST` does less than a power cycle.
        super().on(notation, self._preset if notation == "*RST" else handler, numbered=numbered)

    def reset(self) -> None:
        """As after a power cycle."""
        with self._lock:
            self._preset()
            self._open_all()
            self._clear_status()

    def _preset(self) -> None:
        self._open_all()

    def _card(self, text: str) -> str:
        maker, model = self.identity.partition(",")[0], self._cards.get(self._slot(text))
        return f"{maker},{model},SIMULATED,1.00" if model else f"{maker},0,0,0"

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
                if self.slots.slot(end) not in self._cards:
                    raise ScpiError(111, "Channel list: slot number out of range")
                if end not in self._channels:
                    raise ScpiError(112, "Channel list: channel number out of range")
            step = 1 if first <= last else -1
            channels += [channel for channel in range(first, last + step, step) if channel in self._channels]
        return channels

    def _move(self, channels: Iterable[int], *, close: bool) -> None:
        moved = move(self._world, dict.fromkeys(map(str, channels), close))
        if close:
            self._cycles.update(map(int, moved))

    def _states(self, text: str, *, closed: bool) -> str:
        return ",".join(f"{self._world.is_closed(str(channel)) == closed:d}" for channel in self._listed(text))

    def _close_alone(self, channels: list[int]) -> None:
        self._open_slots({self.slots.slot(channel) for channel in channels})
        self._move(channels, close=True)

    def _open_all(self, text: str = "ALL") -> None:
        self._open_slots(self._named_slots(text))

    def _open_slots(self, slots: set[int]) -> None:
        self._move([channel for channel in self._channels if self.slots.slot(channel) in slots], close=False)

    def _cycle_counts(self, text: str) -> str:
        return ",".join(f"{self._cycles[channel]:+}" for channel in self._listed(text))

    def _slot(self, text: str) -> int:
        slot, rest = divmod(round(number(text, self.slot_step, self.slot_step * self.slots.count)), self.slot_step)
        if rest:
            raise ScpiError(-224)
        return slot

    def _named_slots(self, text: str) -> set[int]:
        return set(self._cards) if text.upper() in ("ALL", "ANY") else {self._slot(text)}
