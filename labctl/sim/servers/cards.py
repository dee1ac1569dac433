"""The slots and cards of a simulated mainframe."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from labctl.errors import InputError


@dataclass(frozen=True)
class Slots:
    """A channel is one digit for the slot, then `digits` more."""

    model: str
    count: int
    digits: int
    cards: Mapping[str, frozenset[int]]  # in the order in which they are tried when fitting a slot
    layouts: str  # the same, for people

    def slot(self, channel: int) -> int:
        return int(channel // 10**self.digits)

    def channels(self, cards: Mapping[int, str]) -> set[int]:
        return {10**self.digits * slot + relay for slot, model in cards.items() for relay in self.cards[model]}

    def fit(self, channels: Iterable[str]) -> dict[int, str]:
        """A card for each slot, such that all of these well-formed channels exist."""
        needed: dict[int, set[int]] = {}
        cards = {}
        for channel in channels:
            slot, relay = int(channel[0]), int(channel[1:])
            needed.setdefault(slot, set()).add(relay)
            fitting = [model for model, relays in self.cards.items() if needed[slot] <= relays]
            if not fitting:
                raise InputError(
                    f"no {self.model} card has channel {channel} together with the others of slot {slot}; "
                    f"the cards have {self.layouts}"
                )
            cards[slot] = fitting[0]
        return cards


def crosspoints(rows: int, columns: int, row_step: int = 100) -> frozenset[int]:
    return frozenset(row_step * (row + 1) + column + 1 for row in range(rows) for column in range(columns))
