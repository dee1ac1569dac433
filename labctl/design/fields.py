"""Field types that the requests for designs share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

from labctl.rf.bands import format_band, parse_band
from labctl.rf.quantities import PERCENT
from labctl.rf.units import parse_impedance
from labctl.schema import comma_items

_WIDEST_BAND = 1e4
_LOWEST, _HIGHEST = 1e-6, 1e15  # Hz. A normalised load lies near 1.


def _band(value: Any) -> tuple[float, float]:
    low, high = parse_band(value)
    if high > _WIDEST_BAND * low:
        raise ValueError(f"{format_band((low, high))} is too wide; give each end its unit, as in 7MHz:7.3MHz")
    if low < _LOWEST or high > _HIGHEST:
        raise ValueError(f"a band lies between {_LOWEST:g} and {_HIGHEST:g} Hz; write it like 7MHz:7.3MHz")
    return low, high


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


LIST = BeforeValidator(comma_items)

Band = Annotated[tuple[float, float], BeforeValidator(_band)]
Bandwidth = Annotated[float, AfterValidator(_fractional_bandwidth), PERCENT]
Ripple = Annotated[float, Field(ge=1e-9, lt=1), PERCENT]
Spread = Annotated[float, Field(ge=0, le=0.5), PERCENT]
VelocityFactor = Annotated[float, Field(gt=0, le=1), PERCENT]
Points = Annotated[StrictInt, Field(ge=3, le=10_001)]
Ohms = Annotated[float, BeforeValidator(_resistive)]
