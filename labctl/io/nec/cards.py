"""The lines of a NEC-2 deck as cards of numbers, with 4nec2's symbols worked out."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from labctl.errors import InputError, warn
from labctl.io.nec.expressions import NAME, evaluate
from labctl.io.text import MEGABYTE, read_text, shown

MAX_BYTES = 4 * MEGABYTE
MAX_CARDS = 20_000
MAX_CARD_LENGTH = 1000
MAX_REPEATS = 100_000

_UNIT = re.compile(r"mm|cm|in|ft|[pnu]f|[num]h", re.IGNORECASE)
_HAS_UNIT = re.compile(rf"(?:^|[\d. ])(?:{_UNIT.pattern})$", re.IGNORECASE)
_FIXED_FIELDS = {"GW": 9, "GA": 6}


class Allowance:
    """A short card can ask for much work, so what a whole deck asks for is counted."""

    def __init__(self, what: str) -> None:
        self._what, self._spent = what, 0

    def spend(self, count: int) -> None:
        self._spent += count
        if self._spent > MAX_REPEATS:
            raise InputError(f"the deck asks for more than {MAX_REPEATS:,} {self._what}; use fewer such cards")


class _Symbols:
    """A name means its latest definition above the line that uses it, or else its first one below."""

    def __init__(self) -> None:
        self._definitions: dict[str, list[tuple[tuple[int, int], str]]] = {}
        self._by_line: dict[int, list[tuple[int, str]]] = {}
        self._values: dict[tuple[int, int], float | None] = {}

    def define(self, line: int, text: str) -> None:
        for column, part in enumerate(filter(str.strip, re.split(rf",|\s(?={NAME}\s*=)", text))):
            if not (found := re.fullmatch(rf"\s*({NAME})\s*=(.*)", part)):
                raise InputError(f"expected name=value, with a decimal point in numbers, not {shown(part.strip())}")
            self._definitions.setdefault(found[1].lower(), []).append(((line, column), found[2].strip()))
            self._by_line.setdefault(line, []).append((column, found[1].lower()))

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._definitions

    def holds_gauge(self, text: str) -> bool:
        """Whether a field is a wire gauge, or a symbol for one. A gauge that is divided by something is not."""
        texts = [each for _, each in self._definitions.get(text.lower(), ())] or [text]
        return any(re.fullmatch(r"#\d+", each) for each in texts)

    def evaluate(self, text: str, place: tuple[int, int]) -> float:
        return evaluate(text, lambda name: self._value(name, place))

    def settle(self, line: int) -> None:
        """Works out a line's definitions, so that a mistake is reported where it stands."""
        for column, name in self._by_line.get(line, ()):
            self._value(name, (line, column + 1))

    def _value(self, name: str, used_at: tuple[int, int]) -> float | None:
        if not (definitions := self._definitions.get(name)):
            return None
        place, text = definitions[max(bisect_left(definitions, (used_at,)) - 1, 0)]
        if place not in self._values:
            self._values[place] = None
            self._values[place] = self.evaluate(text, place)
        if self._values[place] is None:
            raise InputError(f"the symbol {shown(name)} is defined by itself")
        return self._values[place]


@dataclass(frozen=True)
class Card:
    path: Path
    line: int
    name: str
    text: str
    symbols: _Symbols

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}, line {self.line}: {self.name}: {error}") from None

    def warn(self, doubt: str) -> None:
        warn(f"{self.path}, line {self.line}: {self.name}: {doubt}")

    @cached_property
    def fields(self) -> list[str]:
        """Blanks, tabs and commas part them, but an expression may hold blanks round its operators."""
        text = re.sub(" +", " ", self.text.strip().removeprefix(","))
        if re.search(r"\d,\d", text) and "." not in text and len(re.findall(r"[^\s,]\s+[^\s,]", text)) > 1:
            raise InputError("a comma stands inside a number; write a decimal point")
        if re.search(r",\s*,\s*[^\s,]", text):
            raise InputError("a field between two commas is empty; write 0 there")
        # Fixed columns leave no room before a minus sign.
        text = re.sub(r"(?<=\d[eE][+-]\d\d)(?=-\d?\.\d+[eE])", " ", text)
        text = re.sub(r" *([*/^]) *| +([+-]) +|(?<=\S)([+-]) +|(\() +| +(\))", lambda m: m[m.lastindex or 0], text)
        return self._with_units(re.findall(r"([\s,]*)([^\s,]+)", text))

    def _with_units(self, words: list[tuple[str, str]]) -> list[str]:
        """A unit is a field of its own, as in GS 0 0 ft, unless a blank alone parts it from a quantity: -51 ft."""
        is_complete = len(words) == _FIXED_FIELDS.get(self.name)
        counts = 2 if self.name.startswith("G") and self.name not in ("GN", "GD") else 4
        fields: list[str] = []
        for gap, word in words:
            is_unit = _UNIT.fullmatch(word) and word not in self.symbols
            if is_unit and gap == " " and len(fields) > counts and not is_complete and not _HAS_UNIT.search(fields[-1]):
                fields[-1] += f" {word}"
            else:
                fields.append(word)
        if len(joined := [field for field in fields if " " in field]) == 1 and joined[0].startswith("0 "):
            self.warn(f"{shown(joined[0])} is read as one field; if it is two, write 1 before the unit")
        return fields

    def real(self, index: int) -> float:
        """0 on a card too short to have this field."""
        return self.symbols.evaluate(self.fields[index], (self.line, 0)) if index < len(self.fields) else 0.0

    def reals(self, first: int, count: int) -> list[float]:
        return [self.real(index) for index in range(first, first + count)]

    def whole(self, index: int) -> int:
        value = self.real(index)
        if abs(value) > 1e12:
            raise InputError(f"field {index + 1} is far too large for a count or a tag: {value:g}")
        if abs(value - round(value)) > 1e-6 and re.fullmatch(r"[-+\d.eE]+", self.fields[index]):
            raise InputError(f"field {index + 1} must be a whole number, not {value:g}; is a field missing?")
        return round(value)


def read_cards(path: Path) -> list[Card]:
    """Up to EN, without the comments and the SY cards."""
    symbols = _Symbols()
    cards: list[Card] = []
    for number, line in enumerate(read_text(path, limit=MAX_BYTES).split("\n"), start=1):
        text = re.split(r"['!\u2018\u2019]", line, maxsplit=1)[0].replace("−", "-").strip()
        name = text[:2].upper()
        if re.fullmatch(r"END?[-+\d\s,.E]*", text, re.IGNORECASE):
            break
        if text.strip(",") and name not in ("CM", "CE") and not text.startswith("#"):
            if not re.fullmatch("[A-Z]{2}|Z0", name):
                raise InputError(f"{path}, line {number}: {shown(text)} is not a NEC card; start a comment with CM")
            if len(cards) == MAX_CARDS or len(text) > MAX_CARD_LENGTH:
                raise InputError(
                    f"{path}, line {number}: a deck holds at most {MAX_CARDS:,} cards of {MAX_CARD_LENGTH:,} characters"
                )
            cards.append(Card(path, number, name, text[2:], symbols))
    definitions = [card for card in cards if card.name == "SY"]
    for card in definitions:
        with card.blamed():
            symbols.define(card.line, card.text)
    for card in definitions:
        with card.blamed():
            symbols.settle(card.line)
    return [card for card in cards if card.name != "SY"]
