"""Quantities as people type them (`7.1MHz`, `15 pF`, `25 - j50`) and as they like to read them."""

import cmath
import math
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from numbers import Complex, Real

from labctl.errors import InputError

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_SPELLINGS = {"ohm": ("ohms", "ohm", "ω"), "s": ("sec", "s")}
_SECONDS_IN = {"min": 60, "h": 3600}
_EXAMPLES = {"Hz": "7.1MHz", "F": "15pF", "H": "0.1uH", "ohm": "50ohm", "s": "20ms", "m": "1.5m", "W": "100W"}
_LONGEST = 200  # The patterns below are slow to refuse a very long text.
_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?"
_QUANTITY = re.compile(rf"([+-]?{_UNSIGNED})\s*(\S*)")
# As on parts: 4n7 is 4.7n.
_PREFIX_AS_POINT = re.compile(r"^(\d+)([pnuμkKM])(\d+)(?=\s*[^\d.,]*$)")
_REACTANCE = rf"(?:[jiJI]\s*\*?\s*({_UNSIGNED})|({_UNSIGNED})\s*\*?\s*[jiJI])"
_IMPEDANCE = re.compile(rf"(?:([+-]?\s*{_UNSIGNED})\s*(?=[+-]))?([+-]?)\s*{_REACTANCE}\s*(?i:ohms?|Ω)?")


def _normalised(text: str) -> str:
    if len(text.strip()) > _LONGEST:
        raise InputError(f"{text.strip()[:40]!r}... is too long for a quantity; the limit is {_LONGEST} characters")
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()


def _exponent(suffix: str, unit: str) -> int | None:
    """The power of ten in what follows a number; None if that is not this unit, or could be read two ways."""
    if unit == "dBm":
        return 0 if suffix.lower() in ("", "dbm") else None
    if unit == "s" and suffix in _SECONDS_IN:
        return 0
    prefix = suffix
    for spelling in _SPELLINGS.get(unit, (unit.lower(),)):
        if spelling and suffix.lower().endswith(spelling):
            prefix = suffix[: -len(spelling)]
            break
    if suffix and prefix == suffix and (unit in ("s", "m") or (unit, suffix) == ("Hz", "m")):
        # "20m" could be minutes, or the 20 metre band, and "10f" feet.
        return None
    if unit in ("s", "m") and prefix in ("M", "G"):  # "20MS" and "15MM" were typed in capitals.
        return None
    if unit == "Hz":
        # Nobody sweeps in millihertz, and "mhz" is how many people type megahertz.
        return {"": 0, "k": 3, "m": 6, "g": 9}.get(prefix.lower())
    if unit in ("F", "H"):
        return None if prefix in ("M", "G", "k", "K") else _PREFIXES.get(prefix.lower())
    return -2 if (unit, prefix) == ("m", "c") else _PREFIXES.get(prefix)


def parse_quantity(value: object, unit: str) -> float:
    """Read a quantity as people type it.

    Args:
        value: A number in SI units, or text with an optional prefix and unit, such as "7.1MHz" or "4n7".
        unit: The unit expected, such as "Hz", "F", "H", "ohm", "s", "m" or "W".

    Returns:
        A finite number in that unit.

    Raises:
        InputError: If the text has another unit, or could be read in two ways.
    """
    example = _EXAMPLES.get(unit, f"10{unit}")
    number = math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            number = float(value)
    elif isinstance(value, str):
        found = _QUANTITY.fullmatch(_PREFIX_AS_POINT.sub(r"\1.\3\2", _normalised(value)))
        if found and (exponent := _exponent(found[2], unit)) is not None:
            # Decimal keeps "7.1MHz" exactly equal to 7.1e6.
            number = float(Decimal(found[1]).scaleb(exponent))
            if unit == "s":
                number *= _SECONDS_IN.get(found[2], 1)
        elif re.search(r"\d,\d", value):
            raise InputError(f"{value!r} has a comma; write a decimal point and no separators, as in {example}")
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a quantity in {unit}; write it like {example}")
    return number


def parse_impedance(value: object) -> complex:
    """A number, or text such as `50`, `25-50j`, `25 - j50 ohm` or `1.2k`, as a finite complex."""
    if isinstance(value, Complex) and not isinstance(value, bool):
        with suppress(OverflowError):
            if cmath.isfinite(value):
                return complex(value)
    if isinstance(value, str):
        text = _normalised(value).removeprefix("(").removesuffix(")")
        if found := _IMPEDANCE.fullmatch(text):
            resistance = float("".join((found[1] or "0").split()))
            result = complex(resistance, float(found[2] + (found[3] or found[4])))
            if cmath.isfinite(result):
                return result
        else:
            with suppress(InputError):
                return complex(parse_quantity(text, "ohm"))
    raise InputError(f"{value!r} is not an impedance; write it like 50, 25-50j or '25 - j50'")


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """`7.1 MHz` for 7.1e6."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    exponent = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -12), 9)
    prefix = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}[exponent]
    return f"{rounded / 10.0**exponent:.{max(digits, 3)}g} {prefix}{unit}"


def format_frequency(frequency: float) -> str:
    return format_quantity(frequency, "Hz", digits=8)


def format_impedance(impedance: complex) -> str:
    sign = "-" if impedance.imag < 0 else "+"
    return f"{impedance.real:.1f} {sign} j{abs(impedance.imag):.1f} ohm"
