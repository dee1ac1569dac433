"""The switch driver that SCPI mainframes share. Each family adds a table of its commands and cards."""

import math
import time
from collections.abc import Sequence
from typing import ClassVar

from labctl_drivers.errors import InstrumentError
from labctl_drivers.switch._mainframe import Mainframe

_POLL = 0.005  # seconds
_SERIAL_BATCH = 12  # channels in a command; on RS-232 the input buffer is nearly full at 100 characters


class ScpiSwitch(Mainframe):
    _card_query: ClassVar[str]  # with {slot}
    _done_query: ClassVar[str]  # answers 1 once the relays have moved

    def _find_cards(self) -> dict[int, str]:
        fitted = {}
        for slot in range(1, self._chassis.slots + 1):
            # One to a line: a reply may be unquoted text, after which IEEE 488.2 allows no other query.
            query = self._card_query.format(slot=slot)
            reply = self._link.query(query)
            if len(fields := reply.strip('"').split(",")) < 2:
                raise self._link.garbled(query, reply)
            if (card := fields[1].strip().partition("-")[0]) != "0":
                fitted[slot] = card
        return fitted

    def _batches(self, relays: Sequence[str]) -> list[Sequence[str]]:
        size = _SERIAL_BATCH if self._link.is_serial else len(relays)
        return [relays[first : first + size] for first in range(0, len(relays), size)]

    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        for batch in self._batches(relays):
            self._before_moving()
            self._run_to_end(f"ROUT:{'CLOS' if close else 'OPEN'} (@{','.join(batch)})")

    def _run_to_end(self, command: str) -> None:
        link, done = self._link, self._done_query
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
        return [state for batch in self._batches(relays) for state in self._ask_states(batch)]

    def _ask_states(self, relays: Sequence[str]) -> list[bool]:
        query = f"ROUT:CLOS? (@{','.join(relays)})"
        reply = self._link.query(query)
        states = [state.strip(" +") for state in reply.split(",")]
        if len(states) != len(relays) or not {"0", "1"}.issuperset(states):
            raise self._link.garbled(query, reply)
        return [state == "1" for state in states]
