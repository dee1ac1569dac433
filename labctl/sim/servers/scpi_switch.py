"""What the simulated SCPI switch mainframes share."""

import re
from collections.abc import Mapping
from typing import ClassVar

from labctl.sim.servers.cards import FittedCards, Slots
from labctl.sim.servers.relay_bank import RelayWorld
from labctl.sim.servers.scpi_instrument import ScpiInstrument
from labctl.sim.servers.scpi_syntax import ScpiError, number

_ITEM = re.compile(r"\s*(\d{1,9})\s*(?::\s*(\d{1,9})\s*)?")


class SimulatedScpiSwitch(ScpiInstrument):
    """`cards` gives the model in each slot."""

    slots: ClassVar[Slots]
    slot_step: ClassVar[int]  # how commands write slot 1

    def __init__(self, world: RelayWorld, cards: Mapping[int, str], identity: str, queue_depth: int) -> None:
        super().__init__(identity, queue_depth)
        self._cards = FittedCards(world, self.slots, cards)
        self.on("SYSTem:CTYPe?", self._card)
        self.on("SYSTem:CPON", self._reset_cards)
        self.on("[ROUTe]:CLOSe", lambda text: self._cards.close(self._listed(text)))
        self.on("[ROUTe]:OPEN", self._open)
        self.on("[ROUTe]:CLOSe?", lambda text: self._states(text, closed=True))
        self.on("[ROUTe]:OPEN?", lambda text: self._states(text, closed=False))
        self.on("DIAGnostic:RELay:CYCLes?", self._cycle_counts)

    def reset(self) -> None:
        """A power cycle may do more than `*RST`."""
        with self._lock:
            self._preset()
            self._reset_cards()
            self._clear_status()

    def _preset(self) -> None:
        self._reset_cards()

    def _card(self, text: str) -> str:
        maker, model = self.identity.partition(",")[0], self._cards.models.get(self._slot(text))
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
                if self.slots.slot(end) not in self._cards.models:
                    raise ScpiError(111, "Channel list: slot number out of range")
                if end not in self._cards.channels:
                    raise ScpiError(112, "Channel list: channel number out of range")
            channels += self._cards.between(first, last)
        return channels

    def _states(self, text: str, *, closed: bool) -> str:
        return ",".join(f"{self._cards.is_closed(channel) == closed:d}" for channel in self._listed(text))

    def _close_alone(self, channels: list[int]) -> None:
        self._cards.open(self._cards.in_slots({self.slots.slot(channel) for channel in channels}))
        self._cards.close(channels)

    def _open(self, text: str) -> None:
        if not self._cards.bank_of.keys().isdisjoint(channels := self._listed(text)):
            raise ScpiError(305, "Not able to perform requested operation")
        self._cards.open(channels)

    def _reset_cards(self, text: str = "ALL") -> None:
        self._cards.reset(self._named_slots(text))

    def _cycle_counts(self, text: str) -> str:
        return ",".join(f"{self._cards.cycles[channel]:+}" for channel in self._listed(text))

    def _slot(self, text: str) -> int:
        slot, rest = divmod(round(number(text, self.slot_step, self.slot_step * self.slots.count)), self.slot_step)
        if rest:
            raise ScpiError(-224)
        return slot

    def _named_slots(self, text: str) -> set[int]:
        return set(self._cards.models) if text.upper() in ("ALL", "ANY") else {self._slot(text)}
