"""The switch driver that SCPI mainframes share. Each family adds a table of its commands and cards."""

import math
import time
from collections.abc import Sequence
from typing import ClassVar

from labctl_drivers.errors import InstrumentError
from labctl_drivers.switch._mainframe import Mainframe

_POLL = 0.005  # seconds


class ScpiSwitch(Mainframe):
    _card_query: ClassVar[str]  # with {slot}
    _done_query: ClassVar[str]  # answers 1 once the relays have moved

    def _find_cards(self) -> dict[int, str]:
        fitted = {}
        queries = [self._card_query.format(slot=slot + 1) for slot in range(self._chassis.slots)]
        for slot, reply in enumerate(self._link.ask(queries)):
            fields = reply.strip('"').split(",")
            if len(fields) < 2:
                raise self._link.garbled(queries[slot], reply)
            if (card := fields[1].strip().partition("-")[0]) != "0":
                fitted[slot + 1] = card
        return fitted

    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        link, done = self._link, self._done_query
        command = f"ROUT:{'CLOS' if close else 'OPEN'} (@{','.join(relays)})"
        (reply,) = link.run([command], [done])
        # Counted and not timed, so that a recording replays alike.
        polls_left = math.ceil(self.timeout / _POLL)
        while link.number(done, reply) != 1:
            if not polls_left:
                raise InstrumentError(link.name, "the relays have not finished moving", command)
            polls_left -= 1
            time.sleep(_POLL)
            reply = link.query(done)

    def _states(self, relays: Sequence[str]) -> list[bool]:
        query = f"ROUT:CLOS? (@{','.join(relays)})"
        reply = self._link.query(query)
        states = [state.strip(" +") for state in reply.split(",")]
        if len(states) != len(relays) or not {"0", "1"}.issuperset(states):
            raise self._link.garbled(query, reply)
        return [state == "1" for state in states]
