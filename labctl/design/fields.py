"""Field types that the requests for designs share."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

from labctl.rf.bands import BANDS
from labctl.rf.units import format_frequency, parse_impedance, parse_quantity

_WIDEST_BAND = 1e4


def _band(value: Any) -> tuple[float, float]:
    """`7MHz:7.3MHz`, a pair, one frequency, or an amateur band's name."""
    ends = value
    if isinstance(value, str):
        if named := [band for band in BANDS if band.name == value.replace(" ", "")]:
            return named[0].low, named[0].high
        ends = value.split(":")
    elif hasattr(value, "tolist"):
        ends = value.tolist()
    if not isinstance(ends, Sequence):
        ends = [ends]
    try:
        if len(ends) not in (1, 2):
            raise ValueError(f"{value!r} does not have two ends")
        low, high = parse_quantity(ends[0], "Hz"), parse_quantity(ends[-1], "Hz")
    except ValueError as error:
        raise ValueError(f"{error}; a band is written like 7MHz:7.3MHz, or 40m") from None
    if not 0 < low <= high:
        raise ValueError("a band starts above 0 Hz and has its lower end first, as in 7MHz:7.3MHz")
    if high > _WIDEST_BAND * low:
        raise ValueError(f"{format_band((low, high))} is too wide; give each end its unit, as in 7MHz:7.3MHz")
    return low, high


def format_band(band: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(format_frequency(float(f"{end:.6g}")) for end in band))


def _fraction(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        try:
            return float(value.strip()[:-1]) / 100
        except ValueError:
            raise ValueError(f"{value!r} is not a percentage; write it like 5% or 0.05") from None
    return value


def _items(value: Any) -> Any:
    """A list may also be one item, an array, or text with commas."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value] if isinstance(value, int | float) else value


def _resistive(value: Any) -> float:
    impedance = parse_impedance(value)
    if impedance.imag:
        raise ValueError("quarter-wave lines match resistances only; for a reactive impedance use `design match`")
    if not 1e-6 <= impedance.real <= 1e9:
        raise ValueError("the resistance must lie between 1 microohm and 1 gigaohm")
    return impedance.real


def _fractional_bandwidth(value: float) -> float:
    if not 1e-6 <= value < 2:
        raise ValueError(
            "a fractional bandwidth, (F2 - F1) / centre, is above 0 and below 2, at which the band would reach "
            "0 Hz; write it like 0.8 or 80%"
        )
    return value


PERCENT = BeforeValidator(_fraction)
LIST = BeforeValidator(_items)

Band = Annotated[tuple[float, float], BeforeValidator(_band)]
Bandwidth = Annotated[float, AfterValidator(_fractional_bandwidth), PERCENT]
Ripple = Annotated[float, Field(ge=1e-9, lt=1), PERCENT]
Spread = Annotated[float, Field(ge=0, le=0.5), PERCENT]
VelocityFactor = Annotated[float, Field(gt=0, le=1), PERCENT]
Points = Annotated[StrictInt, Field(ge=3, le=10_001)]
Ohms = Annotated[float, BeforeValidator(_resistive)]
