"""Keithley 3706A, which speaks TSP: an expression answers only inside `print`."""

import re
from collections.abc import Sequence

from labctl_drivers._scpi import ScpiLink
from labctl_drivers.switch._mainframe import Chassis, Mainframe, matrix_card, relay_card

__all__ = ["Keithley3706A"]

_CHANNEL = r"[0-9]{4}(?:\([0-9]{4}\))?"  # with its partner, if it is set to four poles
_CLOSED = re.compile(rf"nil|{_CHANNEL}(?:\s*[,;]\s*{_CHANNEL})*")


class _TspLink(ScpiLink):
    _next_error = "print(errorqueue.next())"

    def _parse_error(self, entry: str) -> tuple[int, str] | None:
        """An entry is a code, a message, a severity and a node."""
        code_text, _, rest = entry.replace("\t", " ", 1).partition(" ")
        code, message = round(self.number(self._next_error, code_text)), rest.partition("\t")[0]
        return (code, f"{code}, {message}") if code else None


class Keithley3706A(Mainframe):
    description = "Keithley 3706A with 3740 relay cards or 3730 matrix cards"
    checked_against = "labctl's simulator only, which QCoDeS's Keithley3706A also drives"
    _link_type = _TspLink
    _chassis = Chassis(
        family="Keithley 3706A",
        models=r"(?i)MODEL 3706A?(-\w+)?",
        slots=6,
        digits=3,
        cards={"3730": matrix_card(6, 16), "3740": relay_card(32)},
        relays_per_slot=32,
    )

    def _find_cards(self) -> dict[int, str]:
        fitted = {}
        for slot in range(1, self._chassis.slots + 1):
            query = f"print(slot[{slot}].idn)"
            if (reply := self._link.query(query)) != "Empty Slot":
                if "," not in reply:
                    raise self._link.garbled(query, reply)
                fitted[slot] = reply.partition(",")[0].strip()
        self._link.write("errorqueue.clear()")
        return fitted

    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        command = f'channel.{"close" if close else "open"}("{",".join(relays)}")'
        self._before_moving()
        self._link.write(command)
        # The command includes the relays' settling time, so any later reply means that they have moved.
        self._link.check_errors(command)

    def _states(self, relays: Sequence[str]) -> list[bool]:
        query = f'print(channel.getclose("{",".join(relays)}"))'
        reply = self._link.query(query)
        if not _CLOSED.fullmatch(reply):
            raise self._link.garbled(query, reply)
        closed = set(re.findall("[0-9]{4}", reply))
        return [relay in closed for relay in relays]
