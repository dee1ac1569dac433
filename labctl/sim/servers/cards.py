"""The slots and cards of a simulated mainframe."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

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
    multiplexers: Mapping[str, tuple[range, ...]] = field(default_factory=dict)  # the banks of each RF card

    def relays(self, model: str) -> frozenset[int]:
        return self.cards.get(model) or frozenset().union(*self.multiplexers.get(model, ()))

    def slot(self, channel: int) -> int:
        return int(channel // 10**self.digits)

    def channel(self, slot: int, relay: int) -> int:
        return int(10**self.digits * slot + relay)

    def fit(self, channels: Iterable[str], given: Mapping[int, str] = {}) -> dict[int, str]:
        """The `given` cards, and one for each other slot such that its well-formed channels exist."""
        needed: dict[int, set[int]] = {}
        cards = dict(given)
        for channel in channels:
            slot, relay = int(channel[0]), int(channel[1:])
            if slot in given:
                continue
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
        self.channels = {slots.channel(slot, relay) for slot, model in models.items() for relay in slots.relays(model)}
        banks = [
            [slots.channel(slot, relay) for relay in bank]
            for slot, model in models.items()
            for bank in slots.multiplexers.get(model, ())
        ]
        self.bank_of = {channel: bank for bank in banks for channel in bank}
        """Of the RF multiplexers, in which one channel of each bank is always closed."""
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
        # A bank starts on its first channel. That is left until now, so that the world can start on any path.
        if (bank := self.bank_of.get(channel)) and not any(self._world.is_closed(str(each)) for each in bank):
            self.close(bank[:1])
        return self._world.is_closed(str(channel))

    def open(self, channels: Iterable[int]) -> None:
        move(self._world, {str(channel): False for channel in channels if channel not in self.bank_of})

    def close(self, channels: Iterable[int]) -> None:
        """Of several channels in one bank, the last stays closed."""
        closed = {str(each): each == channel for channel in channels for each in self.bank_of.get(channel, [channel])}
        self.cycles.update(int(relay) for relay in move(self._world, closed) if closed[relay])

    def reset(self, slots: Collection[int]) -> None:
        """Each bank goes to its first channel, and every other relay opens."""
        self.open(channels := self.in_slots(slots))
        self.close(self.bank_of[channel][0] for channel in channels if channel in self.bank_of)


def crosspoints(rows: int, columns: int, row_step: int = 100) -> frozenset[int]:
    return frozenset(row_step * (row + 1) + column + 1 for row in range(rows) for column in range(columns))
