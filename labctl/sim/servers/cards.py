"""The slots and cards of a simulated mainframe."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from labctl.errors import InputError
from labctl.sim.servers.relay_bank import RelayWorld, move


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

    def channel(self, slot: int, relay: int) -> int:
        return int(10**self.digits * slot + relay)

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


class FittedCards:
    """The relays of a mainframe that has these `models` of card, by slot."""

    def __init__(self, world: RelayWorld, slots: Slots, models: Mapping[int, str]) -> None:
        self.models = dict(models)
        self.channels = {slots.channel(slot, relay) for slot, model in models.items() for relay in slots.cards[model]}
        self.cycles: Counter[int] = Counter()
        self._world = world
        self._slots = slots

    def in_slots(self, slots: Collection[int]) -> list[int]:
        return sorted(channel for channel in self.channels if self._slots.slot(channel) in slots)

    def between(self, first: int, last: int) -> list[int]:
        """Both included, in either direction."""
        step = 1 if first <= last else -1
        return [channel for channel in range(first, last + step, step) if channel in self.channels]

    def is_closed(self, channel: int) -> bool:
        return self._world.is_closed(str(channel))

    def open(self, channels: Iterable[int]) -> None:
        move(self._world, dict.fromkeys(map(str, channels), False))

    def close(self, channels: Iterable[int]) -> None:
        self.cycles.update(map(int, move(self._world, dict.fromkeys(map(str, channels), True))))


def crosspoints(rows: int, columns: int, row_step: int = 100) -> frozenset[int]:
    return frozenset(row_step * (row + 1) + column + 1 for row in range(rows) for column in range(columns))
