"""A simulated Keithley 3706A. It knows TSP's switching statements, one to a line, and runs no Lua."""

import re
from collections import deque
from collections.abc import Callable, Mapping

from labctl.sim.servers.cards import FittedCards, Slots, crosspoints
from labctl.sim.servers.instrument import Interruptible
from labctl.sim.servers.relay_bank import RelayWorld

_IDENTITY = "KEITHLEY INSTRUMENTS INC.,MODEL 3706A,SIMULATED,01.56a"
_CARD_NAMES = {"3740": "32 Channel Isolated Switch", "3730": "6x16 High Density Matrix"}
_CALL = re.compile(r"""([\w.]+)\(\s*(?:(["'])([^"']*)\2)?\s*\)""")
_SLOT = re.compile(r"slot\[([1-6])\]\.([\w.]+)")


class _TspError(Exception):
    """A code and a text for the error queue."""


def _number(value: float) -> str:
    return f"{value:.5e}"


class Simulated3706A(Interruptible):
    """`separator` stands between closed channels: the manual has commas, and other drivers expect semicolons."""

    slots = Slots(
        "3706A",
        count=6,
        digits=3,
        cards={"3740": frozenset(range(1, 33)), "3730": crosspoints(6, 16)},
        layouts="relays 001 to 032, or rows 1 to 6 and columns 01 to 16",
    )

    def __init__(self, world: RelayWorld, cards: Mapping[int, str], *, separator: str = ";") -> None:
        super().__init__()
        self._cards = FittedCards(world, self.slots, cards)
        self._separator = separator
        self._errors: deque[tuple[int, str]] = deque(maxlen=100)
        self._forbidden: set[int] = set()
        self._plain: dict[str, Callable[[], str | None]] = {
            "errorqueue.next": self._next_error,
            "errorqueue.clear": self._errors.clear,
            "waitcomplete": lambda: None,
            "reset": self._preset,
        }
        self._on_channels: dict[str, Callable[[str], str | None]] = {
            "channel.close": lambda text: self._cards.close(self._closable(text)),
            "channel.open": lambda text: self._cards.open(self._listed(text)),
            "channel.exclusiveclose": self._close_exclusively,
            "channel.getclose": lambda text: self._those(text, self._cards.is_closed, self._separator),
            "channel.getcount": self._cycle_counts,
            "channel.setforbidden": lambda text: self._forbidden.update(self._listed(text)),
            "channel.clearforbidden": lambda text: self._forbidden.difference_update(self._listed(text)),
            "channel.getforbidden": lambda text: self._those(text, self._forbidden.__contains__, ","),
        }

    def reset(self) -> None:
        """As after a power cycle."""
        with self._lock:
            self._preset()
            self._errors.clear()

    def respond(self, line: bytes) -> bytes:
        with self._lock:
            try:
                reply = self._run(line.decode("latin-1").strip())
            except _TspError as error:
                self._errors.append(error.args)
                return b""
        return b"" if reply is None else f"{reply}\n".encode()

    def overrun(self) -> None:
        self._errors.append((-363, "Input buffer overrun"))

    def _run(self, statement: str) -> str | None:
        if answer := {"*IDN?": _IDENTITY, "*OPC?": "1"}.get(statement.upper()):
            return answer
        statement = {"*CLS": "errorqueue.clear()", "*RST": "reset()"}.get(statement.upper(), statement)
        if printed := re.fullmatch(r"print\((.*)\)", statement):
            return self._value(printed[1].strip()) or "nil"
        if statement:
            self._call(statement)
        return None

    def _value(self, expression: str) -> str | None:
        if expression == "errorqueue.count":
            return _number(len(self._errors))
        if not (found := _SLOT.fullmatch(expression)):
            return self._call(expression)
        model = self._cards.models.get(int(found[1]))
        if found[2] == "idn":
            return f"{model},{_CARD_NAMES[model]},01.40h,SIMULATED" if model else "Empty Slot"
        matrix = {"rows.matrix": 6, "columns.matrix": 16, "interlock.state": 3}
        return _number(matrix[found[2]]) if model == "3730" and found[2] in matrix else None

    def _call(self, text: str) -> str | None:
        if not (found := _CALL.fullmatch(text)):
            raise _TspError(-285, "TSP Syntax error")
        name, _, argument = found.groups()
        if argument is None and name in self._plain:
            return self._plain[name]()
        if argument is not None and name in self._on_channels:
            return self._on_channels[name](argument)
        raise _TspError(-286, "TSP Runtime error")

    def _listed(self, text: str) -> list[int]:
        """One bad item refuses the whole list."""
        channels = []
        for item in map(str.strip, re.split("[,;]", text)):
            if item == "allslots":
                channels += self._cards.in_slots(self._cards.models)
            elif item in [f"slot{slot}" for slot in self._cards.models]:
                channels += self._cards.in_slots([int(item[-1])])
            else:
                found = re.fullmatch("([0-9]{4})(?::([0-9]{4}))?", item)
                first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
                if first > last or not {first, last} <= self._cards.channels:
                    raise _TspError(1115, "Parameter error: invalid channel in list")
                channels += self._cards.between(first, last)
        return channels

    def _closable(self, text: str) -> list[int]:
        if "slot" in text:
            raise _TspError(1115, "Parameter error: a slot cannot be closed")
        if self._forbidden.intersection(channels := self._listed(text)):
            raise _TspError(1115, "Parameter error: forbidden channel in list")
        return channels

    def _those(self, text: str, wanted: Callable[[int], bool], separator: str) -> str:
        return separator.join(str(channel) for channel in sorted(set(self._listed(text))) if wanted(channel))

    def _cycle_counts(self, text: str) -> str:
        return ",".join(str(self._cards.cycles[channel]) for channel in self._listed(text))

    def _close_exclusively(self, text: str) -> None:
        channels = self._closable(text) if text else []
        self._cards.open(self._cards.channels.difference(channels))
        self._cards.close(channels)

    def _next_error(self) -> str:
        code, text = self._errors.popleft() if self._errors else (0, "Queue Is Empty")
        return "\t".join([_number(code), text, _number(20 * bool(code)), _number(1)])

    def _preset(self) -> None:
        self._forbidden.clear()
        self._cards.open(self._cards.channels)
