"""The switch driver that SCPI mainframes share. Each family adds a table of its commands and cards."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.interfaces import Switch
from labctl_drivers.scpi import ScpiLink


@dataclass(frozen=True)
class Card:
    channels: Collection[int]  # without the slot
    layout: str  # the same, for people


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """A channel is one digit for the slot, then `digits` more."""

    models: str  # a regular expression for the model in *IDN?
    slots: int
    digits: int
    card_query: str  # with {slot}
    done_query: str  # answers 1 once the relays have moved
    cards: Mapping[str, Card]


class ScpiSwitch(Switch):
    """Never resets and never closes exclusively: either would move relays that were not named."""

    family: ClassVar[str]
    dialect: ClassVar[Dialect]

    def __init__(self, resource: str, *, timeout: float = 10.0, other_cards: bool = False) -> None:
        super().__init__(resource, timeout=timeout)
        self._link = ScpiLink(self.family, resource, timeout, self._find_cards)
        self._other_cards = other_cards
        self._fitted: dict[int, str] = {}
        self._checked: set[str] = set()

    def _find_cards(self, model: str) -> None:
        if not re.fullmatch(self.dialect.models, model):
            raise self._link.wrong_family()
        self._fitted.clear()
        self._checked.clear()
        queries = [self.dialect.card_query.format(slot=slot + 1) for slot in range(self.dialect.slots)]
        for slot, reply in enumerate(self._link.ask(queries)):
            fields = reply.strip('"').split(",")
            if len(fields) < 2:
                raise self._link.garbled(queries[slot], reply)
            if (card := fields[1].strip().partition("-")[0]) != "0":
                self._fitted[slot + 1] = card

    def open(self) -> str:
        return self._link.open()

    def close(self) -> None:
        self._link.close()

    def check_channels(self, channels: Sequence[str]) -> None:
        with self._link.lock:
            self._link.connect()
            problems = [
                problem
                for channel in channels
                if channel not in self._checked and (problem := self._problem_with(channel))
            ]
            if problems:
                more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
                raise SettingError(self._link.name, problems[0] + more)
            self._checked.update(channels)

    def _problem_with(self, channel: str) -> str | None:
        dialect = self.dialect
        # This is also what keeps any other text out of the commands.
        if not re.fullmatch(rf"[1-{dialect.slots}][0-9]{{{dialect.digits}}}", channel):
            return (
                f"{channel!r} is not a channel; write the slot (1 to {dialect.slots}) "
                f"and {dialect.digits} digits, like 1{1:0{dialect.digits}}"
            )
        slot, number = int(channel[0]), int(channel[1:])
        if (model := self._fitted.get(slot)) is None:
            cards = ", ".join(f"{card} in slot {place}" for place, card in self._fitted.items())
            return f"there is no channel {channel}: slot {slot} is empty; the unit has {cards or 'no cards'}"
        if (card := dialect.cards.get(model)) is None:
            if self._other_cards:
                return None
            return (
                f"channel {channel} is on a {model}, and this driver knows only {', '.join(dialect.cards)}; "
                "set the option other_cards to true to use it all the same"
            )
        if number not in card.channels:
            return f"there is no channel {channel}: the {model} in slot {slot} has {card.layout}"
        return None

    def write(self, closed: Mapping[str, bool]) -> None:
        with self._link.lock:
            self.check_channels(list(closed))
            # Nothing closes until the others are known to be open, so two paths never meet.
            self._move([channel for channel in closed if not closed[channel]], close=False)
            self._move([channel for channel in closed if closed[channel]], close=True)

    def _move(self, channels: Sequence[str], *, close: bool) -> None:
        if not channels:
            return
        link, done = self._link, self.dialect.done_query
        command = f"ROUT:{'CLOS' if close else 'OPEN'} (@{','.join(channels)})"
        (reply,) = link.run([command], [done])
        if link.number(done, reply) != 1:
            raise InstrumentError(link.name, "the relays have not finished moving", command)
        states = zip(channels, self._states(channels), strict=True)
        if unmoved := [channel for channel, state in states if state != close]:
            raise InstrumentError(
                link.name,
                f"channel {', '.join(unmoved)} still reads {'open' if close else 'closed'}; "
                "check the card, its terminal block and its interlock",
                command,
            )

    def read(self, channels: Sequence[str]) -> list[bool]:
        with self._link.lock:
            self.check_channels(channels)
            return self._states(channels) if channels else []

    def _states(self, channels: Sequence[str]) -> list[bool]:
        query = f"ROUT:CLOS? (@{','.join(channels)})"
        reply = self._link.query(query)
        states = [state.strip(" +") for state in reply.split(",")]
        if len(states) != len(channels) or not {"0", "1"}.issuperset(states):
            raise self._link.garbled(query, reply)
        return [state == "1" for state in states]
