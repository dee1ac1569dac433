"""The arithmetic of 4nec2's decks: symbols, functions in degrees and units, in any letter case."""

import math
import operator
import re
from collections.abc import Callable

from labctl.errors import InputError
from labctl.io.text import shown

NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(rf"\s*((?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|#\d+|{NAME}|\S)")
_UNITS = {
    "mm": 1e-3,
    "cm": 1e-2,
    "m": 1.0,
    "in": 0.0254,
    "ft": 0.3048,
    "pf": 1e-12,
    "nf": 1e-9,
    "uf": 1e-6,
    "nh": 1e-9,
    "uh": 1e-6,
    "mh": 1e-3,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sin": lambda x: math.sin(math.radians(x)),
    "cos": lambda x: math.cos(math.radians(x)),
    "tan": lambda x: math.tan(math.radians(x)),
    "atn": lambda x: math.degrees(math.atan(x)),
    "sqr": math.sqrt,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "log10": math.log10,
    "abs": abs,
    "sgn": lambda x: (x > 0) - (x < 0),
    "int": round,
    "fix": math.trunc,
}
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv}


class _Parser:
    def __init__(self, text: str, symbol: Callable[[str], float | None]) -> None:
        self.tokens: list[str] = _TOKEN.findall(text.lower())[::-1]
        self._symbol = symbol

    def _next(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def sum(self) -> float:
        value = self._product()
        while self._next() in _SUMS:
            value = _SUMS[self.tokens.pop()](value, self._product())
        return value

    def _product(self) -> float:
        value = self._signed(self._power)
        while self._next() in _PRODUCTS:
            value = _PRODUCTS[self.tokens.pop()](value, self._signed(self._power))
        return value

    def _signed(self, rest: Callable[[], float]) -> float:
        return float(_SUMS[self.tokens.pop()](0.0, self._signed(rest))) if self._next() in _SUMS else rest()

    def _power(self) -> float:
        value = self._measure()
        while self._next() == "^":  # From the left, as in BASIC.
            self.tokens.pop()
            value = math.pow(value, self._signed(self._measure))
        return value

    def _measure(self) -> float:
        value = self._atom()
        return value * _UNITS[self.tokens.pop()] if self._next() in _UNITS else value

    def _atom(self) -> float:
        token = self.tokens.pop() if self.tokens else ""
        if token == "(":
            value = self.sum()
            if self._next() != ")":
                raise InputError("a bracket is not closed")
            self.tokens.pop()
            return value
        if re.match(r"\.?\d", token):
            return float(token.replace("d", "e"))
        if re.fullmatch(r"#\d+", token):  # The radius of a wire of this American gauge.
            return math.pow(92, (36 - int(token[1:])) / 39) * 0.127e-3 / 2
        if not re.fullmatch(NAME, token):
            raise InputError(f"a number is missing before {shown(token)}" if token else "it ends too soon")
        if self._next() == "(":
            if token not in _FUNCTIONS:
                raise InputError(f"there is no function {shown(token)}; use {', '.join(_FUNCTIONS)}")
            return float(_FUNCTIONS[token](self._atom()))
        if (known := self._symbol(token)) is None and (known := {"pi": math.pi, **_UNITS}.get(token)) is None:
            raise InputError(f"the symbol {shown(token)} has no value; give it one on an SY card")
        return known


def evaluate(text: str, symbol: Callable[[str], float | None]) -> float:
    """`symbol` gives the value of a name in lower case, or None."""
    parser = _Parser(text, symbol)
    try:
        value = parser.sum()
        if parser.tokens:
            raise InputError(f"{shown(parser.tokens[-1])} is neither an operator nor a unit ({', '.join(_UNITS)})")
    except InputError as error:
        raise InputError(f"cannot read {shown(text)}: {error}") from None
    except (ArithmeticError, ValueError):
        value = math.nan
    except RecursionError:
        raise InputError(f"cannot read {shown(text)}: it is nested too deeply") from None
    if not math.isfinite(value):
        raise InputError(f"{shown(text)} has no finite value")
    return value
