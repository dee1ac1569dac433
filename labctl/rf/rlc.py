"""A one-port of resistors, coils and capacitors, written as text such as `36ohm + (5uH || 100pF)`."""

import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.units import parse_quantity

OnePort: TypeAlias = Callable[[Reals], Complexes]
"""The impedance at each frequency."""

_OPERATOR = re.compile(r"(\|\||[()]|(?<![\d.][eE])\+)")
_UNITS = {"h": "H", "f": "F", "ohm": "ohm", "ohms": "ohm", "ω": "ohm"}
_LONGEST = 400
_LOWEST = 1e-12  # Hz. Just above 0 Hz, a capacitor still has a finite impedance.
_ADVICE = "write it like '36ohm + 5uH + 100pF' (in series) or '200ohm || 47pF' (in parallel)"


def is_circuit(text: str) -> bool:
    """Whether the text is meant as a circuit, rightly written or not."""
    return bool(re.search(r"\||\d\s*[pnuµμm]?[HhFf]\s*(?:[+)]|$)|(?:ohms?|Ω)\s*\+", text))


def _part(text: str) -> OnePort:
    unit = next((unit for ending, unit in _UNITS.items() if text.lower().endswith(ending)), None)
    if unit is None:
        raise InputError(f"{text!r} is not a part with its unit (ohm, H or F); {_ADVICE}")
    if not 1e-18 <= (value := parse_quantity(text, unit)) <= 1e12:
        raise InputError(f"{text!r} is not a plausible part; give a value above 0, or leave the part out")
    if unit == "ohm":
        return lambda frequency: np.full(frequency.shape, complex(value))
    power = 1 if unit == "H" else -1
    return lambda frequency: np.asarray((2j * np.pi * frequency * value) ** power)


def parse_circuit(text: str) -> OnePort:
    """`+` joins parts in series and `||` in parallel. `||` binds more tightly, and brackets group."""
    if len(text) > _LONGEST or text.count("(") > 20:
        raise InputError(f"the circuit is too long; the limit is {_LONGEST} characters and 20 brackets")
    tokens = [token.strip() for token in reversed(_OPERATOR.split(text)) if token.strip()]
    malformed = InputError(f"{text!r} is not a circuit; {_ADVICE}")

    def take(token: str) -> bool:
        return bool(tokens) and tokens[-1] == token and bool(tokens.pop())

    def joined(operator: str, operand: Callable[[], OnePort], power: int) -> OnePort:
        parts = [operand()]
        while take(operator):
            parts.append(operand())
        return lambda frequency: np.asarray(sum(part(frequency) ** power for part in parts) ** power)

    def series() -> OnePort:
        return joined("+", lambda: joined("||", single, -1), 1)

    def single() -> OnePort:
        if take("("):
            inner = series()
            if not take(")"):
                raise malformed
            return inner
        if not tokens or _OPERATOR.fullmatch(tokens[-1]):
            raise malformed
        return _part(tokens.pop())

    circuit = series()
    if tokens:
        raise malformed

    def impedance(frequency: Reals) -> Complexes:
        with np.errstate(all="ignore"):  # An exact resonance is refused where the impedance is used.
            return circuit(np.maximum(frequency, _LOWEST))

    return impedance
