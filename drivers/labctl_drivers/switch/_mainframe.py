"""Switch units with cards in slots, whatever language they speak."""

import re
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar

from labctl_drivers._scpi import Identity, ScpiLink
from labctl_drivers.errors import SettingError
from labctl_drivers.switch._relay_unit import RelayUnit, relay_index
from labctl_drivers.switch.multiplexers import MayMultiplex


@dataclass(frozen=True)
class Card:
    channels: Collection[int]  # without the slot
    layout: str  # the same, for people
    bank_step: int | None = None  # of an RF multiplexer: from one bank's numbers to the next's


def relay_card(count: int, digits: int = 3) -> Card:
    return Card(range(1, count + 1), f"channels {1:0{digits}} to {count:0{digits}}")


def matrix_card(rows: int, columns: int, digits: int = 3) -> Card:
    """Analog-bus and backplane relays are left out: they lead to the DMM."""
    width = digits - 1
    crosspoints = {10**width * row + column for row in range(1, rows + 1) for column in range(1, columns + 1)}
    return Card(crosspoints, f"rows 1 to {rows} and columns {1:0{width}} to {columns:0{width}}")


def multiplexer_card(banks: int, ways: int, digits: int = 3) -> Card:
    step = 10 ** (digits - 1)
    layout = ", ".join(f"{step * bank + 1} to {step * bank + ways}" for bank in range(1, banks + 1))
    return Card(matrix_card(banks, ways, digits).channels, f"channels {layout}", step)


@dataclass(frozen=True, kw_only=True)
class Chassis:
    """A channel is one digit for the slot, then `digits` more."""

    family: str
    models: str  # a regular expression for the model in *IDN?
    slots: int
    digits: int
    cards: Mapping[str, Card]
    relays_per_slot: int  # of the usual relay card


class Mainframe(RelayUnit, MayMultiplex):
    """Never resets and never closes exclusively: either would move relays that were not named."""

    _chassis: ClassVar[Chassis]
    _link_type: ClassVar[type[ScpiLink]] = ScpiLink
    _link: ScpiLink
    _if_unmoved = "check the card, its terminal block and its interlock"

    def __init__(
        self,
        resource: str,
        *,
        timeout: float = 10.0,
        other_cards: bool = False,
        cards: str | None = None,
        first_slot: int = 1,
        relays_per_slot: int | None = None,
        baud_rate: int = 9600,
    ) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = self._link_type(self._chassis.family, resource, timeout, self._greet, baud_rate=baud_rate)
        self._other_cards = other_cards
        self._first_slot = first_slot
        # Not counted from the fitted cards: pulling one would silently renumber the relays after it.
        self._relays_per_slot = self._chassis.relays_per_slot if relays_per_slot is None else relays_per_slot
        self._check_option("first_slot", first_slot, 1, self._chassis.slots)
        self._check_option("relays_per_slot", self._relays_per_slot, 1, 99)
        self._fitted: dict[int, str] = {}
        self._expected = dict(map(self._slot_and_card, cards.split(","))) if cards else {}

    def _slot_and_card(self, text: str) -> tuple[int, str]:
        slots, known = self._chassis.slots, self._chassis.cards
        found = re.fullmatch(rf"\s*([1-{slots}])\s*=\s*(\w+)\s*", text)
        if not found or not (found[2] in known or self._other_cards):
            raise self._refusal(
                f"the option cards has {text.strip()!r}; write a slot (1 to {slots}) and its card, like "
                f"1={next(iter(known))}, with commas between slots; the cards are {', '.join(known)}"
            )
        return int(found[1]), found[2]

    @abstractmethod
    def _find_cards(self) -> dict[int, str]:
        """The model in each slot that is not empty."""

    def _greet(self, identity: Identity) -> None:
        if not re.fullmatch(self._chassis.models, identity.model):
            raise self._wrong_family("*IDN?", identity.reply)
        self._identity = identity.reply
        self._checked.clear()
        self._fitted = self._find_cards()
        for slot, model in self._expected.items():
            if (found := self._fitted.get(slot, "no card")) != model:
                raise self._refusal(f"slot {slot} has {found}, not {model}; fit that card, or change the option cards")

    def _bank(self, channel: str) -> str | None:
        try:
            relay = self.relay(channel)
        except SettingError:
            return None
        slot, number = int(relay[0]), int(relay[1:])
        card = self._chassis.cards.get(model := self._fitted.get(slot, ""))
        return f"bank {number // card.bank_step} of the {model} in slot {slot}" if card and card.bank_step else None

    def relay(self, channel: str) -> str:
        slots, digits = self._chassis.slots, self._chassis.digits
        if (index := relay_index(channel)) is not None:
            card, number = divmod(index, self._relays_per_slot)
            if (slot := self._first_slot + card) > slots:
                last = (slots + 1 - self._first_slot) * self._relays_per_slot
                raise self._refusal(f"there is no channel {channel}: slot {slots} ends with r{last}")
            return f"{slot}{number + 1:0{digits}}"
        if not re.fullmatch(rf"[1-{slots}][0-9]{{{digits}}}", channel):
            raise self._refusal(
                f"{channel!r} is not a channel; write the slot (1 to {slots}) and {digits} digits, "
                f"like 1{1:0{digits}}, or count the relays as r1, r2 ..."
            )
        return channel

    def _check_fitted(self, relay: str, channel: str) -> None:
        slot, number = int(relay[0]), int(relay[1:])
        missing = f"there is no channel {channel}"
        advice = "" if channel == relay else "; the options first_slot and relays_per_slot place r1, r2 ..."
        if (model := self._fitted.get(slot)) is None:
            cards = ", ".join(f"{card} in slot {place}" for place, card in self._fitted.items())
            raise self._refusal(f"{missing}: slot {slot} is empty; the unit has {cards or 'no cards'}{advice}")
        if (card := self._chassis.cards.get(model)) is None:
            if not self._other_cards:
                raise self._refusal(
                    f"channel {channel} is on a {model}, and this driver knows only {', '.join(self._chassis.cards)}; "
                    "set the option other_cards to true to use it all the same"
                )
        elif number not in card.channels:
            raise self._refusal(f"{missing}: the {model} in slot {slot} has {card.layout}{advice}")
